//! The intervals over which a diffusion is solved, and how they keep pace with the rest of the run.
//!
//! An interval is solved ahead, and others see the value move from its start to its end. In a motion
//! the coupling back therefore lags by one interval. A static run solves the interval again whenever
//! the rest has nearly settled, until nothing changes.

use bevy_ecs::prelude::*;
use piola_expr::Expr;
use piola_runtime::{
    BoundaryBit, Clock, Discretization, Domain, Engine, Error, Links, Pass, PassId, Result, Uniform,
};

use crate::acceleration::Acceleration;
use crate::law::Diffusion;
use crate::operator::Conditions;
use crate::solver::Solver;

/// The first-order error of a step, relative to the value. The true error is far smaller.
const STEP_TOLERANCE: f64 = 1e-3;
/// A step is at least this share of its interval.
const SHORTEST_STEP: f64 = 1e-5;
/// The share of a rejected step that is tried next, which leaves a sixteenth of its error.
const RETREAT: f64 = 0.25;
/// The least and the most that one step may be of the last, so that their lengths do not oscillate.
const GROWTH: [f64; 2] = [0.7, 2.5];

#[derive(Component)]
pub(crate) struct Course {
    pub solver: Solver,
    seed: PassId,
    /// Makes the end of an interval the start of the next.
    shift: PassId,
    /// Finds the source from the releases, over a time whose inverse is the uniform; and books them.
    pub release: [PassId; 2],
    frequency: Uniform,
    /// Whether there is any steady state to find.
    pub is_anchored: bool,
    /// Whether it has no capacity.
    is_steady: bool,
    /// The boundaries that have a condition.
    pub conditioned: u64,
    pub acceleration: Option<Acceleration>,
    pub state: State,
}

#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct State {
    pub interval: [f64; 2],
    /// The ends of the interval's steps, so that solving it again takes the same ones.
    plan: Vec<f64>,
    /// The length to try next, and the largest norm of the value so far.
    pub stride: f64,
    size: f64,
    pub load_step: u64,
    /// The relative change by the last solve of this load step, and how many there have been.
    pub change: f64,
    pub revisions: u32,
}

pub(crate) fn conditions(
    law: &Diffusion,
    mesh: &Discretization,
    boundaries: &Query<(&Name, &BoundaryBit)>,
) -> Result<Conditions> {
    let find = |entity: Entity| {
        boundaries.get(entity).map_err(|_| {
            Error::input(
                format!("the {} has a condition on an entity that is no Boundary", law.name),
                "correct the plugin",
            )
        })
    };
    let bits = |terms: &[(Entity, Expr)]| {
        terms
            .iter()
            .map(|&(entity, term)| Ok((find(entity)?.1.0, term)))
            .collect::<Result<Vec<_>>>()
    };
    let (fixed, fluxes) = (bits(&law.fixed)?, bits(&law.fluxes)?);
    for group in &mesh.groups {
        let mut here = (0..fixed.len()).filter(|&k| fixed[k].0 & group.boundaries != 0);
        let first = here.next().unwrap_or(0);
        if let Some(other) = here.find(|&k| fixed[k].1 != fixed[first].1) {
            let (place, name) = (
                mesh.describe(mesh.link(group.range.start).cut.point),
                find(law.fixed[first].0)?.0.as_str(),
            );
            let message = format!(
                "the {} at {place} is prescribed in two ways, here and by {name:?}",
                law.name
            );
            return Err(Error::input(message, "keep one condition on each part of the surface")
                .of_entity(find(law.fixed[other].0)?.0));
        }
    }
    Ok(Conditions { fixed, fluxes })
}

impl Course {
    pub fn new(
        law: &Diffusion,
        initial: Expr,
        conditions: &Conditions,
        body: (&Discretization, &Links),
        engine: &mut Engine,
    ) -> Course {
        let pass = || Pass::new("diffuse", Domain::NODES);
        let (count, frequency) = (law.releases.len(), engine.uniform(0.0));
        let [released, booked] = [("released", count.min(1)), ("booked", count)]
            .map(|(name, rows)| engine.field(&format!("diffusion {name}"), Domain::NODES, rows));
        let amount: Expr = law
            .releases
            .iter()
            .zip(booked.rows())
            .map(|(&[weight, state], before)| weight * (state - before))
            .sum();
        let states: Vec<Expr> = law.releases.iter().map(|release| release[1]).collect();
        let release = [
            pass().store(released, &[amount * frequency.expr()][..count.min(1)]),
            pass().store(booked, &states),
        ];
        let start = [initial - law.typical];
        let responds = |term: Expr| !law.slope_of(term).is_zero();
        let solver = Solver::new(law, conditions, released.rows().into_iter().sum(), body, engine);
        Course {
            acceleration: law.ceiling.map(|it| {
                Acceleration::new([law.ends[1], solver.operator.trial], it - law.typical, engine)
            }),
            solver,
            seed: engine.declare(pass().store(law.ends[0], &start).store(law.ends[1], &start)),
            shift: engine.declare(pass().store(law.ends[0], &law.ends[1].rows())),
            release: release.map(|pass| engine.declare(pass)),
            frequency,
            is_anchored: !law.fixed.is_empty()
                || responds(law.source)
                || law.fluxes.iter().any(|term| responds(term.1)),
            is_steady: law.capacity.is_zero(),
            conditioned: conditions
                .fixed
                .iter()
                .chain(&conditions.fluxes)
                .fold(0, |all, term| all | term.0),
            state: State::default(),
        }
    }

    pub fn restart(&mut self, engine: &mut Engine) {
        engine.record_all(&[self.seed, self.release[1], self.solver.load[0]]);
        self.state = State::default();
    }

    fn integrate(&mut self, engine: &mut Engine) -> Result {
        let State { interval: [from, to], plan, stride, size, .. } = &mut self.state;
        engine.set(self.frequency, 1.0 / (*to - *from));
        engine.record_all(&[self.release[0], self.solver.load[0]]);
        let (mut time, mut done) = (*from, 0);
        while time < *to {
            if done == plan.len() {
                let steps = if *stride > 0.0 { ((*to - time) / *stride).ceil() } else { 1.0 };
                plan.push(if steps > 1.0 { time + (*to - time) / steps } else { *to });
            }
            let (length, [error, norm]) =
                (plan[done] - time, self.solver.step([time, plan[done]], engine)?);
            let slack = (STEP_TOLERANCE * size.max(norm) / error.max(f64::MIN_POSITIVE)).sqrt();
            if slack < 0.5 && error > 0.0 && length > SHORTEST_STEP * (*to - *from) {
                self.solver.reject(engine);
                plan[done] = time + RETREAT * length;
                plan.truncate(done + 1);
            } else {
                (time, done, *size) = (plan[done], done + 1, size.max(norm));
                *stride = length
                    * if error > 0.0 { slack.clamp(GROWTH[0], GROWTH[1]) } else { GROWTH[1] };
            }
        }
        Ok(())
    }

    /// Finds the end of the present interval, and notes how much that has changed it.
    pub fn solve(&mut self, clock: &Clock, engine: &mut Engine) -> Result {
        let [from, to] = self.state.interval;
        engine.record(self.solver.load[1]);
        if !self.is_steady && (clock.end().is_some() || clock.slow_step().is_some()) {
            if to > from {
                self.integrate(engine)?
            }
        } else if self.is_anchored {
            self.solver.settle(to, engine)?;
        }
        self.acceleration
            .iter_mut()
            .filter(|_| clock.end().is_none())
            .try_for_each(|it| it.judge(engine))?;
        let sums = engine.measure(self.solver.keep)?;
        self.state.size = self.state.size.max(sums[1].sqrt());
        self.state.change = sums[0].sqrt() / self.state.size.max(f64::MIN_POSITIVE);
        engine.follow(clock);
        Ok(())
    }

    pub fn open(&mut self, interval: [f64; 2], clock: &Clock, engine: &mut Engine) -> Result {
        engine.record(self.shift);
        self.aim(interval, clock, engine)
    }

    /// Goes on to the next substep of a load step, or shortens the present one.
    pub fn follow_substep(
        &mut self,
        interval: [f64; 2],
        clock: &Clock,
        engine: &mut Engine,
    ) -> Result {
        match interval[0] == self.state.interval[0] {
            true => self.aim(interval, clock, engine),
            false => self.open(interval, clock, engine),
        }
    }

    fn aim(&mut self, interval: [f64; 2], clock: &Clock, engine: &mut Engine) -> Result {
        (self.state.interval, self.state.plan, self.state.revisions) = (interval, Vec::new(), 0);
        self.solve(clock, engine)
    }
}

pub(crate) fn check_constants(
    law: &Diffusion,
    mesh: &Discretization,
    engine: &mut Engine,
) -> Result {
    let capacity = if law.capacity.is_zero() { Expr::one() } else { law.capacity };
    let least =
        (0..mesh.dim()).fold(capacity, |least, axis| law.conductivity[axis][axis].min(least));
    let pass = engine.declare(
        Pass::new("diffuse", Domain::NODES).max(Expr::zero().less(least).select(0.0, 1.0)),
    );
    engine.record(pass);
    match engine.totals(pass)?[0] {
        found if found.value > 0.0 => {
            let message = format!(
                "the {} has no positive conductivity or capacity at {}",
                law.name,
                mesh.describe(mesh.lattice.position(found.element))
            );
            Err(Error::input(message, "make both positive everywhere"))
        }
        _ => Ok(()),
    }
}
