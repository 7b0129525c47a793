//! The mean stress of a periodic cell.

use piola_core::Integral;
use piola_core::prelude::*;

use crate::model::Model;

#[derive(Resource)]
struct Cell(Integral);

pub(super) fn plugin(app: &mut App) {
    app.add_systems(Setup, prepare.in_set(SetupSet::Compile).run_if(resource_exists::<Model>));
    app.add_systems(Sync, collect.in_set(SyncSet::Collect).run_if(resource_exists::<Cell>));
}

fn prepare(
    mut commands: Commands,
    mut engine: ResMut<Engine>,
    (model, mesh, links): (Res<Model>, Res<Discretization>, Res<Links>),
) {
    if !mesh.seams.is_empty() {
        let stress = model.stress(model.gradient.matrix()).entries(model.dim);
        commands.insert_resource(Cell(Integral::new(
            "mean stress",
            &stress,
            &mesh,
            &links,
            &mut engine,
        )));
    }
}

fn collect(
    mut engine: ResMut<Engine>,
    (cell, model, mesh): (Res<Cell>, Res<Model>, Res<Discretization>),
    mut body: Single<&mut Quantities, With<Body>>,
) -> Outcome {
    let dim = model.dim;
    let volume: f64 = mesh.solid.bounds().size().to_array()[..dim].iter().product();
    let columns = |letter: char| {
        (0..dim * dim)
            .map(|k| format!("{letter}{}{}", k / dim + 1, k % dim + 1))
            .collect::<Vec<_>>()
    };
    let f = (Matrix::identity() + model.mean_gradient)
        .entries(dim)
        .into_iter()
        .map(|entry| entry.evaluate(|symbol| engine.value_of(symbol)));
    body.set(Quantity::new("mean_deformation", f).with_columns(&columns('F'), Dimension::NONE));
    let stress =
        cell.0.measure(&mut engine)?.into_iter().map(|sum| sum * model.scale.stress() / volume);
    body.set(Quantity::new("mean_stress", stress).with_columns(&columns('P'), Dimension::STRESS));
    Ok(())
}
