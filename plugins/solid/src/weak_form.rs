//! The solid's terms, as a problem for the spline model.

use std::sync::Arc;

use piola_core::prelude::*;
use piola_geometry::Solid;
use piola_tangent::{Medium, Point, Problem, Support};

use crate::Mechanics;
use crate::constitutive::Phase;
use crate::free_pieces::FreePieces;
use crate::model::Model;
use crate::observables::Local;
use crate::pressure;
use crate::surface::Surface;
use crate::symbols::{SYMBOLS, gradient_symbol};

/// In plane stress the longitudinal modulus is at most this many shear moduli.
const THINNING: f64 = 4.0;

/// `F - I` at a point. In plane stress the scalar is the change of volume, which stays smooth in a rubber.
fn gradient(model: &Model, plane_stress: bool) -> Matrix {
    let point = Point(model.dim);
    let plane = point.gradient();
    let spreading = plane.trace() + plane.cofactor()[2][2];
    let thickening = (point.scalar() - spreading) / (1.0 + spreading) * f64::from(plane_stress);
    let across = model.hoop.map_or(thickening, |_| point.hoop_strain(model.scale.length));
    plane + Vector::axis(2).outer(Vector::axis(2)) * across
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
        (Matrix::from_slice(3, &all[..9]), all[9])
    };
    let split =
        phase.split.map(|split| (split, pressure::augmented(&split, point.scalar() * unit)));
    let energy = split.map_or(phase.energy, |split| split.1.0);
    let [along, across, _] = phase.with_energy(energy).at_rest(phase.point).map(|it| it / unit);
    let elastic = (gradient - Matrix::identity() * phase.growth) * (1.0 / (1.0 + phase.growth));
    let known = [&SYMBOLS.resting[..], &[Point::angular_frequency()]].concat();
    let values =
        [Point::frozen(&elastic.entries(3)), vec![Point::angular_frequency() / model.scale.time()]]
            .concat();
    let of_vibration =
        |energy: Expr| law(energy, unit).0.map_all(|all| Expr::replace_all(all, &known, &values));
    let (stress, vibration) = (law(energy, unit).0, phase.vibration.1.map(of_vibration));
    let (density, is_objective) = (phase.vibration.0 / model.scale.density, phase.is_objective());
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
        };
    }
    let (mut stress, mut scalar) = (stress, None);
    if let Some((split, (_, strain))) = split {
        let (slopes, volume) = law(split.strain(), 1.0);
        let (grown, kirchhoff) = (
            (1.0 + phase.growth).pow(3.0),
            law(split.rest, 1.0).0 * (Matrix::identity() + gradient).transpose(),
        );
        let deviator = kirchhoff - Matrix::identity() * (kirchhoff.trace() / 3.0);
        let modulus = Point::frozen(&[pressure::bracing(&split, deviator) / unit])[0];
        let (excess, rate) =
            (volume - strain * grown, piola_expr::gradient(strain, &[point.scalar()])[0]);
        stress = stress + slopes * (modulus * excess / grown);
        scalar = Some((excess * (1.0 - modulus * rate), -1.0 / along));
    }
    Medium {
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
    Some(Problem {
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
        sleeves: surface.sleeves.iter().flat_map(|sleeves| sleeves.for_splines(model)).collect(),
        mean_gradient: model.mean_gradient,
        controls: Vec::new(),
        surroundings: Default::default(),
        stress_unit: scale.stress(),
        has_free_thickness: mechanics.plane_stress,
    })
}
