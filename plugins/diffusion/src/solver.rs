//! Implicit steps of a diffusion, solved by Jacobi sweeps with Nesterov's momentum.
//!
//! That needs few read-backs, and unlike conjugate gradients it tolerates the slight asymmetry of cut
//! cells and constants that depend on the value. The momentum comes from a Rayleigh quotient.

use std::f64::consts::FRAC_1_SQRT_2;

use piola_expr::Expr;

use crate::law::Diffusion;
use crate::operator::{Conditions, Operator};
use piola_runtime::{
    Discretization, Domain, Engine, Error, Links, Pass, PassId, Result, Uniform, inputs,
};

/// The share of a Jacobi step that is taken.
const RELAXATION: f64 = 0.45;
/// The error that a solve may leave, relative to its change, and that of rounding.
const TOLERANCE: f64 = 1e-5;
const ROUNDING: f64 = 2e-7;
/// An error that has not halved in this many checks is accepted, if it is within this share of the value.
const PATIENCE: u32 = 12;
const TOLERABLE: f64 = 1e-3;
/// The stages of Alexander's two-stage method, which is of second order and damps every stiff mode.
const STAGE: f64 = 1.0 - FRAC_1_SQRT_2;
/// A solve that fails is tried again with this share of it, as a stiff nonlinear term needs.
const CAUTION: f64 = 0.3;
/// The first guess at the rate of the slowest mode in a sweep. It is high, since it is only ever lowered.
const FIRST_RATE: f64 = 0.25;
/// A Rayleigh quotient lies above that rate, so this share of it is taken.
const QUOTIENT_SHARE: f64 = 0.9;
/// One check leaves at least this share of the guess, since one quotient may be noise.
const LEAST_KEPT: f64 = 0.05;
/// A slower mode means that nothing sets the level.
const SINGULAR_RATE: f64 = 1e-11;
/// The least sweeps between two checks, each of which waits for the device.
const LEAST_SWEEPS: f64 = 6.0;

pub(crate) struct Solver {
    name: &'static str,
    pub operator: Operator,
    /// One over the length of a stage; zero for a steady state.
    rate: Uniform,
    /// The relaxation and the momentum.
    pace: [Uniform; 2],
    sweep: PassId,
    check: PassId,
    /// Before each stage, and after the second.
    stages: [PassId; 3],
    /// Goes back to the start of a step.
    undo: PassId,
    /// Takes the trial value from the start of the interval, or from its end.
    pub load: [PassId; 2],
    /// Makes it the end, and sums the squares of the change and of the value.
    pub keep: PassId,
}

impl Solver {
    /// `released` is a further source, which stays the same over an interval.
    pub fn new(
        law: &Diffusion,
        conditions: &Conditions,
        released: Expr,
        body: (&Discretization, &Links),
        engine: &mut Engine,
    ) -> Solver {
        let [anchor, start, speed] = ["anchor", "start", "speed"]
            .map(|name| engine.field(&format!("diffusion {name}"), Domain::NODES, 1));
        let (checked, rate, pace) = (
            engine.field("diffusion checked", Domain::NODES, 2),
            engine.uniform(0.0),
            [(); 2].map(|()| engine.uniform(0.0)),
        );
        let storage = law.capacity * rate.expr();
        let gain = |value: Expr| {
            [
                law.source + released - storage * (value - anchor.row(0)),
                storage + law.slope_of(law.source).abs(),
            ]
        };
        let operator = Operator::new(law, conditions, gain, body, engine);
        let (trial, value, [net, stiffness]) =
            (operator.trial, operator.trial.row(0), [0, 1].map(|row| operator.balance.row(row)));
        let pass = || Pass::new("diffuse", Domain::NODES);

        let step = pace[0].expr() * net / stiffness;
        let faster = pace[1].expr() * speed.row(0) + step;
        let sweep = pass()
            .store(speed, &[faster])
            .store(trial, &[value + (step + pace[1].expr() * faster)]);
        let (change, square) = (value - checked.row(0), |x: Expr| x * x);
        let sums = [
            change * (checked.row(1) - net),
            square(change) * stiffness,
            square(change),
            square(value - anchor.row(0)),
            square(value),
        ];
        let check = pass().store(checked, &[value, net]).sum(&sums);

        let (zero, rise) = (Expr::zero(), (value - start.row(0)) / STAGE);
        // The first stage alone, carried on to the end, gives a first-order value to compare with.
        let rough = start.row(0) + (anchor.row(0) - start.row(0)) / (1.0 - STAGE);
        let stages = [
            pass()
                .store(start, &[value])
                .store(anchor, &[rate.expr().select(value, 0.0)])
                .store(speed, &[zero]),
            pass().store(anchor, &[start.row(0) + rise * (1.0 - STAGE)]).store(speed, &[zero]),
            pass().sum(&[square(value - rough), square(value)]),
        ];
        let keep = pass()
            .store(law.ends[1], &[value])
            .sum(&[square(value - law.ends[1].row(0)), square(value)]);
        Solver {
            name: law.name,
            rate,
            pace,
            sweep: engine.declare(sweep),
            check: engine.declare(check),
            stages: stages.map(|pass| engine.declare(pass)),
            undo: engine.declare(pass().store(trial, &start.rows()).store(speed, &[zero])),
            load: law.ends.map(|end| engine.declare(pass().store(trial, &end.rows()))),
            keep: engine.declare(keep),
            operator,
        }
    }

    /// Whether the sweeps have converged.
    fn converge(&self, relaxation: f64, engine: &mut Engine) -> Result<bool> {
        let (mut slowest, mut best, mut waited) = (FIRST_RATE, f64::INFINITY, 0);
        engine.set(self.pace[0], relaxation);
        engine.record_all(&self.operator.passes);
        engine.record(self.check);
        loop {
            let decay: f64 = f64::sqrt(slowest);
            engine.set(self.pace[1], (1.0 - decay) / (1.0 + decay));
            for _ in 0..(2.0 / decay).max(LEAST_SWEEPS) as u32 {
                engine.record(self.sweep);
                engine.record_all(&self.operator.passes);
            }
            let sums = engine.measure(self.check)?;
            if !sums.iter().all(|sum| sum.is_finite()) {
                return Ok(false);
            }
            let quotient = Some(relaxation * sums[0] / sums[1])
                .filter(|&quotient| quotient > 0.0)
                .unwrap_or(slowest);
            // A mode that is slower than the momentum allows for has further to go than it has come.
            let error = sums[2].sqrt() * (slowest / quotient).max(1.0);
            if error <= (TOLERANCE * sums[3].sqrt()).max(ROUNDING * sums[4].sqrt()) {
                return Ok(true);
            }
            (best, waited) = if error < 0.5 * best || quotient < 0.5 * slowest {
                (error, 0)
            } else {
                (best, waited + 1)
            };
            slowest = slowest.min(QUOTIENT_SHARE * quotient).max(LEAST_KEPT * slowest);
            if waited > PATIENCE || slowest < SINGULAR_RATE {
                return Ok(error <= TOLERABLE * sums[4].sqrt());
            }
        }
    }

    /// Runs some stages, and again with shorter sweeps if they fail.
    fn persist(
        &self,
        engine: &mut Engine,
        stages: impl Fn(f64, &mut Engine) -> Result<bool>,
    ) -> Result {
        for relaxation in [RELAXATION, CAUTION * RELAXATION] {
            engine.record(self.stages[0]);
            if stages(relaxation, engine)? {
                return Ok(());
            }
            engine.record(self.undo);
        }
        let message = format!(
            "the {} did not converge at t = {:.4e}",
            self.name,
            inputs::time().evaluate(|symbol| engine.value_of(symbol))
        );
        Err(Error::run(
            message,
            "check that its constants stay positive, and that what enters the body can leave it",
        ))
    }

    /// Takes the trial value to the steady state under the loads of a time.
    pub fn settle(&self, time: f64, engine: &mut Engine) -> Result {
        engine.set(self.rate, 0.0);
        engine.set_time(time, 0.0);
        self.persist(engine, |relaxation, engine| self.converge(relaxation, engine))
    }

    /// Takes it from one time to another. Gives the norms of a first-order error and of the value.
    pub fn step(&self, [from, to]: [f64; 2], engine: &mut Engine) -> Result<[f64; 2]> {
        engine.set(self.rate, 1.0 / (STAGE * (to - from)));
        self.persist(engine, |relaxation, engine| {
            engine.set_time(from + STAGE * (to - from), 0.0);
            let first = self.converge(relaxation, engine)?;
            engine.record(self.stages[1]);
            engine.set_time(to, 0.0);
            Ok(first && self.converge(relaxation, engine)?)
        })?;
        let sums = engine.measure(self.stages[2])?;
        Ok([sums[0].sqrt(), sums[1].sqrt()])
    }

    /// Takes back the last step.
    pub fn reject(&self, engine: &mut Engine) {
        engine.record(self.undo);
    }
}
