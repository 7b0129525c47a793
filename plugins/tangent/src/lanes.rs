//! A number at each point of a batch.

use aligned_vec::{AVec, ConstAlign};

/// The points of a batch.
pub(crate) const LANES: usize = 16;

/// A number at each of them.
pub(crate) type Lanes = [f64; LANES];

/// The numbers of the widest vector.
pub(crate) const VECTOR: usize = 8;

/// A list that starts a cache line. A vector that straddles two takes twice as long.
#[derive(Debug)]
pub(crate) struct Aligned<T>(AVec<T, ConstAlign<64>>);

impl<T> Default for Aligned<T> {
    fn default() -> Self {
        Aligned(AVec::new(64))
    }
}

impl<T> std::ops::Deref for Aligned<T> {
    type Target = AVec<T, ConstAlign<64>>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<T> std::ops::DerefMut for Aligned<T> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl<T: Copy> Aligned<T> {
    /// Makes it so many copies of a value.
    pub fn reset(&mut self, length: usize, value: T) {
        self.truncate(length);
        self.fill(value);
        self.resize(length, value);
    }

    /// Its first so many, whatever they hold.
    pub fn room(&mut self, length: usize, value: T) -> &mut [T] {
        if self.len() < length {
            self.resize(length, value);
        }
        &mut self[..length]
    }
}

#[inline(always)]
pub(crate) fn add_product(sum: &mut Lanes, a: &Lanes, b: &Lanes) {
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
pub(crate) fn total<const N: usize>(lanes: &[f64; N]) -> f64 {
    let mut sums = [0.0; 4];
    (0..N).for_each(|lane| sums[lane % 4] += lanes[lane]);
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}
