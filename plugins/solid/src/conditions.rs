//! The components that load, hold and start a solid.

use piola_core::Reader;
use piola_core::prelude::*;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::Mechanics;

/// The mass per undeformed volume of a body.
#[derive(Component, Clone, Debug, Deserialize)]
pub struct Density(pub Number);

/// A force per mass on a body, such as gravity.
#[derive(Component, Clone, Debug, Deserialize)]
pub struct Acceleration(pub Vec<Number>);

/// A drag on a body: a force per mass of minus this rate times the velocity.
#[derive(Component, Clone, Debug, Deserialize)]
pub struct Damping(pub Number);

/// The displacement of a body at the start of a dynamic run.
#[derive(Component, Clone, Debug, Deserialize)]
pub struct InitialDisplacement(pub Vec<Number>);

/// The velocity of a body at the start of a dynamic run.
#[derive(Component, Clone, Debug, Deserialize)]
pub struct InitialVelocity(pub Vec<Number>);

/// Holds a boundary in place.
#[derive(Component, Clone, Copy, Debug, Deserialize)]
pub struct Fixed;

/// Prescribes the displacement of a boundary.
#[derive(Component, Clone, Debug, Deserialize)]
pub struct Displacement(pub Vec<Number>);

/// Turns a boundary as a rigid body, then shifts it. A ramp scales the angle and the shift.
#[derive(Component, Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct RigidMotion {
    /// The shift; none by default.
    pub translation: Option<Vec<Number>>,
    /// The direction of the axis, with three components. In the plane it is Z.
    pub axis: Option<Vec<Number>>,
    /// The angle, anticlockwise about the axis; none by default.
    pub angle: Option<Number>,
    /// A point on the axis; the origin by default.
    pub about: Option<Vec<Number>>,
}

/// A force per undeformed area on a boundary, which keeps its direction.
#[derive(Component, Clone, Debug, Deserialize)]
pub struct Traction(pub Vec<Number>);

/// A force per deformed area on a boundary, which keeps its direction.
#[derive(Component, Clone, Debug, Deserialize)]
pub struct SpatialTraction(pub Vec<Number>);

/// A pressure that follows the deformed surface, as that of a fluid does.
#[derive(Component, Clone, Debug, Deserialize)]
pub struct Pressure(pub Number);

/// A pressure on the undeformed surface: `P N = -p N`.
#[derive(Component, Clone, Debug, Deserialize)]
pub struct NominalPressure(pub Number);

/// Where a component puts its term.
struct Site<'a> {
    entity: Entity,
    reader: Reader<'a>,
    is_static: bool,
    mechanics: &'a mut Mechanics,
}

impl Site<'_> {
    fn ramped_vector(&self, numbers: &[Number], dimension: Dimension) -> Result<Vector> {
        Ok(self.reader.vector(numbers, dimension, Variables::PositionAndTime)?
            * Mechanics::load_factor())
    }

    fn press(&mut self, pressure: &Number, area: Vector) -> Result {
        let pressure =
            self.reader.expression(pressure, Dimension::STRESS, Variables::PositionAndTime)?;
        self.mechanics.add_traction(self.entity, area * (-pressure * Mechanics::load_factor()));
        Ok(())
    }

    fn initial(&self, numbers: &[Number], dimension: Dimension) -> Result<Vector> {
        if self.is_static {
            return Err(self
                .reader
                .error("a static run has no initial state", "use Dynamic(until: …)"));
        }
        self.reader.vector(numbers, dimension, Variables::Position)
    }
}

fn register<T: Component + DeserializeOwned, Host: Component>(
    app: &mut App,
    add: fn(&T, Site<'_>) -> Result,
) {
    let resolve = move |context: Res<Context>,
                        mut mechanics: ResMut<Mechanics>,
                        all: Query<(Entity, &Name, &T)>|
          -> Outcome {
        for (entity, name, component) in &all {
            let (reader, is_static) = (context.reader::<T>(name), context.is_static());
            add(component, Site { entity, reader, is_static, mechanics: &mut mechanics })?;
        }
        Ok(())
    };
    app.scene_component_on::<T, Host>().add_systems(Setup, resolve.in_set(SetupSet::Resolve));
}

/// Nanson's relation: the deformed area vector of a unit of undeformed area.
fn deformed_area() -> Vector {
    Mechanics::deformation_gradient().cofactor() * Mechanics::normal()
}

pub(crate) fn plugin(app: &mut App) {
    register::<Density, Body>(app, |Density(density), site| {
        site.mechanics.density =
            Some(site.reader.positive("density", density, Dimension::DENSITY)?.into());
        Ok(())
    });
    register::<Acceleration, Body>(app, |Acceleration(vector), site| {
        let acceleration = site.ramped_vector(vector, Dimension::ACCELERATION)?;
        site.mechanics.add_acceleration(site.entity, acceleration);
        Ok(())
    });
    register::<Damping, Body>(app, |Damping(rate), site| {
        let rate = site.reader.constant(rate, Dimension::RATE)?;
        if rate < 0.0 || (rate == 0.0 && site.is_static) {
            return Err(site
                .reader
                .error(format!("the rate is {rate}"), "make it positive, or leave it out"));
        }
        site.mechanics.damping = Some(rate);
        Ok(())
    });
    register::<InitialDisplacement, Body>(app, |InitialDisplacement(vector), site| {
        site.mechanics.initial_displacement = site.initial(vector, Dimension::LENGTH)?;
        Ok(())
    });
    register::<InitialVelocity, Body>(app, |InitialVelocity(vector), site| {
        site.mechanics.initial_velocity = site.initial(vector, Dimension::VELOCITY)?;
        Ok(())
    });
    register::<Fixed, Boundary>(app, |Fixed, site| {
        site.mechanics.hold(site.entity, Vector::default());
        Ok(())
    });
    register::<Displacement, Boundary>(app, |Displacement(vector), site| {
        let displacement = site.ramped_vector(vector, Dimension::LENGTH)?;
        site.mechanics.hold(site.entity, displacement);
        Ok(())
    });
    register::<RigidMotion, Boundary>(app, |motion, site| {
        site.mechanics.hold(site.entity, motion.displacement(site.reader)?);
        Ok(())
    });
    register::<Traction, Boundary>(app, |Traction(vector), site| {
        let traction = site.ramped_vector(vector, Dimension::STRESS)?;
        site.mechanics.add_traction(site.entity, traction);
        Ok(())
    });
    register::<SpatialTraction, Boundary>(app, |SpatialTraction(vector), site| {
        let traction = site.ramped_vector(vector, Dimension::STRESS)? * deformed_area().length();
        site.mechanics.add_traction(site.entity, traction);
        Ok(())
    });
    register::<Pressure, Boundary>(app, |Pressure(p), mut site| site.press(p, deformed_area()));
    register::<NominalPressure, Boundary>(app, |NominalPressure(p), mut site| {
        site.press(p, Mechanics::normal())
    });
}

impl RigidMotion {
    fn displacement(&self, reader: Reader<'_>) -> Result<Vector> {
        let length = |numbers: &Option<Vec<Number>>, variables| {
            numbers
                .as_ref()
                .map_or(Ok(Vector::default()), |n| reader.vector(n, Dimension::LENGTH, variables))
        };
        let shift = length(&self.translation, Variables::Time)? * Mechanics::load_factor();
        let Some(angle) = &self.angle else {
            return match self.axis.is_some() || self.about.is_some() {
                true => Err(reader.error("there is an axis but no angle", "add `angle: …`")),
                false => Ok(shift),
            };
        };
        let angle =
            reader.expression(angle, Dimension::NONE, Variables::Time)? * Mechanics::load_factor();
        let axis = Vector::from(self.unit_axis(reader)?.to_array());
        let swung = axis.cross(inputs::position() - length(&self.about, Variables::None)?);
        // Rodrigues' formula, with 1 - cos written so that small angles keep their digits.
        Ok(shift + swung * angle.sin() + axis.cross(swung) * (2.0 * (0.5 * angle).sin().pow(2.0)))
    }

    fn unit_axis(&self, reader: Reader<'_>) -> Result<glam::DVec3> {
        let axis = match self.axis.as_deref() {
            None if reader.dim() == 2 => glam::DVec3::Z,
            Some([x, y, z]) => {
                let [x, y, z] = [x, y, z].map(|entry| reader.constant(entry, Dimension::NONE));
                glam::DVec3::new(x?, y?, z?)
            }
            _ => {
                return Err(reader.error(
                    "a turn needs an axis with three components",
                    "add `axis: [0, 0, 1]` or the like",
                ));
            }
        };
        match axis.try_normalize() {
            Some(axis) if reader.dim() == 3 || axis.truncate() == glam::DVec2::ZERO => Ok(axis),
            Some(_) => Err(reader
                .error("a plane body can turn only about Z", "leave `axis` out")
                .near("axis")),
            None => Err(reader.error("the axis is zero", "give its direction").near("axis")),
        }
    }
}
