//! The numerical settings, which a scene may override and need not.

// The earlier names of two settings are still read.
#![allow(deprecated)]

use piola_core::prelude::*;
use piola_core::{Footprint, MadeBy};
use serde::Deserialize;

/// A whole set of numerical settings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Explain)]
#[non_exhaustive]
pub enum Preset {
    /// The force-conserving closure and the local projection.
    #[default]
    Default,
    /// The algorithm as Feng and Chu published it.
    Paper,
}

/// How the momentum rows are closed where the surface has no support.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Explain)]
#[non_exhaustive]
pub enum Closure {
    /// By the balance of each link's cut cell, so that the forces add up to the load.
    Conservative,
    /// By interpolation along the link, from the stress at the cut point.
    Interpolated,
}

/// Where the tangential part of the surface's deformation comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Explain)]
#[non_exhaustive]
pub enum Tangents {
    /// The deformation gradients of the two nodes within, where the surface is smooth.
    Extrapolated,
    /// The deformation gradient of the link's node.
    Node,
    /// A quadratic least-squares fit of the displacement.
    LeastSquares,
}

/// Overrides a body's numerical settings. What is left out comes from the preset.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Scheme {
    /// The settings to start from.
    pub preset: Preset,
    /// The spacing over the time step. If given, it is never raised, and a run is not retried.
    pub lattice_speed: Option<Number>,
    /// The relaxation rate, up to 2.
    pub omega: Option<Number>,
    /// The relaxation rate of nodes that have a cut link.
    pub surface_omega: Option<Number>,
    /// The share of the numerical viscosity that long waves are spared.
    pub viscosity_compensation: Option<Number>,
    /// Whether the cut cells between the nodes and the surface have inertia.
    pub cut_cell_mass: Option<bool>,
    /// The closure of the momentum rows.
    pub closure: Option<Closure>,
    /// The source of the surface's tangents.
    pub tangents: Option<Tangents>,
    /// The radius of least-squares stencils, in cells.
    pub stencil_radius: Option<Number>,
    /// The Newton iterations on each step, which start from the step before.
    pub newton_iterations: Option<Number>,
    /// The steps between projections; 0 for none.
    pub project_every: Option<Number>,
    /// The Jacobi sweeps of a projection.
    pub sweeps: Option<Number>,
    /// The relaxation of a sweep.
    pub relaxation: Option<Number>,
    /// The weight of a supported link in a sweep, against 1 for a neighbour.
    pub anchor_weight: Option<Number>,
    /// The share of the deformation gradient that a projection replaces.
    pub repair: Option<Number>,
    /// Whether the displacement is projected again after the collision.
    pub second_projection: Option<bool>,
    /// Whether the spline model predicts and corrects a static result, and estimates its error.
    pub correction: Option<bool>,
    /// The earlier name of `viscosity_compensation`.
    #[deprecated = "use `viscosity_compensation`"]
    pub relief: Option<Number>,
    /// The earlier name of `cut_cell_mass`.
    #[deprecated = "use `cut_cell_mass`"]
    pub thin_mass: Option<bool>,
}

/// A [`Scheme`] with every value decided.
#[derive(Component, Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub lattice_speed: Option<f64>,
    pub omega: f64,
    pub surface_omega: f64,
    /// What takes the place of both in a body of several materials.
    pub bonded_omega: Option<f64>,
    pub viscosity_compensation: f64,
    pub cut_cell_mass: bool,
    pub closure: Closure,
    pub tangents: Tangents,
    pub stencil_radius: f64,
    pub newton_iterations: u64,
    pub project_every: u64,
    pub sweeps: u64,
    pub relaxation: f64,
    pub anchor_weight: f64,
    pub repair: f64,
    pub second_projection: bool,
    pub correction: bool,
    pub is_paper: bool,
    /// Whether the dissipation may fall below what these settings give.
    pub is_adaptive: bool,
}

/// `docs/method.md` gives the reason for each departure from the paper. More sweeps are worse, and a
/// full repair on every step is unstable.
const DEFAULT: Settings = Settings {
    lattice_speed: None,
    omega: 1.8,
    surface_omega: 1.8,
    // Damping that suits the soft part is too weak for the fastest waves at a corner of the stiff one.
    bonded_omega: Some(1.6),
    viscosity_compensation: 0.0,
    cut_cell_mass: false,
    closure: Closure::Conservative,
    tangents: Tangents::Extrapolated,
    stencil_radius: 3.08,
    newton_iterations: 1,
    project_every: 4,
    sweeps: 1,
    relaxation: 0.85,
    anchor_weight: 1e4,
    repair: 1.0,
    second_projection: false,
    correction: true,
    is_paper: false,
    is_adaptive: false,
};

/// Motion needs little numerical damping, which only the inside of a body can do without.
const MOVING: Settings = Settings {
    omega: 1.9,
    surface_omega: 1.6,
    bonded_omega: None,
    viscosity_compensation: 0.8,
    cut_cell_mass: true,
    is_adaptive: true,
    ..DEFAULT
};

const PAPER: Settings = Settings {
    bonded_omega: None,
    closure: Closure::Interpolated,
    tangents: Tangents::LeastSquares,
    newton_iterations: 3,
    project_every: 20,
    sweeps: 10,
    relaxation: 2.0 / 3.0,
    anchor_weight: 1.0,
    second_projection: true,
    correction: false,
    is_paper: true,
    ..DEFAULT
};

/// With rarer projections the damper of a correction would lag too far behind the motion.
const LONGEST_DAMPED_PERIOD: u64 = 4;

impl Settings {
    /// Whether the scheme is one that the spline model can work with, and is to.
    pub fn corrects(&self) -> bool {
        let projects = (1..=LONGEST_DAMPED_PERIOD).contains(&self.project_every);
        let is_plain =
            self.repair == 1.0 && !self.second_projection && self.lattice_speed.is_none();
        self.correction && projects && is_plain
    }

    /// The second projection needs the field in which the compensation would find the velocity.
    pub fn compensates_viscosity(&self) -> bool {
        self.viscosity_compensation > 0.0 && !self.second_projection
    }
}

impl Scheme {
    fn sets_dissipation(&self) -> bool {
        let rates = [&self.omega, &self.surface_omega, &self.relaxation, &self.repair];
        rates.iter().any(|rate| rate.is_some())
            || self.project_every.is_some()
            || self.tangents.is_some()
            || self.closure.is_some()
    }

    fn settings(&self, is_static: bool, reader: Reader<'_>) -> Result<Settings> {
        let base = match self.preset {
            Preset::Paper => PAPER,
            Preset::Default if is_static => DEFAULT,
            Preset::Default => MOVING,
        };
        let real = |field, given: &Option<Number>, range, base| {
            given.as_ref().map_or(Ok(base), |n| reader.within(field, n, range))
        };
        let whole = |field, given: &Option<Number>, range, base| {
            given.as_ref().map_or(Ok(base), |n| reader.count(field, n, range))
        };
        let omega = real("omega", &self.omega, 0.1..=2.0, base.omega)?;
        let surface_omega = if self.omega.is_some() { omega } else { base.surface_omega };
        let speed = self
            .lattice_speed
            .as_ref()
            .map(|n| reader.positive("lattice_speed", n, Dimension::VELOCITY));
        Ok(Settings {
            lattice_speed: speed.transpose()?,
            omega,
            surface_omega: real("surface_omega", &self.surface_omega, 0.1..=2.0, surface_omega)?,
            bonded_omega: base.bonded_omega.filter(|_| !self.sets_dissipation()),
            viscosity_compensation: real(
                "viscosity_compensation",
                &self.viscosity_compensation,
                0.0..=1.0,
                real("relief", &self.relief, 0.0..=1.0, base.viscosity_compensation)?,
            )?,
            cut_cell_mass: self.cut_cell_mass.or(self.thin_mass).unwrap_or(base.cut_cell_mass),
            closure: self.closure.unwrap_or(base.closure),
            tangents: self.tangents.unwrap_or(base.tangents),
            stencil_radius: real(
                "stencil_radius",
                &self.stencil_radius,
                1.5..=6.0,
                base.stencil_radius,
            )?,
            newton_iterations: whole(
                "newton_iterations",
                &self.newton_iterations,
                1..=50,
                base.newton_iterations,
            )?,
            project_every: whole(
                "project_every",
                &self.project_every,
                0..=1000,
                base.project_every,
            )?,
            sweeps: whole("sweeps", &self.sweeps, 1..=1000, base.sweeps)?,
            relaxation: real("relaxation", &self.relaxation, 0.01..=1.0, base.relaxation)?,
            anchor_weight: real(
                "anchor_weight",
                &self.anchor_weight,
                0.0..=1e6,
                base.anchor_weight,
            )?,
            repair: real("repair", &self.repair, 0.0..=1.0, base.repair)?,
            second_projection: self.second_projection.unwrap_or(base.second_projection),
            correction: self.correction.unwrap_or(base.correction),
            is_paper: base.is_paper,
            is_adaptive: base.is_adaptive && !self.sets_dissipation(),
        })
    }
}

/// The populations, the gradient, five vectors, two scalars and the weights of two reactions. Statics adds the
/// damper, the pressure, the spline model and the transfer to it.
fn numbers_per_node(dim: usize, is_static: bool) -> usize {
    2 * dim * (dim + dim * dim) + dim * dim + 5 * dim + 4 + usize::from(is_static) * (5 * dim + 24)
}

pub(crate) fn resolve(
    mut commands: Commands,
    mut report: ResMut<Report>,
    mut bodies: Query<(Entity, &Name, &Context, Option<&Scheme>, &mut Footprint, Has<MadeBy>)>,
) -> Outcome {
    for (body, name, context, scheme, mut footprint, is_no_solid) in &mut bodies {
        let scheme = scheme.cloned().unwrap_or_default();
        let settings = scheme.settings(context.is_static(), context.reader::<Scheme>(name))?;
        if settings.project_every == 0 || settings.repair == 0.0 {
            report.about(name).warn("with no projection the displacement can drift from the stress, and a nearly incompressible body can be far wrong");
        }
        footprint.add(if is_no_solid {
            0
        } else {
            numbers_per_node(context.dim(), context.is_static())
        });
        commands.entity(body).insert(settings);
    }
    Ok(())
}
