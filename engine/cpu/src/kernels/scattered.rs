//! Loading and storing elements that lie anywhere.

use fearless_simd::prelude::*;
use piola_geometry::LANES;

use super::Work;
use super::plan::Rows;
use crate::real::Real;

/// Where the elements of a list have their rows in a buffer.
pub(super) struct Scattered<'a, T, F> {
    /// An entry for each element, padded to whole chunks.
    pub table: &'a [T],
    /// Finds row 0 from an entry.
    pub find: F,
}

impl<R, T: Copy, F: Fn(T) -> *mut R> Scattered<'_, T, F> {
    /// Row 0 of each lane of a chunk.
    #[inline(always)]
    fn starts(&self, chunk: u32) -> [*mut R; LANES] {
        let (entries, mut starts) =
            (&self.table.as_chunks::<LANES>().0[chunk as usize], [std::ptr::null_mut(); LANES]);
        super::streams::prefetch_line(
            entries.as_ptr().wrapping_add(2 * crate::tasks::WIDTH).cast(),
        );
        for lane in 0..LANES {
            starts[lane] = (self.find)(entries[lane]);
        }
        starts
    }
}

/// Whether elements lie side by side, as those along a flat face mostly do.
#[inline(always)]
fn are_in_line<R>(starts: &[*mut R; LANES]) -> bool {
    (1..LANES).rev().all(|lane| starts[lane] == starts[0].wrapping_add(lane))
}

impl<R: Real, S: Simd> Work<'_, R, S> {
    /// # Safety
    /// The contract, and every entry of the table is valid.
    #[inline(always)]
    pub(super) unsafe fn pick<T: Copy>(
        self,
        from: Scattered<'_, T, impl Fn(T) -> *mut R>,
        rows: &Rows,
    ) {
        for (k, &chunk) in self.block.chunks().iter().enumerate() {
            let mut starts = from.starts(chunk);
            // Padding points anywhere, and another tile may be writing there.
            if self.block.masks[k] != u8::MAX {
                let mask = self.block.masks[k];
                let first = starts[mask.trailing_zeros() as usize];
                starts =
                    std::array::from_fn(
                        |lane| if mask >> lane & 1 == 1 { starts[lane] } else { first },
                    );
            }
            // SAFETY: the caller's.
            unsafe {
                if are_in_line(&starts) {
                    for &(row, register) in rows {
                        self.write(
                            self.registers.at(register, k),
                            self.read(starts[0].add(row * LANES).cast()),
                        );
                    }
                    continue;
                }
                for &(row, register) in rows {
                    // Joined in a vector, since eight small stores would take twice as long.
                    let mut values = self.splat(starts[0].add(row * LANES).read());
                    for lane in 1..LANES {
                        values = self.blend(
                            1 << lane,
                            self.splat(starts[lane].add(row * LANES).read()),
                            values,
                        );
                    }
                    self.write(self.registers.at(register, k), values);
                }
            }
        }
    }

    /// Stores the lanes that hold an element.
    ///
    /// # Safety
    /// The contract.
    #[inline(always)]
    pub(super) unsafe fn scatter<T: Copy>(
        self,
        to: Scattered<'_, T, impl Fn(T) -> *mut R>,
        rows: &Rows,
    ) {
        for (k, &chunk) in self.block.chunks().iter().enumerate() {
            let (starts, mask) = (to.starts(chunk), self.block.masks[k]);
            let in_line = mask == u8::MAX && are_in_line(&starts);
            for &(row, register) in rows {
                let from = self.registers.at(register, k).cast::<R>();
                // SAFETY: the caller's.
                unsafe {
                    let copy = |lane: usize| {
                        starts[lane].add(row * LANES).copy_from_nonoverlapping(from.add(lane), 1)
                    };
                    match mask {
                        _ if in_line => {
                            self.write(starts[0].add(row * LANES).cast(), self.get(register, k))
                        }
                        u8::MAX => (0..LANES).for_each(copy),
                        _ => (0..LANES).filter(|lane| mask >> lane & 1 == 1).for_each(copy),
                    }
                }
            }
        }
    }
}
