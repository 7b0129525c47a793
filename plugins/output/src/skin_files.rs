//! The deformed surface, as VTK polydata and as STL.

use std::io::{self, Write};
use std::sync::Arc;

use glam::Vec3;
use piola_core::prelude::*;
use serde::Deserialize;

use crate::arriving::Arriving;
use crate::desk::{Desk, has_stepped};
use crate::grid::{Grid, NodeField};
use crate::{OutputFolder, vtk};

/// Writes the final deformed surface with its fields to `<entity>.vtp` and, in 3D, `<entity>.stl`.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct DeformedSurface {}

#[derive(Component)]
struct Files([String; 2]);

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    app.scene_component_of_body::<DeformedSurface>();
    app.set_up(SetupSet::Resolve, resolve.run_if(present));
    app.add_to(FinishSet::Output, "surfaces", write.run_if(present).run_if(has_stepped));
}

fn resolve(
    mut commands: Commands,
    mut folder: ResMut<OutputFolder>,
    all: Query<(Entity, &Name), With<DeformedSurface>>,
) -> Outcome {
    for (entity, name) in &all {
        commands
            .entity(entity)
            .insert(Files([folder.claim(name, "vtp")?, folder.claim(name, "stl")?]));
    }
    Ok(())
}

fn write(
    folder: Res<OutputFolder>,
    mut desks: Query<Desk>,
    all: Query<(&Files, Owner)>,
) -> Outcome {
    for (Files([polydata, stl]), body) in &all {
        let mut desk = desks.get_mut(body.body())?;
        let fields = desk.all_fields(&[])?.into_iter().map(Arriving::wait);
        let (fields, grid) = (Arc::new(fields.collect::<Result<Vec<_>>>()?), desk.grid());
        let (shared_fields, shared_grid) = (fields.clone(), grid.clone());
        folder.write(polydata, move |out| {
            vtk::write_surface(out, &grid, &moved(&grid, &fields), &fields)
        });
        if desk.mesh.dim() == 3 {
            folder.write(stl, move |out| {
                write_stl(out, &shared_grid, &moved(&shared_grid, &shared_fields))
            });
        }
    }
    Ok(())
}

/// The deformed position of each vertex of the skin.
fn moved(grid: &Grid, fields: &[NodeField]) -> Vec<Vec3> {
    let displacement = fields.iter().find(|field| field.name == "displacement");
    let place = |point: u32| {
        grid.position(point).as_vec3()
            + displacement.map_or(Vec3::ZERO, |field| grid.vector(field, point))
    };
    (0..grid.mesh.skin.vertices.len() as u32).map(place).collect()
}

fn write_stl(out: &mut dyn Write, grid: &Grid, points: &[Vec3]) -> io::Result<()> {
    let links = &grid.mesh.skin.links;
    write!(out, "{:80}", "A deformed surface from Piola")?;
    out.write_all(&(2 * links.len() as u32).to_le_bytes())?;
    for (link, corners) in links.iter().flat_map(|link| [(link, [0, 1, 2]), (link, [0, 2, 3])]) {
        let [a, b, c] = corners.map(|k| points[link.corners()[k] as usize]);
        let record = [(b - a).cross(c - a).normalize_or_zero(), a, b, c]
            .map(|vector| vector.to_array().map(f32::to_le_bytes));
        out.write_all(record.as_flattened().as_flattened())?;
        out.write_all(&[0; 2])?;
    }
    Ok(())
}
