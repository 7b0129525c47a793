//! The inner loops, and all of the crate's `unsafe`.
//!
//! # Safety
//!
//! Threads share fields through raw pointers. That is sound because of the *contract* that the
//! engine checks before it declares a pass, and that the tasks keep:
//!
//! - Every row, index and range lies within its buffer, and no buffer that a pass uses is released.
//! - What one element stores, no other element of the pass loads or stores.
//! - Each chunk is in one task, as are chunks that follow each other along the lane axis.
//! - Every register of a plan is below its count, and no operation writes one that it reads.

#![allow(unsafe_code)]

mod collide;
mod gather;
mod load;
mod memory;
mod store;
mod tape;

use std::cell::RefCell;

use fearless_simd::{Level, Simd, dispatch};
pub(crate) use gather::gather;
pub(crate) use memory::{Memory, Storage};
use piola_core::Total;
use piola_core::backend::{Reduction, Value};
use piola_geometry::LANES;

use self::collide::Prefetch;
use self::tape::{Line, Registers};
use crate::plan::Plan;
use crate::real::Real;
use crate::tasks::{Block, Task};

/// The numbers of one row of a chunk.
type Lanes<R> = [R; LANES];

thread_local! {
    static SCRATCH: RefCell<Vec<Line>> = RefCell::default();
}

/// A pass that is ready for its tasks.
pub(crate) struct Launch<'a, R> {
    memory: &'a Memory<R>,
    /// The general plan, and perhaps one for the interior.
    plans: &'a [Plan],
    invariants: Vec<Vec<R>>,
    level: Level,
}

impl<'a, R: Real> Launch<'a, R> {
    pub fn new(
        memory: &'a Memory<R>,
        plans: &'a [Plan],
        uniforms: &[f64],
        level: Level,
    ) -> Launch<'a, R> {
        let invariants =
            plans.iter().map(|plan| plan.program.invariants(uniforms).map(R::from_f64).collect());
        Launch { memory, plans, invariants: invariants.collect(), level }
    }

    /// Runs one task and returns its reductions.
    pub fn run(&self, task: &Task) -> Vec<Total> {
        SCRATCH.with_borrow_mut(|scratch| {
            dispatch!(self.level, simd => match (is_fused(simd), self.memory.layout.lattice.dim()) {
                (true, 2) => self.blocks::<2, true>(task, scratch),
                (true, _) => self.blocks::<3, true>(task, scratch),
                (false, 2) => self.blocks::<2, false>(task, scratch),
                (false, _) => self.blocks::<3, false>(task, scratch),
            })
        })
    }

    #[inline(always)]
    fn blocks<const D: usize, const FUSED: bool>(
        &self,
        task: &Task,
        scratch: &mut Vec<Line>,
    ) -> Vec<Total> {
        let banks = Registers::<R>::banks(scratch, self.plans, &self.invariants);
        let mut totals: Vec<Total> =
            self.plans[0].reductions.iter().map(|r| r.0.identity()).collect();
        let streamed = self.plans[0].loads.iter().find_map(|load| match load.0.value {
            Value::Moment(law, _) => Some(law),
            _ => None,
        });
        for (k, block) in task.iter().enumerate() {
            let variant = usize::from(block.interior).min(self.plans.len() - 1);
            let (plan, registers) = (&self.plans[variant], banks[variant]);
            // SAFETY: the contract.
            unsafe {
                for (source, rows) in &plan.loads {
                    load::load::<R, D>(self.memory, *source, rows, block, registers);
                }
                let mut ahead = Prefetch::new::<R, D>(self.memory, streamed, task.get(k + 1));
                for &(op, to, from) in &plan.operations {
                    ahead.advance();
                    registers.apply::<FUSED>(op, to, from);
                }
                for (target, rows) in &plan.stores {
                    store::store(self.memory, *target, rows, block, registers);
                }
                for (total, &(kind, register)) in totals.iter_mut().zip(&plan.reductions) {
                    *total = reduce(kind, *total, block, |k| registers.lanes(register, k));
                }
                if let Some((law, terms)) = &plan.collision {
                    collide::collide::<R, D, FUSED>(
                        self.memory,
                        *law,
                        terms,
                        block,
                        registers,
                        &mut ahead,
                    );
                }
                ahead.finish();
            }
        }
        totals
    }
}

#[inline(always)]
fn reduce<R: Real>(
    kind: Reduction,
    mut total: Total,
    block: &Block,
    values: impl Fn(usize) -> Lanes<R>,
) -> Total {
    let mut sums = [0.0; LANES];
    for (k, &chunk) in block.chunks().iter().enumerate() {
        let (values, mask) = (values(k), block.masks[k]);
        if kind == Reduction::Sum {
            let values = store::masked(values, mask);
            (0..LANES).for_each(|lane| sums[lane] += values[lane].to_f64());
        } else if !values.iter().fold(true, |all, &value| all & (value < R::from_f64(total.value)))
        {
            for lane in (0..LANES).filter(|lane| mask >> lane & 1 == 1) {
                total = kind.combine(
                    total,
                    Total::new(values[lane].to_f64(), chunk * LANES as u32 + lane as u32),
                );
            }
        }
    }
    total.value += sums.iter().sum::<f64>();
    total
}

/// Whether the instruction set multiplies and adds in one step.
#[inline(always)]
fn is_fused<S: Simd>(simd: S) -> bool {
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    return matches!(simd.level(), Level::Avx512(_) | Level::Avx2(_));
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
    return cfg!(target_arch = "aarch64") && !simd.level().is_fallback();
}

/// The name of the instruction set that kernels use.
pub(crate) fn vector_name(level: Level) -> &'static str {
    match level {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Avx512(_) => "AVX-512",
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Avx2(_) => "AVX2",
        #[cfg(target_arch = "aarch64")]
        Level::Neon(_) => "NEON",
        _ => "baseline vectors",
    }
}
