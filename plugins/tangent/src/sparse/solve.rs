//! Forward and back substitution. They wait for memory, so they read several columns side by side, and each
//! panel once for all right-hand sides.

use fearless_simd::{Level, dispatch, f64x8, prelude::*};

use super::Factor;
use crate::extraction::with_rows;
use crate::lanes::{Aligned, VECTOR, total};
use crate::vectors::dot;

/// The columns that are read side by side.
const ABREAST: usize = 4;

type Vector = [f64; VECTOR];

impl Factor {
    /// Replaces each right-hand side by its solution.
    pub fn solve_all(&self, all: &mut [impl AsMut<[f64]>]) {
        let mut ordered: Vec<_> =
            all.iter_mut().map(|x| self.pattern.ordered(x.as_mut())).collect();
        with_rows!(self.pattern.rows, self.solve_ordered(&mut ordered));
        for (x, ordered) in all.iter_mut().zip(ordered) {
            x.as_mut()
                .iter_mut()
                .zip(&self.pattern.columns)
                .for_each(|(to, &column)| *to = ordered[column as usize]);
        }
    }

    fn solve_ordered<const N: usize>(&self, all: &mut [Vec<f64>]) {
        let (panels, mut scratch) = (Vec::from_iter(self.panels()), Aligned::default());
        let forward = panels.iter().map(|&it| (it, true));
        for ((panel, entries), is_forward) in
            forward.chain(panels.iter().rev().map(|&it| (it, false)))
        {
            let own = scratch.room(panel.stride(N), 0.0);
            for x in all.iter_mut().map(|x| x.as_chunks_mut::<N>().0) {
                own[N * panel.rows.len()..].fill(0.0);
                own.as_chunks_mut::<N>()
                    .0
                    .iter_mut()
                    .zip(&panel.rows)
                    .for_each(|(to, &place)| *to = x[place as usize]);
                dispatch!(Level::new(), simd => if is_forward { forward_in(simd, entries, own) } else { back_in(simd, entries, own) });
                let changed = if is_forward { &panel.rows } else { &panel.rows[..panel.width] };
                changed
                    .iter()
                    .zip(own.as_chunks::<N>().0)
                    .for_each(|(&place, value)| x[place as usize] = *value);
            }
        }
    }
}

/// Some columns from a row on, in vectors. The last stands in for any that are missing.
#[inline(always)]
fn tails(columns: &[f64], stride: usize, row: usize) -> [&[Vector]; ABREAST] {
    std::array::from_fn(|k| {
        columns[(k * stride).min(columns.len() - stride)..][row..stride].as_chunks().0
    })
}

/// Divides by the `L` and the `D` of a panel.
#[inline(always)]
fn forward_in<S: Simd>(simd: S, panel: &[f64], x: &mut [f64]) {
    let stride = x.len();
    for (group, columns) in panel.chunks(ABREAST * stride).enumerate() {
        let (first, mut values) = (ABREAST * group, [0.0; ABREAST]);
        let tail = (first + 1).next_multiple_of(VECTOR);
        for ((column, value), k) in columns.chunks_exact(stride).zip(&mut values).zip(first..) {
            *value = x[k];
            x[k] /= column[k];
            (k + 1..tail).for_each(|row| x[row] -= column[row] * *value);
        }
        let [a, b, c, d] = tails(columns, stride, tail);
        for (sum, ((a, b), (c, d))) in x[tail..]
            .as_chunks_mut::<VECTOR>()
            .0
            .iter_mut()
            .zip(a.iter().zip(b).zip(c.iter().zip(d)))
        {
            let mut own = f64x8::from_slice(simd, sum);
            for (entries, value) in [a, b, c, d].into_iter().zip(values) {
                own = f64x8::from_slice(simd, entries).mul_add(-value, own);
            }
            own.store_slice(sum);
        }
    }
}

/// Divides by its `Lᵀ`.
#[inline(always)]
fn back_in<S: Simd>(simd: S, panel: &[f64], x: &mut [f64]) {
    let stride = x.len();
    for (group, columns) in panel.chunks(ABREAST * stride).enumerate().rev() {
        let (first, mut sums) = (ABREAST * group, [f64x8::splat(simd, 0.0); ABREAST]);
        let tail = (first + 1).next_multiple_of(VECTOR);
        let [a, b, c, d] = tails(columns, stride, tail);
        for (values, ((a, b), (c, d))) in
            x[tail..].as_chunks::<VECTOR>().0.iter().zip(a.iter().zip(b).zip(c.iter().zip(d)))
        {
            for (sum, entries) in sums.iter_mut().zip([a, b, c, d]) {
                *sum =
                    f64x8::from_slice(simd, entries).mul_add(f64x8::from_slice(simd, values), *sum);
            }
        }
        for (j, column) in columns.chunks_exact(stride).enumerate().rev() {
            let k = first + j;
            x[k] -= total::<VECTOR>(&sums[j].into()) + dot(&column[k + 1..tail], &x[k + 1..tail]);
        }
    }
}
