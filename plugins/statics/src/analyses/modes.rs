//! Natural frequencies.

use std::f64::consts::TAU;

use piola_core::ModeShapes;
use piola_core::prelude::*;
use piola_solid::Mechanics;
use serde::Deserialize;

use super::{Solved, check, is_done, state};
use crate::imperfection::MOST_MODES;

const EFFECTIVE_MASSES: [&str; 3] = ["effective_mass_x", "effective_mass_y", "effective_mass_z"];

/// Finds the lowest natural `frequencies` about the last equilibrium, in cycles a unit of time, with the `effective_mass_x` and so on of each.
/// Rigid motions are left out. The shapes go to `<entity>.vtu`, and to `<entity>_1.png` and so on.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Modes {
    /// How many, up to 100.
    pub count: Number,
}

impl Modes {
    /// So many modes.
    pub fn new(count: impl Into<Number>) -> Modes {
        Modes { count: count.into() }
    }
}

pub(super) fn plugin(app: &mut App) {
    app.scene_component_of_body::<Modes>().set_up(SetupSet::Resolve, resolve);
    check::<Modes>(app);
    app.add_to(SyncSet::Output, "modes", analyze.run_if(is_done));
}

fn resolve(
    mut commands: Commands,
    mut bodies: Query<(&Context, &mut Mechanics)>,
    all: Query<(Entity, &Name, &Modes, Owner)>,
) -> Outcome {
    for (entity, name, modes, body) in &all {
        let (context, mut mechanics) = bodies.get_mut(body.body())?;
        let count = context.reader::<Modes>(name).count("count", &modes.count, 1..=MOST_MODES)?;
        mechanics.expect_vibration();
        commands.entity(entity).insert(ModeShapes::new(count as usize));
    }
    Ok(())
}

fn analyze(
    mut solved: Solved<'_, '_>,
    context: Res<Context>,
    mut all: Query<(&Name, Owner, &mut ModeShapes, &mut Quantities), With<Modes>>,
) -> Outcome {
    for (name, body, mut shapes, mut quantities) in &mut all {
        let Some(found) = solved.analyze((name, body.body()), |model| model.modes(shapes.count))?
        else {
            continue;
        };
        let (scale, mesh) = (found.solid.scale(), found.solid.mesh);
        let frequencies: Vec<f64> = found
            .values
            .iter()
            .map(|it| it.value.abs().sqrt().copysign(it.value) / (TAU * scale.time()))
            .collect();
        state(
            "frequencies",
            frequencies.iter().copied(),
            (Dimension::RATE, 0.5 * found.error),
            &mut quantities,
        );
        for axis in usize::from(mesh.is_axisymmetric())..mesh.dim() {
            let masses = found
                .values
                .iter()
                .map(|it| it.effective_mass[axis] * scale.density * mesh.cell_volume());
            quantities.set(Quantity::list(
                EFFECTIVE_MASSES[axis],
                masses,
                Dimension::new([0, 1, 0, 0]),
            ));
        }
        let unit = context.scope().units.label(Dimension::TIME);
        let title = |k: usize| format!("Mode {}, {:.4e} cycles/{unit}", k + 1, frequencies[k]);
        if let Some(few) = found.keep_shapes(title, &mut shapes) {
            solved.report.warn(format!("{:?} has found {few}; lower the spacing", name.as_str()));
        }
        if frequencies.first().is_some_and(|&lowest| lowest < 0.0) {
            solved.report.warn(format!("{:?} is about an unstable state, so each negative frequency stands for a motion that grows", name.as_str()));
        }
    }
    Ok(())
}
