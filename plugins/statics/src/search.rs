//! The systems that take a body through the phases of its search, and say when it has converged.

use std::f64::consts::PI;

use piola_core::prelude::*;
use piola_core::{BodyReport, BoundaryBit, Convergence, StaticRamp};
use piola_solid::control::{Solid, SolidItem, Steered};

use crate::correction::{Correction, Drift, Finding, quick_time};
use crate::motion::{Gauge, judge_reactions};
use crate::phase::{Event, Phase};
use crate::relaxation::{PATIENCE, Relaxation, decay_rate};

/// The physics that this reports its error as.
const NAME: &str = "solid";
/// Supports move this many times slower than shear waves, so that they make no shock.
const SLOWNESS: f64 = 5.0;
/// The cells that waves cross during the shortest ramp. A steeper one would ring in the shortest waves.
const SHORTEST_RAMP: f64 = 32.0;
/// The syncs of a ramp, which let the lattice speed and the damping follow the loads.
const RAMP_SYNCS: f64 = 12.0;
/// The least steps from one sync to the next, since a sync costs several steps.
const LEAST_STEPS: u64 = 24;
/// An error that will not fall is accepted, with a warning, up to this.
const TOLERABLE: f64 = 2e-3;
/// A body at rest whose damping bears more than this share of its load is not in equilibrium.
const MOST_DRAG: f64 = 0.05;
/// Even a small body is allowed the slowest mode of a beam this slender.
const LEAST_SLENDERNESS: f64 = 10.0;
/// The lowest frequency that the damping follows, times the period of that slowest mode.
const LOWEST_FREQUENCY: f64 = 0.3;
/// The corrections, and the decay times, that a search usually takes. Only the forecast uses them.
const LIKELY_CORRECTIONS: f64 = 10.0;
const LIKELY_DECAYS: f64 = 15.0;

/// A body's search for equilibrium.
#[derive(Component, Debug)]
#[require(Steered)]
pub(crate) struct Search {
    pub phase: Phase,
    /// How long the loads take to reach a step, and when they will have.
    pub ramp: f64,
    pub loaded: f64,
    /// Whether the ramp is as short as only forces and corrections allow.
    pub is_sudden: bool,
    /// The largest sum of squared displacements at an earlier load step, and the latest one.
    pub sizes: [f64; 2],
    /// The time and the reactions at the last sync.
    pub last: (f64, Vec<f64>),
    pub relaxation: Relaxation,
    pub correction: Correction,
    gauge: Gauge,
}

/// The time in which shear waves cross the body.
fn crossing_time(solid: &SolidItem<'_, '_>) -> f64 {
    solid.mesh.length() / solid.scale().shear_speed
}

/// Chooses the ramp and a first damping.
pub(crate) fn begin(
    mut commands: Commands,
    mut report: ResMut<Report>,
    mut bodies: Query<(Entity, Solid, &mut StaticRamp)>,
    bits: Query<&BoundaryBit>,
) {
    for (body, mut solid, mut ramp) in &mut bodies {
        let change = solid.declare_change();
        let (correction, gauge) =
            (Correction::new(change, &solid), Gauge::new(change[0], &mut solid));
        let (scale, crossing, travel) =
            (solid.scale(), crossing_time(&solid), solid.prescribed_travel(&bits));
        let gentle = crossing
            .max(SLOWNESS * travel * ramp.largest_change() / scale.shear_speed)
            .max(SHORTEST_RAMP * scale.time());
        // A sudden force strains the body no more than it will in the end, so corrections need not wait for it.
        let is_sudden = !correction.is_ruled_out && travel == 0.0 && !solid.has_imposed_strain();
        let duration = if is_sudden { gentle.min(quick_time(&solid)) } else { gentle };
        // Critical for a quarter of a shear wave along the body.
        let damping = solid.given_damping().unwrap_or(PI / crossing);
        ramp.set_duration(&mut solid.engine, duration);
        solid.set_damping(damping);

        let mut report = report.about(solid.name);
        report.note("ramp_time", duration);
        report.note("damping", damping);
        let likely = if correction.is_ruled_out {
            2.0 * LIKELY_DECAYS / damping
        } else {
            LIKELY_CORRECTIONS * quick_time(&solid)
        };
        report.note("likely_settling_time", likely);
        commands.entity(body).insert(Search {
            phase: Phase::Ramp,
            ramp: duration,
            loaded: 0.0,
            is_sudden,
            sizes: [0.0; 2],
            last: (0.0, Vec::new()),
            relaxation: Relaxation::new(damping),
            correction,
            gauge,
        });
    }
}

/// Estimates the error that is left, in the way of the phase.
pub(crate) fn estimate(
    mut bodies: Query<(&mut Search, Solid, &StaticRamp, &Convergence), With<Active>>,
) -> Outcome {
    for (mut search, mut solid, ramp, convergence) in &mut bodies {
        match search.phase {
            Phase::Ramp | Phase::Relax => search.follow_relaxation(ramp, &mut solid)?,
            Phase::Watch { halfway, .. } if solid.clock.step() >= halfway => {
                search.correct(ramp, convergence.tolerance(), &mut solid)?
            }
            Phase::Smooth { .. } | Phase::Watch { .. } => {
                // Another physics may have changed the loads since the last correction.
                search.relaxation.error =
                    search.relaxation.error.max(2.0 * convergence.tolerance());
                search.last.0 = solid.clock.time();
            }
        }
    }
    Ok(())
}

/// What has happened since the last sync.
struct Interval {
    start: f64,
    elapsed: f64,
    /// The sum of the squared displacements that errors are relative to.
    size: f64,
    frequency: Option<f64>,
    /// The rate at which the motion dies out.
    rate: f64,
    /// The relative changes of the displacement and of the reactions.
    changes: [f64; 2],
    farthest: u32,
}

impl Interval {
    /// How far a body has left to go, which has come so far in this interval.
    fn left(&self, change: f64) -> f64 {
        if self.size > 0.0 { change / (self.rate * self.elapsed).min(1.0) } else { 0.0 }
    }
}

impl Search {
    /// `damping` is the rate that has been at work. `None` if there is nothing to learn.
    fn measure(
        &mut self,
        damping: f64,
        ramp: &StaticRamp,
        solid: &mut SolidItem<'_, '_>,
    ) -> Result<Option<Interval>> {
        let (start, before) =
            std::mem::replace(&mut self.last, (solid.clock.time(), solid.reactions().to_vec()));
        let elapsed = solid.clock.time() - start;
        let motion = if elapsed > 0.0 { self.gauge.measure(solid)? } else { None };
        let Some(motion) = motion else { return Ok(None) };
        // A body that is unloaded again is judged by how far it has been.
        if start == ramp.start() {
            self.sizes[0] = if start == 0.0 { 0.0 } else { self.sizes[0].max(self.sizes[1]) };
            self.relaxation.error = 1.0;
        }
        (self.sizes[1], self.loaded) = (motion.size, ramp.start() + self.ramp);
        let size = motion.size.max(self.sizes[0]);
        let (reactions, load) = judge_reactions(&before, size, solid);
        self.relaxation.drag =
            self.relaxation.damping * motion.momentum * solid.mesh.cell_volume() / load;
        Ok(Some(Interval {
            start,
            elapsed,
            size,
            frequency: motion.frequency,
            rate: decay_rate(damping, motion.frequency),
            changes: [(motion.change / size).sqrt(), reactions],
            farthest: motion.farthest,
        }))
    }

    fn follow_relaxation(&mut self, ramp: &StaticRamp, solid: &mut SolidItem<'_, '_>) -> Result {
        let Some(seen) = self.measure(self.relaxation.damping, ramp, solid)? else { return Ok(()) };
        let (relaxation, mesh, time) = (&mut self.relaxation, solid.mesh, solid.clock.time());
        let frequency = seen.frequency.unwrap_or(0.5 * relaxation.damping);
        let left = seen.left(seen.changes[0].max(seen.changes[1]));
        tracing::debug!(
            step = solid.clock.step(),
            time,
            frequency,
            damping = relaxation.damping,
            left
        );
        relaxation.follow_decay(
            (seen.size != 0.0).then_some(left),
            seen.rate,
            seen.elapsed,
            seen.start < self.loaded,
        );

        // Even the thinnest beam that the lattice can hold would have come to rest by then.
        let slowest = (mesh.length() / mesh.spacing()).max(LEAST_SLENDERNESS) * mesh.length()
            / solid.scale().shear_speed;
        if solid.given_damping().is_none() {
            relaxation.adapt(frequency.max(LOWEST_FREQUENCY / slowest), time < self.loaded);
        }
        relaxation.stalled |= time > self.loaded + PATIENCE * slowest;
        // Under too much damping a body creeps so slowly that it seems to have arrived.
        if relaxation.stalled && (relaxation.error > TOLERABLE || relaxation.drag > MOST_DRAG) {
            solid.give_up(seen.farthest);
        }
        Ok(())
    }

    fn correct(
        &mut self,
        ramp: &StaticRamp,
        tolerance: f64,
        solid: &mut SolidItem<'_, '_>,
    ) -> Result {
        let rate = self.correction.series.as_ref().map_or(0.0, |series| series.rate)
            / solid.scale().time();
        let Some(seen) = self.measure(rate, ramp, solid)? else { return Ok(()) };
        let drift = Drift {
            elapsed: seen.elapsed,
            error: seen.left(seen.changes[0]).max(seen.changes[1]),
            size: seen.size,
        };
        match self.correction.correct(drift, tolerance, solid)? {
            Some(Finding { error, frequency }) => {
                self.relaxation.follow_correction(error, frequency, tolerance)
            }
            None => {
                self.enter(Event::NoCorrection, true, solid);
                self.resume_at(solid.clock.time());
            }
        }
        Ok(())
    }

    /// Goes on from a state under the full loads, whose error the next syncs will show.
    pub fn resume_at(&mut self, time: f64) {
        self.last = (time, Vec::new());
        self.relaxation.resume();
    }

    /// Moves on to the next phase, and puts the damping of that phase in place.
    fn enter(&mut self, event: Event, has_failed: bool, solid: &mut SolidItem<'_, '_>) {
        let (event, lengths) = match event {
            Event::Restarted | Event::Unconverged => self
                .correction
                .engage(solid)
                .map_or((Event::NoCorrection, [0; 2]), |lengths| (event, lengths)),
            _ => (event, [0; 2]),
        };
        self.phase = self.phase.next(event, solid.clock.step(), lengths);
        if self.phase.damped_until().is_some() {
            solid.set_damping(0.0);
        } else {
            self.correction.release(has_failed, solid);
            solid.set_damping(self.relaxation.damping);
        }
    }

    fn report(&self, error: f64, convergence: &mut Convergence, mut report: BodyReport<'_>) {
        let is_within = error <= convergence.tolerance();
        if is_within && self.relaxation.drag > MOST_DRAG {
            report.warn("the body stands still, but its forces do not balance, so the result is unreliable; lower the spacing");
        }
        if self.relaxation.stalled && error > convergence.tolerance() {
            report.warn(format!("the solution settled only to a relative error of about {error:.0e}; --precision f64 may go further"));
            convergence.accept(NAME, error);
        } else {
            convergence.report(NAME, error);
        }
        report.note("ramp_time", self.ramp);
        report.note("damping", self.relaxation.damping);
        report.note("settling_error", error);
    }
}

/// Reports the error of a state that the solid has checked, and chooses the next phase and sync.
pub(crate) fn steer(
    mut report: ResMut<Report>,
    mut bodies: Query<(&mut Search, Solid, &mut StaticRamp, &mut Convergence), With<Active>>,
) -> Outcome {
    for (mut search, mut solid, mut ramp, mut convergence) in &mut bodies {
        let (time, is_rewound) = (solid.clock.time(), solid.clock.rewound());
        if is_rewound {
            if time == 0.0 {
                search.ramp = 2.0 * search.ramp.max(crossing_time(&solid));
                ramp.set_duration(&mut solid.engine, search.ramp);
            }
            solid.measure_rigid_motion()?;
            search.last.0 = time;
        }
        if solid.has_restarted() {
            search.relaxation.restart(is_rewound);
        }
        let is_loading = time == 0.0 || time < ramp.start() + search.ramp;
        let error = if is_loading { 1.0 } else { search.relaxation.error };
        search.report(error, &mut convergence, report.about(solid.name));

        let is_within = error <= convergence.tolerance();
        let events = [
            (is_loading, Event::Loading),
            (is_rewound, Event::Rewound),
            (is_within && convergence.error() <= convergence.tolerance(), Event::Converged),
            (solid.has_restarted(), Event::Restarted),
        ];
        let event =
            events.into_iter().find(|event| event.0).map_or(Event::Unconverged, |event| event.1);
        search.enter(event, is_rewound, &mut solid);

        // A body that has converged may begin its next ramp at once.
        let ramping =
            if is_loading || is_within { search.ramp / RAMP_SYNCS } else { f64::INFINITY };
        let relaxing = (((1.0 / search.relaxation.damping).min(ramping) / solid.clock.dt()) as u64)
            .max(LEAST_STEPS);
        let steps =
            search.phase.damped_until().map_or(relaxing, |until| until - solid.clock.step());
        solid.clock.sync_within(steps);
    }
    Ok(())
}

/// Takes the damper off when a load step has begun. It is still on if another physics converged last.
pub(crate) fn follow_load_step(mut bodies: Query<(&mut Search, Solid, &StaticRamp), With<Active>>) {
    for (mut search, mut solid, ramp) in &mut bodies {
        if ramp.start() == solid.clock.time() && search.phase.damped_until().is_some() {
            search.enter(Event::Loading, false, &mut solid);
            solid.clock.sync_within(LEAST_STEPS);
        }
    }
}
