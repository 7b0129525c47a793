//! The mean stress of a periodic cell.

use piola_core::Integral;
use piola_core::prelude::*;

use crate::model::Model;
use crate::reactions::Reactions;

#[derive(Component)]
struct Cell(Integral);

pub(super) fn plugin(app: &mut App) {
    app.set_up(SetupSet::Compile, prepare);
    app.add_to(SyncSet::Collect, "periodic cells", collect);
}

fn prepare(
    mut commands: Commands,
    mut bodies: Query<(Entity, &mut Engine, &Model, &Discretization, &Links)>,
) {
    for (body, mut engine, model, mesh, links) in &mut bodies {
        if !mesh.periodic_links().is_empty() {
            let stress = model.stress(model.gradient.matrix()).entries(model.dim);
            commands.entity(body).insert(Cell(Integral::new(
                "mean stress",
                &stress,
                mesh,
                links,
                &mut engine,
            )));
        }
    }
}

fn collect(
    mut bodies: Query<
        (&mut Engine, &mut Quantities, &Cell, (&Model, &Discretization, &Reactions, &Clock)),
        With<Active>,
    >,
) -> Outcome {
    for (mut engine, mut body, cell, (model, mesh, reactions, clock)) in &mut bodies {
        let dim = model.dim;
        let volume = crate::controls::cell_size(mesh);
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
        let sums = match reactions.totals(clock) {
            Some(it) => (0..dim * dim)
                .map(|k| it.stress.col(k % dim)[k / dim] * mesh.cell_volume())
                .collect(),
            None => cell.0.measure(&mut engine)?,
        };
        let stress = sums.into_iter().map(|sum| sum * model.scale.stress() / volume);
        body.set(
            Quantity::new("mean_stress", stress).with_columns(&columns('P'), Dimension::STRESS),
        );
    }
    Ok(())
}
