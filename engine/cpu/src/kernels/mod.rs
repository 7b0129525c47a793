//! The inner loops, and all of the crate's `unsafe`.
//!
//! # Safety
//!
//! Threads share fields through raw pointers. That is sound because of the *contract* that
//! [`contract`](crate::contract) checks before a pass is declared, and that the tasks keep:
//!
//! - Every row, index and range lies within its buffer, and no buffer that a pass uses is released.
//! - What one element stores, no other element of the pass loads or stores.
//! - Each chunk is in one task, as are chunks that share an entry along the lane axis.
//! - Passes overlap only in tiles, whose order rests on a `Footprint` that lists every access here.
//! - Every register of a plan is below its count, and no operation writes one that it reads.

#![allow(unsafe_code)]

mod call;
mod collide;
mod gather;
mod heaps;
mod load;
mod memory;
pub(crate) mod native;
pub(crate) mod plan;
mod scattered;
mod store;
mod streams;
mod tape;
mod transfer;

use std::cell::RefCell;

pub(crate) use call::{executable, function_address};
use fearless_simd::{Level, dispatch, prelude::*};
pub(crate) use gather::gather;
pub use heaps::limit_heaps;
pub(crate) use heaps::{return_free_memory, suit_heaps};
pub(crate) use load::{mask_beside, walk};
pub(crate) use memory::{Memory, Storage};
use piola_compute::Total;
use piola_compute::backend::Value;
use piola_geometry::LANES;
pub(crate) use transfer::{pack, unpack};

use self::memory::CacheLine;
use self::plan::{Offset, Plan};
use self::streams::Streams;
use self::tape::Registers;
use crate::real::Real;
use crate::tasks::{Block, Task};

/// The numbers of one row of a chunk, in memory.
type Row<R> = [R; LANES];

thread_local! {
    static SCRATCH: RefCell<Vec<CacheLine>> = RefCell::default();
}

/// A pass that is ready for its tasks.
pub(crate) struct Launch<'a, R> {
    memory: &'a Memory<R>,
    /// The general plan, and perhaps one for the interior.
    plans: &'a [Plan],
    invariants: Vec<Vec<R>>,
    bases: Vec<Vec<usize>>,
    /// For each law, the parity of its next collision.
    parities: Vec<bool>,
    level: Level,
}

/// One block on its way through a plan.
#[derive(Clone, Copy)]
struct Work<'a, R, S> {
    simd: S,
    memory: &'a Memory<R>,
    parities: &'a [bool],
    block: &'a Block,
    registers: Registers<R>,
}

impl<R: Real, S: Simd> Work<'_, R, S> {
    /// # Safety
    /// `from` can be read.
    #[inline(always)]
    unsafe fn read(self, from: *const Row<R>) -> R::Lanes<S> {
        const { assert!(size_of::<R::Lanes<S>>() == size_of::<Row<R>>()) };
        // SAFETY: the caller's. A vector is its numbers and an empty token, of which `self` holds one.
        unsafe { from.cast::<R::Lanes<S>>().read_unaligned() }
    }

    /// # Safety
    /// `to` can be written.
    #[inline(always)]
    unsafe fn write(self, to: *mut Row<R>, values: R::Lanes<S>) {
        // SAFETY: the caller's.
        unsafe { to.cast::<R::Lanes<S>>().write_unaligned(values) }
    }

    /// The lanes of chunk `k` of a register.
    ///
    /// # Safety
    /// The register exists.
    #[inline(always)]
    unsafe fn get(self, register: Offset, k: usize) -> R::Lanes<S> {
        // SAFETY: the caller's.
        unsafe { self.read(self.registers.at(register, k)) }
    }

    #[inline(always)]
    fn splat(self, value: R) -> R::Lanes<S> {
        R::Lanes::<S>::simd_from(self.simd, value)
    }

    /// `values` in the lanes whose bit is set, and `others` in the rest.
    #[inline(always)]
    fn blend(self, mask: u8, values: R::Lanes<S>, others: R::Lanes<S>) -> R::Lanes<S> {
        <R::Lanes<S> as SimdBase<S>>::Mask::from_bitmask(self.simd, mask.into())
            .select(values, others)
    }
}

impl<'a, R: Real> Launch<'a, R> {
    pub fn new(
        memory: &'a Memory<R>,
        plans: &'a [Plan],
        uniforms: &[f64],
        parities: &[bool],
        level: Level,
    ) -> Launch<'a, R> {
        let invariants =
            plans.iter().map(|plan| plan.program.invariants(uniforms).map(R::from_f64).collect());
        Launch {
            memory,
            plans,
            invariants: invariants.collect(),
            bases: plans.iter().map(|plan| call::bases(plan, memory, parities)).collect(),
            parities: parities.to_vec(),
            level,
        }
    }

    /// Runs one task and returns its reductions.
    pub fn run(&self, task: &Task) -> Vec<Total> {
        SCRATCH.with_borrow_mut(|scratch| match self.memory.layout.lattice.dim() {
            2 => dispatch!(self.level, simd => self.blocks::<_, 2>(simd, task, scratch)),
            _ => dispatch!(self.level, simd => self.blocks::<_, 3>(simd, task, scratch)),
        })
    }

    #[inline(always)]
    fn blocks<S: Simd, const D: usize>(
        &self,
        simd: S,
        task: &Task,
        scratch: &mut Vec<CacheLine>,
    ) -> Vec<Total> {
        let banks = Registers::<R>::banks(scratch, self.plans, &self.invariants);
        let mut totals: Vec<Total> =
            self.plans[0].reductions.iter().map(|r| r.0.identity()).collect();
        let is_interpreted = self.plans.iter().any(|plan| plan.native.is_none());
        let (law, parities) =
            (self.plans[0].streamed.filter(|_| is_interpreted), &self.parities[..]);
        let mut streams = [Streams::<R, D>::empty(); 2];
        if let (Some(law), Some(first)) = (law, task.first()) {
            streams[0].aim(self.memory, law, parities[law], first);
        }
        for (k, block) in task.iter().enumerate() {
            let variant = usize::from(block.interior).min(self.plans.len() - 1);
            let plan = &self.plans[variant];
            let work =
                Work { simd, memory: self.memory, parities, block, registers: banks[variant] };
            let mut ahead = None;
            if let (Some(law), Some(next)) = (law, task.get(k + 1)) {
                streams[(k + 1) % 2].aim(self.memory, law, parities[law], next);
                ahead = Streams::<R, D>::need_prefetch(self.memory, law)
                    .then_some(&streams[(k + 1) % 2]);
            }
            // SAFETY: the contract.
            unsafe {
                for (source, rows) in &plan.loads {
                    match source.value {
                        Value::Moment(id, _) if law == Some(id) => {
                            work.moments(
                                rows,
                                &streams[k % 2],
                                ahead.filter(|_| plan.collision.is_none()),
                            );
                        }
                        _ => work.load::<D>(*source, rows),
                    }
                }
                if let Some(native) = &plan.native {
                    if plan.streamed.is_some() {
                        streams::prefetch_below(self.memory, task.get(k + 3));
                    }
                    call::call(native, &self.bases[variant], block, work.registers);
                }
                for &(op, to, from) in &plan.operations {
                    work.registers.apply(simd, op, to, from);
                }
                for (target, rows) in &plan.stores {
                    work.store::<D>(*target, rows);
                }
                for (total, &(kind, register)) in totals.iter_mut().zip(&plan.reductions) {
                    *total = work.reduce(kind, *total, register);
                }
                if let Some(terms) = &plan.collision {
                    work.collide(terms, &streams[k % 2], ahead);
                }
            }
        }
        totals
    }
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
