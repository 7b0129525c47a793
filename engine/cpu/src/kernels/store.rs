//! Writing registers to memory, and reducing them.

use fearless_simd::prelude::*;
use piola_core::Total;
use piola_core::backend::{Reduction, Target};
use piola_geometry::LANES;

use super::Work;
use crate::plan::{Offset, Rows};
use crate::real::Real;

impl<R: Real, S: Simd> Work<'_, R, S> {
    /// # Safety
    /// The contract.
    #[inline(always)]
    pub(super) unsafe fn store<const D: usize>(self, target: Target, rows: &Rows) {
        let (memory, block) = (self.memory, self.block);
        if let Target::Population(law, _, direction) = target {
            // SAFETY: the caller's.
            return unsafe { self.populate::<D>(law, direction, rows) };
        }
        if block.interior && matches!(target, Target::NearSurface(..)) {
            return;
        }
        for (k, &chunk) in block.chunks().iter().enumerate() {
            let (chunk, mask) = (chunk as usize, block.masks[k]);
            // SAFETY: the caller's. Only lanes that hold an element are scattered.
            unsafe {
                macro_rules! scatter {
                    ($table:expr, |$entry:ident| $start:expr) => {
                        let mut starts = [std::ptr::null_mut::<R>(); LANES];
                        for (start, &$entry) in
                            starts.iter_mut().zip(&$table[chunk * LANES..][..LANES])
                        {
                            *start = $start;
                        }
                        let in_line = mask == u8::MAX && super::load::are_in_line(&starts);
                        for &(row, register) in rows {
                            let from = self.registers.at(register, k).cast::<R>();
                            let copy = |lane: usize| {
                                starts[lane]
                                    .add(row * LANES)
                                    .copy_from_nonoverlapping(from.add(lane), 1)
                            };
                            match mask {
                                _ if in_line => self.write(
                                    starts[0].add(row * LANES).cast(),
                                    self.get(register, k),
                                ),
                                u8::MAX => (0..LANES).for_each(copy),
                                _ => (0..mask.count_ones() as usize).for_each(copy),
                            }
                        }
                    };
                }
                match target {
                    Target::Field(id, _) | Target::NearSurface(id, _) => {
                        let start = memory.fields[id].chunk(chunk);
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
                    Target::Scatter(id, _, index) => {
                        let element = memory.fields[id].elements();
                        scatter!(memory.indices[index], |number| element(number as usize));
                    }
                    Target::Incoming(law, _) => {
                        let population = memory.link_populations(law, self.parities[law]);
                        scatter!(memory.layout.links, |slots| population(slots[0]));
                    }
                    Target::Population(..) => {}
                }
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
