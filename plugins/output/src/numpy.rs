//! The final fields as a NumPy array.

use std::io::{self, Write};

use piola_core::prelude::*;
use serde::Deserialize;

use crate::OutputFolder;
use crate::desk::{Arriving, Desk, has_stepped};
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
    app.scene_component_of_body::<NumPy>().add_to(
        SetupSet::Compile,
        "arrays",
        resolve.run_if(present),
    );
    app.add_to(FinishSet::Output, "arrays", write.run_if(present).run_if(has_stepped));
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

/// Version 3 of the format, whose header is UTF-8.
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
    let (types, count) =
        (axes.chain(columns).collect::<Vec<_>>().join(", "), mesh.lattice.node_count());
    let mut header = format!("{{'descr': [{types}], 'fortran_order': False, 'shape': ({count},)}}");
    header += &(" ".repeat(63 - (header.len() + 12) % 64) + "\n");
    out.write_all(
        &[b"\x93NUMPY\x03\x00", &(header.len() as u32).to_le_bytes()[..], header.as_bytes()]
            .concat(),
    )?;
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
