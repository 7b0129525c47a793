//! The supports of a boundary: its Dirichlet conditions.

use piola_core::prelude::*;
use serde::Deserialize;

use super::{RigidSleeve, Site, register};
use crate::Mechanics;

/// The cosine of the most that a plane of symmetry may bend: what facets of a flat face differ by.
const FLAT: f64 = 0.999;

/// Holds a boundary in place.
#[derive(Component, Clone, Copy, Debug, Deserialize, Explain)]
pub struct Fixed;

/// Prescribes the displacement of a boundary.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Displacement(pub Vec<Number>);

/// Turns a boundary as a rigid body, then shifts it. A ramp scales the angle and the shift.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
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

/// Prescribes some components of a boundary's displacement, and leaves the others free.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Hold {
    /// The displacement along X.
    pub x: Option<Number>,
    /// The displacement along Y.
    pub y: Option<Number>,
    /// The displacement along Z.
    pub z: Option<Number>,
}

/// Holds a boundary along one direction, and lets it slide with no friction across that.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Roller {
    /// The direction; by default the outward normal of the undeformed surface.
    pub normal: Option<Vec<Number>>,
    /// The displacement along it; none by default.
    pub by: Option<Number>,
}

/// Makes a flat boundary a plane of symmetry.
#[derive(Component, Clone, Copy, Debug, Deserialize, Explain)]
#[require(piola_core::CuttingPlane)]
pub struct Symmetry;

pub(super) fn plugin(app: &mut App) {
    register::<Fixed, Boundary>(app, |Fixed, site| {
        site.mechanics.prescribe(site.entity, Vector::default());
        Ok(())
    });
    register::<Displacement, Boundary>(app, |Displacement(vector), site| {
        let displacement = site.ramped_vector(vector, Dimension::LENGTH)?;
        site.mechanics.prescribe(site.entity, displacement);
        Ok(())
    });

    register::<RigidMotion, Boundary>(app, |motion, site| {
        let displacement = motion.displacement(site.reader)?;
        site.mechanics.prescribe(site.entity, displacement);
        Ok(())
    });
    register::<Hold, Boundary>(app, |hold, site| {
        let (dim, given) = (site.reader.dim(), [&hold.x, &hold.y, &hold.z]);
        if given[..dim].iter().all(|entry| entry.is_none())
            || given[dim..].iter().any(|entry| entry.is_some())
        {
            return Err(site.reader.error(
                "these are not components of the body",
                ["give x, y or both", "give some of x, y and z"][dim - 2],
            ));
        }
        let (mut displacement, mut directions) = (Vector::default(), Matrix::default());
        for (axis, number) in
            given.into_iter().enumerate().filter_map(|(axis, entry)| Some((axis, entry.as_ref()?)))
        {
            (displacement.0[axis], directions.0[axis]) =
                (site.ramped(number, Dimension::LENGTH)?, Vector::axis(axis));
        }
        let whole = given[..dim].iter().all(|entry| entry.is_some());
        site.mechanics.prescribe_along(
            site.entity,
            displacement,
            if whole { Matrix::identity() } else { directions },
        );
        Ok(())
    });
    register::<Roller, Boundary>(app, |roller, site| roller.prescribe(site));
    register::<Symmetry, Boundary>(app, |Symmetry, site| Roller::default().prescribe(site));
    register::<RigidSleeve, Boundary>(app, |sleeve, site| {
        site.mechanics.sleeves.push(sleeve.drive(
            site.entity,
            site.mechanics.is_axisymmetric,
            site.reader,
        )?);
        Ok(())
    });
    app.set_up(SetupSet::Declare, check_symmetry);
}

fn check_symmetry(
    bodies: Query<(Entity, &Context, &Discretization)>,
    all: Attached<(&Name, &piola_core::BoundaryBit), With<Symmetry>>,
) -> Outcome {
    for (body, context, mesh) in &bodies {
        for (name, bit) in all.of(body) {
            let mut cuts = mesh.links_of(bit.0).map(|element| mesh.link(element).cut);
            let normal = Symmetry::normal(bit, mesh);
            if let Some(cut) = cuts.find(|cut| cut.normal.dot(normal) < FLAT) {
                let message = format!("this boundary is not flat at {}", mesh.describe(cut.point));
                return Err(context
                    .reader::<Symmetry>(name)
                    .error(message, "give each plane a boundary of its own, or use Roller()")
                    .into());
            }
        }
    }
    Ok(())
}

impl Symmetry {
    /// The mean outward normal of a boundary, or zero.
    pub(crate) fn normal(bit: &piola_core::BoundaryBit, mesh: &Discretization) -> glam::DVec3 {
        let normals = mesh.links_of(bit.0).map(|element| mesh.link(element).cut.normal);
        normals.sum::<glam::DVec3>().normalize_or_zero()
    }

    /// That normal, and how far along it the boundary lies.
    pub(crate) fn plane(
        bit: &piola_core::BoundaryBit,
        mesh: &Discretization,
    ) -> Option<(glam::DVec3, f64)> {
        let normal = Symmetry::normal(bit, mesh);
        let heights = mesh.links_of(bit.0).map(|element| mesh.link(element).cut.point.dot(normal));
        Some((normal, heights.reduce(f64::max)?))
    }
}

impl Roller {
    fn prescribe(&self, site: Site<'_>) -> Result {
        let given = self
            .normal
            .as_ref()
            .map(|normal| site.reader.direction("normal", normal))
            .transpose()?;
        if given.is_some_and(|normal| site.reader.dim() == 2 && normal.z != 0.0) {
            return Err(site
                .reader
                .error("the normal leaves the plane", "give two components")
                .near("normal"));
        }
        let normal = given.map_or(Mechanics::normal(), |normal| normal.to_array().into());
        let by =
            self.by.as_ref().map_or(Ok(Expr::zero()), |by| site.ramped(by, Dimension::LENGTH))?;
        site.mechanics.prescribe_along(site.entity, normal * by, normal.outer(normal));
        Ok(())
    }
}

impl RigidMotion {
    /// The displacement of the point at `X`, `Y`, `Z`, in terms of [`Mechanics::load_factor`].
    pub fn displacement(&self, reader: Reader<'_>) -> Result<Vector> {
        let shift = self
            .translation
            .as_ref()
            .map(|shift| reader.vector(shift, Dimension::LENGTH, Variables::Time));
        let shift = shift.transpose()?.unwrap_or_default() * Mechanics::load_factor();
        let Some(angle) = &self.angle else {
            return match self.axis.is_some() || self.about.is_some() {
                true => Err(reader.error("there is an axis but no angle", "add `angle: …`")),
                false => Ok(shift),
            };
        };
        let angle =
            reader.expression(angle, Dimension::NONE, Variables::Time)? * Mechanics::load_factor();
        let axis = super::axis(&self.axis, reader)?;
        if reader.dim() == 2 && axis.truncate() != glam::DVec2::ZERO {
            return Err(reader
                .error("a plane body can turn only about Z", "leave `axis` out")
                .near("axis"));
        }
        let axis = Vector::from(axis.to_array());
        let swung = axis.cross(inputs::position() - super::point(&self.about, reader)?);
        // Rodrigues' formula, with 1 - cos written so that small angles keep their digits.
        Ok(shift + swung * angle.sin() + axis.cross(swung) * (2.0 * (0.5 * angle).sin().pow(2.0)))
    }
}
