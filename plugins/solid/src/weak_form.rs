//! The solid's terms, as a problem for the spline model.

use std::sync::Arc;

use piola_core::prelude::*;
use piola_geometry::Solid;
use piola_tangent::{Inelasticity, Medium, Pace, Point, Problem, Support};

use crate::Mechanics;
use crate::free_pieces::FreePieces;
use crate::model::Model;
use crate::observables::Local;
use crate::phase::Phase;
use crate::pressure;
use crate::surface::Surface;
use crate::symbols::{SYMBOLS, at_rest, gradient_symbol};

/// In plane stress the longitudinal modulus is at most this many shear moduli.
const THINNING: f64 = 4.0;

/// A relaxed run lets a fluid flow for this many times as long as it takes to cross the body.
const LONG: f64 = 1e4;
/// The error that a stride may add, over the size that a model states.
const STEP_TOLERANCE: f64 = 1e-3;

/// `F - I` at a point. In plane stress the scalar is the change of volume, which stays smooth in a rubber.
fn gradient(model: &Model, plane_stress: bool) -> Matrix {
    let point = Point(model.dim);
    let plane = point.gradient();
    let spreading = plane.trace() + plane.cofactor()[2][2];
    let thickening = (point.scalar() - spreading) / (1.0 + spreading) * f64::from(plane_stress);
    let across = model.hoop.map_or(thickening, |_| point.hoop_strain(model.scale.length));
    plane + Vector::axis(2).outer(Vector::axis(2)) * across
}

/// Expressions of the point of a phase at a [`Point`], where its displacement gradient is this.
fn at_point(expressions: &[Expr], phase: &Phase, gradient: Matrix, model: &Model) -> Vec<Expr> {
    let resolved =
        phase.inelastic.as_ref().map_or(expressions.to_vec(), |it| it.resolved(expressions));
    let elastic = phase.elastic_part(gradient).entries(3);
    let symbols =
        [&SYMBOLS.gradient[..], &SYMBOLS.resting, &[SYMBOLS.pore_pressure, SYMBOLS.interval]];
    let pressure = Point(model.dim).scalar() * model.scale.stress();
    let values = [&elastic[..], &Point::frozen(&elastic), &[pressure, Point::interval()]];
    Expr::replace_all(&resolved, &symbols.concat(), &values.concat())
}

fn inelasticity(phase: &Phase, gradient: Matrix, model: &Model) -> Inelasticity {
    let Some(point) = &phase.inelastic else { return Inelasticity::default() };
    let (at_point, scale) = (|all: &[Expr]| at_point(all, phase, gradient, model), model.scale);
    let kept = point.kept_at_points();
    let updates = at_point(&kept.iter().map(|it| it.update).collect::<Vec<_>>());
    let [error, size] = point.step_errors[1].map(|it| at_point(&[it / scale.stress()])[0]);
    let in_cells = |conductance: Matrix| conductance * (scale.stress() / scale.length.powi(2));
    Inelasticity {
        variables: kept
            .iter()
            .zip(updates)
            .map(|(it, update)| [it.variable.before, update])
            .collect(),
        step_error: [error, size * STEP_TOLERANCE],
        flows: point.flow.is_some(),
        conductance: point
            .pores
            .map(|it| in_cells(it.conductance).map_all(|all| Point::frozen(&at_point(all)))),
        weakening: point.weakening.map(|(integrity, length)| (integrity, length / scale.length)),
    }
}

/// An interval after which the fluid of a body, so many cells long, has long been steady.
fn long_interval(model: &Model, cells: f64) -> f64 {
    let crossing = |phase: &Phase| {
        let conductance = phase.inelastic.as_ref()?.pores?.conductance[0][0];
        let rate =
            conductance.replace(&[SYMBOLS.interval], &[Expr::one()]).evaluate(at_rest(phase.point));
        Some((cells * model.scale.length).powi(2) / (rate * phase.at_rest(phase.point)[0]))
    };
    LONG * model.phases.iter().filter_map(crossing).fold(0.0, f64::max)
}

fn medium(phase: &Phase, plane_stress: bool, model: &Model) -> Medium {
    let (point, unit, symbols) =
        (Point(model.dim), model.scale.stress(), gradient_symbol().entries(3));
    let gradient = gradient(model, plane_stress);
    let pattern = Matrix::from_fn(3, |i, j| {
        if gradient[i][j].is_zero() { Expr::zero() } else { symbols[3 * i + j] }
    });
    let law = |energy: Expr, unit: f64| {
        let (stress, energy) = phase.with_energy(energy).law(unit, &pattern);
        let all =
            Expr::replace_all(&[stress, vec![energy]].concat(), &symbols, &gradient.entries(3));
        let all =
            if phase.inelastic.is_some() { at_point(&all, phase, gradient, model) } else { all };
        (Matrix::from_slice(3, &all[..9]), all[9])
    };
    let split =
        phase.split.map(|split| (split, pressure::augmented(&split, point.scalar() * unit)));
    let energy = split.map_or(phase.energy, |split| split.1.0);
    let [along, across, _] = phase.with_energy(energy).at_rest(phase.point).map(|it| it / unit);
    let elastic = phase.elastic_part(gradient);
    let known = [&SYMBOLS.resting[..], &[Point::angular_frequency()]].concat();
    let values =
        [Point::frozen(&elastic.entries(3)), vec![Point::angular_frequency() / model.scale.time()]]
            .concat();
    let of_vibration =
        |energy: Expr| law(energy, unit).0.map_all(|all| Expr::replace_all(all, &known, &values));
    let (stress, vibration) = (law(energy, unit).0, phase.vibration.1.map(of_vibration));
    let (density, is_objective) = (phase.vibration.0 / model.scale.density, phase.is_objective());
    let inelastic = inelasticity(phase, gradient, model);
    if plane_stress {
        let slopes = |by: &[Expr]| piola_expr::gradient(gradient[2][2], by);
        let thinning = Matrix::from_slice(2, &slopes(&point.gradient().entries(2)));
        let condensed = |stress: Matrix| {
            (
                Matrix::from_fn(2, |i, j| stress[i][j] + stress[2][2] * thinning[i][j]),
                stress[2][2] * slopes(&[point.scalar()])[0],
            )
        };
        let (stress, scalar) = condensed(stress);
        let moduli = [along.min(THINNING * across), across];
        return Medium {
            stress,
            scalar: Some((scalar, across)),
            moduli,
            density,
            is_objective,
            vibration: vibration.map(condensed),
            inelastic,
        };
    }
    let (mut stress, mut scalar) = (stress, None);
    if let Some((split, (_, strain))) = split {
        let (slopes, volume) = law(split.strain(), 1.0);
        // The pressure has no part in the deviator.
        let (grown, kirchhoff) = (
            (1.0 + phase.growth).pow(3.0),
            stress * unit * (Matrix::identity() + gradient).transpose(),
        );
        let deviator = kirchhoff - Matrix::identity() * (kirchhoff.trace() / 3.0);
        let modulus = Point::frozen(&[pressure::bracing(&split, deviator) / unit])[0];
        let (excess, rate) =
            (volume - strain * grown, piola_expr::gradient(strain, &[point.scalar()])[0]);
        stress = stress + slopes * (modulus * excess / grown);
        scalar = Some((excess * (1.0 - modulus * rate), -1.0 / along));
    }
    if let Some(pores) = phase.inelastic.as_ref().and_then(|it| it.pores) {
        let held =
            at_point(&[pores.held], phase, gradient, model)[0] * (1.0 + phase.growth).pow(3.0);
        scalar = Some((held - law(pores.strain, 1.0).1, -1.0 / along));
    }
    Medium {
        inelastic,
        stress,
        scalar,
        moduli: [along, across],
        density,
        is_objective,
        vibration: vibration.map(|it| (it, Expr::zero())),
    }
}

/// What users see of each medium at a point, in the scene's units: its fields, and its energy.
pub(crate) fn observed(model: &Model, plane_stress: bool) -> Vec<(Vec<Observable>, Expr)> {
    let (point, unit, gradient) =
        (Point(model.dim), model.scale.stress(), gradient(model, plane_stress));
    let of_phase = |phase: &Phase| {
        let local = Local {
            displacement: point.displacement() * model.scale.length,
            slopes: gradient,
            gradient,
            stress: medium(phase, plane_stress, model).stress,
            share: Expr::one(),
            velocity: None,
        };
        let energy = phase.split.map_or(phase.energy, |split| {
            let (energy, strain) = pressure::augmented(&split, point.scalar() * unit);
            energy - 0.5 * point.scalar() * unit * strain
        });
        let energy = phase.with_energy(energy).law(1.0, &gradient_symbol()).1;
        (local.fields(model), energy.replace(&SYMBOLS.gradient, &gradient.entries(3)))
    };
    model.phases.iter().map(of_phase).collect()
}

/// `None` if the body has loose pieces that no steering holds.
pub(crate) fn problem(
    (model, surface, mechanics): (&Model, &Surface, &Mechanics),
    free: &FreePieces,
    regions: Vec<Arc<Solid>>,
    mesh: &Discretization,
) -> Option<Problem> {
    let (point, scale) = (Point(model.dim), model.scale);
    let symbols =
        [&Mechanics::normal().0[..], &Mechanics::displacement().0, &gradient_symbol().entries(3)]
            .concat();
    let (moved, gradient) =
        (point.displacement() * scale.length, gradient(model, mechanics.plane_stress));
    let values = [&point.normal().0[..], &moved.0, &gradient.entries(3)].concat();
    let at_point = |vector: Vector| vector.replace(&symbols, &values);
    let is_given =
        |term: &&crate::terms::Term<_>| mechanics.sleeves.iter().all(|it| it.entity != term.entity);
    let support = |term: &crate::terms::Term<crate::terms::Prescribed>| Support {
        bit: term.bit,
        directions: Matrix(term.value.directions.0.map(at_point)),
        displacement: at_point(term.value.displacement) * (1.0 / scale.length),
    };
    let by_part = f64::from(mechanics.weighs_each_part());
    let medium_of = |part: usize| model.phases.iter().position(|it| it.parts.contains(&part));
    let mut problem = Problem {
        rigid_modes: free.rigid_modes()?,
        media: model.phases.iter().map(|it| medium(it, mechanics.plane_stress, model)).collect(),
        medium_of: (0..=regions.len()).map(medium_of).collect::<Option<_>>()?,
        regions,
        force: at_point(model.acceleration) * (model.mass.density * (1.0 - by_part)),
        acceleration: at_point(model.acceleration) * by_part,
        supports: surface.supports.iter().filter(is_given).map(support).collect(),
        loads: surface
            .loads
            .iter()
            .map(|it| (it.bit, at_point(it.value) * (1.0 / scale.stress())))
            .collect(),
        levels: mechanics
            .pore_pressures
            .iter()
            .map(|&(_, bit, it)| (bit, it / scale.stress()))
            .collect(),
        pace: Pace::default(),
        sleeves: surface.sleeves.iter().flat_map(|sleeves| sleeves.for_splines(model)).collect(),
        mean_gradient: model.mean_gradient,
        controls: Vec::new(),
        surroundings: Default::default(),
        stress_unit: scale.stress(),
        has_free_thickness: mechanics.plane_stress,
    };
    if mechanics.points.values().any(|it| it.pores.is_some() && it.is_relaxed()) {
        problem.replace(
            &[Point::interval()],
            &[long_interval(model, mesh.length() / mesh.spacing()).into()],
        );
    }
    Some(problem)
}
