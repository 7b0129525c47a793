//! The constants, loads and conditions of a fluid, as expressions in the scene's units.

use bevy_ecs::query::ROQueryItem;
use glam::DVec3;
use piola_core::prelude::*;
use piola_core::{BoundaryBit, Footprint, Uniform};
use piola_solid::{Acceleration, Density, InitialVelocity, Mechanics, Pressure, Symmetry};

use crate::components::{Fluid, Velocity};

const VISCOSITY: Dimension = Dimension::new([-1, 1, -1, 0]);
/// The default Mach number in a motion, and in a steady flow, which it does not change.
const MACH: [f64; 2] = [0.07, 0.15];

#[derive(Clone, Copy, Debug)]
pub(crate) enum Prescribed {
    Velocity(Vector),
    /// The pressure beyond the [ambient](Problem::ambient) one.
    Pressure(Expr),
    Symmetry,
}

#[derive(Clone, Debug)]
pub(crate) struct Condition {
    pub name: String,
    pub bit: u64,
    pub value: Prescribed,
}

#[derive(Component, Clone, Debug)]
pub(crate) struct Problem {
    pub density: f64,
    pub kinematic_viscosity: f64,
    pub mach: f64,
    pub conditions: Vec<Condition>,
    /// A pressure that drives no flow: the mean of the prescribed ones, and the hydrostatic part. The lattice carries only the rest.
    pub ambient: Expr,
    /// The force per mass that this does not balance.
    pub acceleration: Vector,
    pub initial_velocity: Vector,
    /// Beyond the ambient one.
    pub initial_pressure: Expr,
    /// The time over which conditions come on that would otherwise start with a jolt.
    pub start_up: Uniform,
}

impl Problem {
    /// Whether a pressure is prescribed anywhere.
    pub fn is_open(&self) -> bool {
        self.conditions.iter().any(|it| matches!(it.value, Prescribed::Pressure(_)))
    }

    /// The share of the conditions that has come on.
    pub fn start_up_factor(&self) -> Expr {
        let (time, duration) = (inputs::time(), self.start_up.expr());
        let rise = (time / duration * std::f64::consts::FRAC_PI_2).sin();
        time.less(duration).select(rise * rise, 1.0)
    }
}

pub(crate) fn plugin(app: &mut App) {
    app.set_up(SetupSet::Resolve, announce).set_up(SetupSet::Declare, declare);
}

/// Checks the constants before anything large is made.
fn announce(
    mut fluids: Query<(&Name, &Fluid, Option<&Density>, &Context, &mut Footprint)>,
) -> Outcome {
    for (name, fluid, density, context, mut footprint) in &mut fluids {
        constants(name, fluid, density, context)?;
        footprint.add([36, 66][context.dim() - 2]);
    }
    Ok(())
}

/// The density, the dynamic viscosity and the Mach number.
fn constants(
    name: &str,
    fluid: &Fluid,
    density: Option<&Density>,
    context: &Context,
) -> Result<[f64; 3]> {
    let reader = context.reader::<Fluid>(name);
    let density = density
        .ok_or_else(|| reader.error("the fluid has no density", "add Density(…) beside it"))?;
    let usual = MACH[usize::from(context.is_static())];
    Ok([
        context.reader::<Density>(name).positive("density", &density.0, Dimension::DENSITY)?,
        reader.positive("viscosity", &fluid.viscosity, VISCOSITY)?,
        fluid.mach.as_ref().map_or(Ok(usual), |it| reader.within("mach", it, 1e-3..=0.2))?,
    ])
}

type Conditions<'a> = (
    &'a Name,
    &'a BoundaryBit,
    &'a LoadFactor,
    Option<&'a Velocity>,
    Option<&'a Pressure>,
    Has<Symmetry>,
);

fn condition(
    (name, bit, factor, velocity, pressure, is_mirror): ROQueryItem<'_, '_, Conditions<'static>>,
    context: &Context,
) -> Result<Option<Condition>> {
    let variables = Variables::PositionAndTime;
    let value = match (velocity, pressure, is_mirror) {
        (None, None, false) => return Ok(None),
        (Some(Velocity(given)), None, false) => Prescribed::Velocity(
            context.reader::<Velocity>(name).vector(given, Dimension::VELOCITY, variables)?
                * factor.0,
        ),
        (None, Some(Pressure(given)), false) => Prescribed::Pressure(
            context.reader::<Pressure>(name).expression(given, Dimension::STRESS, variables)?
                * factor.0,
        ),
        (None, None, true) => Prescribed::Symmetry,
        _ => {
            let help = "keep one of Velocity, Pressure and Symmetry";
            return Err(context
                .reader::<Boundary>(name)
                .error("this has several conditions", help));
        }
    };
    Ok(Some(Condition { name: name.to_string(), bit: bit.0, value }))
}

/// Takes the ambient pressure out of the conditions and the acceleration, and returns it.
fn take_ambient(
    conditions: &mut [Condition],
    acceleration: &mut Vector,
    density: f64,
    mesh: &Discretization,
) -> Expr {
    let (position, center) = (inputs::position(), mesh.skin.bounds.center());
    let mut ambient = Expr::zero();
    for axis in (0..mesh.dim()).filter(|&axis| mesh.lattice.period()[axis] == 0) {
        if !acceleration[axis].depends_on(&position.0) {
            ambient += density
                * std::mem::take(&mut acceleration.0[axis])
                * (position[axis] - center[axis]);
        }
    }
    let level = |condition: &Condition| {
        let Prescribed::Pressure(pressure) = condition.value else { return None };
        let points = || mesh.links_of(condition.bit).map(|link| mesh.link(link).cut.point);
        let middle = points().sum::<DVec3>() / points().count() as f64;
        let nearest = points().min_by(|a, b| a.distance(middle).total_cmp(&b.distance(middle)))?;
        Some((pressure - ambient).replace(&position.0, &nearest.to_array().map(Expr::from)))
    };
    let levels: Vec<Expr> = conditions.iter().filter_map(level).collect();
    ambient += levels.iter().copied().sum::<Expr>() / levels.len().max(1) as f64;
    for condition in conditions {
        if let Prescribed::Pressure(pressure) = &mut condition.value {
            *pressure -= ambient;
        }
    }
    ambient
}

fn declare(
    mut commands: Commands,
    mut fluids: Query<(
        (Entity, &Name, &Fluid, &LoadFactor),
        (Option<&Density>, Option<&Acceleration>, Option<&InitialVelocity>),
        (&Context, &Discretization, &mut Engine, &mut Mechanics, &mut Handover),
    )>,
    boundaries: Attached<Conditions<'static>>,
) -> Outcome {
    for (
        (body, name, fluid, factor),
        (density, acceleration, initial),
        (context, mesh, mut engine, mut mechanics, mut handover),
    ) in &mut fluids
    {
        // The solid's plugin has read the components that the two share.
        *mechanics = Mechanics::default();
        let [density, viscosity, mach] = constants(name, fluid, density, context)?;
        let all = boundaries.of(body).filter_map(|it| condition(it, context).transpose());
        let mut conditions = all.collect::<Result<Vec<_>>>()?;
        conditions.sort_by_key(|it| it.bit);
        let mut acceleration =
            acceleration.map_or(Ok(Vector::default()), |Acceleration(given)| {
                context.reader::<Acceleration>(name).vector(
                    given,
                    Dimension::ACCELERATION,
                    Variables::PositionAndTime,
                )
            })? * factor.0;
        let initial_velocity =
            initial.map_or(Ok(Vector::default()), |InitialVelocity(given)| {
                context.reader::<InitialVelocity>(name).vector(
                    given,
                    Dimension::VELOCITY,
                    Variables::Position,
                )
            })?;
        let earlier =
            handover.take("flow", 1 + mesh.dim(), &mut engine).filter(|_| !context.is_static());
        let earlier = earlier.unwrap_or_else(|| vec![Expr::zero()]);
        let ambient = take_ambient(&mut conditions, &mut acceleration, density, mesh);
        commands.entity(body).insert(Problem {
            density,
            kinematic_viscosity: viscosity / density,
            mach,
            conditions,
            ambient,
            acceleration,
            initial_velocity: initial_velocity + Vector::from_slice(&earlier[1..]),
            initial_pressure: earlier[0],
            start_up: engine.uniform(0.0),
        });
    }
    Ok(())
}
