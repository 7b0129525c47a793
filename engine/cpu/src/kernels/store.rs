//! Writing registers to memory, and reducing them.

use fearless_simd::prelude::*;
use piola_compute::Total;
use piola_compute::backend::{Reduction, Target};
use piola_geometry::LANES;

use super::Work;
use super::plan::{Offset, Rows};
use crate::real::Real;

impl<R: Real, S: Simd> Work<'_, R, S> {
    /// # Safety
    /// The contract.
    #[inline(always)]
    pub(super) unsafe fn store<const D: usize>(self, target: Target, rows: &Rows) {
        let (memory, block) = (self.memory, self.block);
        // SAFETY: the caller's.
        unsafe {
            match target {
                Target::NearSurface(..) if block.interior => {}
                Target::Field(id, _) | Target::NearSurface(id, _) => {
                    for (k, &chunk) in block.chunks().iter().enumerate() {
                        let (start, mask) =
                            (memory.fields[id].chunk(chunk as usize), block.masks[k]);
                        for &(row, register) in rows {
                            let (to, values) = (start.add(row), self.get(register, k));
                            memory.fields[id].prefetch_after(to);
                            // Lanes with no element keep what they have, which outside the body is zero.
                            self.write(
                                to,
                                if mask == u8::MAX {
                                    values
                                } else {
                                    self.blend(mask, values, self.read(to))
                                },
                            );
                        }
                    }
                }
                Target::Scatter(id, _, index) => self.scatter(memory.indexed(id, index), rows),
                Target::Incoming(law, _) => {
                    self.scatter(memory.at_links(law, 0, self.parities[law]), rows)
                }
                Target::Population(law, _, direction) => self.populate::<D>(law, direction, rows),
            }
        }
    }

    /// Adds the block's values of a register to a total.
    ///
    /// # Safety
    /// The register exists.
    #[inline(always)]
    pub(super) unsafe fn reduce(
        self,
        kind: Reduction,
        mut total: Total,
        register: Offset,
    ) -> Total {
        let mut sums = [0.0; LANES];
        for (k, &chunk) in self.block.chunks().iter().enumerate() {
            // SAFETY: the caller's.
            let (values, mask) = (unsafe { self.get(register, k) }, self.block.masks[k]);
            if kind == Reduction::Sum {
                let values = self.blend(mask, values, self.splat(R::ZERO));
                for lane in 0..LANES {
                    sums[lane] += values[lane].to_f64();
                }
            } else if !values.simd_le(self.splat(R::from_f64(total.value))).all_true() {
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
}
