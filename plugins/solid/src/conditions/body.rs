//! What acts on the whole body.

use piola_core::Periodic;
use piola_core::prelude::*;
use serde::Deserialize;

use super::{Site, register};
use crate::Mechanics;

/// The mass per undeformed volume of a body or a region.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Density(pub Number);

/// A force per mass on a body, such as gravity.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Acceleration(pub Vec<Number>);

/// A drag on a body: a force per mass of minus this rate times the velocity.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Damping(pub Number);

/// The displacement of a body at the start of a dynamic run.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct InitialDisplacement(pub Vec<Number>);

/// The velocity of a body at the start of a dynamic run.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct InitialVelocity(pub Vec<Number>);

/// The centrifugal force on a body that spins about a fixed axis, seen from the spinning frame. It
/// follows the deformed position. A ramp scales the force; there is no Coriolis force.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Centrifugal {
    /// The radians in a unit of time, or a value such as `"3000 rpm"`.
    pub angular_velocity: Number,
    /// The direction of the axis, with three components; in the plane, Z by default, or Y for a body of revolution.
    #[serde(default)]
    pub axis: Option<Vec<Number>>,
    /// A point on the axis; the origin by default.
    #[serde(default)]
    pub about: Option<Vec<Number>>,
}

impl Centrifugal {
    /// The force of a spin about an axis through the origin.
    pub fn new(angular_velocity: impl Into<Number>, axis: [f64; 3]) -> Centrifugal {
        Centrifugal {
            angular_velocity: angular_velocity.into(),
            axis: Some(Number::list(axis)),
            about: None,
        }
    }
}

/// Makes a plane body a thin sheet with free faces. Forces are for a unit of undeformed thickness.
#[derive(Component, Clone, Copy, Debug, Deserialize, Explain)]
pub struct PlaneStress;

/// The mean deformation gradient of a [`Periodic`] body, row by row. Only the columns of the
/// periodic axes are prescribed.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct MeanDeformation(pub Vec<Vec<Number>>);

impl Site<'_> {
    fn initial(&self, numbers: &[Number], dimension: Dimension) -> Result<Vector> {
        if self.reader.is_static() {
            return Err(self
                .reader
                .error("a static run has no initial state", "use Dynamic(until: …)"));
        }
        self.reader.vector(numbers, dimension, Variables::Position)
    }
}

pub(super) fn plugin(app: &mut App) {
    register::<Density, Part>(app, |Density(density), site| {
        let value = site.reader.expression(density, Dimension::DENSITY, Variables::Position)?;
        value
            .nominal()
            .as_constant()
            .map(|value| site.reader.positive("density", &value.into(), Dimension::DENSITY))
            .transpose()?;
        site.mechanics.densities.insert(site.entity, value);
        Ok(())
    });
    register::<Acceleration, Body>(app, |Acceleration(vector), site| {
        let acceleration = site.ramped_vector(vector, Dimension::ACCELERATION)?;
        site.mechanics.add_acceleration(site.entity, acceleration);
        Ok(())
    });
    register::<Damping, Body>(app, |Damping(rate), site| {
        let rate = site.reader.constant(rate, Dimension::RATE)?;
        if rate < 0.0 || (rate == 0.0 && site.reader.is_static()) {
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

    register::<Centrifugal, Body>(app, |spin, site| {
        if spin.angular_velocity.to_string().ends_with("Hz")
            && !spin.angular_velocity.to_string().contains("pi")
        {
            return Err(site
                .reader
                .error("Hz counts cycles, but this counts radians", "write it in rpm or rad/s")
                .near("angular_velocity"));
        }
        let rate =
            site.reader.expression(&spin.angular_velocity, Dimension::RATE, Variables::Time)?;
        let is_revolved = site.mechanics.is_axisymmetric;
        let axis = if is_revolved && spin.axis.is_none() {
            glam::DVec3::Y
        } else {
            super::axis(&spin.axis, site.reader)?
        };
        if is_revolved
            && (axis.y.abs() != 1.0 || !super::point(&spin.about, site.reader)?[0].is_zero())
        {
            return Err(site.reader.error(
                "an Axisymmetric body can spin only about its own axis",
                "leave `axis` and `about` out",
            ));
        }
        if site.reader.dim() == 2 && axis.z != 0.0 && axis.truncate() != glam::DVec2::ZERO {
            return Err(site
                .reader
                .error("this axis is oblique to the plane", "take Z, or an axis in the plane")
                .near("axis"));
        }
        let (axis, arm) = (
            Vector::from(axis.to_array()),
            inputs::position() + Mechanics::displacement()
                - super::point(&spin.about, site.reader)?,
        );
        site.mechanics.add_acceleration(
            site.entity,
            (arm - axis * axis.dot(arm)) * (rate * rate * Mechanics::load_factor()),
        );
        Ok(())
    });
    register::<PlaneStress, Body>(app, |PlaneStress, site| {
        site.mechanics.plane_stress = true;
        match site.reader.dim() {
            2 => Ok(()),
            _ => Err(site
                .reader
                .error("the body is 3D", "give its points two coordinates, or leave this out")),
        }
    });
    register::<MeanDeformation, Periodic>(app, |MeanDeformation(rows), site| {
        let dim = site.reader.dim();
        if rows.len() != dim {
            return Err(site.reader.error(
                format!("this has {} rows, but the body is {dim}D", rows.len()),
                format!("give {dim}"),
            ));
        }
        for (i, row) in rows.iter().enumerate() {
            let row = site.reader.vector(row, Dimension::NONE, Variables::Time)?;
            site.mechanics.mean_gradient.0[i] = (row - Vector::axis(i)) * Mechanics::load_factor();
        }
        Ok(())
    });
}
