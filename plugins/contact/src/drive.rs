//! Obstacles that a force drives, or that fly with a mass.

use glam::DVec3;
use piola_core::Uniform;
use piola_core::prelude::*;
use piola_solid::control::{Touching, needs_correction};

use crate::pair::Passes;

/// The square of the phase that an obstacle on its springs may pass in a step.
const MOST_PHASE: f64 = 1.0;

/// A shift, and a velocity.
type Flight = [DVec3; 2];

#[derive(Component)]
pub(crate) enum Drive {
    /// The spline model shifts it along a direction.
    Guided(Uniform, DVec3),
    Free {
        shift: Vec<Uniform>,
        force: Vector,
        mass: f64,
        /// At the start, at the body's last good state, and now.
        flights: Box<[Flight; 3]>,
        /// Sums the force on the body, and the stiffness of the springs.
        pass: Option<PassId>,
    },
}

type Numbers = Option<Vec<Number>>;

impl Drive {
    /// That of an obstacle's `force`, `mass` and `velocity`, if it has any.
    pub fn new(
        (force, mass, velocity): (&Numbers, &Option<Number>, &Numbers),
        factor: Expr,
        reader: Reader<'_>,
        engine: &mut Engine,
        touching: &mut Touching,
    ) -> Result<Option<Drive>> {
        let constant = |numbers: &Numbers, dimension: Dimension| -> Result<DVec3> {
            let vector = numbers
                .as_ref()
                .map(|it| reader.vector(it, dimension, Variables::None))
                .transpose()?;
            Ok(vector.unwrap_or_default().0.map(|entry| entry.evaluate(|_| 0.0)).into())
        };
        let (push, start) =
            (constant(force, Dimension::FORCE)?, constant(velocity, Dimension::VELOCITY)?);
        let mass = mass
            .as_ref()
            .map(|it| reader.positive("mass", it, Dimension::new([0, 1, 0, 0])))
            .transpose()?;
        if force.is_none() && mass.is_none() && velocity.is_none() {
            return Ok(None);
        }
        if reader.is_static() {
            let help =
                "give it a `force` that is not zero, such as its weight, or use Dynamic(until: …)";
            let direction = push.try_normalize().ok_or_else(|| {
                reader.error("nothing drives this obstacle in a static run", help)
            })?;
            let shift = engine.uniform(0.0);
            touching.guides.push((
                shift,
                factor * push.length(),
                needs_correction("an Obstacle with a `force`", reader),
            ));
            return Ok(Some(Drive::Guided(shift, direction)));
        }
        let mass = mass.ok_or_else(|| {
            reader.error(
                "an obstacle with a `force` or a `velocity` needs a `mass` in a motion",
                "add `mass: …`",
            )
        })?;
        Ok(Some(Drive::Free {
            shift: (0..reader.dim()).map(|_| engine.uniform(0.0)).collect(),
            force: Vector::from(push.to_array()) * factor,
            mass,
            flights: Box::new([[DVec3::ZERO, start]; 3]),
            pass: None,
        }))
    }

    pub fn shift(&self) -> Vector {
        match self {
            Drive::Guided(shift, direction) => Vector::from(direction.to_array()) * shift.expr(),
            Drive::Free { shift, .. } => Vector::from_fn(shift.len(), |i| shift[i].expr()),
        }
    }

    pub fn guide(&self) -> Option<(Expr, DVec3)> {
        let Drive::Guided(shift, direction) = self else { return None };
        Some((shift.expr(), *direction))
    }
}

pub(crate) fn plugin(app: &mut App) {
    app.add_to(StepSet::Couple, "free obstacles", fly);
    app.add_to(SyncSet::Steer, "free obstacles", follow_retries);
    app.add_to(CheckpointSet::Keep, "free obstacles", keep);
}

fn fly(
    mut bodies: Query<(&mut Engine, &Clock, &Discretization), With<Active>>,
    mut all: Query<(&Name, &mut Drive, &Passes, &BelongsTo)>,
) -> Outcome {
    for (name, drive, passes, body) in &mut all {
        let Ok((mut engine, clock, mesh)) = bodies.get_mut(body.0) else { continue };
        let Drive::Free { shift, force, mass, flights, pass } = drive.into_inner() else {
            continue;
        };
        let pass = *pass.get_or_insert_with(|| engine.declare(passes.push.clone()));
        let (sums, dt) = (engine.measure(pass)?, clock.dt());
        if sums[3] * dt * dt > MOST_PHASE * *mass {
            let message = "this obstacle is lighter than the cells that it touches";
            return Err(Error::run(message, "raise its `mass`, or lower the spacing")
                .of_entity(name)
                .into());
        }
        let given = DVec3::from(force.0.map(|it| it.evaluate(|symbol| engine.value_of(symbol))));
        // The forces round a ring cancel.
        let free = if mesh.is_axisymmetric() { DVec3::Y } else { DVec3::ONE };
        let [moved, velocity] = &mut flights[2];
        *velocity += (given - DVec3::from_slice(&sums)) * free * (dt / *mass);
        *moved += *velocity * dt;
        shift.iter().zip(moved.to_array()).for_each(|(&uniform, value)| engine.set(uniform, value));
    }
    Ok(())
}

/// Goes back with the body, and reports the velocity.
fn follow_retries(
    mut bodies: Query<(&mut Engine, &Clock), With<Active>>,
    mut all: Query<(&mut Drive, &mut Quantities, &BelongsTo)>,
) {
    for (drive, mut quantities, body) in &mut all {
        let Ok((mut engine, clock)) = bodies.get_mut(body.0) else { continue };
        let Drive::Free { shift, flights, .. } = drive.into_inner() else { continue };
        let flight = flights[if clock.rewound() { usize::from(clock.time() > 0.0) } else { 2 }];
        flights[1..].fill(flight);
        shift
            .iter()
            .zip(flight[0].to_array())
            .for_each(|(&uniform, value)| engine.set(uniform, value));
        let velocity =
            Quantity::new("velocity", flight[1].to_array().into_iter().take(shift.len()));
        quantities.set(velocity.with_columns(&["vx", "vy", "vz"], Dimension::VELOCITY));
    }
}

fn keep(
    mut bodies: Query<&mut Archive>,
    mut all: Query<(&Name, &mut Drive, &BelongsTo)>,
) -> Outcome {
    for (name, drive, body) in &mut all {
        if let Drive::Free { flights, .. } = drive.into_inner() {
            bodies.get_mut(body.0)?.keep(&format!("flight of {name}"), flights);
        }
    }
    Ok(())
}
