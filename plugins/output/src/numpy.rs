//! The final fields, and values for the voxels of an image, as NumPy arrays.

use std::io::{self, Write};

use piola_core::VoxelValues;
use piola_core::prelude::*;
use serde::Deserialize;

use crate::OutputFolder;
use crate::arriving::Arriving;
use crate::desk::{Desk, has_stepped};
use crate::grid::NodeField;

/// Writes `<entity>.npy`: one record for each node, with `X`, `Y`, `Z` and the final fields by their columns.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct NumPy {
    /// Further fields, such as `"log_strain"`.
    pub also: Vec<String>,
}

#[derive(Component)]
struct File(String);

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    app.scene_component_of_body::<NumPy>()
        .set_up(SetupSet::Compile, (resolve, claim_images).chain().run_if(present));
    app.add_to(
        FinishSet::Output,
        "arrays",
        (write, write_images).chain().run_if(present).run_if(has_stepped),
    );
}

fn resolve(
    mut commands: Commands,
    mut folder: ResMut<OutputFolder>,
    bodies: Query<(&Context, &Observables)>,
    all: Query<(Entity, &Name, &NumPy, Owner)>,
) -> Outcome {
    for (entity, name, asked, body) in &all {
        let (context, observables) = bodies.get(body.body())?;
        crate::desk::filed(observables, &asked.also)
            .map_err(|error| context.reader::<NumPy>(name).blame(error))?;
        commands.entity(entity).insert(File(folder.claim(name, "npy")?));
    }
    Ok(())
}

fn write(
    folder: Res<OutputFolder>,
    mut desks: Query<Desk>,
    all: Query<(&NumPy, &File, Owner)>,
) -> Outcome {
    for (asked, File(name), body) in &all {
        let mut desk = desks.get_mut(body.body())?;
        let fields = desk.all_at_nodes(&asked.also)?.into_iter().map(Arriving::wait);
        let (fields, mesh) = (fields.collect::<Result<Vec<_>>>()?, desk.mesh.clone());
        folder.write(name, move |out| write_records(out, &mesh, &fields));
    }
    Ok(())
}

#[derive(Component)]
struct ImageFile(String);

fn claim_images(
    mut commands: Commands,
    mut folder: ResMut<OutputFolder>,
    all: Query<(Entity, &Name), With<VoxelValues>>,
) -> Outcome {
    for (entity, name) in &all {
        commands.entity(entity).insert(ImageFile(folder.claim(name, "npy")?));
    }
    Ok(())
}

fn write_images(folder: Res<OutputFolder>, all: Query<(&VoxelValues, &ImageFile)>) {
    for (image, ImageFile(name)) in all.iter().filter(|it| !it.0.values.is_empty()) {
        let image = image.clone();
        folder.write(name, move |out| {
            write_header(out, "'<f8'", &image.size)?;
            image.values.iter().try_for_each(|value| out.write_all(&value.to_le_bytes()))
        });
    }
}

/// Version 3 of the format, whose header is UTF-8. The first axis runs fastest.
fn write_header(out: &mut dyn Write, kind: &str, size: &[usize]) -> io::Result<()> {
    let (shape, order) = (
        size.iter().map(|side| format!("{side},")).collect::<String>(),
        ["False", "True"][usize::from(size.len() > 1)],
    );
    let mut header = format!("{{'descr': {kind}, 'fortran_order': {order}, 'shape': ({shape})}}");
    header += &(" ".repeat(63 - (header.len() + 12) % 64) + "\n");
    out.write_all(
        &[b"\x93NUMPY\x03\x00", &(header.len() as u32).to_le_bytes()[..], header.as_bytes()]
            .concat(),
    )
}

fn write_records(
    out: &mut dyn Write,
    mesh: &Discretization,
    fields: &[NodeField],
) -> io::Result<()> {
    let axes = ["X", "Y", "Z"][..mesh.dim()].iter().map(|axis| format!("('{axis}', '<f8')"));
    let columns = fields
        .iter()
        .flat_map(|field| &field.columns)
        .map(|column| format!("({}, '<f4')", serde_json::json!(column)));
    let types = axes.chain(columns).collect::<Vec<_>>().join(", ");
    write_header(out, &format!("[{types}]"), &[mesh.lattice.node_count()])?;
    for node in mesh.lattice.nodes() {
        mesh.lattice.position(node).to_array()[..mesh.dim()]
            .iter()
            .try_for_each(|x| out.write_all(&x.to_le_bytes()))?;
        let values = fields.iter().flat_map(|field| {
            &field.values[node as usize * field.columns.len()..][..field.columns.len()]
        });
        values.into_iter().try_for_each(|value| out.write_all(&value.to_le_bytes()))?;
    }
    Ok(())
}
