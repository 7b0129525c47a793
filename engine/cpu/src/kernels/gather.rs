//! Weighted sums of scattered elements.

use piola_core::backend::Sums;
use piola_geometry::LANES;
use rayon::prelude::*;

use super::Storage;
use crate::real::Real;

pub(crate) fn gather<R: Real>(
    fields: &mut [Storage<R>],
    sums: &Sums,
    weights: &[R],
    threaded: bool,
) {
    let Ok([from, to]) = fields.get_disjoint_mut([sums.from, sums.to]) else { return };
    let (rows, width) = (from.rows, to.rows / from.rows);
    let (from, to) = (&*from.values(), to.values());
    let chunk = |(chunk, results): (usize, &mut [R])| {
        results.fill(R::ZERO);
        for (lane, terms) in sums.starts[chunk * LANES..].windows(2).take(LANES).enumerate() {
            for term in terms[0] as usize..terms[1] as usize {
                let element = sums.elements[term] as usize;
                let values = &from[element / LANES * rows * LANES + element % LANES..];
                for (k, &weight) in weights[term * width..][..width].iter().enumerate() {
                    for row in 0..rows {
                        results[(k * rows + row) * LANES + lane] += weight * values[row * LANES];
                    }
                }
            }
        }
    };
    match threaded {
        true => {
            to.par_chunks_mut(width * rows * LANES).enumerate().with_min_len(64).for_each(chunk)
        }
        false => to.chunks_mut(width * rows * LANES).enumerate().for_each(chunk),
    }
}
