//! Sums of products over the points of a batch, in the widest vectors of the processor. Those change no bit.

use fearless_simd::{Level, dispatch};

use crate::problem::ROWS;

/// The points of a batch.
pub(crate) const LANES: usize = 16;

/// A number at each of them.
pub(crate) type Lanes = [f64; LANES];

#[inline(always)]
fn add_product(sum: &mut Lanes, a: &Lanes, b: &Lanes) {
    for lane in 0..LANES {
        sum[lane] += a[lane] * b[lane];
    }
}

#[inline(always)]
pub(crate) fn product(a: &Lanes, b: &Lanes) -> Lanes {
    let mut result = *a;
    for lane in 0..LANES {
        result[lane] *= b[lane];
    }
    result
}

#[inline(always)]
pub(crate) fn total(lanes: &Lanes) -> f64 {
    let mut sums = [0.0; 4];
    (0..LANES).for_each(|lane| sums[lane % 4] += lanes[lane]);
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}

/// The values of some splines: for each, as many as the patch has slots.
#[derive(Clone, Copy)]
pub(crate) struct Splines<'a> {
    pub values: &'a [Lanes],
    pub slots: usize,
}

/// Some values that multiply one slot of each spline, and the place of the sums that this adds to.
pub(crate) struct Factor {
    pub sum: usize,
    pub slot: usize,
    pub values: Lanes,
}

impl Splines<'_> {
    /// One slot of one row of the function with these coefficients.
    pub fn combine(self, coefficients: &[[f64; ROWS]], row: usize, slot: usize) -> Lanes {
        dispatch!(Level::new(), _ => {
            let mut sum = [0.0; LANES];
            for (own, spline) in coefficients.iter().zip(self.values.chunks_exact(self.slots)) {
                add_product(&mut sum, &spline[slot], &[own[row]; LANES]);
            }
            sum
        })
    }

    /// Adds the products with some factors to `sums`, in which those of each spline lie `stride` after the ones before.
    pub fn spread(self, factors: &[Factor], sums: &mut [Lanes], stride: usize) {
        dispatch!(Level::new(), _ => {
            for alike in factors.chunk_by(|a, b| a.sum == b.sum) {
                for (k, spline) in self.values.chunks_exact(self.slots).enumerate() {
                    let place = &mut sums[alike[0].sum + k * stride];
                    let mut sum = *place;
                    for factor in alike {
                        add_product(&mut sum, &spline[factor.slot], &factor.values);
                    }
                    *place = sum;
                }
            }
        })
    }
}
