//! Loading and storing elements that lie anywhere.

use fearless_simd::prelude::*;
use piola_geometry::LANES;

use super::Work;
use super::memory::Storage;
use super::streams::prefetch_line;
use crate::plan::Rows;
use crate::real::Real;

/// Scattered reads of a buffer of this many bytes miss the cache.
const DISTANT: usize = 1 << 21;
/// How many chunks ahead their memory is asked for.
const LEAD: usize = 4;

/// Where the elements of a list have their rows in a buffer.
pub(super) struct Scattered<'a, R, T, F> {
    pub storage: &'a Storage<R>,
    /// An entry for each element, padded to whole chunks.
    pub table: &'a [T],
    /// Finds row 0 from an entry.
    pub find: F,
}

impl<R: Real, T: Copy, F: Fn(T) -> *mut R> Scattered<'_, R, T, F> {
    /// Row 0 of each lane of a chunk. Also asks for the rows of a later chunk.
    #[inline(always)]
    fn starts(&self, chunk: usize, rows: &Rows) -> [*mut R; LANES] {
        let chunks = self.table.as_chunks::<LANES>().0;
        if let Some(later) = chunks.get(chunk + *AHEAD).filter(|_| self.storage.bytes() > DISTANT) {
            let [first, last] =
                [rows[0].0, rows[rows.len() - 1].0].map(|row| row * LANES * size_of::<R>());
            let mut before = 0;
            for &entry in later {
                let start = (self.find)(entry).cast::<i8>();
                let mut line = start.wrapping_add(first).map_addr(|address| address & !63);
                if std::mem::replace(&mut before, line.addr()) != line.addr() {
                    while line <= start.wrapping_add(last) {
                        prefetch_line(line);
                        line = line.wrapping_add(64);
                    }
                }
            }
        }
        let mut starts = [std::ptr::null_mut(); LANES];
        for lane in 0..LANES {
            starts[lane] = (self.find)(chunks[chunk][lane]);
        }
        starts
    }
}
static AHEAD: std::sync::LazyLock<usize> = std::sync::LazyLock::new(|| crate::tune("LEAD", LEAD));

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
        from: Scattered<'_, R, T, impl Fn(T) -> *mut R>,
        rows: &Rows,
    ) {
        for (k, &chunk) in self.block.chunks().iter().enumerate() {
            let starts = from.starts(chunk as usize, rows);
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
        to: Scattered<'_, R, T, impl Fn(T) -> *mut R>,
        rows: &Rows,
    ) {
        for (k, &chunk) in self.block.chunks().iter().enumerate() {
            let (starts, mask) = (to.starts(chunk as usize, rows), self.block.masks[k]);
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
                        _ => (0..mask.count_ones() as usize).for_each(copy),
                    }
                }
            }
        }
    }
}
