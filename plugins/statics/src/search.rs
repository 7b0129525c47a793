//! The systems that take a body through the phases of its search, and say when it has converged.

use std::f64::consts::PI;

use piola_core::prelude::*;
use piola_core::{
    Accuracy, BodyReport, BoundaryBit, Convergence, Extent, MindsAccuracy, StaticRamp,
};
use piola_solid::control::{Solid, SolidItem, Steered};

use piola_tangent::Branch;

use crate::arc_length::{AllowUnstable, Path};
use crate::correction::Correction;
use crate::errors::Errors;
use crate::imperfection::Flaw;
use crate::motion::{Gauge, judge_reactions};
use crate::phase::Phase;
use crate::refinement::Refinement;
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
/// The cycles, and the decay times, that a search usually takes. Only the forecast uses them.
const LIKELY_CYCLES: f64 = 2.0;
const LIKELY_DECAYS: f64 = 15.0;

/// A body's search for equilibrium.
#[derive(Component)]
#[require(Steered, Errors)]
pub(crate) struct Search {
    pub phase: Phase,
    /// How long the loads take to reach a step, and when they will have.
    pub ramp: f64,
    pub loaded: f64,
    /// The largest sum of squared displacements at an earlier load step, and the latest one.
    pub sizes: [f64; 2],
    /// The time and the reactions at the last sync.
    pub last: (f64, Vec<f64>),
    pub relaxation: Relaxation,
    /// There is none if the spline model does not suit the body, or has failed.
    pub correction: Option<Correction>,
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
    mut bodies: Query<(
        Entity,
        Solid,
        &mut StaticRamp,
        Option<&Accuracy>,
        (Has<AllowUnstable>, Option<&Path>, Option<&Flaw>),
    )>,
    (bits, extents): (Query<&BoundaryBit>, Query<&Extent>),
) {
    for (body, mut solid, mut ramp, accuracy, (stays, path, flaw)) in &mut bodies {
        let change = solid.declare_change();
        let gauge = Gauge::new(change, &mut solid);
        let problem = solid.hand_over(&extents, &mut report).map(|it| solid.paced(it, &mut ramp));
        let correction = problem.map(|problem| {
            Correction::new(
                problem,
                Refinement::new(accuracy, ramp.steps(), solid.mesh),
                (if stays { Branch::Same } else { Branch::Stable }, path.cloned(), flaw.cloned()),
                &mut solid,
            )
        });
        let (scale, crossing, travel) =
            (solid.scale(), crossing_time(&solid), solid.prescribed_travel(&bits));
        let duration = crossing
            .max(SLOWNESS * travel * ramp.largest_change() / scale.shear_speed)
            .max(SHORTEST_RAMP * scale.time());
        // Critical for a quarter of a shear wave along the body.
        let damping = solid.given_damping().unwrap_or(PI / crossing);
        ramp.set_duration(&mut solid.engine, duration);
        solid.set_damping(damping);

        let mut report = report.about(solid.name);
        report.note("ramp_time", duration);
        report.note("damping", damping);
        commands.entity(body).insert_if(MindsAccuracy, || correction.is_some()).insert(Search {
            phase: if correction.is_some() { Phase::Predict { since: 0 } } else { Phase::Ramp },
            ramp: duration,
            loaded: 0.0,
            sizes: [0.0; 2],
            last: (0.0, Vec::new()),
            relaxation: Relaxation::new(damping),
            correction,
            gauge,
        });
    }
}

/// Lets the prediction see the fields that other plugins blend in along the ramp.
pub(crate) fn look_ahead(mut bodies: Query<(&mut Search, &StaticRamp)>) {
    for (mut search, ramp) in &mut bodies {
        let shares = vec![ramp.share_in_time(); ramp.shares().len()];
        search.correction.iter_mut().for_each(|it| it.problem.replace(ramp.shares(), &shares));
    }
}

/// Notes how long a load step is likely to take after its ramp.
pub(crate) fn forecast(mut report: ResMut<Report>, mut bodies: Query<(&Search, Solid)>) {
    for (search, solid) in &mut bodies {
        let (dt, relaxing) = (solid.clock.dt(), 2.0 * LIKELY_DECAYS / search.relaxation.damping);
        let cycles = |it: &Correction| LIKELY_CYCLES * it.smoothing(dt, &solid).1 as f64 * dt;
        report
            .about(solid.name)
            .note("likely_settling_time", search.correction.as_ref().map_or(relaxing, cycles));
    }
}

/// Estimates the error that dynamic relaxation has left.
pub(crate) fn estimate(
    mut bodies: Query<(&mut Search, Solid, &StaticRamp), With<Active>>,
) -> Outcome {
    for (mut search, mut solid, ramp) in &mut bodies {
        match search.phase.is_relaxation() {
            true => search.follow_relaxation(ramp, &mut solid)?,
            false => search.last = (solid.clock.time(), Vec::new()),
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
    /// `None` if there is nothing to learn.
    fn measure(
        &mut self,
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
        self.relaxation.drag = self.relaxation.damping
            * motion.momentum
            * solid.mesh.cell_volume()
            * solid.mesh.weight(solid.mesh.skin.bounds.center())
            / load;
        Ok(Some(Interval {
            start,
            elapsed,
            size,
            frequency: motion.frequency,
            rate: decay_rate(self.relaxation.damping, motion.frequency),
            changes: [(motion.change / size).sqrt(), reactions],
            farthest: motion.farthest,
        }))
    }

    fn follow_relaxation(&mut self, ramp: &StaticRamp, solid: &mut SolidItem<'_, '_>) -> Result {
        let Some(seen) = self.measure(ramp, solid)? else { return Ok(()) };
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

    /// Takes the damper off, and puts the damping of dynamic relaxation in its place.
    fn relax(&mut self, phase: Phase, solid: &mut SolidItem<'_, '_>) {
        (self.phase, *solid.damper()) = (phase, None);
        solid.set_damping(self.relaxation.damping);
    }

    fn report(&self, error: f64, convergence: &mut Convergence, mut report: BodyReport<'_>) {
        let is_within = error <= convergence.tolerance();
        if is_within && self.relaxation.drag > MOST_DRAG {
            report.warn("the body stands still, but its forces do not balance, so the result is unreliable; lower the spacing");
        }
        if self.relaxation.stalled && error > convergence.tolerance() {
            // A corrected result has that in its estimated error.
            if self.phase.is_relaxation() {
                report.warn(format!("the solution settled only to a relative error of about {error:.0e}; --precision f64 may go further"));
            }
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
        if is_rewound || (solid.has_restarted() && search.phase.is_relaxation()) {
            search.relaxation.restart(is_rewound);
        }
        let is_loading = time == 0.0 || time < ramp.start() + search.ramp;
        if is_rewound || search.phase.is_relaxation() {
            search.relax(if is_loading { Phase::Ramp } else { Phase::Relax }, &mut solid);
        }
        solid.touching.is_solved = !search.phase.is_relaxation();
        // With a spline model, only a state that it has corrected is a result.
        let is_pending = search.correction.is_some() && !solid.is_corrected();
        let error = if is_loading { 1.0 } else { search.relaxation.error };
        let least = 2.0 * convergence.tolerance();
        match is_pending {
            true => convergence.report(NAME, error.max(least)),
            false => search.report(error, &mut convergence, report.about(solid.name)),
        }

        // A body that has converged may begin its next ramp at once.
        let is_within = error <= convergence.tolerance();
        let ramping =
            if is_loading || is_within { search.ramp / RAMP_SYNCS } else { f64::INFINITY };
        let relaxing = (1.0 / search.relaxation.damping).min(ramping) / solid.clock.dt();
        let steps = match search.phase {
            Phase::Ramp | Phase::Relax => (relaxing as u64).max(LEAST_STEPS),
            Phase::Predict { .. } => 1,
            Phase::Smooth { until } => until.saturating_sub(solid.clock.step()),
        };
        solid.clock.sync_within(steps);
    }
    Ok(())
}

/// Asks for a prediction when a load step has begun.
pub(crate) fn follow_load_step(mut bodies: Query<(&mut Search, Solid, &StaticRamp), With<Active>>) {
    for (mut search, mut solid, ramp) in &mut bodies {
        if ramp.start() == solid.clock.time() && matches!(search.phase, Phase::Smooth { .. }) {
            search.relaxation.restart(true);
            search.correction.iter_mut().for_each(|it| it.delivery = None);
            search.relax(Phase::Predict { since: solid.clock.step() }, &mut solid);
            solid.clock.sync_within(1);
        }
    }
}
