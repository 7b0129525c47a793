//! Where the populations of a block lie.

use piola_geometry::LANES;

use super::{Memory, Row};
use crate::real::Real;
use crate::tasks::{Block, CHUNKS};

/// A law of this many bytes stays in cache, and needs no prefetching.
const CACHED: usize = 1 << 20;

/// Row 0 of the slots that a chunk's nodes own.
#[derive(Clone, Copy)]
pub(super) struct Bonds<R, const D: usize> {
    /// The high bonds along each of [`axes`].
    pub high: [*mut Row<R>; D],
    /// The low bonds. Along the lane axis they lie one lane down, so lane 0 is missing.
    pub low: [*mut Row<R>; D],
    /// The low bond of lane 0 along the lane axis. Rows follow at steps of `LANES`.
    pub edge: *mut R,
}

/// The axes, with the lane axis first.
#[inline(always)]
pub(super) fn axes<R, const D: usize>(memory: &Memory<R>) -> [usize; D] {
    std::array::from_fn(|j| memory.layout.axis(j))
}

/// The bonds of each chunk of a block.
#[derive(Clone, Copy)]
pub(super) struct Streams<R, const D: usize>(pub [Bonds<R, D>; CHUNKS]);

impl<R: Real, const D: usize> Streams<R, D> {
    #[inline(always)]
    pub fn empty() -> Streams<R, D> {
        let null = std::ptr::null_mut();
        Streams([Bonds { high: [null; D], low: [null; D], edge: null.cast() }; CHUNKS])
    }

    #[inline(always)]
    pub fn aim(&mut self, memory: &Memory<R>, law: usize, parity: bool, block: &Block) {
        let (layout, storage, axes) = (&*memory.layout, &memory.laws[law], axes::<R, D>(memory));
        let [high, low] =
            [parity, !parity].map(|slot| storage.chunk(usize::from(slot) * layout.entries));
        for (bonds, &chunk) in self.0.iter_mut().zip(block.chunks()) {
            let below = layout.below[chunk as usize];
            prefetch_line(layout.below.as_ptr().wrapping_add(chunk as usize + 4 * CHUNKS).cast());
            for j in 0..D {
                let own = (axes[j] * layout.stride + chunk as usize) * storage.rows;
                let lower = low.wrapping_add(below[axes[j]] as usize * storage.rows);
                bonds.high[j] = high.wrapping_add(own);
                bonds.low[j] = if j == 0 { low.wrapping_add(own) } else { lower };
                if j == 0 {
                    bonds.edge = lower.cast::<R>().wrapping_add(LANES - 1);
                }
            }
        }
    }

    #[inline(always)]
    pub fn need_prefetch(memory: &Memory<R>, law: usize) -> bool {
        memory.laws[law].bytes() > CACHED
    }
}

/// Asks for a row of some bonds, so that memory works while the processor computes.
#[inline(always)]
pub(super) fn prefetch<R, const D: usize>(bonds: &[*mut Row<R>; D], row: usize) {
    for start in bonds {
        prefetch_line(start.wrapping_add(row).cast());
    }
}

#[inline(always)]
pub(super) fn prefetch_line(_address: *const i8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 processor has it.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(_address);
    }
    #[cfg(all(target_arch = "aarch64", not(miri)))]
    // SAFETY: a prefetch never faults, and changes no register or memory.
    unsafe {
        std::arch::asm!("prfm pldl2keep, [{}]", in(reg) _address, options(nostack, preserves_flags, readonly));
    }
}

/// Asks for the table that leads a coming block to its low bonds.
#[inline(always)]
pub(super) fn prefetch_below<R>(memory: &Memory<R>, block: Option<&Block>) {
    if let Some(block) = block {
        let first = memory.layout.below.as_ptr().wrapping_add(block.terminated()[0] as usize);
        [0, CHUNKS - 1].into_iter().for_each(|k| prefetch_line(first.wrapping_add(k).cast()));
    }
}
