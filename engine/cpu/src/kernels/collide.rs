//! Summing, relaxing and streaming populations.

use std::array::from_fn;

use piola_expr::Register;
use piola_geometry::LANES;

use super::memory::{Bonds, Memory};
use super::tape::Registers;
use crate::plan::Rows;
use crate::real::Real;
use crate::tasks::{Block, CHUNKS};

/// The axes, with the lane axis first.
#[inline(always)]
fn axes<R, const D: usize>(memory: &Memory<R>) -> [usize; D] {
    from_fn(|k| (memory.layout.lattice.lane_axis() + k) % D)
}

/// # Safety
/// The contract.
#[inline(always)]
pub(super) unsafe fn moments<R: Real, const D: usize>(
    memory: &Memory<R>,
    law: usize,
    rows: &Rows,
    block: &Block,
    registers: Registers<R>,
) {
    let axes = axes::<R, D>(memory);
    for (k, &chunk) in block.chunks().iter().enumerate() {
        let bonds: [Bonds<R>; D] = from_fn(|j| memory.bonds(law, chunk as usize, axes[j]));
        for &(row, register) in rows {
            // SAFETY: the caller's.
            unsafe {
                let mut sum = [R::ZERO; LANES];
                for j in 0..D {
                    let (down, up) = (bonds[j].high.add(row).read(), bonds[j].low(row, j == 0));
                    sum =
                        from_fn(
                            |l| if j == 0 { down[l] + up[l] } else { sum[l] + (down[l] + up[l]) },
                        );
                }
                registers.at(register, k).write(sum);
            }
        }
    }
}

/// `terms` are as [`Kernel::collides`](piola_core::backend::Kernel) lists them.
///
/// # Safety
/// The contract.
#[inline(always)]
pub(super) unsafe fn collide<R: Real, const D: usize, const FUSED: bool>(
    memory: &Memory<R>,
    law: usize,
    terms: &[Register],
    block: &Block,
    registers: Registers<R>,
    ahead: &mut Prefetch,
) {
    let axes = axes::<R, D>(memory);
    for (k, &chunk) in block.chunks().iter().enumerate() {
        let bonds: [Bonds<R>; D] = from_fn(|j| memory.bonds(law, chunk as usize, axes[j]));
        // SAFETY: the caller's.
        unsafe {
            let [keep, even, odd] = from_fn(|term| registers.lanes(terms[term], k));
            for (row, terms) in terms[3..].chunks_exact(1 + D).enumerate() {
                ahead.advance();
                let state = registers.lanes(terms[0], k);
                let mean: [R; LANES] = from_fn(|l| even[l] * state[l]);
                for j in 0..D {
                    let flux = registers.lanes(*terms.get_unchecked(1 + axes[j]), k);
                    let (down, up) = (bonds[j].high.add(row).read(), bonds[j].low(row, j == 0));
                    let up = from_fn(|l| {
                        odd[l].mul_add::<FUSED>(flux[l], keep[l].mul_add::<FUSED>(up[l], mean[l]))
                    });
                    let down = from_fn(|l| {
                        (-odd[l])
                            .mul_add::<FUSED>(flux[l], keep[l].mul_add::<FUSED>(down[l], mean[l]))
                    });
                    bonds[j].high.add(row).write(up);
                    bonds[j].set_low(row, j == 0, down);
                }
            }
        }
    }
}

/// Asks for the next block's populations a little at a time, so that memory works while the
/// processor computes.
pub(super) struct Prefetch {
    starts: [*const u8; 6 * CHUNKS],
    count: usize,
    /// The bytes at each start.
    length: usize,
    /// The start being fetched, and the bytes of it that are done.
    next: (usize, usize),
}

impl Prefetch {
    const LINE: usize = 64;

    #[inline(always)]
    pub fn new<R: Real, const D: usize>(
        memory: &Memory<R>,
        law: Option<usize>,
        block: Option<&Block>,
    ) -> Prefetch {
        let mut ahead =
            Prefetch { starts: [std::ptr::null(); 6 * CHUNKS], count: 0, length: 0, next: (0, 0) };
        // A law that fits in cache needs no help.
        if let (Some(law), Some(block)) =
            (law.filter(|&law| memory.laws[law].bytes() > 1 << 20), block)
        {
            ahead.length = memory.laws[law].rows * LANES * size_of::<R>();
            for &chunk in block.chunks() {
                for axis in 0..D {
                    let bonds = memory.bonds(law, chunk as usize, axis);
                    let low = if axis == memory.layout.lattice.lane_axis() {
                        bonds.beside
                    } else {
                        bonds.below
                    };
                    ahead.starts[ahead.count..][..2]
                        .copy_from_slice(&[bonds.high.cast(), low.cast()]);
                    ahead.count += 2;
                }
            }
        }
        ahead
    }

    /// Fetches two lines.
    #[inline(always)]
    pub fn advance(&mut self) {
        let (start, done) = self.next;
        if start < self.count {
            for line in 0..2 {
                prefetch(self.starts[start].wrapping_add(done + line * Self::LINE));
            }
            let done = done + 2 * Self::LINE;
            self.next = if done < self.length { (start, done) } else { (start + 1, 0) };
        }
    }

    #[inline(always)]
    pub fn finish(mut self) {
        while self.next.0 < self.count {
            self.advance();
        }
    }
}

#[inline(always)]
fn prefetch(_address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 processor has it.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(_address.cast());
    }
}
