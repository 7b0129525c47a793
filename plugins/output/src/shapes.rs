//! The shapes of modes, for ParaView and as pictures.

use std::sync::Arc;

use glam::Vec3;
use piola_core::ModeShapes;
use piola_core::prelude::*;

use crate::desk::Desk;
use crate::grid::NodeField;
use crate::picture::{Frame, Stage};
use crate::{OutputFolder, vtk};

/// The largest displacement in a picture, over the length of the body.
const AMPLITUDE: f64 = 0.08;

/// The file of all shapes, and a picture for each.
#[derive(Component)]
struct Files(String, Vec<String>);

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    app.set_up(SetupSet::Declare, claim.run_if(present));
    app.add_to(FinishSet::Output, "mode shapes", write.run_if(present));
}

fn claim(
    mut commands: Commands,
    mut folder: ResMut<OutputFolder>,
    all: Query<(Entity, &Name, &ModeShapes)>,
) -> Outcome {
    for (entity, name, shapes) in &all {
        let pictures = (1..=shapes.count)
            .map(|k| folder.claim(&format!("{name}_{k}"), "png"))
            .collect::<Result<_>>()?;
        commands.entity(entity).insert(Files(folder.claim(name, "vtu")?, pictures));
    }
    Ok(())
}

fn write(
    folder: Res<OutputFolder>,
    mut desks: Query<Desk>,
    all: Query<(&ModeShapes, &Files, Owner)>,
) -> Outcome {
    for (shapes, Files(file, pictures), body) in all.iter().filter(|it| !it.0.found.is_empty()) {
        let desk = desks.get_mut(body.body())?;
        let (dim, frame) = (desk.mesh.dim(), Frame::around([desk.mesh].into_iter()));
        let field = |name: String, columns: &[&str], values: Vec<f32>| NodeField {
            name,
            columns: columns.iter().map(|&it| it.into()).collect(),
            values,
            on_skin: None,
        };
        let shape = |(k, (_, moved)): (usize, &(String, Vec<Vec3>))| {
            let values = moved.iter().flat_map(|it| it.to_array().into_iter().take(dim));
            field(format!("mode_{}", k + 1), &["ux", "uy", "uz"][..dim], values.collect())
        };
        let fields: Arc<[NodeField]> = shapes.found.iter().enumerate().map(shape).collect();
        for (k, ((title, moved), picture)) in shapes.found.iter().zip(pictures).enumerate() {
            let (grid, fields, title) = (desk.grid(), fields.clone(), title.clone());
            let colour = field(String::new(), &[""], moved.iter().map(|it| it.length()).collect());
            folder.write(picture, move |out| {
                let stage = Stage::new(&grid, frame);
                let [colour, moved] =
                    [&colour, &fields[k]].map(|it| grid.sample(it, stage.points()));
                let shot = stage.shoot(
                    [Some(&colour), Some(&moved), None],
                    (AMPLITUDE * frame.size) as f32,
                    title,
                );
                stage.draw(out, &[shot], ("relative displacement", None))
            });
        }
        let grid = desk.grid();
        folder.write(file, move |out| vtk::write_grid(out, &grid, fields.iter()));
    }
    Ok(())
}
