//! Symmetric matrices with a block for each two splines that meet, and their factors.

use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::cholesky::supernodal::SupernodalLdltRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LdltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky,
};
use faer::sparse::linalg::{SupernodalThreshold, amd};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, MatMut, Par, Side};
use glam::DVec3;

use crate::extraction::with_rows;
use crate::ordering::nested_dissection;

/// Which splines meet. They stand in the order of elimination, so that factoring needs no permuted copy.
#[derive(Debug)]
pub(crate) struct Graph {
    /// The place of each spline in that order.
    places: Vec<u32>,
    /// For each place, those that it meets, in order.
    neighbours: Vec<Vec<u32>>,
    /// About the multiplications and the entries of the factor, for blocks of one entry.
    pub cost: [f64; 2],
}

/// Where a matrix and its factor have entries.
#[derive(Debug)]
pub(crate) struct Pattern {
    graph: Arc<Graph>,
    rows: usize,
    /// The column of each unknown, and those that only fill up a block.
    columns: Vec<u32>,
    spare: Vec<u32>,
    lower: SymbolicSparseColMat<u32>,
    factor: SymbolicCholesky<u32>,
}

/// A matrix, by the columns of its lower triangle.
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

/// `L D Lᵀ`, with no pivoting: the blocks of Lagrange multipliers must be negative definite.
#[derive(Debug)]
pub(crate) struct Factor {
    pattern: Arc<Pattern>,
    values: Vec<f64>,
}

/// A square pattern from the sorted rows of each column.
fn compress<Rows: Iterator<Item = u32>>(
    columns: impl Iterator<Item = Rows>,
) -> SymbolicSparseColMat<u32> {
    let (mut starts, mut rows) = (vec![0], Vec::new());
    for column in columns {
        column.for_each(|row| rows.push(row));
        starts.push(rows.len() as u32);
    }
    SymbolicSparseColMat::new_checked(starts.len() - 1, starts.len() - 1, starts, None, rows)
}

impl Graph {
    /// Joins the splines of each clique. Each has a point. `None` if the memory runs out.
    pub fn new(points: &[DVec3], cliques: &[Vec<u32>]) -> Option<Graph> {
        let count = points.len();
        let mut cliques_of = vec![Vec::new(); count];
        for clique in cliques {
            clique.iter().for_each(|&spline| cliques_of[spline as usize].push(clique));
        }
        let mut seen = vec![u32::MAX; count];
        let near = |(own, spline): (Vec<&Vec<u32>>, u32)| {
            let all = own.into_iter().flatten().copied().chain([spline]);
            let mut all: Vec<u32> = all
                .filter(|&it| std::mem::replace(&mut seen[it as usize], spline) != spline)
                .collect();
            all.sort_unstable();
            all
        };
        Graph::of_neighbours(cliques_of.into_iter().zip(0..).map(near).collect(), points)
    }

    /// Some graphs one after the other, with further cliques.
    pub fn joined(parts: &[&Graph], points: &[DVec3], cliques: &[Vec<u32>]) -> Option<Graph> {
        let mut near: Vec<Vec<u32>> = Vec::new();
        for Graph { places, neighbours, .. } in parts {
            let mut splines = vec![0; places.len()];
            (near.len() as u32..).zip(places).for_each(|(k, &place)| splines[place as usize] = k);
            let own = |&place: &u32| {
                neighbours[place as usize].iter().map(|&it| splines[it as usize]).collect()
            };
            near.extend(places.iter().map(own));
        }
        for clique in cliques {
            clique.iter().for_each(|&spline| near[spline as usize].extend(clique));
        }
        for own in &mut near {
            own.sort_unstable();
            own.dedup();
        }
        Graph::of_neighbours(near, points)
    }

    fn of_neighbours(near: Vec<Vec<u32>>, points: &[DVec3]) -> Option<Graph> {
        let count = points.len();
        let whole = compress(near.iter().map(|own| own.iter().copied()));
        let (mut order, mut places) = (vec![0; count], vec![0; count]);
        let mut scratch = MemBuffer::new(amd::order_scratch::<u32>(count, whole.compute_nnz()));
        let stack = MemStack::new(&mut scratch);
        amd::order(&mut order, &mut places, whole.as_ref(), Default::default(), stack).ok()?;
        // Minimum degree suits a web of thin walls, and nested dissection a bulky body.
        let [first, second] =
            [order, nested_dissection(&near, points)].map(|it| Graph::ordered(&near, &it));
        [first?, second?].into_iter().min_by(|a, b| a.cost[0].total_cmp(&b.cost[0]))
    }

    fn ordered(near: &[Vec<u32>], order: &[u32]) -> Option<Graph> {
        let mut places = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&spline, place)| places[spline as usize] = place);
        let placed = |&spline: &u32| {
            let mut own: Vec<u32> =
                near[spline as usize].iter().map(|&it| places[it as usize]).collect();
            own.sort_unstable();
            own
        };
        let neighbours: Vec<Vec<u32>> = order.iter().map(placed).collect();
        let factor = analyze(&compress(neighbours.iter().map(|own| own.iter().copied())))?;
        let SymbolicCholeskyRaw::Supernodal(factor) = factor.raw() else { return None };
        let mut cost = [0.0, factor.len_val() as f64];
        for k in 0..factor.n_supernodes() {
            let (width, below) = (
                factor.supernode_end()[k] - factor.supernode_begin()[k],
                factor.supernode(k).pattern().len(),
            );
            cost[0] += (0..width)
                .map(|column| 0.5 * (below as f64 + f64::from(column)).powi(2))
                .sum::<f64>();
        }
        Some(Graph { places, neighbours, cost })
    }

    /// The entries on one side of the diagonal, and on it, for blocks of so many rows.
    fn triangle(&self, size: u32, side: Side) -> SymbolicSparseColMat<u32> {
        let blocks: usize = self.neighbours.iter().map(|near| near.len() / 2 + 1).sum();
        let (mut starts, mut rows, mut whole) =
            (vec![0], Vec::with_capacity(blocks * (size * size) as usize), Vec::new());
        for (near, place) in self.neighbours.iter().zip(0..) {
            let own = near.partition_point(|&it| it < place);
            let near = if side == Side::Upper { &near[..=own] } else { &near[own..] };
            whole.clear();
            near.iter().for_each(|&it| whole.extend(size * it..size * (it + 1)));
            for k in 0..size as usize {
                rows.extend_from_slice(if side == Side::Upper {
                    &whole[..=own * size as usize + k]
                } else {
                    &whole[k..]
                });
                starts.push(rows.len() as u32);
            }
        }
        SymbolicSparseColMat::new_checked(starts.len() - 1, starts.len() - 1, starts, None, rows)
    }
}

/// The structure of the factor in the order given, from an upper triangle.
fn analyze(upper: &SymbolicSparseColMat<u32>) -> Option<SymbolicCholesky<u32>> {
    let settings = CholeskySymbolicParams {
        supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SUPERNODAL,
        ..Default::default()
    };
    factorize_symbolic_cholesky(upper.as_ref(), Side::Upper, SymmetricOrdering::Identity, settings)
        .ok()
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
        let (factor, lower) =
            (analyze(&graph.triangle(size, Side::Upper))?, graph.triangle(size, Side::Lower));
        Some(Arc::new(Pattern { graph: graph.clone(), rows, columns, spare, lower, factor }))
    }

    /// Some unknowns in the order of the columns.
    fn ordered(&self, x: &[f64]) -> Vec<f64> {
        let mut ordered = vec![0.0; self.lower.ncols()];
        x.iter().enumerate().for_each(|(unknown, &value)| ordered[self.column(unknown)] = value);
        ordered
    }

    /// The column of an unknown.
    fn column(&self, unknown: usize) -> usize {
        self.columns[unknown] as usize
    }
}

impl Symmetric {
    pub fn zeros(pattern: &Arc<Pattern>) -> Symmetric {
        let mut values = vec![0.0; pattern.lower.compute_nnz()];
        pattern
            .spare
            .iter()
            .for_each(|&it| values[pattern.lower.col_range(it as usize).start] = 1.0);
        Symmetric { pattern: pattern.clone(), values }
    }

    pub fn diagonal(&mut self, unknown: usize) -> &mut f64 {
        &mut self.values[self.pattern.lower.col_range(self.pattern.column(unknown)).start]
    }

    /// The sum with a multiple of a matrix of the same pattern.
    pub fn plus(mut self, factor: f64, other: &Symmetric) -> Symmetric {
        self.values.iter_mut().zip(&other.values).for_each(|(sum, value)| *sum += factor * value);
        self
    }

    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        let (lower, x) = (&self.pattern.lower, self.pattern.ordered(x));
        let mut sums = vec![0.0; x.len()];
        for column in 0..x.len() {
            let range = lower.col_range(column);
            let (rows, values) = (&lower.row_idx()[range.clone()], &self.values[range]);
            let mut own = values[0] * x[column];
            for (&row, value) in rows.iter().zip(values).skip(1) {
                own += value * x[row as usize];
                sums[row as usize] += value * x[column];
            }
            sums[column] += own;
        }
        self.pattern.columns.iter().map(|&column| sums[column as usize]).collect()
    }

    /// The rows of a block.
    pub fn rows(&self) -> usize {
        self.pattern.rows
    }

    /// The place of a spline in the order of elimination.
    pub fn place(&self, spline: u32) -> u32 {
        self.pattern.graph.places[spline as usize]
    }

    /// Adds a multiple of some blocks.
    pub fn add(&mut self, blocks: &Blocks, weight: f64) {
        with_rows!(self.rows(), self.add_blocks(blocks, weight))
    }

    fn add_blocks<const N: usize>(&mut self, Blocks { places, values }: &Blocks, weight: f64) {
        let Pattern { ref lower, ref graph, .. } = *self.pattern;
        let mut blocks = values.as_chunks::<N>().0.as_chunks::<N>().0.iter();
        for (k, &place) in places.iter().enumerate() {
            let near = &graph.neighbours[place as usize];
            let (near, mut depth) = (&near[near.partition_point(|&it| it < place)..], 0);
            // Where row 0 of the block on the diagonal would be in each column.
            let starts: [usize; N] =
                std::array::from_fn(|i| lower.col_ptr()[N * place as usize + i] as usize - i);
            for (&other, block) in places[k..].iter().zip(blocks.by_ref()) {
                while near[depth] < other {
                    depth += 1;
                }
                for i in 0..N {
                    let column = &mut self.values[starts[i] + N * depth..][..N];
                    match depth {
                        0 => (i..N).for_each(|j| column[j] += weight * block[i][j]),
                        _ => (0..N).for_each(|j| column[j] += weight * block[i][j]),
                    }
                }
            }
        }
    }

    /// `None` if a pivot is zero. One thread finds it, so that it does not depend on how many there are.
    pub fn factor(self) -> Option<Factor> {
        let symbolic = &self.pattern.factor;
        let mut values = vec![0.0; symbolic.len_val()];
        let mut scratch = MemBuffer::new(
            symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default()),
        );
        symbolic
            .factorize_numeric_ldlt(
                &mut values,
                SparseColMatRef::new(self.pattern.lower.as_ref(), &self.values),
                Side::Lower,
                Default::default(),
                Par::Seq,
                MemStack::new(&mut scratch),
                Default::default(),
            )
            .ok()?;
        Some(Factor { pattern: self.pattern, values })
    }
}

impl Factor {
    /// The number of negative eigenvalues of the matrix.
    pub fn negatives(&self) -> usize {
        let SymbolicCholeskyRaw::Supernodal(symbolic) = self.pattern.factor.raw() else { return 0 };
        let factor = SupernodalLdltRef::new(symbolic, &self.values);
        let blocks = (0..symbolic.n_supernodes()).map(|k| factor.supernode(k).val());
        blocks.map(|block| (0..block.ncols()).filter(|&k| block[(k, k)] < 0.0).count()).sum()
    }

    /// Replaces a right-hand side by the solution.
    pub fn solve(&self, x: &mut [f64]) {
        let (symbolic, size) = (&self.pattern.factor, x.len());
        let mut scratch = MemBuffer::new(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let mut ordered = self.pattern.ordered(x);
        let column =
            MatMut::from_column_major_slice_mut(&mut ordered, self.pattern.lower.ncols(), 1);
        LdltRef::new(symbolic, &self.values).solve_in_place_with_conj(
            Conj::No,
            column,
            Par::Seq,
            MemStack::new(&mut scratch),
        );
        (0..size).for_each(|unknown| x[unknown] = ordered[self.pattern.column(unknown)]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::element_matrix::ElementMatrix;
    use crate::extraction::Extraction;

    #[test]
    fn a_solve_undoes_a_product_and_the_factor_counts_negative_eigenvalues() {
        let cliques: Vec<Vec<u32>> = (0..20).map(|k| vec![(7 * k + 3) % 22, k, k + 2]).collect();
        let pattern =
            Pattern::new(&Arc::new(Graph::new(&[DVec3::ZERO; 22], &cliques).unwrap()), 3).unwrap();
        let expected: Vec<f64> = (0..66).map(|k| f64::from(k).sin()).collect();
        // The diagonal dominates, so its signs are those of the eigenvalues.
        let entry = |i: usize, j: usize| match i == j {
            true => [90.0, 90.0, -90.0][i % 3],
            false => ((i * j + i + j) as f64).cos(),
        };
        let (mut matrix, mut product) = (Symmetric::zeros(&pattern), vec![0.0; 66]);
        for clique in &cliques {
            let unknown = |place: usize, row: usize| 3 * clique[place] as usize + row;
            let mut own = ElementMatrix::default();
            own.reset(3, 3);
            for (i, j) in (0..3).flat_map(|j| (0..=j).map(move |i| (i, j))) {
                for (b, column) in own.columns(i, j).enumerate() {
                    (0..3).for_each(|a| column[a] = entry(unknown(a, i), unknown(b, j)));
                }
            }
            matrix.add(
                &own.blocks([(&Extraction::direct(clique.clone()), 0)].into_iter(), &matrix),
                1.0,
            );
            for [i, j] in (0..81).map(|k| [k / 9, k % 9].map(|k| unknown(k / 3, k % 3))) {
                product[i] += entry(i, j) * expected[j];
            }
        }
        assert!(matrix.times(&expected).iter().zip(&product).all(|(a, b)| (a - b).abs() < 1e-10));
        let factor = matrix.factor().unwrap();
        factor.solve(&mut product);
        assert!(product.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-12));
        assert_eq!(factor.negatives(), 22);
    }
}
