//! What pushes on a boundary.

use piola_core::BoundaryBit;
use piola_core::prelude::*;
use serde::Deserialize;

use super::{Site, register};
use crate::Mechanics;
use crate::terms::deformed_area;

/// A force per undeformed area on a boundary, which keeps its direction.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Traction(pub Vec<Number>);

/// A force per deformed area on a boundary, which keeps its direction.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct SpatialTraction(pub Vec<Number>);

/// A pressure that follows the deformed surface, as that of a fluid does.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Pressure(pub Number);

/// A pressure on the undeformed surface: `P N = -p N`.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct NominalPressure(pub Number);

/// A total force, spread evenly over the undeformed area of a boundary. It keeps its direction.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Force(pub Vec<Number>);

/// A bed of springs under a boundary. Each stiffness is a force per undeformed area and displacement.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Foundation {
    /// The stiffness along the undeformed normal.
    pub normal: Number,
    /// The stiffness along the surface; none by default.
    #[serde(default)]
    pub tangential: Option<Number>,
}

impl Foundation {
    /// Springs that act along the normal only.
    pub fn new(normal: impl Into<Number>) -> Foundation {
        Foundation { normal: normal.into(), tangential: None }
    }
}

/// A layer of drag inside a boundary, which swallows the waves that reach it. It should be more
/// than a wavelength thick. A static run ignores it.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Absorbing {
    /// How far it reaches into the body.
    pub thickness: Number,
    /// The speed of the waves to swallow; by default that of the slowest shear waves.
    #[serde(default)]
    pub speed: Option<Number>,
}

impl Absorbing {
    /// A layer for shear waves.
    pub fn new(thickness: impl Into<Number>) -> Absorbing {
        Absorbing { thickness: thickness.into(), speed: None }
    }
}

impl Site<'_> {
    fn press(&mut self, pressure: &Number, area: Vector) -> Result {
        let pressure = self.ramped(pressure, Dimension::STRESS)?;
        self.mechanics.add_traction(self.entity, area * -pressure);
        Ok(())
    }
}

pub(super) fn plugin(app: &mut App) {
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

    register::<Foundation, Boundary>(app, |bed, site| {
        let across = Mechanics::normal().outer(Mechanics::normal());
        let springs = [
            ("normal", Some(&bed.normal), across),
            ("tangential", bed.tangential.as_ref(), Matrix::identity() - across),
        ];
        for (field, number, directions) in springs {
            let Some(number) = number else { continue };
            let stiffness =
                site.reader.positive_property(field, number, Dimension::new([-2, 1, -2, 0]))?;
            site.mechanics
                .add_traction(site.entity, directions * Mechanics::displacement() * -stiffness);
            site.mechanics.rest_on(site.entity, directions);
        }
        Ok(())
    });
    register::<Force, Boundary>(app, |Force(force), site| {
        let force = site.reader.vector(force, Dimension::FORCE, Variables::Time)?;
        site.mechanics.forces.push((site.entity, force * Mechanics::load_factor(), None));
        Ok(())
    });
    app.scene_component_on::<Absorbing, Boundary>();
    app.set_up(SetupSet::Declare, (spread_forces, lay_absorbers).chain());
}

fn spread_forces(mut bodies: Query<&mut Mechanics>, boundaries: Query<&Quantities>) -> Outcome {
    for mechanics in &mut bodies {
        let Mechanics { forces, tractions, .. } = mechanics.into_inner();
        for (boundary, force, spread) in forces {
            let area = boundaries.get(*boundary)?.get("area").map_or(f64::NAN, |area| area[0]);
            tractions.push((*boundary, *spread.insert(*force * (1.0 / area))));
        }
    }
    Ok(())
}

/// The peak rate of an absorbing layer, in crossings of it. A wave that crosses it twice keeps about 3 %.
const ABSORPTION: f64 = 11.0;
/// The drag of a layer of fewer cells rises so steeply that it reflects.
const THINNEST_LAYER: f64 = 4.0;

fn lay_absorbers(
    mut bodies: Query<(Entity, &mut Engine, &mut Mechanics, &Context, &Discretization)>,
    all: Attached<(&Name, &Absorbing, &BoundaryBit)>,
) -> Outcome {
    for (body, mut engine, mut mechanics, context, mesh) in &mut bodies {
        for (name, layer, bit) in all.of(body) {
            let reader = context.reader::<Absorbing>(name);
            let thickness = reader.positive("thickness", &layer.thickness, Dimension::LENGTH)?;
            let speed = layer
                .speed
                .as_ref()
                .map(|speed| reader.positive("speed", speed, Dimension::VELOCITY))
                .transpose()?;
            if thickness < THINNEST_LAYER * mesh.spacing() {
                return Err(reader
                    .error(
                        "the layer is under four cells thick",
                        "thicken it, or lower the spacing",
                    )
                    .near("thickness")
                    .into());
            }
            if !context.is_static() {
                let (distances, cells) = (mesh.distances(bit.0), thickness / mesh.spacing());
                let depth =
                    |node: usize, _| (1.0 - f64::from(distances[node]) / cells).max(0.0).powi(2);
                let profile = engine.field_from("absorbing layer", Domain::NODES, 1, depth).row(0);
                mechanics.add_drag(
                    profile
                        * (ABSORPTION / thickness
                            * speed.map_or(crate::symbols::SYMBOLS.shear_speed, Expr::from)),
                );
            }
        }
    }
    Ok(())
}
