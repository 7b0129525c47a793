//! The solid's fields, and its equations in the units of the lattice.
//!
//! Passes work in cells, in the wave speed at rest and in the body's density, so that `f32` holds
//! every product whatever the scene's units. The law's rows are the momentum, then `H = F - I`.

use piola_core::prelude::*;
use piola_core::{BodyReport, Law, LoadFactor, Uniform};
use piola_expr::directional_derivative;
use piola_geometry::Direction;

use crate::Mechanics;
use crate::constitutive::Constitutive;
use crate::dissipation::{Dissipation, is_enclosed};
use crate::mass::Mass;
use crate::phase::{self, Phase};
use crate::pressure::{self, PressureField};
use crate::revolution::Hoop;
use crate::scheme::Settings;
use crate::sharpening::Sharpening;
use crate::softening::{Softening, Stiffness};
use crate::symbols::{SYMBOLS, at_rest, evaluated, gradient_symbol, ramped};

/// A stress at rest above this share of the shear modulus shows in the results.
const NOTICEABLE_PRESTRESS: f64 = 1e-6;

/// With no pressure field, splines lock above this longitudinal modulus over the shear modulus.
const MOST_UNSPLIT: f64 = 120.0;

/// The compliance of the moving populations, over the least with which they are stable.
const SPARE_COMPLIANCE: f64 = 1.02;

/// What the lattice's units are in the scene's.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Scale {
    /// The spacing.
    pub length: f64,
    /// The speed of the fastest pressure waves at rest.
    pub speed: f64,
    /// A density that no node falls below.
    pub density: f64,
    /// The speed of the slowest shear waves at rest.
    pub shear_speed: f64,
}

impl Scale {
    /// The unit of stress.
    pub fn stress(self) -> f64 {
        self.density * self.speed * self.speed
    }

    /// The unit of time.
    pub fn time(self) -> f64 {
        self.length / self.speed
    }

    pub(crate) fn acceleration(self) -> f64 {
        self.speed / self.time()
    }
}

/// The state of a node, as expressions.
#[derive(Clone, Copy, Debug)]
pub(crate) struct State {
    pub velocity: Vector,
    pub gradient: Matrix,
}

#[derive(Component, Clone, Debug)]
pub(crate) struct Model {
    pub dim: usize,
    pub scale: Scale,
    pub law: Law,
    /// The displacement half a step ago; after a collision, half a step ahead.
    pub travel: Field,
    /// These three hold the state at a sync, and serve as scratch space between syncs.
    pub displacement: Field,
    pub velocity: Field,
    pub gradient: Field,
    /// How far the one-sided differences of a compressed surface have moved inwards.
    pub bias: Option<Field>,
    pub mass: Mass,
    /// In a body of several materials, the part of the gradient that rests on its node. The moving
    /// populations would blur its jump at an interface. In statics they carry only its recent change.
    pub base: Option<Field>,
    pub dissipation: Dissipation,
    /// The loads' force per mass.
    pub acceleration: Vector,
    /// The force per mass that keeps free pieces in place.
    pub restraint: Vector,
    /// The damping rate, in the scene's units.
    pub damping: Option<Uniform>,
    /// The relaxation rates inside and at the surface.
    pub omega: [Uniform; 2],
    /// 1, or 0 once a run has had to give up the viscosity compensation and the extrapolated tangents.
    pub high_order: Uniform,
    /// A further rate of damping, in the scene's units.
    drag: Expr,
    /// The mean gradient of a periodic cell.
    pub mean_gradient: Matrix,
    pub matter: Constitutive,
    pub softening: Option<Softening>,
    /// Whether the spline model can hold all its terms, and correct its equilibrium.
    pub suits_splines: bool,
    /// Whether a term makes its equilibrium depend on the way there.
    pub depends_on_path: bool,
    /// The force and the resistance of [`Mechanics::add_node_load`]. Its plugin reads the velocity near the surface in every step.
    pub node_load: Option<(Vector, Matrix)>,
    pub phases: Vec<Phase>,
    pub pressure: Option<PressureField>,
    pub hoop: Option<Hoop>,
    /// Whether a material has a Poisson's ratio of 0.5, which the lattice alone only comes near.
    pub is_incompressible: bool,
}

impl Model {
    /// The time step.
    pub fn step(&self) -> Expr {
        inputs::time_step() / self.scale.time()
    }

    /// Whether its stress is far from a smooth function of the gradient alone, since it flows or cracks.
    pub fn flows_or_cracks(&self) -> bool {
        self.phases.iter().any(Phase::flows_or_cracks)
    }

    /// The 3 by 3 stress for a displacement gradient.
    pub fn stress(&self, gradient: Matrix) -> Matrix {
        evaluated(self.matter.stress, gradient)
    }

    /// The change of the stress when the gradient changes by `change` and the position by `shift` cells.
    pub fn stress_change(&self, gradient: Matrix, change: Matrix, shift: Vector) -> Matrix {
        // Differentiated by symbols and then filled in, so that `gradient` may be any expression.
        let rates: Vec<Expr> = SYMBOLS.rates.to_vec();
        let inputs = [gradient_symbol().entries(3), inputs::position().entries(3)].concat();
        let tangent =
            directional_derivative(&self.matter.elastic_stress.entries(3), &inputs, &rates);
        let values =
            [change.entries(3), (shift * self.scale.length).entries(3), gradient.entries(3)]
                .concat();
        Matrix::from_slice(
            3,
            &Expr::replace_all(&tangent, &[&rates, &inputs[..9]].concat(), &values),
        )
    }

    /// The acoustic tensor for waves along `normal`, with 1 on the diagonal beyond the dimension.
    pub fn acoustic(&self, gradient: Matrix, normal: Vector) -> Matrix {
        let column = |k: usize| match k < self.dim {
            true => {
                self.stress_change(gradient, Vector::axis(k).outer(normal), Vector::default())
                    * normal
            }
            false => Vector::axis(k),
        };
        let columns = [0, 1, 2].map(column);
        Matrix::from_fn(3, |i, j| {
            if i.max(j) < self.dim || i == j { columns[i.max(j)][i.min(j)] } else { Expr::zero() }
        })
    }

    pub fn set_damping(&self, engine: &mut Engine, rate: f64) {
        self.damping.into_iter().for_each(|uniform| engine.set(uniform, rate));
    }

    pub fn damping_rate(&self) -> Expr {
        (self.damping.map_or(Expr::zero(), Uniform::expr) + self.drag) * self.scale.time()
    }

    /// The loads' force per volume, at a displacement in cells.
    pub fn weight(&self, displacement: Field) -> Vector {
        let moved = displacement.vector() * self.scale.length;
        self.acceleration.replace(&Mechanics::displacement().0, &moved.0) * self.mass.density
    }

    /// The force per volume that the stress of a gradient has in a body of revolution.
    pub fn hoop_force(&self, gradient: Matrix) -> Vector {
        self.hoop.map_or(Vector::default(), |hoop| hoop.force(self.stress(gradient)))
    }

    /// The force per volume at a gradient, with no damping.
    fn body_force(&self, gradient: Matrix) -> Vector {
        self.weight(self.travel) + self.restraint + self.hoop_force(gradient)
    }

    /// The source of momentum in a state.
    pub fn source(&self, State { velocity, gradient }: State) -> Vector {
        let (force, resistance) = self.node_load.unwrap_or_default();
        self.body_force(gradient) + (force - resistance * velocity)
            - velocity * (self.mass.inertia() * self.damping_rate())
    }

    /// The momentum that the populations hold.
    fn momentum(&self) -> Vector {
        let resting =
            self.mass.resting.map_or(Vector::default(), |resting| resting.momentum.vector());
        Vector::from_slice(&self.law.moments()[..self.dim]) + resting
    }

    /// The hoop strain that the populations hold. One from the last velocity would feed a velocity that changes sign with each step.
    fn present_hoop(&self, hoop: Hoop) -> Expr {
        hoop.of(self.travel.vector() + self.momentum() * (0.5 * self.step() / self.mass.inertia()))
    }

    /// The same model with that hoop strain in its stress.
    pub fn colliding(&self) -> Model {
        let mut model = self.clone();
        if let Some(hoop) = self.hoop {
            let present = [self.present_hoop(hoop)];
            model.matter.stress = self
                .matter
                .stress
                .map_all(|all| Expr::replace_all(all, &hoop.field.rows(), &present));
        }
        model
    }

    /// A pass that also stores that hoop strain.
    pub fn storing_hoop(&self, pass: Pass) -> Pass {
        self.hoop
            .into_iter()
            .fold(pass, |pass, hoop| pass.store(hoop.field, &[self.present_hoop(hoop)]))
    }

    /// The state that the populations hold. The half-step source is implicit in the damping.
    pub fn recovered(&self) -> State {
        let (gradient, half) = (self.carried() + self.base(), 0.5 * self.step());
        let momentum = self.momentum() + self.colliding().body_force(gradient) * half;
        let inertia = self.mass.inertia() * (1.0 + half * self.damping_rate());
        let velocity = match self.node_load {
            None => momentum * (1.0 / inertia),
            Some((force, resistance)) => {
                (Matrix::identity() * inertia + resistance * half).inverse()
                    * (momentum + force * half)
            }
        };
        State { velocity, gradient }
    }

    /// The part of the gradient that the populations hold.
    pub fn carried(&self) -> Matrix {
        Matrix::from_slice(self.dim, &self.law.moments()[self.dim..])
    }

    /// The rest of it.
    pub fn base(&self) -> Matrix {
        self.base.map_or(Matrix::default(), Field::matrix)
    }

    /// Whether the moving populations carry the stress times [`Model::compliance`] in place of the
    /// gradient, as they do when several materials are in motion.
    pub fn carries_stress(&self) -> bool {
        self.dissipation.is_common()
    }

    /// With this and the unit density, the moving populations are one uniform medium. Each node's
    /// further compliance rests on it like its further mass, so an interface makes no energy.
    pub fn compliance(&self) -> Expr {
        (self.step() * self.dim as f64).pow(2.0) * SPARE_COMPLIANCE
    }

    /// The state that the fields hold.
    pub fn stored(&self) -> State {
        State { velocity: self.velocity.vector(), gradient: self.gradient.matrix() }
    }

    /// A momentum and a gradient as the rows of the law.
    pub fn rows(&self, momentum: Vector, gradient: Matrix) -> Vec<Expr> {
        [momentum.entries(self.dim), gradient.entries(self.dim)].concat()
    }

    /// The flux of each row, which is linear in the velocity and the stress.
    pub fn flux(&self, velocity: Vector, stress: Matrix) -> Vec<Vector> {
        let of_momentum = (0..self.dim).map(|i| -stress[i]);
        let of_gradient =
            (0..self.dim * self.dim).map(|k| Vector::axis(k % self.dim) * -velocity[k / self.dim]);
        of_momentum.chain(of_gradient).collect()
    }

    /// The node's relaxation rate.
    pub fn omega(&self) -> Expr {
        let [inside, surface] = self.omega.map(Uniform::expr);
        let omega = self.dissipation.eased(is_enclosed(self.dim).select(inside, surface));
        self.hoop.map_or(omega, |hoop| omega.min(hoop.most_omega()))
    }

    /// The share of a node's viscosity that long waves are spared.
    pub fn compensation(&self, settings: &Settings) -> Expr {
        let share = f64::from(settings.compensates_viscosity()) * settings.viscosity_compensation;
        share * self.high_order.expr() * self.dissipation.of_compensation()
    }

    /// What a displacement at the next node differs by from the trapezoidal rule with the stored gradient.
    pub fn misfit(&self, engine: &Engine, own: Vector, way: Direction) -> Vector {
        let slope = self.gradient.matrix().column(way.axis());
        let [next, next_slope] =
            [own, slope].map(|v| Vector::from_slice(&engine.beside(&v.0, way, 1)));
        next - own - (slope + next_slope) * (0.5 * f64::from(way.sign()))
    }

    /// The gradient of a node vector by [`Engine::differences`].
    pub fn grad(&self, engine: &Engine, vector: Vector, alone: Matrix) -> Matrix {
        let column = |axis: usize| {
            engine.differences(&vector.entries(self.dim), axis, &alone.column(axis).0)
        };
        let columns: Vec<Vec<Expr>> = (0..self.dim).map(column).collect();
        Matrix::from_fn(self.dim, |i, axis| columns[axis][i])
    }
}

pub(crate) fn compose(
    mut commands: Commands,
    mut report: ResMut<Report>,
    mut bodies: Query<(
        Entity,
        &Name,
        &mut Engine,
        (&Mechanics, &Discretization, &Context, &Parts, &Settings),
    )>,
    entities: Query<(&Name, &LoadFactor)>,
) -> Outcome {
    for (body, name, mut engine, given) in &mut bodies {
        if let Some(model) = build(&mut engine, given, &entities, report.about(name))? {
            commands.entity(body).insert(model);
        }
    }
    Ok(())
}

/// `None` if the body is no solid.
fn build(
    engine: &mut Engine,
    (mechanics, mesh, context, parts, settings): (
        &Mechanics,
        &Discretization,
        &Context,
        &Parts,
        &Settings,
    ),
    entities: &Query<(&Name, &LoadFactor)>,
    mut report: BodyReport<'_>,
) -> Result<Option<Model>> {
    let name = |entity: Entity| entities.get(entity).map_or("", |found| found.0.as_str());
    let body = parts.entities()[0];
    let Some(mut phases) = phase::phases(mechanics, parts, context) else {
        let loads = mechanics.tractions.iter().chain(&mechanics.accelerations).map(|term| term.0);
        let mut acting = loads
            .chain(mechanics.supports.iter().map(|hold| hold.entity))
            .chain(mechanics.materials.keys().copied());
        let Some(entity) = acting.next() else { return Ok(None) };
        let message = format!("{:?} acts on a body that has no material", name(entity));
        return Err(Error::input(message, "add one, such as NeoHookean(young: …, poisson: …)")
            .of_entity(name(body)));
    };
    let inertia = (!context.is_static()).then_some(settings.cut_cell_mass);
    let mass = Mass::new(mechanics, inertia, parts, mesh, engine)
        .map_err(|error| error.of_entity(name(body)))?;

    let mut scale =
        Scale { length: mesh.spacing(), speed: 0.0, density: mass.unit, shear_speed: f64::MAX };
    let (mut least_speed, mut moduli) = (f64::MAX, vec![None; phases.len()]);
    for (phase, moduli) in phases.iter_mut().zip(&mut moduli) {
        let Some(node) =
            mesh.lattice.nodes().find(|&node| parts.fraction(node, phase.parts[0]) > 0.0)
        else {
            continue;
        };
        phase.point = mesh.lattice.position(node);
        let ([along, across, stress], name) =
            (phase.at_rest(phase.point), name(parts.entities()[phase.parts[0]]));
        let [speed, shear_speed] = [along, across].map(|modulus| (modulus / mass.unit).sqrt());
        if !(speed.is_normal() && shear_speed.is_normal()) {
            let message = format!(
                "the material has no finite, positive stiffness at rest at {}",
                mesh.describe(mesh.lattice.position(node))
            );
            return Err(
                Error::input(message, "check its constants and the density").of_entity(name)
            );
        }
        if stress > NOTICEABLE_PRESTRESS * across {
            report.warn(format!("the material of {name:?} has a stress of {stress:.3e} at rest, so it deforms with no load"));
        }
        (scale.speed, scale.shear_speed) =
            (scale.speed.max(speed), scale.shear_speed.min(shear_speed));
        (least_speed, *moduli) = (least_speed.min(speed), Some([along, across]));
    }

    let (dim, factor) =
        (mesh.dim(), |entity: Entity| entities.get(entity).map_or(Expr::one(), |found| found.1.0));
    let gradient = engine.field("displacement gradient", Domain::NODES, dim * dim);
    let is_incompressible = !mechanics.plane_stress
        && phases.iter().any(|it| it.split.is_some_and(|it| it.bulk.is_none()));
    let would_lock = |(phase, moduli): (&Phase, &Option<[f64; 2]>)| {
        phase.split.is_none() && moduli.is_some_and(|[along, across]| along > MOST_UNSPLIT * across)
    };
    let is_elastic = mechanics.properties.has_tangent && mechanics.springs == 0.0;
    let mut suits_splines =
        context.is_static() && settings.corrects() && is_elastic && mechanics.damping.is_none();
    if suits_splines && !mechanics.plane_stress && phases.iter().zip(&moduli).any(would_lock) {
        suits_splines = false;
        report.warn("a material is nearly incompressible, but its energy has no volumetric term apart, so the result is not corrected and may lock; take a built-in material, or check it on a finer lattice");
    }
    if is_incompressible && !suits_splines {
        report.warn(crate::split_energy::finite_bulk_warning());
    }
    for phase in &mut phases {
        let is_carried = |split: &_| pressure::is_stiff(split, at_rest(phase.point));
        phase.split =
            phase.split.filter(|it| suits_splines && !mechanics.plane_stress && is_carried(it));
    }
    let pressure = phases
        .iter()
        .any(|it| it.split.is_some() || it.is_porous())
        .then(|| PressureField::new(phases.len(), engine));
    let augmented = |(k, phase): (usize, &Phase)| {
        let split = phase.split.zip(pressure);
        let energy = split.map_or(phase.energy, |(split, it)| it.energy(k, &split, scale.stress()));
        let in_pores = pressure.map_or(Expr::zero(), |it| it.field.row(k) * scale.stress());
        let phase = phase.with_energy(energy.replace(&[SYMBOLS.pore_pressure], &[in_pores]));
        phase.with_pressure(pressure.map(|it| it.field.row(k))).on_lattice()
    };
    let augmented: Vec<Phase> = phases.iter().enumerate().map(augmented).collect();
    let stiffness = |(phase, moduli): (&Phase, Option<[f64; 2]>)| {
        let moduli = moduli?.map(|modulus| modulus / scale.stress());
        Some(Stiffness { moduli, may_soften: phase.is_passive(scale.stress()) })
    };
    let is_adapted = context.is_static() && !settings.is_paper && phases.len() > 1;
    let stiffnesses: Vec<_> =
        phases.iter().zip(moduli).filter(|_| is_adapted).map(stiffness).collect();
    let softening =
        settings.lattice_speed.map_or_else(|| Softening::new(&stiffnesses, engine), |_| None);
    let fractions: Vec<Expr> = phases.iter().map(|phase| phase.fraction).collect();
    let hoop = Hoop::new(mesh, engine);
    let matter = Constitutive::new(
        (
            &augmented,
            softening.as_ref(),
            &Sharpening::all(&stiffnesses, &fractions, scale.stress()),
        ),
        (mechanics.plane_stress, hoop.map(|it| it.field.row(0))),
        scale.stress(),
        gradient,
        (parts, mesh),
        engine,
    );
    if matter.relax.is_some() && settings.project_every == 0 {
        let error = Error::input(
            "plane stress and bonded materials need the projection",
            "leave `project_every` out",
        );
        return Err(error.of_entity(name(body)).of_part("Scheme"));
    }
    let acceleration: Vector =
        mechanics.accelerations.iter().map(|&(entity, term)| ramped(term, factor(entity))).sum();
    let damped = mechanics.damping.is_some() || context.is_static();
    Ok(Some(Model {
        dim,
        scale,
        law: engine.law(dim + dim * dim),
        travel: engine.field("travel", Domain::NODES, dim),
        displacement: engine.field("displacement", Domain::NODES, dim),
        velocity: engine.field("velocity", Domain::NODES, dim),
        gradient,
        base: (phases.len() > 1 || (phases[0].flows_or_cracks() && !context.is_static()))
            .then(|| engine.field("base gradient", Domain::NODES, dim * dim)),
        dissipation: Dissipation::new(
            &phases,
            (settings, mechanics, context),
            [scale.shear_speed, least_speed].map(|speed| speed / scale.speed),
            hoop.map_or(Expr::zero(), Hoop::nearness),
            (parts, mesh),
            engine,
        ),
        bias: (!settings.is_paper).then(|| engine.scratch_field("surface bias", Domain::NODES, 1)),
        mass,
        acceleration: acceleration * (1.0 / scale.acceleration()),
        restraint: Vector::default(),
        damping: damped.then(|| engine.uniform(mechanics.damping.unwrap_or(0.0))),
        omega: [(); 2].map(|()| engine.uniform(1.0)),
        high_order: engine.uniform(1.0),
        drag: mechanics.drag.replace(&[SYMBOLS.shear_speed], &[scale.shear_speed.into()]),
        mean_gradient: Matrix(mechanics.mean_gradient.0.map(|row| ramped(row, factor(body)))),
        matter,
        softening,
        suits_splines,
        node_load: mechanics.node_load.map(|it| {
            let unit = scale.length / scale.stress();
            (it.0 * unit, it.1 * (unit * scale.speed))
        }),
        depends_on_path: mechanics.properties.depends_on_path,
        phases,
        pressure,
        hoop,
        is_incompressible,
    }))
}
