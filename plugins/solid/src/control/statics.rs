//! The way to equilibrium: a ramp, damping matched to the slowest mode, and the moment to stop.
//!
//! With the lowest mode critically damped, every mode dies out at half the damping rate. That mode's
//! frequency comes from the Rayleigh quotient of the displacement's change between two syncs.
//! Where they can, [rounds](super::rounds) take over from the damping once the ramp is over.

use std::f64::consts::FRAC_PI_2;

use piola_core::prelude::*;
use piola_core::{BoundaryBit, Settling, StaticRamp, Uniform};

use super::FreePieces;
use super::audit::Trouble;

use super::guard::Guard;
use super::rounds::{Creep, Finding, Means, Rounds};
use crate::Mechanics;
use crate::model::Model;
use crate::reactions::{Reactions, wrench_length};
use crate::spot::HostMatrix;
use crate::surface::{self, Surface};

const NAME: &str = "solid";

/// Reactions need only settle to this many times the tolerance.
const REACTION_SLACK: f64 = 10.0;

/// An error that will not fall is accepted, with a warning, up to this.
const TOLERABLE: f64 = 2e-3;

/// A settled body whose damping bears more than this share of its load is not in equilibrium.
const MOST_DRAG: f64 = 0.05;
/// The least error that is assumed when the populations start afresh.
const RESTART_ERROR: f64 = 1e-2;
/// A run has stalled if its error has not halved in this many decay times.
const PATIENCE: f64 = 20.0;

/// The damping over the frequency of the slowest mode.
const NEARLY_CRITICAL: f64 = 1.8;

/// The least steps from one sync to the next.
const LEAST_STEPS: u64 = 24;

/// With a short ramp, a body of fewer nodes settles sooner than a coarser lattice is set up.
const LEAST_GUESSED: usize = 50_000;

#[derive(Resource, Debug)]
pub(super) struct Statics {
    pass: PassId,
    /// The passes that sum the stiffness of the springs on the surface.
    springs: Vec<PassId>,
    rigid_change: Vec<[[Uniform; 3]; 2]>,
    /// How long the loads take to reach a step, and when they will have.
    pub ramp: f64,
    loaded: f64,
    /// The largest sum of squared displacements at an earlier load step, and the latest one.
    sizes: [f64; 2],
    /// The damping rate, and whether the scene has fixed it.
    damping: f64,
    fixed: bool,
    /// The time and the reactions at the last sync.
    last: (f64, Vec<f64>),
    /// The estimated relative error.
    error: f64,
    /// The least error so far, and the decay times that have passed since it last halved.
    best: (f64, f64),
    stalled: bool,
    /// The net force of the damping, as a share of the largest on a boundary.
    drag: f64,
}

pub(super) fn compose(
    mut commands: Commands,
    mut means: Means<'_>,
    (guard, free, mechanics): (Res<Guard>, Res<FreePieces>, Res<Mechanics>),
    surface: Res<Surface>,
) {
    let (rigid, rigid_change) = free.rigid_change(&mut means.engine, &means.model);
    let moved = means.model.displacement.vector();
    let change = moved - guard.kept.vector() - rigid;
    let sped = means.model.velocity.vector() - guard.kept_velocity.vector();
    Rounds::new([change, sped], free.loose(&surface, &means.mesh), &mechanics, &means)
        .into_iter()
        .for_each(|rounds| commands.insert_resource(rounds));
    let Means { mut engine, model, .. } = means;
    let strain = model.grad(&engine, change, Matrix::default());
    let stiffness =
        model.stress_change(model.gradient.matrix(), strain, Vector::default()).contract(strain);
    let pass = Pass::new("settling", Domain::NODES)
        .sum(&[stiffness, change.dot(change), moved.dot(moved)])
        .max(change.dot(change))
        .sum(&model.velocity.vector().0);
    let (patches, mut springs) = (&surface.patches, Vec::new());
    for (boundaries, range) in &patches.groups {
        let pushed = surface::springs(surface.traction(*boundaries)) * change;
        let work = pushed.dot(change) * (model.scale.length / model.scale.stress());
        if !work.is_zero() {
            let work = patches.observed(&model).evaluate(Vector::axis(0) * work)[0] * patches.area;
            springs.push(
                engine.declare(
                    Pass::new("settling", patches.domain).over(range.clone()).sum(&[work]),
                ),
            );
        }
    }
    commands.insert_resource(Statics {
        springs,
        loaded: 0.0,
        sizes: [0.0; 2],
        pass: engine.declare(pass),
        rigid_change,
        ramp: 0.0,
        damping: mechanics.damping.unwrap_or(0.0),
        fixed: mechanics.damping.is_some(),
        last: (0.0, Vec::new()),
        error: 1.0,
        best: (1.0, 0.0),
        stalled: false,
        drag: 0.0,
    });
}

/// Chooses a ramp that keeps the supports well below the speed of shear waves, and a first damping.
pub(super) fn begin(
    mut statics: ResMut<Statics>,
    mut engine: ResMut<Engine>,
    mut report: ResMut<Report>,
    (model, mesh, mechanics, mut ramp): (
        Res<Model>,
        Res<Discretization>,
        Res<Mechanics>,
        ResMut<StaticRamp>,
    ),
    (bits, rounds): (Query<&BoundaryBit>, Option<Res<Rounds>>),
    mut commands: Commands,
) -> Outcome {
    let mut farthest = mechanics.travel;
    let cell = HostMatrix::new(mechanics.mean_gradient)
        .evaluate(glam::DVec3::ZERO, glam::DVec3::ZERO)
        * mesh.skin.bounds.size();
    farthest = farthest.max(0.5 * cell.length());
    for &crate::mechanics::Hold { entity, displacement, .. } in &mechanics.holds {
        let mut hold = HostMatrix::of_vector(displacement);
        let cuts = mesh.links_of(bits.get(entity)?.0).map(|element| mesh.link(element).cut);
        farthest = cuts
            .map(|cut| hold.vector(cut.point, cut.normal).length())
            .filter(|x| x.is_finite())
            .fold(farthest, f64::max);
    }
    let crossing = mesh.length() / model.scale.shear_speed;
    statics.ramp = crossing
        .max(5.0 * farthest * ramp.largest_change() / model.scale.shear_speed)
        .max(32.0 * model.scale.time());
    // A sudden force strains the body no more than it will in the end, so rounds need not wait for it.
    let strains =
        model.matter.stress.entries(3).iter().any(|entry| entry.depends_on(&[inputs::time()]));
    if rounds.is_some()
        && farthest == 0.0
        && !strains
        && mechanics.growth.is_empty()
        && mechanics.initial_gradient.is_none()
    {
        statics.ramp = statics.ramp.min(Rounds::quick_time(&mesh, &model));
        if mesh.lattice.node_count() < LEAST_GUESSED {
            commands.remove_resource::<piola_core::Guess>();
        }
    }
    ramp.set_duration(&mut engine, statics.ramp);
    if !statics.fixed {
        statics.damping = 2.0 * FRAC_PI_2 / crossing;
    }
    model.set_damping(&mut engine, statics.damping);
    report.note("ramp_time", statics.ramp);
    report.note("damping", statics.damping);
    // About ten rounds, or fifteen decay times.
    report.note(
        "likely_settling_time",
        if rounds.is_some() {
            10.0 * Rounds::quick_time(&mesh, &model)
        } else {
            30.0 / statics.damping
        },
    );
    Ok(())
}

/// The change of the forces, relative to the largest of them or to `floor`.
fn reaction_change(now: &[f64], before: &[f64], dim: usize, floor: f64) -> f64 {
    let force = |k: &usize| k % wrench_length(dim) < dim;
    let largest = |value: &dyn Fn(usize) -> f64| {
        (0..before.len()).filter(force).map(|k| value(k).abs()).fold(0.0, f64::max)
    };
    largest(&|k| now[k] - before[k]) / largest(&|k| now[k]).max(floor)
}

/// Estimates the error that is left, and matches the damping to the motion since the last sync.
pub(super) fn measure(
    mut statics: ResMut<Statics>,
    mut means: Means<'_>,
    (mut guard, mut rounds): (ResMut<Guard>, Option<ResMut<Rounds>>),
    (clock, settling): (Res<Clock>, Res<Settling>),
    (free, reactions, ramp): (Res<FreePieces>, Res<Reactions>, Res<StaticRamp>),
) -> Outcome {
    let Means { engine, model, mesh, .. } = &mut means;
    let braking = rounds.as_ref().and_then(|rounds| rounds.rate(model));
    if braking.is_some() && rounds.as_ref().is_some_and(|rounds| !rounds.is_due(&clock)) {
        // Another physics may have changed the loads since the last round.
        (statics.last.0, statics.error) =
            (clock.time(), statics.error.max(2.0 * settling.tolerance()));
        return Ok(());
    }
    let (then, before) =
        std::mem::replace(&mut statics.last, (clock.time(), reactions.latest.clone()));
    let elapsed = clock.time() - then;
    if elapsed <= 0.0 {
        return Ok(());
    }
    free.set_rigid_change(engine, &statics.rigid_change);
    engine.record(statics.pass);
    let totals = engine.totals(statics.pass)?;
    let [mut stiffness, change, size] = [0, 1, 2].map(|k| totals[k].value);
    for &pass in &statics.springs {
        stiffness += engine.measure(pass)?[0];
    }
    if !(stiffness + change + size).is_finite() {
        return Ok(());
    }
    // A body that is unloaded again is judged by how far it has been.
    if then == ramp.start() {
        statics.sizes[0] = if then == 0.0 { 0.0 } else { statics.sizes[0].max(statics.sizes[1]) };
        statics.error = 1.0;
    }
    (statics.sizes[1], statics.loaded) = (size, ramp.start() + statics.ramp);
    let (half, size) = (0.5 * braking.unwrap_or(statics.damping), size.max(statics.sizes[0]));
    let frequency =
        if change > 0.0 { (stiffness / change).abs().sqrt() / model.scale.time() } else { half };
    // An overdamped mode creeps, and has more left to go than its speed suggests.
    let rate = (half - (half * half - frequency * frequency).max(0.0).sqrt()).max(1e-3 * half);
    let typical = (size / mesh.lattice.node_count() as f64).sqrt() * model.scale.length;
    let floor = 1e-2
        * model.scale.density
        * model.scale.shear_speed.powi(2)
        * typical
        * mesh.length().powi(model.dim as i32 - 2);
    let forces = reaction_change(&reactions.latest, &before, model.dim, floor) / REACTION_SLACK;
    let momentum = totals[4..].iter().map(|total| total.value.powi(2)).sum::<f64>().sqrt()
        * model.scale.speed
        * model.scale.density;
    let largest = reactions
        .latest
        .iter()
        .enumerate()
        .filter(|(k, _)| k % wrench_length(model.dim) < model.dim)
        .fold(10.0 * floor, |most, (_, force)| most.max(force.abs()));
    statics.drag = statics.damping * momentum * mesh.cell_volume() / largest;
    let distance = |more: f64| {
        if size > 0.0 { (change / size).sqrt().max(more) / (rate * elapsed).min(1.0) } else { 0.0 }
    };
    if let Some(rounds) = rounds.as_mut().filter(|_| braking.is_some()) {
        let creep = Creep { elapsed, left: distance(0.0), forces, size };
        let found = rounds.correct(creep, settling.tolerance(), &mut means)?;
        if found.is_none() {
            rounds.stop(true, &mut means);
        }
        statics.end_round(found, settling.tolerance(), clock.time());
        return Ok(());
    }
    let left = distance(forces);
    tracing::debug!(
        step = clock.step(),
        time = clock.time(),
        frequency,
        damping = statics.damping,
        left
    );
    statics.follow_decay(if size == 0.0 { None } else { Some(left) }, rate, [then, clock.time()]);
    // Even the thinnest beam that the lattice can hold would have come to rest by then.
    let slowest =
        (mesh.length() / mesh.spacing()).max(10.0) * mesh.length() / model.scale.shear_speed;
    statics.stalled |= clock.time() > statics.loaded + PATIENCE * slowest;
    if statics.stalled && statics.error > TOLERABLE {
        guard.reported = Some(Trouble::Restless(totals[3].element));
    }
    if !statics.fixed {
        statics.adapt(frequency.max(0.3 / slowest), clock.time());
    }
    Ok(())
}

impl Statics {
    /// Goes on from a state under the full loads, whose error the next syncs will show.
    pub fn resume_at(&mut self, time: f64, damping: f64) {
        (self.last, self.damping) = ((time, Vec::new()), damping);
        (self.error, self.best) = (RESTART_ERROR, (RESTART_ERROR, 0.0));
    }

    /// Takes the error that plain damping has left between two times, or `None` if nothing has moved.
    fn follow_decay(&mut self, left: Option<f64>, rate: f64, [then, now]: [f64; 2]) {
        let (half, elapsed) = (0.5 * self.damping, now - then);
        // At a turning point nothing moves, so the estimate may not fall faster than the modes decay.
        self.error =
            left.map_or(0.0, |left| left.max(self.error.min(1.0) * (-1.5 * half * elapsed).exp()));
        self.best = match self.best {
            (best, _) if self.error < 0.5 * best || then < self.loaded => {
                (self.error.max(1e-30), 0.0)
            }
            (best, waited) => (best, waited + rate.max(0.1 * half) * elapsed),
        };
        self.stalled = self.best.1 > PATIENCE;
    }

    /// Takes what a round has found, or goes back to plain damping.
    fn end_round(&mut self, found: Option<Finding>, tolerance: f64, time: f64) {
        let Some(Finding { error, frequency }) = found else {
            return self.resume_at(time, self.damping);
        };
        // What the plain damping would have come to.
        let damping = self.damping.min(NEARLY_CRITICAL * frequency);
        (self.error, self.drag, self.stalled) = (error, self.drag * damping / self.damping, false);
        if error <= tolerance {
            self.damping = damping;
        }
    }

    fn adapt(&mut self, frequency: f64, time: f64) {
        let wanted = NEARLY_CRITICAL * frequency;
        // Late in a run the change is mostly short waves or noise, which say nothing of slow modes.
        let may_rise = time < self.loaded;
        if wanted < 0.85 * self.damping {
            self.damping = wanted.max(0.5 * self.damping);
        } else if may_rise && wanted > 1.3 * self.damping {
            self.damping = wanted.min(1.5 * self.damping);
        }
    }
}

pub(super) fn steer(
    mut statics: ResMut<Statics>,
    mut means: Means<'_>,
    mut clock: ResMut<Clock>,
    rounds: Option<ResMut<Rounds>>,
    (mut settling, mut report, mut free): (ResMut<Settling>, ResMut<Report>, ResMut<FreePieces>),
    (guard, mut ramp): (Res<Guard>, ResMut<StaticRamp>),
) -> Outcome {
    let Means { engine, model, mesh, .. } = &mut means;
    if clock.rewound() {
        if clock.time() == 0.0 {
            statics.ramp = 2.0 * statics.ramp.max(mesh.length() / model.scale.shear_speed);
            ramp.set_duration(engine, statics.ramp);
        }
        free.measure(engine, model)?;
        statics.last.0 = clock.time();
    }
    if guard.restarted {
        statics.error = if clock.rewound() { 1.0 } else { statics.error.max(RESTART_ERROR) };
        (statics.best, statics.stalled) = ((statics.error, 0.0), false);
    }
    let is_ramping = clock.time() == 0.0 || clock.time() < ramp.start() + statics.ramp;
    let error = if is_ramping { 1.0 } else { statics.error };
    if error <= settling.tolerance() && statics.drag > MOST_DRAG {
        report.warn("the body stands still, but its forces do not balance, so the result is unreliable; lower the spacing");
    }
    match statics.stalled && error > settling.tolerance() {
        true => {
            report.warn(format!("the solution settled only to a relative error of about {error:.0e}; --precision f64 may go further"));
            settling.accept(NAME, error);
        }
        false => settling.report(NAME, error),
    }
    report.note("ramp_time", statics.ramp);
    report.note("damping", statics.damping);
    report.note("settling_error", error);
    let mut is_braking = false;
    if let Some(mut rounds) = rounds {
        if is_ramping
            || clock.rewound()
            || (error <= settling.tolerance() && settling.error() <= settling.tolerance())
        {
            rounds.stop(clock.rewound(), &mut means);
        } else {
            rounds.go_on(guard.restarted, &mut clock, &mut means);
        }
        is_braking = rounds.rate(&means.model).is_some();
    }
    means.model.set_damping(&mut means.engine, if is_braking { 0.0 } else { statics.damping });
    if is_braking {
        return Ok(());
    }

    let ramping = if is_ramping || error <= settling.tolerance() {
        statics.ramp / 12.0
    } else {
        f64::INFINITY
    };
    let steps = (1.0 / statics.damping).min(ramping) / clock.dt();
    clock.sync_within((steps as u64).max(LEAST_STEPS));
    Ok(())
}

/// Takes the brake off when a load step has begun. Another physics may have settled after it was kept on.
pub(super) fn free_for_ramp(
    mut rounds: ResMut<Rounds>,
    mut means: Means<'_>,
    mut clock: ResMut<Clock>,
    (statics, ramp): (Res<Statics>, Res<StaticRamp>),
) {
    if ramp.start() == clock.time() && rounds.rate(&means.model).is_some() {
        rounds.stop(false, &mut means);
        means.model.set_damping(&mut means.engine, statics.damping);
        clock.sync_within(LEAST_STEPS);
    }
}

pub(super) fn keep(mut archive: ResMut<Archive>, mut statics: ResMut<Statics>) {
    keep!(archive, "statics", statics: ramp, loaded, sizes, damping, last, error, best, stalled, drag);
}
