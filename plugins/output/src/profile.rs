//! Values along a line, as a table and a plot.

use piola_core::Profile;
use piola_core::prelude::*;

use crate::{Chart, OutputFolder, write_table};

#[derive(Component)]
struct Files([String; 2]);

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    app.set_up(SetupSet::Extend, claim.run_if(present));
    app.add_to(FinishSet::Output, "profiles", write.run_if(present));
}

fn claim(
    mut commands: Commands,
    mut folder: ResMut<OutputFolder>,
    all: Query<(Entity, &Name, &Profile)>,
) {
    for (entity, name, profile) in &all {
        let name = format!("{name}_{}", profile.suffix);
        // An output that the scene asks for keeps its name.
        if let (Ok(table), Ok(plot)) = (folder.claim(&name, "csv"), folder.claim(&name, "png")) {
            commands.entity(entity).insert(Files([table, plot]));
        }
    }
}

fn write(folder: Res<OutputFolder>, context: Res<Context>, all: Query<(&Profile, &Files)>) {
    for (profile, Files([table, plot])) in all.iter().filter(|it| !it.0.rows.is_empty()) {
        let label = |k: usize| {
            crate::spectrum::label(&profile.columns[k].0, profile.columns[k].1, &context)
        };
        let chart = |k: usize| {
            let (mut chart, points) =
                (Chart::new(label(0), label(k)), profile.rows.iter().map(|row| (row[0], row[k])));
            match profile.is_scattered {
                true => chart.dots(&profile.columns[k].0, points),
                false => chart.line(&profile.columns[k].0, points),
            };
            chart
        };
        let charts: Vec<Chart> = (1..=profile.plotted).map(chart).collect();
        let (header, rows): (Vec<String>, _) =
            (profile.columns.iter().map(|it| it.0.clone()).collect(), profile.rows.clone());
        folder.write(plot, move |out| Chart::draw(&charts, out));
        folder.write(table, move |out| write_table(out, &header, &rows));
    }
}
