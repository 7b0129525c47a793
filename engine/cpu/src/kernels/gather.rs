//! Weighted sums of scattered elements.

use piola_core::backend::Sums;
use piola_geometry::LANES;

use super::Memory;
use crate::real::Real;
use crate::tasks::Task;

/// Forms the sums of one task.
pub(crate) fn gather<R: Real>(memory: &Memory<R>, sums: &Sums, weights: &[R], task: &Task) {
    let (from, to) = (&memory.fields[sums.from], &memory.fields[sums.to]);
    let (width, element) = (to.rows / from.rows, from.elements());
    for chunk in task.iter().flat_map(|block| block.chunks()).map(|&chunk| chunk as usize) {
        // SAFETY: the contract. The two fields differ, and this task alone has the chunk.
        let results = unsafe { std::slice::from_raw_parts_mut(to.chunk(chunk), to.rows) };
        results.fill([R::ZERO; LANES]);
        for (lane, terms) in sums.starts[chunk * LANES..].windows(2).take(LANES).enumerate() {
            for term in terms[0] as usize..terms[1] as usize {
                let values = element(sums.elements[term] as usize);
                for (k, &weight) in weights[term * width..][..width].iter().enumerate() {
                    for row in 0..from.rows {
                        // SAFETY: the contract.
                        let value = unsafe { values.add(row * LANES).read() };
                        results[k * from.rows + row][lane] += weight * value;
                    }
                }
            }
        }
    }
}
