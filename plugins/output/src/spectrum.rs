//! Lists of quantities against a frequency, as a table and a plot.

use piola_core::Spectrum;
use piola_core::prelude::*;

use crate::{Chart, OutputFolder, write_table};

/// Frequencies that span more than this ratio are plotted by their logarithm.
const WIDE: f64 = 30.0;

#[derive(Component)]
struct Files([String; 2]);

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    app.set_up(SetupSet::Declare, claim.run_if(present));
    app.add_to(FinishSet::Output, "spectra", write.run_if(present));
}

fn claim(
    mut commands: Commands,
    mut folder: ResMut<OutputFolder>,
    all: Query<(Entity, &Name), With<Spectrum>>,
) -> Outcome {
    for (entity, name) in &all {
        commands
            .entity(entity)
            .insert(Files([folder.claim(name, "csv")?, folder.claim(name, "png")?]));
    }
    Ok(())
}

/// That of an axis.
pub(crate) fn label(name: &str, dimension: Dimension, context: &Context) -> String {
    match context.scope().units.label(dimension).as_str() {
        "" => name.replace('_', " "),
        unit => format!("{} ({unit})", name.replace('_', " ")),
    }
}

fn write(
    folder: Res<OutputFolder>,
    context: Res<Context>,
    all: Query<(&Spectrum, &Quantities, &Files)>,
) {
    for (Spectrum(names), quantities, Files([table, plot])) in &all {
        let lists: Vec<&Quantity> =
            names.iter().filter_map(|&name| quantities.iter().find(|it| it.name == name)).collect();
        let Some(first) = lists.first() else { continue };
        let mut rows: Vec<Vec<f64>> = (0..first.values.len())
            .map(|k| lists.iter().map(|it| it.values[k]).collect())
            .collect();
        rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let is_wide = rows[0][0] > 0.0 && rows[rows.len() - 1][0] > WIDE * rows[0][0];
        let label = |it: &Quantity| label(&it.name, it.dimension, &context);
        let chart = |k: usize| {
            let mut chart = Chart::new(
                format!("{}{}", if is_wide { "log10 of the " } else { "" }, label(first)),
                label(lists[k]),
            );
            chart.line(
                &lists[k].name,
                rows.iter().map(|row| (if is_wide { row[0].log10() } else { row[0] }, row[k])),
            );
            chart
        };
        let (charts, header): (Vec<Chart>, Vec<String>) = (
            (1..lists.len()).map(chart).collect(),
            lists.iter().map(|it| it.name.clone()).collect(),
        );
        folder.write(plot, move |out| Chart::draw(&charts, out));
        folder.write(table, move |out| write_table(out, &header, &rows));
    }
}
