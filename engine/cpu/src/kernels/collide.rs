//! Summing, relaxing and streaming populations.

use fearless_simd::prelude::*;
use piola_geometry::{Direction, LANES};

use super::Work;
use super::plan::{Offset, Rows};
use super::streams::{Bonds, Streams, axes, prefetch};
use crate::real::Real;

/// Whether a row starts a cache line.
#[inline(always)]
fn starts_line<R>(row: usize) -> bool {
    (row * LANES * size_of::<R>()).is_multiple_of(64)
}

impl<R: Real, S: Simd> Work<'_, R, S> {
    /// The populations in the low bonds along axis number `j`.
    ///
    /// # Safety
    /// The contract, for a row of the law.
    #[inline(always)]
    unsafe fn low<const D: usize>(self, bonds: &Bonds<R, D>, j: usize, row: usize) -> R::Lanes<S> {
        // SAFETY: the caller's.
        unsafe {
            let stored = self.read(bonds.low[j].add(row));
            if j == 0 {
                self.splat(*bonds.edge.add(row * LANES)).slide::<{ LANES - 1 }>(stored)
            } else {
                stored
            }
        }
    }

    /// # Safety
    /// The contract, for a row of the law.
    #[inline(always)]
    unsafe fn set_low<const D: usize>(
        self,
        bonds: &Bonds<R, D>,
        j: usize,
        row: usize,
        values: R::Lanes<S>,
    ) {
        // SAFETY: the caller's. The last stored lane belongs to the next chunk, which is in this task.
        unsafe {
            let to = bonds.low[j].add(row);
            if j == 0 {
                self.write(to, values.slide::<1>(self.splat((*to)[LANES - 1])));
                *bonds.edge.add(row * LANES) = values[0];
            } else {
                self.write(to, values);
            }
        }
    }

    /// Also asks for the populations of the block `ahead`.
    ///
    /// # Safety
    /// The contract, and `streams` are this block's.
    #[inline(always)]
    pub(super) unsafe fn moments<const D: usize>(
        self,
        rows: &Rows,
        streams: &Streams<R, D>,
        ahead: Option<&Streams<R, D>>,
    ) {
        for k in 0..self.block.chunks().len() {
            let bonds = streams.0[k];
            for &(row, register) in rows {
                if let Some(ahead) = ahead.filter(|_| starts_line::<R>(row)) {
                    prefetch(&ahead.0[k].high, row);
                    prefetch(&ahead.0[k].low, row);
                }
                // SAFETY: the caller's.
                unsafe {
                    let mut sum = self.read(bonds.high[0].add(row)) + self.low(&bonds, 0, row);
                    for j in 1..D {
                        sum += self.read(bonds.high[j].add(row)) + self.low(&bonds, j, row);
                    }
                    self.write(self.registers.at(register, k), sum);
                }
            }
        }
    }

    /// `terms` are as [`Kernel::collides`](piola_compute::backend::Kernel) lists them.
    ///
    /// # Safety
    /// The contract, and `streams` are this block's.
    #[inline(always)]
    pub(super) unsafe fn collide<const D: usize>(
        self,
        terms: &[Offset],
        streams: &Streams<R, D>,
        ahead: Option<&Streams<R, D>>,
    ) {
        for k in 0..self.block.chunks().len() {
            let bonds = streams.0[k];
            // SAFETY: the caller's.
            unsafe {
                let (keep, even, odd) =
                    (self.get(terms[0], k), self.get(terms[1], k), self.get(terms[2], k));
                for (row, terms) in terms[3..].chunks_exact(1 + D).enumerate() {
                    if let Some(ahead) = ahead {
                        prefetch(
                            if row % 2 == 0 { &ahead.0[k].high } else { &ahead.0[k].low },
                            row,
                        );
                        if starts_line::<R>(1) {
                            prefetch(
                                if row % 2 == 1 { &ahead.0[k].high } else { &ahead.0[k].low },
                                row,
                            );
                        }
                    }
                    let mean = even * self.get(terms[0], k);
                    for j in 0..D {
                        let flux = self.get(terms[1 + j], k);
                        let (up, down) =
                            (self.low(&bonds, j, row), self.read(bonds.high[j].add(row)));
                        self.set_low(
                            &bonds,
                            j,
                            row,
                            (-odd).mul_add(flux, keep.mul_add(down, mean)),
                        );
                        self.write(
                            bonds.high[j].add(row),
                            odd.mul_add(flux, keep.mul_add(up, mean)),
                        );
                    }
                }
            }
        }
    }

    /// # Safety
    /// The contract.
    #[inline(always)]
    pub(super) unsafe fn populate<const D: usize>(
        self,
        law: usize,
        direction: Direction,
        rows: &Rows,
    ) {
        let mut streams = Streams::<R, D>::empty();
        streams.aim(self.memory, law, self.parities[law], self.block);
        let j = axes::<R, D>(self.memory)
            .iter()
            .position(|&axis| axis == direction.axis())
            .unwrap_or(0);
        for k in 0..self.block.chunks().len() {
            for &(row, register) in rows {
                // SAFETY: the caller's.
                unsafe {
                    let values =
                        self.blend(self.block.masks[k], self.get(register, k), self.splat(R::ZERO));
                    // What moves up has come in through the low bond.
                    match direction.sign() {
                        1 => self.set_low(&streams.0[k], j, row, values),
                        _ => self.write(streams.0[k].high[j].add(row), values),
                    }
                }
            }
        }
    }
}
