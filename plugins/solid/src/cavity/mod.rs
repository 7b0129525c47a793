//! The volume that a boundary encloses, and what fills it.

mod contents;
mod wall;

use std::sync::Arc;

use bevy_ecs::query::Or;
use glam::DVec3;
use piola_core::BoundaryBit;
use piola_core::prelude::*;
use piola_tangent::Enclosure;
use serde::Deserialize;

pub use self::contents::{Filled, SealedGas, SealedLiquid};
use self::wall::Wall;
use crate::Symmetry;
use crate::closest_points::ClosestPoints;
use crate::model::Model;
use crate::surface::Surface;

/// Measures the deformed volume that a boundary encloses, as `cavity_volume`. Each opening is closed
/// by a flat lid, or by the planes of `Symmetry` that cut it.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct CavityVolume {
    /// For a cavity that other planes cut: a point that lies in all of them. Only openings
    /// that are flat by themselves then keep a lid of their own.
    pub about: Option<Vec<Number>>,
}

/// The wall of the cavity that a boundary encloses.
#[derive(Component)]
pub struct Cavity(Arc<Wall>);

/// The displacement of the corners of a cavity, and the pass that finds it.
#[derive(Component)]
struct Corners(Field, PassId);

pub(crate) fn plugin(app: &mut App) {
    app.scene_component_on::<CavityVolume, Boundary>().scene_component_on::<Filled, Boundary>();
    app.scene_component_on::<SealedGas, Boundary>().scene_component_on::<SealedLiquid, Boundary>();
    app.set_up(SetupSet::Declare, (outline, contents::declare).chain());
    app.set_up(SetupSet::Compile, prepare);
    app.add_to(SyncSet::Collect, "cavities", collect);
    app.add_to(SyncSet::Steer, "cavities", contents::follow);
}

fn dimension(mesh: &Discretization) -> Dimension {
    if mesh.dim() == 2 && !mesh.is_axisymmetric() { Dimension::AREA } else { Dimension::VOLUME }
}

type Encloses = Or<(With<CavityVolume>, With<Filled>, With<SealedGas>, With<SealedLiquid>)>;

fn outline(
    mut commands: Commands,
    mut report: ResMut<Report>,
    bodies: Query<(&Context, &Discretization)>,
    all: Query<(Entity, &Name, Option<&CavityVolume>, &BoundaryBit, &BelongsTo), Encloses>,
    planes: Attached<&BoundaryBit, With<Symmetry>>,
) -> Outcome {
    for (entity, name, cavity, bit, body) in &all {
        let (context, mesh) = bodies.get(body.0)?;
        let about = cavity.and_then(|it| it.about.as_ref());
        let about =
            about.map(|point| context.reader::<CavityVolume>(name).point(point)).transpose()?;
        let planes: Vec<_> =
            planes.of(body.0).filter_map(|bit| Symmetry::plane(bit, mesh)).collect();
        let wall = Wall::new(bit.0, about, &planes, mesh);
        if wall.is_guess {
            report.warn(format!("the cavity {:?} has an opening that is not flat, so its volume is a guess; give its CavityVolume an `about`", name.as_str()));
        }
        commands.entity(entity).insert(Cavity(Arc::new(wall)));
    }
    Ok(())
}

fn prepare(
    mut commands: Commands,
    mut bodies: Query<(&mut Engine, &Context, &Discretization, Option<(&Model, &Surface)>)>,
    all: Query<(Entity, &Name, &Cavity, &BelongsTo)>,
) -> Outcome {
    for (entity, name, Cavity(wall), body) in &all {
        let (mut engine, context, mesh, solid) = bodies.get_mut(body.0)?;
        let Some((model, surface)) = solid else {
            return Err(context
                .reader::<CavityVolume>(name)
                .error("the body has no material", "add one")
                .into());
        };
        let closest = ClosestPoints::new(
            &wall.vertices,
            model.displacement,
            surface.correction,
            model,
            mesh,
            &mut engine,
        );
        let moved = engine.field("cavity displacement", closest.domain, 3);
        let pass = engine
            .declare(Pass::new("cavity", closest.domain).store(moved, &closest.displacement.0));
        commands.entity(entity).insert(Corners(moved, pass));
    }
    Ok(())
}

impl Cavity {
    /// Some points of the wall, each with the derivative of the `cavity_volume` by its deformed position. `moved` gives the displacements.
    pub fn slopes(&self, moved: impl Fn(DVec3) -> DVec3) -> Vec<(DVec3, DVec3)> {
        let points = self.0.points();
        let displacements: Vec<DVec3> = points.iter().map(|&point| moved(point)).collect();
        let sign = self.0.volume(&displacements).signum();
        points
            .iter()
            .zip(self.0.slopes(&displacements))
            .map(|(&point, slope)| (point, slope * sign))
            .collect()
    }

    fn measure(
        &self,
        corners: &Corners,
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> Result<f64> {
        engine.record(corners.1);
        let moved: Vec<_> = engine
            .read(corners.0)?
            .chunks(3)
            .map(|it| DVec3::from_slice(it) * mesh.spacing())
            .collect();
        Ok(self.0.volume(&moved))
    }
}

fn collect(
    mut bodies: Query<(&mut Engine, &Discretization), With<Active>>,
    mut all: Query<(&Cavity, &Corners, Option<&contents::Contents>, &BelongsTo, &mut Quantities)>,
) -> Outcome {
    for (cavity, corners, contents, body, mut quantities) in &mut all {
        let Ok((mut engine, mesh)) = bodies.get_mut(body.0) else { continue };
        let volume = cavity.measure(corners, mesh, &mut engine)?.abs();
        quantities.set(Quantity::scalar("cavity_volume", volume, dimension(mesh)));
        if let Some(contents) = contents {
            let pressure = contents.pressure().evaluate(|symbol| engine.value_of(symbol));
            quantities.set(Quantity::scalar("pressure", pressure, Dimension::STRESS));
        }
    }
    Ok(())
}
