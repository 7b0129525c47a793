//! The splines of a patch at the points of a batch.
//!
//! They are products of three along each axis, so sums over them go one axis at a time: sum factorisation.

use fearless_simd::{Level, dispatch, f64x8, prelude::*};

use crate::basis;
use crate::element::{Element, Grid};
use crate::lanes::{Aligned, LANES, Lanes, VECTOR, total};
use crate::problem::{ROWS, SLOTS, TIED};

/// For each axis, the values and the slopes of the three splines of an element.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Axes([[[Lanes; 3]; 2]; 3]);

/// What the splines after those of the leaf belong to.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Tie {
    #[default]
    None,
    Element,
    Sleeve,
}

#[derive(Default)]
pub(crate) struct Splines {
    own: Axes,
    /// Those of the element that it is tied to.
    other: Axes,
    tie: Tie,
    dim: usize,
}

/// The integrals of a flux against the splines of a patch.
#[derive(Default)]
#[repr(C, align(64))]
pub(crate) struct Forces {
    /// What multiplies each slot of each row in the present batch, times the weights.
    pub flux: [[Lanes; SLOTS]; ROWS],
    /// For each row and spline, one vector of partial sums.
    sums: Aligned<[f64; VECTOR]>,
}

#[inline(always)]
fn load<S: Simd>(simd: S, lanes: &Lanes, first: usize) -> f64x8<S> {
    f64x8::from_slice(simd, &lanes[first..first + VECTOR])
}

#[inline(always)]
fn dot<S: Simd>(simd: S, splines: &[Lanes; 3], first: usize, [a, b, c]: [f64x8<S>; 3]) -> f64x8<S> {
    let partial = load(simd, &splines[1], first).mul_add(b, load(simd, &splines[0], first) * a);
    load(simd, &splines[2], first).mul_add(c, partial)
}

impl Axes {
    #[inline(always)]
    fn place(&mut self, element: &Element, points: &[Lanes; 3], shift: [f64; 3], grid: &Grid) {
        let scale = 1.0 / grid.side(element.level);
        for axis in 0..grid.dim {
            let ([values, slopes], low) = (&mut self.0[axis], f64::from(element.place[axis]));
            for lane in 0..LANES {
                let own = basis::along((points[axis][lane] + shift[axis]) * scale - low);
                for k in 0..3 {
                    (values[k][lane], slopes[k][lane]) = (own[0][k], own[1][k] * scale);
                }
            }
        }
        if grid.dim == 2 {
            (self.0[2][0][0], self.0[2][1][0]) = ([1.0; LANES], [0.0; LANES]);
        }
    }

    /// The value and the slopes of one row of the function with these coefficients.
    #[inline(always)]
    fn evaluate<S: Simd>(
        &self,
        simd: S,
        coefficients: &[[f64; ROWS]],
        row: usize,
        to: &mut [Lanes],
    ) {
        let ([x, y, z], zero) = (&self.0, f64x8::splat(simd, 0.0));
        for first in [0, VECTOR] {
            let mut sums = [zero; 4];
            for (layer, k) in coefficients.as_chunks::<9>().0.iter().zip(0..3) {
                let (mut values, mut slopes) = ([zero; 3], [zero; 3]);
                for j in 0..3 {
                    let line = [
                        f64x8::splat(simd, layer[3 * j][row]),
                        f64x8::splat(simd, layer[3 * j + 1][row]),
                        f64x8::splat(simd, layer[3 * j + 2][row]),
                    ];
                    (values[j], slopes[j]) =
                        (dot(simd, &x[0], first, line), dot(simd, &x[1], first, line));
                }
                let (value, level) = (dot(simd, &y[0], first, values), load(simd, &z[0][k], first));
                sums[0] = level.mul_add(value, sums[0]);
                sums[1] = level.mul_add(dot(simd, &y[0], first, slopes), sums[1]);
                sums[2] = level.mul_add(dot(simd, &y[1], first, values), sums[2]);
                sums[3] = load(simd, &z[1][k], first).mul_add(value, sums[3]);
            }
            for (to, sum) in to.iter_mut().zip(sums) {
                sum.store_slice(&mut to[first..first + VECTOR]);
            }
        }
    }

    /// The transpose of that.
    #[inline(always)]
    fn spread<S: Simd>(&self, simd: S, flux: [&Lanes; 4], sums: &mut [[f64; VECTOR]]) {
        let [x, y, z] = &self.0;
        for first in [0, VECTOR] {
            let (value, dx) = (load(simd, flux[0], first), load(simd, flux[1], first));
            let (dy, dz) = (load(simd, flux[2], first), load(simd, flux[3], first));
            for (layer, k) in sums.as_chunks_mut::<9>().0.iter_mut().zip(0..3) {
                let level = load(simd, &z[0][k], first);
                let value = level.mul_add(value, load(simd, &z[1][k], first) * dz);
                let (dx, dy) = (level * dx, level * dy);
                for j in 0..3 {
                    let line = load(simd, &y[0][j], first);
                    let (value, dx) =
                        (line.mul_add(value, load(simd, &y[1][j], first) * dy), line * dx);
                    for i in 0..3 {
                        let sum = &mut layer[3 * j + i];
                        let partial =
                            load(simd, &x[1][i], first).mul_add(dx, f64x8::from_slice(simd, sum));
                        load(simd, &x[0][i], first).mul_add(value, partial).store_slice(sum);
                    }
                }
            }
        }
    }

    /// One slot of each spline at one point.
    #[inline(always)]
    fn tabulate(&self, slot: usize, lane: usize, to: &mut [f64]) {
        let along =
            |axis: usize| self.0[axis][usize::from(slot == 1 + axis)].each_ref().map(|it| it[lane]);
        let (x, y, z) = (along(0), along(1), along(2));
        let plane: [f64; 9] = std::array::from_fn(|k| x[k % 3] * y[k / 3]);
        for (layer, z) in to.as_chunks_mut::<9>().0.iter_mut().zip(z) {
            (0..9).for_each(|k| layer[k] = plane[k] * z);
        }
    }
}

impl Splines {
    /// Puts those of a leaf at some points.
    pub fn place(&mut self, element: &Element, points: &[Lanes; 3], grid: &Grid, tie: Tie) {
        (self.dim, self.tie) = (grid.dim, tie);
        dispatch!(Level::new(), _ => self.own.place(element, points, [0.0; 3], grid));
    }

    /// Puts those of the element that it is tied to at the same points, shifted.
    pub fn place_partner(
        &mut self,
        element: &Element,
        points: &[Lanes; 3],
        shift: [f64; 3],
        grid: &Grid,
    ) {
        self.other.place(element, points, shift, grid);
    }

    fn own_count(&self) -> usize {
        basis::count(self.dim)
    }

    /// How many there are, with those of the partner.
    pub fn count(&self) -> usize {
        self.own_count() + [0, self.own_count(), 2][self.tie as usize]
    }

    /// How many slots they have.
    pub fn slots(&self) -> usize {
        1 + self.dim + self.tie as usize
    }

    /// The number of a slot among those.
    pub fn place_of(&self, slot: usize) -> Option<usize> {
        match slot.checked_sub(TIED) {
            Some(tied) => (tied < self.tie as usize).then_some(1 + self.dim + tied),
            None => (slot <= self.dim).then_some(slot),
        }
    }

    /// The slots of the first rows of the function with these coefficients, one row after the other.
    pub fn evaluate(&self, coefficients: &[[f64; ROWS]], rows: usize, to: &mut [Lanes]) {
        let (own, other) = coefficients.split_at(self.own_count());
        dispatch!(Level::new(), simd => {
            for (to, row) in to.as_chunks_mut::<SLOTS>().0.iter_mut().zip(0..rows.min(ROWS)) {
                self.own.evaluate(simd, own, row, &mut to[..TIED]);
                match self.tie {
                    Tie::None => {}
                    Tie::Element => self.other.evaluate(simd, other, row, &mut to[TIED..=TIED]),
                    Tie::Sleeve => (0..2).for_each(|k| to[TIED + k] = [other[k][row]; LANES]),
                }
            }
        })
    }

    /// For each slot and each of the first `points`, a line of `width` numbers with the splines there, and zeros after them.
    pub fn tabulate(&self, points: usize, width: usize, table: &mut Aligned<f64>) {
        let count = self.own_count();
        table.reset(self.slots() * points * width, 0.0);
        dispatch!(Level::new(), _ => {
            for (place, lines) in table.chunks_exact_mut(points * width).enumerate() {
                for (line, lane) in lines.chunks_exact_mut(width).zip(0..LANES) {
                    match (place.checked_sub(1 + self.dim), self.tie) {
                        (None, _) => self.own.tabulate(place, lane, &mut line[..count]),
                        (Some(tied), Tie::Sleeve) => line[count + tied] = 1.0,
                        _ => self.other.tabulate(0, lane, &mut line[count..2 * count]),
                    }
                }
            }
        })
    }
}

impl Forces {
    /// Starts a patch.
    pub fn clear(&mut self) {
        self.flux = Default::default();
        self.sums.clear();
    }

    /// Takes in the first rows of the present flux.
    pub fn add(&mut self, splines: &Splines, rows: usize) {
        const NONE: &Lanes = &[0.0; LANES];
        let sums = self.sums.room(rows * splines.count(), [0.0; VECTOR]);
        dispatch!(Level::new(), simd => {
            for (flux, sums) in self.flux.iter().zip(sums.chunks_exact_mut(splines.count())) {
                let (own, other) = sums.split_at_mut(splines.own_count());
                splines.own.spread(simd, [&flux[0], &flux[1], &flux[2], &flux[3]], own);
                match splines.tie {
                    Tie::None => {}
                    Tie::Element => splines.other.spread(simd, [&flux[TIED], NONE, NONE, NONE], other),
                    Tie::Sleeve => (0..2).for_each(|k| other[k][0] += total(&flux[TIED + k])),
                }
            }
        })
    }

    /// Those on each of so many splines.
    pub fn totals(&self, count: usize) -> Vec<[f64; ROWS]> {
        let mut all = vec![[0.0; ROWS]; count];
        dispatch!(Level::new(), _ => {
            for (sums, row) in self.sums.chunks_exact(count).zip(0..ROWS) {
                all.iter_mut().zip(sums).for_each(|(own, sum)| own[row] = total(sum));
            }
        });
        all
    }
}
