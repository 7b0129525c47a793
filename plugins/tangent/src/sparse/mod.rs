//! Symmetric matrices with a block for each two splines that meet, and their factors.

mod factor;
mod graph;
mod numbers;
mod ordering;
mod panels;
mod solve;

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::{Level, dispatch};
use rayon::prelude::*;

pub(crate) use self::factor::Factor;
pub(crate) use self::graph::Graph;
use self::panels::Panels;
use crate::extraction::with_rows;
use crate::vectors::add;

/// The parts of a matrix that are worth a thread to add them.
const PARTS_A_THREAD: usize = 16;

/// Where a matrix and its factor have entries.
#[derive(Debug)]
pub(crate) struct Pattern {
    graph: Arc<Graph>,
    rows: usize,
    /// The column of each unknown, and those that only fill up a block.
    columns: Vec<u32>,
    spare: Vec<u32>,
    /// For each place, the number of its block on the diagonal. Those below that follow.
    starts: Vec<usize>,
    panels: Panels,
}

/// A matrix, by the blocks of its lower triangle.
#[derive(Clone, Debug)]
pub(crate) struct Symmetric {
    pattern: Arc<Pattern>,
    values: Vec<f64>,
}

/// A dense part of a matrix.
pub(crate) struct Blocks {
    /// Those of its splines in the order of elimination, rising.
    pub places: Vec<u32>,
    /// The blocks of its lower triangle, by columns, as is each of them.
    pub values: Vec<f64>,
}

impl Pattern {
    /// For blocks of this many rows. `None` if the memory runs out.
    pub fn new(graph: &Arc<Graph>, rows: usize) -> Option<Arc<Pattern>> {
        Pattern::padded(graph, &vec![rows; graph.places.len()])
    }

    /// For splines that each have their own number of rows.
    pub fn padded(graph: &Arc<Graph>, own_rows: &[usize]) -> Option<Arc<Pattern>> {
        let rows = own_rows.iter().copied().max()?;
        let (size, blocks) = (rows as u32, || graph.places.iter().zip(own_rows));
        let columns = blocks().flat_map(|(at, &own)| size * at..size * at + own as u32).collect();
        let spare =
            blocks().flat_map(|(at, &own)| size * at + own as u32..size * (at + 1)).collect();
        let mut starts = vec![0];
        for (near, place) in graph.neighbours.iter().zip(0..) {
            starts
                .push(starts[place as usize] + near.len() - near.partition_point(|&it| it < place));
        }
        let panels = Panels::new(graph, rows)?;
        Some(Arc::new(Pattern { graph: graph.clone(), rows, columns, spare, starts, panels }))
    }

    /// Some unknowns in the order of the columns.
    fn ordered(&self, x: &[f64]) -> Vec<f64> {
        let mut ordered = vec![0.0; self.rows * self.graph.places.len()];
        x.iter().zip(&self.columns).for_each(|(&value, &column)| ordered[column as usize] = value);
        ordered
    }

    /// Adds a multiple of what some parts have in some columns to the values of those.
    fn add<const N: usize>(
        &self,
        parts: &[Blocks],
        weight: f64,
        columns: Range<u32>,
        values: &mut [f64],
    ) {
        let values = values.as_chunks_mut::<N>().0.as_chunks_mut::<N>().0;
        dispatch!(Level::new(), _ => for Blocks { places, values: blocks } in parts {
            let mut blocks = blocks.as_chunks::<N>().0.as_chunks::<N>().0;
            for (k, &place) in places.iter().enumerate().take_while(|it| *it.1 < columns.end) {
                let own;
                (own, blocks) = blocks.split_at(places.len() - k);
                if place < columns.start {
                    continue;
                }
                let (near, mut depth) = (self.below(place as usize), 0);
                let column = &mut values[self.starts[place as usize] - self.starts[columns.start as usize]..];
                for (&other, block) in places[k..].iter().zip(own) {
                    while near[depth] < other {
                        depth += 1;
                    }
                    let mut sum = column[depth];
                    add(sum.as_flattened_mut(), weight, block.as_flattened());
                    (column[depth], depth) = (sum, depth + 1);
                }
            }
        })
    }

    /// The places of the blocks in a column, from the diagonal down.
    #[inline(always)]
    fn below(&self, place: usize) -> &[u32] {
        let near = &self.graph.neighbours[place];
        &near[near.len() - (self.starts[place + 1] - self.starts[place])..]
    }
}

impl Symmetric {
    pub fn zeros(pattern: &Arc<Pattern>) -> Symmetric {
        let values = vec![0.0; pattern.starts[pattern.starts.len() - 1] * pattern.rows.pow(2)];
        let mut matrix = Symmetric { pattern: pattern.clone(), values };
        pattern.spare.iter().for_each(|&column| *matrix.in_column(column) = 1.0);
        matrix
    }

    /// The entry on the diagonal.
    fn in_column(&mut self, column: u32) -> &mut f64 {
        let (rows, column) = (self.rows(), column as usize);
        &mut self.values
            [self.pattern.starts[column / rows] * rows * rows + column % rows * (rows + 1)]
    }

    pub fn diagonal(&mut self, unknown: usize) -> &mut f64 {
        self.in_column(self.pattern.columns[unknown])
    }

    /// The sum with a multiple of a matrix of the same pattern.
    pub fn plus(mut self, factor: f64, other: &Symmetric) -> Symmetric {
        self.values.iter_mut().zip(&other.values).for_each(|(sum, value)| *sum += factor * value);
        self
    }

    /// The blocks of a column from the diagonal down, each with its place.
    fn column<const N: usize>(
        &self,
        place: usize,
    ) -> impl Iterator<Item = (usize, &[[f64; N]; N])> {
        let blocks =
            &self.values.as_chunks::<N>().0.as_chunks::<N>().0[self.pattern.starts[place]..];
        self.pattern.below(place).iter().map(|&it| it as usize).zip(blocks)
    }

    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        let sums = with_rows!(self.rows(), self.times_ordered(&self.pattern.ordered(x)));
        self.pattern.columns.iter().map(|&column| sums[column as usize]).collect()
    }

    fn times_ordered<const N: usize>(&self, x: &[f64]) -> Vec<f64> {
        let x = x.as_chunks::<N>().0;
        let mut sums = vec![[0.0; N]; x.len()];
        for place in 0..x.len() {
            let mut own = [0.0; N];
            for (other, block) in self.column::<N>(place) {
                for (i, j) in (0..N * N).map(|k| (k / N, k % N)) {
                    own[i] += block[i][j] * x[other][j];
                    sums[other][j] += if other == place { 0.0 } else { block[i][j] * x[place][i] };
                }
            }
            (0..N).for_each(|i| sums[place][i] += own[i]);
        }
        sums.into_flattened()
    }

    /// The rows of a block.
    pub fn rows(&self) -> usize {
        self.pattern.rows
    }

    /// The place of a spline in the order of elimination.
    pub fn place(&self, spline: u32) -> u32 {
        self.pattern.graph.places[spline as usize]
    }

    /// Adds a multiple of some parts in turn. Each thread takes some of the columns of all.
    pub fn add(&mut self, parts: &[Blocks], weight: f64) {
        let (pattern, mut rest) = (&*self.pattern, &mut self.values[..]);
        let mut places: Vec<u32> =
            parts.iter().flat_map(|it| it.places.iter().step_by(8).copied()).collect();
        let threads =
            rayon::current_num_threads().min(parts.len() / PARTS_A_THREAD).min(places.len());
        if threads < 2 {
            return with_rows!(pattern.rows, pattern.add(parts, weight, 0..u32::MAX, rest));
        }
        places.sort_unstable();
        let cuts = (1..threads).map(|k| places[k * places.len() / threads]);
        let (mut first, mut shares) = (0, Vec::new());
        for end in cuts.chain([pattern.graph.places.len() as u32]) {
            let (own, blocks) =
                (first..end, pattern.starts[end as usize] - pattern.starts[first as usize]);
            shares.extend(
                rest.split_off_mut(..blocks * pattern.rows.pow(2)).map(|values| (own, values)),
            );
            first = end;
        }
        shares.into_par_iter().for_each(|(own, values)| {
            with_rows!(pattern.rows, pattern.add(parts, weight, own, values))
        });
    }
}

#[cfg(test)]
mod tests {
    use glam::{DVec3, IVec3};

    use super::*;
    use crate::basis::block;

    /// Solves with a matrix that has these cliques of splines. Its diagonal dominates, so the signs of that are those of the eigenvalues.
    fn solve(points: &[DVec3], cliques: &[Vec<u32>]) -> Vec<f64> {
        let pattern = Pattern::new(&Arc::new(Graph::new(points, cliques).unwrap()), 3).unwrap();
        let expected: Vec<f64> = (0..3 * points.len()).map(|k| (k as f64).sin()).collect();
        let entry = |i: usize, j: usize| match i == j {
            true => [90.0, 90.0, -90.0][i % 3],
            false => ((i * j + i + j) as f64).cos(),
        };
        let (mut matrix, mut product) = (Symmetric::zeros(&pattern), vec![0.0; expected.len()]);
        let mut parts = Vec::new();
        for clique in cliques {
            let mut clique = clique.clone();
            clique.sort_by_key(|&spline| matrix.place(spline));
            clique.dedup();
            let unknown = |place: usize, row: usize| 3 * clique[place] as usize + row;
            let lower = (0..clique.len()).flat_map(|b| (b..clique.len()).map(move |a| (b, a)));
            let values = lower.flat_map(|(b, a)| {
                (0..9).map(move |k| entry(unknown(b, k / 3), unknown(a, k % 3)))
            });
            let places = clique.iter().map(|&spline| matrix.place(spline)).collect();
            parts.push(Blocks { places, values: values.collect() });
            let all = || (0..3 * clique.len()).map(|k| unknown(k / 3, k % 3));
            all().for_each(|i| product[i] += all().map(|j| entry(i, j) * expected[j]).sum::<f64>());
        }
        matrix.add(&parts, 1.0);
        assert!(matrix.times(&expected).iter().zip(&product).all(|(a, b)| (a - b).abs() < 1e-10));
        let factor = matrix.factor().unwrap();
        factor.solve_all(&mut [&mut product]);
        assert!(product.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-12));
        assert_eq!(factor.negatives(), points.len());
        product
    }

    #[test]
    fn a_solve_undoes_a_product_and_the_factor_counts_negative_eigenvalues() {
        let cliques: Vec<Vec<u32>> = (0..20).map(|k| vec![(7 * k + 3) % 22, k, k + 2]).collect();
        solve(&[DVec3::ZERO; 22], &cliques);
    }

    #[test]
    fn a_factor_of_many_panels_and_strips_is_the_same_on_any_number_of_threads() {
        const SIDE: i32 = 12;
        let points: Vec<DVec3> = block(SIDE, 3).map(|it| it.as_dvec3()).collect();
        let number = |place: IVec3| place.dot(IVec3::new(1, SIDE, SIDE * SIDE)) as u32;
        let clique = |low: IVec3| block(3, 3).map(|step| number(low + step)).collect();
        let cliques: Vec<Vec<u32>> = block(SIDE - 2, 3).map(clique).collect();
        let [alone, shared] = [1, 3].map(|threads| {
            rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap()
                .install(|| solve(&points, &cliques))
        });
        assert_eq!(alone, shared);
    }
}
