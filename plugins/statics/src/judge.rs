//! Judging a converged state that has not been corrected, by the weak form of equilibrium.
//!
//! The lattice's own balance includes its stabilisation and its damping. Here only the stress and
//! the loads count, so what is left is the share that those have borne.

use piola_core::prelude::*;
use piola_solid::control::Solid;
use piola_tangent::weak_residual;

use crate::search::Search;

/// The relative residual that is worth a warning. Sums over whole cells leave up to 0.04 of it.
const NOTICEABLE: f64 = 0.2;
/// Above this the stress no longer bears most of the load, and the result is refused unless the scene wants it as it is.
const REFUSED: f64 = 0.5;
/// A body that is unloaded again counts as having this share of its largest stress.
const REMEMBERED: f64 = 1e-2;

#[derive(Component, Debug, Default)]
struct Judge {
    largest: f64,
    has_warned: bool,
}

pub(crate) fn plugin(app: &mut App) {
    app.set_up(SetupSet::Compose, begin);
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
        if !solid.clock.is_result(&report) || solid.clock.step() == 0 || solid.is_corrected() {
            continue;
        }
        let (Judge { largest, has_warned }, nodal) = (judge.into_inner(), solid.residual()?);
        let [left, size] =
            weak_residual((&nodal.forces, &nodal.stresses), &solid.supported_links(), solid.mesh);
        *largest = largest.max(size);
        let share = left / size.max(REMEMBERED * *largest).max(f64::MIN_POSITIVE);
        let mut report = report.about(solid.name);
        report.note("weak_residual", share);
        if share > REFUSED && !solid.declines_correction() {
            let message = format!(
                "the stress is {:.0} % out of balance with the loads, so {}",
                100.0 * share,
                solid.clock.doubt()
            );
            return Err(Error::run(message, "lower the spacing").into());
        }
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
