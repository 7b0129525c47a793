//! Judging a converged state by the weak form of equilibrium.
//!
//! The lattice's own balance includes its stabilisation and its damping. Here only the stress and
//! the loads count, so what is left is the share that those have borne.

use piola_core::prelude::*;
use piola_solid::control::Solid;
use piola_tangent::TestFunctions;

use crate::search::Search;

/// The relative residual that is worth a warning. Sums over whole cells leave up to 0.04 of it.
const NOTICEABLE: f64 = 0.2;
/// A body that is unloaded again counts as having this share of its largest stress.
const REMEMBERED: f64 = 1e-2;

#[derive(Component, Debug, Default)]
struct Judge {
    /// Made at the first result.
    functions: Option<TestFunctions>,
    largest: f64,
    has_warned: bool,
}

pub(crate) fn plugin(app: &mut App) {
    app.add_to(SetupSet::Compose, "weak form", begin);
    app.add_to(SyncSet::Output, "weak form", check);
    app.add_to(CheckpointSet::Keep, "weak form", keep);
}

fn begin(mut commands: Commands, bodies: Query<Entity, With<Search>>) {
    bodies.iter().for_each(|body| _ = commands.entity(body).insert(Judge::default()));
}

fn check(
    mut report: ResMut<Report>,
    mut bodies: Query<(&mut Judge, Solid), With<Active>>,
) -> Outcome {
    for (judge, mut solid) in &mut bodies {
        if !solid.clock.is_result(&report) || solid.clock.step() == 0 {
            continue;
        }
        let Judge { functions, largest, has_warned } = judge.into_inner();
        let functions = functions
            .get_or_insert_with(|| TestFunctions::new(solid.supported_links(), solid.mesh));
        let nodal = solid.residual()?;
        let weak = functions.residual(nodal.forces, &nodal.stresses);
        *largest = largest.max(weak.size);
        let share = weak.left / weak.size.max(REMEMBERED * *largest).max(f64::MIN_POSITIVE);
        let mut report = report.about(solid.name);
        report.note("weak_residual", share);
        if share > NOTICEABLE && !std::mem::replace(has_warned, true) {
            report.warn(format!(
                "the stress is {:.0} % out of balance with the loads, so {}; lower the spacing",
                100.0 * share,
                solid.clock.doubt()
            ));
        }
    }
    Ok(())
}

fn keep(mut bodies: Query<(&mut Archive, &mut Judge)>) {
    for (mut archive, mut judge) in &mut bodies {
        archive.keep_added("weak form.largest", &mut judge.largest);
        archive.keep_added("weak form.has_warned", &mut judge.has_warned);
    }
}
