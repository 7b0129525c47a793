//! The left-looking supernodal `L D Lᵀ`, on blocks.
//!
//! Threads share the panels of a level, and the strips of rows in each. Neither depends on how many threads there are,
//! so no result does.

use std::ops::Range;
use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_unit_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef, Par};
use fearless_simd::{Level, dispatch};
use rayon::prelude::*;

use super::numbers::Numbers;
use super::panels::Panel;
use super::{Pattern, Symmetric};
use crate::extraction::with_rows;
use crate::lanes::{Aligned, VECTOR};

/// The rows of a strip, in numbers.
const STRIP: usize = 768;
/// A factor of fewer multiplications takes one thread.
const WORTH_SHARING: f64 = 5e7;

/// `L D Lᵀ`, with no pivoting: the blocks of Lagrange multipliers must be negative definite.
#[derive(Debug)]
pub(crate) struct Factor {
    pub(super) pattern: Arc<Pattern>,
    /// For each panel the columns of `L`, with `D` on the diagonal.
    numbers: Numbers,
}

/// Rows that follow each other in two panels: their numbers among some of the source, and the first in the target.
type Run = (Range<usize>, usize);

#[derive(Default)]
struct Scratch {
    scaled: Aligned<f64>,
    product: Aligned<f64>,
    runs: [Vec<Run>; 2],
}

thread_local! {
    static SCRATCH: std::cell::RefCell<Scratch> = Default::default();
}

/// Where some places lie among others, for blocks of so many rows.
fn find_runs(places: &[u32], among: &[u32], size: usize, runs: &mut Vec<Run>) {
    let mut at = among.partition_point(|&it| it < places[0]);
    runs.clear();
    for (k, &place) in places.iter().enumerate() {
        let expected = at;
        while among[at] < place {
            at += 1;
        }
        match runs.last_mut().filter(|_| at == expected) {
            Some(run) => run.0.end += size,
            None => runs.push((k * size..(k + 1) * size, at * size)),
        }
        at += 1;
    }
}

fn numbers(column: faer::ColRef<'_, f64>) -> &[f64] {
    column.try_as_col_major().map_or(&[], |it| it.as_slice())
}

fn numbers_mut(column: faer::ColMut<'_, f64>) -> &mut [f64] {
    column.try_as_col_major_mut().map_or(&mut [], |it| it.as_slice_mut())
}

/// A matrix in some scratch space, with columns of whole vectors.
fn matrix_in(space: &mut Aligned<f64>, rows: usize, columns: usize) -> MatMut<'_, f64> {
    let stride = rows.next_multiple_of(VECTOR);
    MatMut::from_column_major_slice_mut(space.room(stride * columns, 0.0), stride, columns)
        .subrows_mut(0, rows)
}

/// Cuts a matrix into strips of whole blocks, and gives each to `take` with its blocks.
fn in_strips(
    mut rest: MatMut<'_, f64>,
    size: usize,
    is_shared: bool,
    take: impl Fn((Range<usize>, MatMut<'_, f64>)) + Send + Sync,
) {
    let blocks = rest.nrows() / size;
    let height =
        blocks.div_ceil(rest.nrows().div_ceil(STRIP).max(1)).next_multiple_of(VECTOR).max(1);
    let mut strips = Vec::new();
    for own in (0..blocks).step_by(height).map(|first| first..blocks.min(first + height)) {
        let strip;
        (strip, rest) = rest.split_at_row_mut(own.len() * size);
        strips.push((own, strip));
    }
    if is_shared {
        strips.into_par_iter().for_each(take)
    } else {
        strips.into_iter().for_each(take)
    }
}

impl Scratch {
    /// Takes off a strip what some `rows` of an earlier panel give. `columns` are those of its rows that are the strip's columns.
    fn update(
        &mut self,
        mut strip: MatMut<'_, f64>,
        source: MatRef<'_, f64>,
        [rows, columns]: [Range<usize>; 2],
    ) {
        let mut scaled = matrix_in(&mut self.scaled, columns.len(), source.ncols());
        for (k, to) in scaled.rb_mut().col_iter_mut().enumerate() {
            let (from, pivot) = (&numbers(source.col(k))[columns.clone()], source[(k, k)]);
            numbers_mut(to).iter_mut().zip(from).for_each(|(to, value)| *to = -pivot * value);
        }
        let (left, right) = (source.subrows(rows.start, rows.len()), scaled.rb().transpose());
        if let [[(_, row)], [(_, column)]] = self.runs.each_ref().map(Vec::as_slice) {
            let sums = strip.submatrix_mut(*row, *column, rows.len(), columns.len());
            return matmul(sums, Accum::Add, left, right, 1.0, Par::Seq);
        }
        let mut product = matrix_in(&mut self.product, rows.len(), columns.len());
        matmul(product.rb_mut(), Accum::Replace, left, right, 1.0, Par::Seq);
        dispatch!(Level::new(), _ => {
            for (own, first) in &self.runs[1] {
                for (from, to) in own.clone().zip(*first..) {
                    let (from, to) = (numbers(product.rb().col(from)), numbers_mut(strip.rb_mut().col_mut(to)));
                    for (own, first) in &self.runs[0] {
                        add_run(&mut to[*first..first + own.len()], &from[own.clone()]);
                    }
                }
            }
        })
    }
}

/// Runs are short, so a loop that waits for several vectors would take most of them one number at a time.
#[inline(always)]
fn add_run(to: &mut [f64], from: &[f64]) {
    let ((to, last), (from, rest)) = (to.as_chunks_mut::<4>(), from.as_chunks::<4>());
    for (to, from) in to.iter_mut().zip(from) {
        *to = [to[0] + from[0], to[1] + from[1], to[2] + from[2], to[3] + from[3]];
    }
    for k in 0..last.len().min(rest.len()).min(3) {
        last[k] += rest[k];
    }
}

impl Symmetric {
    /// Copies its entries to a panel.
    fn fill<const N: usize>(&self, panel: &Panel, entries: &mut [f64]) {
        let stride = panel.stride(N);
        for (k, columns) in entries.chunks_exact_mut(N * stride).enumerate() {
            let mut at = k;
            for (other, block) in self.column::<N>(panel.rows[k] as usize) {
                at += panel.rows[at..].partition_point(|&it| (it as usize) < other);
                (0..N).for_each(|i| columns[i * stride + N * at..][..N].copy_from_slice(&block[i]));
            }
        }
    }

    /// Works out the `numbers` of the panel of this number from those that are `done`. `None` if a pivot is zero.
    fn eliminate(
        &self,
        number: usize,
        numbers: &mut [f64],
        done: &[&mut [f64]],
        is_shared: bool,
    ) -> Option<()> {
        let (all, size) = (&self.pattern.panels.all, self.pattern.rows);
        let (panel, in_numbers) =
            (&all[number], |blocks: &Range<usize>| size * blocks.start..size * blocks.end);
        with_rows!(size, self.fill(panel, numbers));
        let mut entries =
            MatMut::from_column_major_slice_mut(numbers, panel.stride(size), size * panel.width)
                .subrows_mut(0, size * panel.rows.len());
        in_strips(entries.rb_mut(), size, is_shared, |(blocks, mut strip)| {
            let own = &panel.rows[blocks];
            SCRATCH.with_borrow_mut(|scratch| {
                for (source, columns) in &panel.sources {
                    let places = &all[*source].rows;
                    let rows = places.partition_point(|&it| it < own[0])
                        ..places.partition_point(|&it| it <= own[own.len() - 1]);
                    if !rows.is_empty() {
                        find_runs(&places[rows.clone()], own, size, &mut scratch.runs[0]);
                        find_runs(
                            &places[columns.clone()],
                            &panel.rows,
                            size,
                            &mut scratch.runs[1],
                        );
                        let (stride, width) =
                            (all[*source].stride(size), size * all[*source].width);
                        scratch.update(
                            strip.rb_mut(),
                            MatRef::from_column_major_slice(done[*source], stride, width),
                            [&rows, columns].map(in_numbers),
                        );
                    }
                }
            });
        });
        let (mut square, below) = entries.rb_mut().split_at_row_mut(size * panel.width);
        let mut stack = MemBuffer::new(cholesky_in_place_scratch::<f64>(
            square.nrows(),
            Par::Seq,
            Default::default(),
        ));
        cholesky_in_place(
            square.rb_mut(),
            Default::default(),
            Par::Seq,
            MemStack::new(&mut stack),
            Default::default(),
        )
        .ok()?;
        let square = square.rb();
        in_strips(below, size, is_shared, |(_, mut strip)| {
            solve_unit_lower_triangular_in_place(square, strip.rb_mut().transpose_mut(), Par::Seq);
            for (k, column) in strip.col_iter_mut().enumerate() {
                let inverse = 1.0 / square[(k, k)];
                numbers_mut(column).iter_mut().for_each(|it| *it *= inverse);
            }
        });
        Some(())
    }

    /// `None` if a pivot is zero, or the memory runs out.
    pub fn factor(self) -> Option<Factor> {
        let Pattern { panels, rows, graph, .. } = &*self.pattern;
        let mut numbers = Numbers::zeros(panels.all.iter().map(|it| it.count(*rows)).sum())?;
        let mut rest = &mut numbers[..];
        let mut all: Vec<&mut [f64]> = panels
            .all
            .iter()
            .map(|it| rest.split_off_mut(..it.count(*rows)))
            .collect::<Option<_>>()?;
        if rayon::current_num_threads() == 1 || graph.cost[0] * (rows.pow(3) as f64) < WORTH_SHARING
        {
            for number in 0..all.len() {
                let (done, later) = all.split_at_mut(number);
                self.eliminate(number, later[0], done, false)?;
            }
        } else {
            // Within the pool, so that no level has to wake it.
            rayon::scope(|_| {
                panels.levels.iter().try_for_each(|level| {
                    let mut open: Vec<_> =
                        level.iter().map(|&it| (it, std::mem::take(&mut all[it]))).collect();
                    let each = open.par_iter_mut().with_max_len(1);
                    each.try_for_each(|(number, own)| self.eliminate(*number, own, &all, true))?;
                    open.into_iter().for_each(|(number, own)| all[number] = own);
                    Some(())
                })
            })?;
        }
        Some(Factor { pattern: self.pattern, numbers })
    }
}

impl Factor {
    /// Each panel with its numbers.
    pub(super) fn panels(&self) -> impl Iterator<Item = (&Panel, &[f64])> {
        let (mut rest, rows) = (&self.numbers[..], self.pattern.rows);
        self.pattern
            .panels
            .all
            .iter()
            .map_while(move |it| Some((it, rest.split_off(..it.count(rows))?)))
    }

    /// The number of negative eigenvalues of the matrix.
    pub fn negatives(&self) -> usize {
        let pivots = self.panels().flat_map(|(panel, numbers)| {
            numbers.iter().step_by(panel.stride(self.pattern.rows) + 1)
        });
        pivots.filter(|&&pivot| pivot < 0.0).count()
    }
}
