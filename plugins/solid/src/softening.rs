//! The share of its stiffness that a material works with in statics, if it is as good as rigid.
//!
//! Its waves would set the time step, and its stress would magnify the lattice's errors. That stress,
//! which the loads decide, stays the same. The guard watches what softening does to the result.

use piola_core::Uniform;
use piola_core::prelude::*;

/// A softened part keeps this many times the shear modulus of the softest.
const CONTRAST: f64 = 300.0;

/// One of a body's materials at rest.
pub(crate) struct Stiffness {
    /// The longitudinal and the shear modulus, in the lattice's unit.
    pub moduli: [f64; 2],
    pub may_soften: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Softening {
    /// The longitudinal modulus that no material exceeds, over that of the stiffest; and its first value.
    pub limit: (Uniform, f64),
    /// That of each phase. It is 1 for one that is never softened.
    pub shares: Vec<Expr>,
}

impl Softening {
    /// A phase that no node holds has no stiffness. `None` if none is stiff enough.
    pub fn new(phases: &[Option<Stiffness>], engine: &mut Engine) -> Option<Softening> {
        let present = || phases.iter().flatten();
        let softest = present().map(|phase| phase.moduli[1]).fold(f64::MAX, f64::min);
        let needed = |&Stiffness { moduli: [along, across], may_soften }: &Stiffness| {
            if may_soften { along * (CONTRAST * softest / across).min(1.0) } else { along }
        };
        let first = present().map(needed).fold(0.0, f64::max);
        let is_over = |phase: &&Stiffness| phase.moduli[0] > first;
        let limit = present().find(is_over).map(|_| engine.scratch_uniform(first))?;
        let share = |phase: &Option<Stiffness>| {
            let over = phase.as_ref().filter(is_over);
            over.map_or(Expr::one(), |phase| (limit.expr() / phase.moduli[0]).min(1.0))
        };
        Some(Softening { limit: (limit, first), shares: phases.iter().map(share).collect() })
    }
}
