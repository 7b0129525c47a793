//! Symmetric matrices over the unknowns of a [`Space`], and their Cholesky factors.

use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::{
    LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, MatMut, Par, Side};

use crate::space::Space;

/// Where a matrix and its factor have entries. The splines stand in the order of elimination, so
/// that factoring needs no permuted copy of the matrix.
#[derive(Debug)]
pub(crate) struct Pattern {
    dim: usize,
    /// The place of each spline in that order.
    places: Vec<u32>,
    lower: SymbolicSparseColMat<u32>,
    factor: SymbolicCholesky<u32>,
}

/// A matrix, by the columns of its lower triangle.
#[derive(Clone, Debug)]
pub(crate) struct Symmetric {
    pattern: Arc<Pattern>,
    values: Vec<f64>,
}

#[derive(Clone, Debug)]
pub(crate) struct Factor {
    pattern: Arc<Pattern>,
    values: Vec<f64>,
}

/// A square pattern from the rows of each column.
fn compress(columns: impl Iterator<Item = Vec<u32>>) -> SymbolicSparseColMat<u32> {
    let (mut starts, mut rows) = (vec![0], Vec::new());
    for mut column in columns {
        column.sort_unstable();
        column.dedup();
        rows.append(&mut column);
        starts.push(rows.len() as u32);
    }
    rows.shrink_to_fit();
    SymbolicSparseColMat::new_checked(starts.len() - 1, starts.len() - 1, starts, None, rows)
}

impl Pattern {
    /// Couples all components of the splines that share an element. `None` if the memory runs out.
    pub fn new(space: &Space) -> Option<Pattern> {
        let (count, dim) = (space.firsts.len(), space.dim as u32);
        let mut elements = vec![Vec::new(); count];
        for element in &space.elements {
            element.splines.iter().for_each(|&spline| elements[spline].push(element));
        }
        let graph = compress(elements.iter().map(|own| {
            own.iter().flat_map(|element| &element.splines).map(|&other| other as u32).collect()
        }));
        let (mut order, mut places) = (vec![0; count], vec![0; count]);
        let mut scratch = MemBuffer::new(amd::order_scratch::<u32>(count, graph.compute_nnz()));
        amd::order(
            &mut order,
            &mut places,
            graph.as_ref(),
            Default::default(),
            MemStack::new(&mut scratch),
        )
        .ok()?;

        let triangle = |is_within: fn(&u32, &u32) -> bool| {
            compress((0..dim * count as u32).map(|column| {
                let coupled = graph
                    .row_idx_of_col(order[(column / dim) as usize] as usize)
                    .map(|other| places[other]);
                coupled
                    .flat_map(|place| dim * place..dim * (place + 1))
                    .filter(|row| is_within(row, &column))
                    .collect()
            }))
        };
        // With no permutation, the analysis reads only an upper triangle.
        let factor = factorize_symbolic_cholesky(
            triangle(u32::le).as_ref(),
            Side::Upper,
            SymmetricOrdering::Identity,
            Default::default(),
        );
        let lower = triangle(u32::ge);
        Some(Pattern { dim: space.dim, factor: factor.ok()?, lower, places })
    }

    /// The column of an unknown.
    fn column(&self, unknown: usize) -> usize {
        self.dim * self.places[unknown / self.dim] as usize + unknown % self.dim
    }
}

impl Symmetric {
    pub fn zeros(pattern: &Arc<Pattern>) -> Symmetric {
        Symmetric { pattern: pattern.clone(), values: vec![0.0; pattern.lower.compute_nnz()] }
    }

    pub fn diagonal(&mut self, unknown: usize) -> &mut f64 {
        &mut self.values[self.pattern.lower.col_range(self.pattern.column(unknown)).start]
    }

    /// Adds the block of a pair of splines, but for what lies above the diagonal.
    pub fn add_block(&mut self, splines: [usize; 2], block: &[f64]) {
        let Pattern { dim, ref lower, .. } = *self.pattern;
        let [column, row] = splines.map(|spline| self.pattern.column(dim * spline));
        if row >= column {
            let depth =
                lower.row_idx_of_col_raw(column).partition_point(|&other| (other as usize) < row);
            for (k, l) in (0..dim * dim)
                .map(|entry| (entry / dim, entry % dim))
                .filter(|&(k, l)| depth + l >= k)
            {
                self.values[lower.col_range(column + k).start + depth + l - k] +=
                    block[dim * k + l];
            }
        }
    }

    /// The factor, if the matrix is positive definite. One thread finds it, so that it does not depend
    /// on how many there are.
    pub fn factor(self) -> Option<Factor> {
        let symbolic = &self.pattern.factor;
        let mut values = vec![0.0; symbolic.len_val()];
        let mut scratch = MemBuffer::new(
            symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default()),
        );
        let (matrix, stack) = (
            SparseColMatRef::new(self.pattern.lower.as_ref(), &self.values),
            MemStack::new(&mut scratch),
        );
        symbolic
            .factorize_numeric_llt(
                &mut values,
                matrix,
                Side::Lower,
                Default::default(),
                Par::Seq,
                stack,
                Default::default(),
            )
            .ok()?;
        Some(Factor { pattern: self.pattern, values })
    }
}

impl Factor {
    /// Replaces a right-hand side by the solution.
    pub fn solve(&self, x: &mut [f64]) {
        let (symbolic, size) = (&self.pattern.factor, x.len());
        let mut scratch = MemBuffer::new(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let mut ordered = vec![0.0; size];
        (0..size).for_each(|unknown| ordered[self.pattern.column(unknown)] = x[unknown]);
        let column = MatMut::from_column_major_slice_mut(&mut ordered, size, 1);
        LltRef::new(symbolic, &self.values).solve_in_place_with_conj(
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
    use piola_geometry::{Lattice, Occupancy, Shape, Solid};

    use super::*;

    #[test]
    fn a_solve_undoes_a_product_and_an_indefinite_matrix_has_no_factor() {
        let block =
            Solid::new(&Shape::block([0.0; 3], [12.0, 8.0, 8.0]), &Default::default()).unwrap();
        let space = Space::new(&Lattice::new(&Occupancy::new(&block, 1.0).unwrap()), 4);
        let mut matrix = Symmetric::zeros(&Arc::new(Pattern::new(&space).unwrap()));
        let expected: Vec<f64> = (0..3 * space.firsts.len()).map(|k| (k as f64).sin()).collect();
        let entry = |i: usize, j: usize| if i == j { 90.0 } else { ((i * j + i + j) as f64).cos() };
        let mut product = vec![0.0; expected.len()];
        for element in &space.elements {
            for (&a, &b) in
                element.splines.iter().flat_map(|a| element.splines.iter().map(move |b| (a, b)))
            {
                let block: [f64; 9] = std::array::from_fn(|k| entry(3 * a + k / 3, 3 * b + k % 3));
                matrix.add_block([a, b], &block);
                (0..9).for_each(|k| product[3 * a + k / 3] += block[k] * expected[3 * b + k % 3]);
            }
        }
        matrix.clone().factor().unwrap().solve(&mut product);
        assert!(
            product.iter().zip(&expected).all(|(found, expected)| (found - expected).abs() < 1e-12)
        );
        *matrix.diagonal(7) = -1.0;
        assert!(matrix.factor().is_none());
    }
}
