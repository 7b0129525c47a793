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

use crate::ordering::nested_dissection;
use crate::problem::ROWS;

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
        let triangle = |is_within: fn(&u32, &u32) -> bool| {
            compress((0..size * graph.places.len() as u32).map(|column| {
                let near = graph.neighbours[(column / size) as usize].iter();
                near.flat_map(move |place| size * place..size * (place + 1))
                    .filter(move |row| is_within(row, &column))
            }))
        };
        let (factor, lower) = (analyze(&triangle(u32::le))?, triangle(u32::ge));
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

    /// Adds a symmetric matrix over some splines. `entry` takes two places among them, and a row for each.
    pub fn add(&mut self, splines: &[u32], entry: impl Fn([usize; 2], [usize; 2]) -> f64) {
        match self.pattern.rows {
            1 => self.add_blocks::<1>(splines, entry),
            2 => self.add_blocks::<2>(splines, entry),
            3 => self.add_blocks::<3>(splines, entry),
            _ => self.add_blocks::<ROWS>(splines, entry),
        }
    }

    fn add_blocks<const N: usize>(
        &mut self,
        splines: &[u32],
        entry: impl Fn([usize; 2], [usize; 2]) -> f64,
    ) {
        let Pattern { ref lower, ref graph, .. } = *self.pattern;
        let mut sorted: Vec<(u32, usize)> =
            splines.iter().map(|&spline| graph.places[spline as usize]).zip(0..).collect();
        sorted.sort_unstable();
        for &(place, a) in &sorted {
            let near = &graph.neighbours[place as usize];
            let (near, mut depth) = (&near[near.partition_point(|&it| it < place)..], 0);
            // Where row 0 of the block on the diagonal would be in each column.
            let starts: [usize; N] =
                std::array::from_fn(|i| lower.col_ptr()[N * place as usize + i] as usize - i);
            for &(other, b) in &sorted[sorted.partition_point(|it| it.0 < place)..] {
                while near[depth] < other {
                    depth += 1;
                }
                for i in 0..N {
                    let column = &mut self.values[starts[i] + N * depth..][..N];
                    for j in 0..N {
                        if depth > 0 || j >= i {
                            column[j] += entry([a, b], [i, j]);
                        }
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
            matrix.add(clique, |[a, b], [i, j]| entry(unknown(a, i), unknown(b, j)));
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
