//! The splines of a leaf as rows of a field, and expressions in those.

use std::ops::Range;

use glam::IVec3;
use piola_core::prelude::*;

use crate::basis;
use crate::element::BLOCK_SIDE;
use crate::model::SplineModel;

/// The rows of a record. A restriction leaves its moments in place of the coefficients.
#[derive(Clone, Copy)]
pub(super) struct Record {
    pub dim: usize,
    /// The numbers of a spline.
    pub rows: usize,
}

impl Record {
    pub fn coefficient(self, spline: usize, row: usize) -> usize {
        spline * self.rows + row
    }

    /// What every coefficient has beyond that. It stands apart so that the slopes keep their digits.
    pub fn offset(self, row: usize) -> usize {
        self.coefficient(basis::count(self.dim), row)
    }

    /// The low corner of the box, in cells from the node of the first cell of block zero.
    fn corner(self, axis: usize) -> usize {
        self.offset(self.rows) + axis
    }

    /// One over the side of the box, its medium, and whether the splines are a change of the lattice's state.
    pub fn others(self) -> Range<usize> {
        self.corner(self.dim)..self.corner(self.dim) + 3
    }

    /// The values and the slopes of the three splines along an axis, at a cell.
    fn along(self, record: &[Expr], axis: usize, cell: Expr) -> [[Expr; 3]; 2] {
        let scale = record[self.others().start];
        let t = (cell - record[self.corner(axis)]) * scale;
        let values = [0.5 * (1.0 - t) * (1.0 - t), 0.5 + t - t * t, 0.5 * t * t];
        [values, [t - 1.0, 1.0 - 2.0 * t, t].map(|slope| slope * scale)]
    }

    /// The value of a row at a cell, and its slope along each axis.
    pub fn jet(self, record: &[Expr], row: usize, cell: Vector) -> (Expr, Vector) {
        let contract = |all: Vec<Expr>, weights: [Expr; 3]| -> Vec<Expr> {
            all.chunks(3).map(|own| (0..3).map(|k| own[k] * weights[k]).sum()).collect()
        };
        let slot = |slope: Option<usize>| {
            let own = (0..basis::count(self.dim)).map(|it| record[self.coefficient(it, row)]);
            (0..self.dim).fold(own.collect(), |all, axis| {
                contract(
                    all,
                    self.along(record, axis, cell[axis])[usize::from(slope == Some(axis))],
                )
            })[0]
        };
        (slot(None) + record[self.offset(row)], Vector::from_fn(self.dim, |axis| slot(Some(axis))))
    }

    /// For each spline, the sum over the cells of a block of it times their values.
    pub fn moments(self, record: &[Expr], first: Vector, values: Vec<Expr>) -> Vec<Expr> {
        let side = BLOCK_SIDE as usize;
        // Each axis goes from the front of the order to its end.
        (0..self.dim).fold(values, |all, axis| {
            let weight = |k: usize, spline: usize| {
                self.along(record, axis, first[axis] + k as f64)[0][spline]
            };
            let lines = (0..3).flat_map(|spline| all.chunks(side).map(move |line| (spline, line)));
            lines
                .map(|(spline, line)| (0..side).map(|k| line[k] * weight(k, spline)).sum())
                .collect()
        })
    }

    /// The record of a leaf, but for its last row.
    pub fn of_leaf(
        self,
        model: &SplineModel,
        leaf: usize,
        unknowns: &[f64],
        first: IVec3,
    ) -> Vec<f64> {
        let (space, grid) = (&model.system.space, &model.system.space.grid);
        let (element, own) =
            (&space.elements[leaf], space.extraction(leaf).gather(unknowns, self.rows));
        let (offset, corner) = (own[own.len() / 2], element.low(grid) - grid.node(first));
        let coefficients =
            own.iter().flat_map(|it| (0..self.rows).map(|row| it[row] - offset[row]));
        let mut all: Vec<f64> = coefficients.collect();
        all.extend(&offset[..self.rows]);
        all.extend(&corner.to_array()[..self.dim]);
        all.extend([1.0 / grid.side(element.level), element.medium as f64]);
        all
    }
}
