//! Nesterov's momentum on the solves of one load step, for a coupling that creeps, as a growing crack does.

use piola_runtime::{Domain, Engine, Field, Pass, PassId, Result, Uniform};

/// The most of its last change that a solve is carried on by.
const MOST_MOMENTUM: f64 = 0.95;

pub(crate) struct Acceleration {
    momentum: Uniform,
    /// Sums the product of what the latest solve has changed and of its step from the one before.
    agree: PassId,
    push: PassId,
    /// The solves since the momentum was last dropped.
    pub count: u32,
}

impl Acceleration {
    /// It carries the `end` of an interval beyond the `solved` value, but not above a ceiling.
    pub fn new([end, solved]: [Field; 2], ceiling: f64, engine: &mut Engine) -> Acceleration {
        let (last, momentum) =
            (engine.field("diffusion last solved", Domain::NODES, 1), engine.scratch_uniform(0.0));
        let (value, step) = (solved.row(0), solved.row(0) - last.row(0));
        let further = (value + momentum.expr() * step).min(value.max(ceiling));
        let pass = || Pass::new("diffuse", Domain::NODES);
        Acceleration {
            momentum,
            agree: engine.declare(pass().sum(&[(value - end.row(0)) * step])),
            push: engine.declare(pass().store(end, &[further]).store(last, &[value])),
            count: 0,
        }
    }

    /// Judges a solve before it replaces the end of its interval. One that pulls back drops the momentum.
    pub fn judge(&mut self, engine: &mut Engine) -> Result {
        self.count = if engine.measure(self.agree)?[0] > 0.0 { self.count + 1 } else { 0 };
        Ok(())
    }

    /// Carries that solve on, unless it `is_final`.
    pub fn push(&mut self, is_final: bool, engine: &mut Engine) {
        self.count *= u32::from(!is_final);
        let count = f64::from(self.count.saturating_sub(2));
        engine.set(self.momentum, (count / (count + 3.0)).min(MOST_MOMENTUM));
        engine.record(self.push);
    }
}
