//! Weighted sums of scattered elements.

use piola_compute::backend::Sums;
use piola_geometry::LANES;

use super::{Memory, Row, Storage};
use crate::real::Real;
use crate::tasks::Task;

/// Forms the sums of one task.
pub(crate) fn gather<R: Real>(memory: &Memory<R>, sums: &Sums, weights: &[R], task: &Task) {
    let (from, to) = (&memory.fields[sums.from], &memory.fields[sums.to]);
    let sum = match (from.rows, to.rows / from.rows) {
        (2, 1) => small::<R, 2, 1>,
        (3, 1) => small::<R, 3, 1>,
        (2, 2) => small::<R, 2, 2>,
        (3, 3) => small::<R, 3, 3>,
        _ => any::<R>,
    };
    for chunk in task.iter().flat_map(|block| block.chunks()).map(|&chunk| chunk as usize) {
        // SAFETY: the contract. The two fields differ, and this task alone has the chunk.
        unsafe {
            let results = std::slice::from_raw_parts_mut(to.chunk(chunk), to.rows);
            let starts =
                &sums.starts[chunk * LANES..sums.starts.len().min((chunk + 1) * LANES + 1)];
            // Zeros that are never written take no memory.
            let is_zero = |row: &Row<R>| row.iter().all(|value| value.to_f64() == 0.0);
            if starts.first() != starts.last() || !results.iter().all(is_zero) {
                sum(from, starts, &sums.elements, weights, results);
            }
        }
    }
}

/// The sums whose terms begin at `starts`, each in its lane of `results`.
///
/// # Safety
/// The contract.
unsafe fn any<R: Real>(
    from: &Storage<R>,
    starts: &[u32],
    elements: &[u32],
    weights: &[R],
    results: &mut [Row<R>],
) {
    let (width, element) = (results.len() / from.rows, from.elements());
    results.fill([R::ZERO; LANES]);
    for (lane, terms) in starts.windows(2).enumerate() {
        for term in terms[0] as usize..terms[1] as usize {
            for (k, &weight) in weights[term * width..][..width].iter().enumerate() {
                for row in 0..from.rows {
                    // SAFETY: the caller's.
                    let value = unsafe { element(elements[term] as usize).add(row * LANES).read() };
                    results[k * from.rows + row][lane] += weight * value;
                }
            }
        }
    }
}

/// [`any`], with the sums of a lane in registers.
///
/// # Safety
/// The contract, and the field has `ROWS`.
unsafe fn small<R: Real, const ROWS: usize, const WIDTH: usize>(
    from: &Storage<R>,
    starts: &[u32],
    elements: &[u32],
    weights: &[R],
    results: &mut [Row<R>],
) {
    let (weights, element) = (weights.as_chunks::<WIDTH>().0, from.elements());
    for (lane, terms) in starts.windows(2).enumerate() {
        let (terms, mut sums) = (terms[0] as usize..terms[1] as usize, [[R::ZERO; ROWS]; WIDTH]);
        for (&number, weights) in elements[terms.clone()].iter().zip(&weights[terms]) {
            for row in 0..ROWS {
                // SAFETY: the caller's.
                let value = unsafe { element(number as usize).add(row * LANES).read() };
                (0..WIDTH).for_each(|k| sums[k][row] += weights[k] * value);
            }
        }
        results.iter_mut().zip(sums.as_flattened()).for_each(|(row, &sum)| row[lane] = sum);
    }
}
