//! Telling when a flow has become steady.

use piola_core::prelude::*;
use piola_core::{Convergence, StaticRamp};
use serde::{Deserialize, Serialize};

use crate::collision::SOUND_SPEED;
use crate::step::Flow;

/// The velocity is compared with that of so many crossings of sound before.
const WINDOW: f64 = 3.0;
/// The windows over which the decay of its change is averaged.
const SPAN: usize = 4;
/// A change that has not fallen to a new low in this many windows, nor in the latter half of all, will not.
const PATIENCE: usize = 40;
/// Such a change is round-off if it is below this share of the velocity.
const ROUND_OFF: f64 = 2e-5;

/// Or if the velocity itself has died away to this share of its highest.
const AT_REST: f64 = 0.01;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Progress {
    load_step: u64,
    next_look: u64,
    /// The relative change in each window since the loads came on.
    changes: Vec<f64>,
    /// The largest sum of the squared velocities.
    peak: f64,
}

#[derive(Component)]
struct Watch {
    compare: PassId,
    progress: Progress,
}

pub(crate) fn plugin(app: &mut App) {
    app.set_up(SetupSet::Compose, compose).add_to(SyncSet::Steer, "steady flows", watch);
    app.add_to(
        CheckpointSet::Keep,
        "steady flows",
        |mut all: Query<(&mut Archive, &mut Watch)>| {
            all.iter_mut()
                .for_each(|(mut archive, mut it)| archive.keep("steady flow", &mut it.progress));
        },
    );
}

fn compose(
    mut commands: Commands,
    mut fluids: Query<(Entity, &Flow, &mut Engine, &mut Convergence)>,
) {
    for (body, flow, mut engine, mut convergence) in &mut fluids {
        let (velocity, earlier) =
            (flow.state.velocity, engine.field("earlier velocity", Domain::NODES, flow.set.dim));
        let sums = [velocity - earlier.vector(), velocity].map(|it| it.dot(it));
        let pass = Pass::new("convergence", Domain::NODES)
            .store(earlier, &velocity.entries(flow.set.dim))
            .sum(&sums);
        commands
            .entity(body)
            .insert(Watch { compare: engine.declare(pass), progress: Progress::default() });
        convergence.report("flow", 1.0);
    }
}

impl Progress {
    /// The sum of all changes to come, if they go on falling as they have.
    fn error(&self) -> f64 {
        let Some(last) = self.changes.last_chunk::<{ SPAN + 2 }>() else { return 1.0 };
        // The larger of two, since sound makes them swing.
        let (before, now) = (last[0].max(last[1]), last[SPAN].max(last[SPAN + 1]));
        let ratio = (now / before).powf(1.0 / SPAN as f64);
        if now == 0.0 { 0.0 } else { (now / (1.0 - ratio).max(0.0)).min(1.0) }
    }

    /// Whether the change has stopped falling for some windows.
    fn has_stalled(&self, windows: usize) -> bool {
        let least = |changes: &[f64]| changes.iter().copied().fold(f64::MAX, f64::min);
        let (early, late) = self.changes.split_at(self.changes.len() / 2);
        late.len() >= windows && least(late) > 0.9 * least(early)
    }
}

fn watch(
    mut report: ResMut<Report>,
    mut fluids: Query<
        (
            &Name,
            &mut Watch,
            &mut Engine,
            &mut Clock,
            &mut Convergence,
            &StaticRamp,
            &Discretization,
        ),
        With<Active>,
    >,
) -> Outcome {
    for (name, watch, mut engine, mut clock, mut convergence, ramp, mesh) in &mut fluids {
        let Watch { compare, progress } = watch.into_inner();
        if progress.load_step != ramp.step() || clock.rewound() {
            *progress = Progress { load_step: ramp.step(), ..Progress::default() };
        }
        if ramp.share(clock.time()) < 1.0 || clock.rewound() {
            progress.peak = progress.peak.max(engine.measure(*compare)?[1]);
            convergence.report("flow", 1.0);
            continue;
        }
        if clock.step() >= progress.next_look {
            let [change, size] = engine.measure(*compare)?[..] else { continue };
            progress.peak = progress.peak.max(size);
            progress.changes.extend(
                (progress.next_look > 0)
                    .then(|| if change == 0.0 { 0.0 } else { (change / size).sqrt() }),
            );
            progress.next_look = clock.step()
                + ((WINDOW * mesh.length() / mesh.spacing() / SOUND_SPEED) as u64)
                    .next_multiple_of(4);
            let (error, change) =
                (progress.error(), progress.changes.last().copied().unwrap_or(1.0));
            let left = (size / progress.peak).sqrt();
            let is_at_rest = left < AT_REST && progress.has_stalled(PATIENCE);
            let is_round_off = is_at_rest || (change < ROUND_OFF && progress.has_stalled(SPAN));
            if is_round_off {
                convergence.accept("flow", if is_at_rest { change * left } else { change });
            } else {
                convergence.report("flow", error);
            }
            report.about(name).note("settling_error", convergence.error());
            if !is_round_off && progress.has_stalled(PATIENCE) {
                let message = format!(
                    "the flow does not become steady: its velocity keeps changing by {:.1e} of itself",
                    change
                );
                return Err(Error::run(message, "follow it in time with Dynamic(until: …)")
                    .of_entity(name)
                    .into());
            }
        }
        let steps = progress.next_look - clock.step();
        clock.sync_within(steps);
    }
    Ok(())
}
