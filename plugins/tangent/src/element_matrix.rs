//! The matrix of one patch, from its points to blocks for the unknowns.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use fearless_simd::{Level, dispatch, f64x8, prelude::*};

use crate::batch::Batch;
use crate::extraction::{Extraction, with_rows};
use crate::lanes::{Aligned, LANES, Lanes, VECTOR, product};
use crate::problem::SLOTS;
use crate::program::Bound;
use crate::sparse::{Blocks, Symmetric};
use crate::vectors::add;

/// For each of the first [`pair`]s of rows, a matrix over some splines. A column is for a spline of the second row.
#[derive(Default)]
pub(crate) struct ElementMatrix {
    count: usize,
    rows: usize,
    /// The length of a column: whole vectors.
    width: usize,
    entries: Aligned<f64>,
    /// Scratch space.
    table: Aligned<f64>,
    images: Aligned<f64>,
    factors: Vec<Factor>,
}

/// An entry of the tangent at each point, times the weight.
struct Factor {
    pair: usize,
    /// The places of the slots of the first and the second row.
    slots: [usize; 2],
    values: Lanes,
}

/// The place of an unknown in the order of elimination, a spline that follows it, and the weight.
type Term = (u32, usize, f64);

/// The number of a pair of rows that do not fall.
#[inline]
pub(crate) const fn pair(first: usize, second: usize) -> usize {
    second * (second + 1) / 2 + first
}

/// For each point, the sum of the lines of a table times some factors. A line has so many `groups` of `W` vectors.
#[inline(always)]
fn combine<S: Simd, const W: usize>(
    simd: S,
    factors: &[Factor],
    table: &[f64],
    groups: usize,
    to: &mut [f64],
) {
    let table = table.as_chunks::<VECTOR>().0.as_chunks::<W>().0;
    let to = to.as_chunks_mut::<VECTOR>().0.as_chunks_mut::<W>().0;
    let size = to.len();
    for (line, point) in to.chunks_exact_mut(groups).zip(0..LANES) {
        for (sums, place) in line.iter_mut().zip(point * groups..) {
            let mut own = [f64x8::splat(simd, 0.0); W];
            for factor in factors {
                let splines = &table[factor.slots[0] * size + place];
                for k in 0..W {
                    own[k] =
                        f64x8::simd_from(simd, splines[k]).mul_add(factor.values[point], own[k]);
                }
            }
            for k in 0..W {
                sums[k] = own[k].into();
            }
        }
    }
}

impl ElementMatrix {
    /// Makes it zero, over so many splines and rows.
    pub fn reset(&mut self, count: usize, rows: usize) {
        (self.count, self.rows, self.width) = (count, rows, count.next_multiple_of(VECTOR));
        self.entries.reset(pair(0, rows) * count * self.width, 0.0);
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The columns of a pair of rows.
    #[inline(always)]
    pub fn columns(&mut self, first: usize, second: usize) -> impl Iterator<Item = &mut [f64]> {
        let (count, size) = (self.count, self.count * self.width);
        self.entries[pair(first, second) * size..][..size]
            .chunks_exact_mut(self.width)
            .map(move |it| &mut it[..count])
    }

    /// Adds a multiple of a matrix over the first so many splines to one row.
    pub fn add_to_row(&mut self, row: usize, factor: f64, matrix: &[f64], count: usize) {
        dispatch!(Level::new(), _ => {
            for (column, own) in self.columns(row, row).zip(matrix.chunks_exact(count)) {
                add(column, factor, own);
            }
        })
    }

    /// Adds the share of a batch, by the tangent of a [`Term`](crate::terms::Term).
    pub fn add_batch(&mut self, batch: &mut Batch, tangent: &Bound<'_>) {
        let ElementMatrix {
            count,
            width,
            ref mut entries,
            ref mut table,
            ref mut images,
            ref mut factors,
            ..
        } = *self;
        let (splines, points) = (&batch.splines, batch.filled);
        splines.tabulate(points, width, table);
        factors.clear();
        for (entry, values) in tangent.run(&batch.inputs, &mut batch.registers) {
            if let Some(slots) =
                splines.place_of(entry % SLOTS).zip(splines.place_of(entry / SLOTS % SLOTS))
            {
                factors.push(Factor {
                    pair: entry / (SLOTS * SLOTS),
                    slots: slots.into(),
                    values: product(values, &batch.weights),
                });
            }
        }
        let (size, whole) = (points * width, count * width);
        // A pair takes only the slots that it has terms for: no values of a displacement, and no slopes of a pressure.
        for own in factors.chunk_by(|a, b| a.pair == b.pair) {
            let slots = own[0].slots[1]..own[own.len() - 1].slots[1] + 1;
            let (images, depth) = (images.room(slots.len() * size, 0.0), slots.len() * points);
            for (to, slot) in images.chunks_exact_mut(size).zip(slots.clone()) {
                let own = &own[own.partition_point(|it| it.slots[1] < slot)
                    ..own.partition_point(|it| it.slots[1] <= slot)];
                dispatch!(Level::new(), simd => match width / VECTOR {
                    4 => combine::<_, 4>(simd, own, table, 1, to),
                    2 => combine::<_, 2>(simd, own, table, 1, to),
                    vectors => combine::<_, 1>(simd, own, table, vectors, to),
                });
            }
            let Some(sums) = entries.get_mut(own[0].pair * whole..(own[0].pair + 1) * whole) else {
                continue;
            };
            matmul(
                MatMut::from_column_major_slice_mut(sums, width, count),
                Accum::Add,
                MatRef::from_column_major_slice(images, width, depth),
                MatRef::from_row_major_slice(
                    &table[slots.start * size..slots.end * size],
                    depth,
                    width,
                )
                .subcols(0, count),
                1.0,
                Par::Seq,
            );
        }
    }

    /// Its blocks for a matrix, from how its splines follow the unknowns of that. Each extraction comes with the number of its first.
    pub fn blocks<'a>(
        &mut self,
        extractions: impl Iterator<Item = (&'a Extraction, u32)>,
        matrix: &Symmetric,
    ) -> Blocks {
        let (mut terms, mut before) = (Vec::<Term>::with_capacity(self.count), 0);
        for (extraction, first) in extractions {
            extraction.for_each(|spline, unknown, weight| {
                terms.push((matrix.place(first + unknown as u32), before + spline, weight))
            });
            before += extraction.len();
        }
        terms.sort_unstable_by_key(|term| (term.0, term.1));
        let mut unknowns: Vec<&[Term]> = Vec::with_capacity(terms.len());
        unknowns.extend(terms.chunk_by(|a, b| a.0 == b.0));
        let values = with_rows!(matrix.rows(), self.lower_triangle(&unknowns));
        Blocks { places: unknowns.iter().map(|own| own[0].0).collect(), values }
    }

    fn lower_triangle<const N: usize>(&mut self, unknowns: &[&[Term]]) -> Vec<f64> {
        let ElementMatrix { count, width, ref mut entries, ref mut table, ref mut images, .. } =
            *self;
        let size = count * width;
        let entries = &*entries.room(pair(0, N) * size, 0.0);
        let pairs: [[&[f64]; N]; N] = std::array::from_fn(|j| {
            std::array::from_fn(|i| &entries[pair(i.min(j), i.max(j)) * size..][..size])
        });
        let mut all = Vec::with_capacity(pair(0, unknowns.len()));
        if unknowns.iter().all(|own| matches!(own, [(.., 1.0)])) {
            let splines: Vec<usize> = unknowns.iter().map(|own| own[0].1).collect();
            for (k, &b) in splines.iter().enumerate() {
                all.extend(splines[k..].iter().map(|&a| block(&pairs, width, b, a)));
            }
            return all.into_flattened().into_flattened();
        }
        let blocks =
            table.room(count * count * N * N, 0.0).as_chunks_mut::<N>().0.as_chunks_mut::<N>().0;
        for (b, column) in blocks.chunks_exact_mut(count).enumerate() {
            column.iter_mut().enumerate().for_each(|(a, to)| *to = block(&pairs, width, b, a));
        }
        let half = images.room(count * N * N, 0.0).as_chunks_mut::<N>().0.as_chunks_mut::<N>().0;
        dispatch!(Level::new(), _ => {
            for (k, column) in unknowns.iter().enumerate() {
                for a in 0..count {
                    half[a] = weighted_sum(column, &blocks[a..], count);
                }
                for row in &unknowns[k..] {
                    all.push(weighted_sum(row, half, 1));
                }
            }
        });
        all.into_flattened().into_flattened()
    }
}

/// The rows of the spline `b` against those of `a`, from the matrix of each two rows.
#[inline(always)]
fn block<const N: usize>(
    pairs: &[[&[f64]; N]; N],
    width: usize,
    b: usize,
    a: usize,
) -> [[f64; N]; N] {
    let mut block = [[0.0; N]; N];
    for j in 0..N {
        for i in 0..=j {
            (block[j][i], block[i][j]) = (pairs[j][i][b * width + a], pairs[j][i][a * width + b]);
        }
    }
    block
}

/// That of the blocks of some splines, which lie `stride` apart.
#[inline(always)]
fn weighted_sum<const N: usize>(
    terms: &[Term],
    blocks: &[[[f64; N]; N]],
    stride: usize,
) -> [[f64; N]; N] {
    let mut sum = [[0.0; N]; N];
    for &(_, spline, weight) in terms {
        let (sum, block) = (sum.as_flattened_mut(), blocks[spline * stride].as_flattened());
        for k in 0..N * N {
            sum[k] += weight * block[k];
        }
    }
    sum
}
