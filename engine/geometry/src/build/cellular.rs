//! Periodic lattices of a given cell size and volume fraction.

use std::f64::consts::TAU;

use glam::DVec3;
use piola_expr::{Dimension, Expr, Number, Reading, Symbol, Tape, Vector};

use super::{Builder, Built, intersect};
use crate::region::{Combination, LevelSet, Operation, Region};
use crate::{Bounds, ShapeError, StrutPattern};

/// What fills a unit cell: the places where any of some functions is low.
pub(super) type Pattern = Box<dyn Fn(Vector) -> Vec<Expr>>;

/// A minimal surface's approximation: the solid on one side of it, or a sheet around it.
fn minimal(sheet: bool, level: fn([Expr; 3]) -> Expr) -> Pattern {
    Box::new(move |x| {
        let level = level((x * TAU).0);
        vec![if sheet { level.abs() } else { level }]
    })
}

pub(super) fn gyroid(sheet: bool) -> Pattern {
    minimal(sheet, |x| (0..3).map(|i| x[i].sin() * x[(i + 1) % 3].cos()).sum())
}

pub(super) fn schwarz(sheet: bool) -> Pattern {
    minimal(sheet, |x| x.into_iter().map(Expr::cos).sum())
}

/// The distances to the struts of an eighth of the cell, which mirrors fill space with.
pub(super) fn struts(pattern: StrutPattern) -> Pattern {
    let [o, x, y, z] = [DVec3::ZERO, DVec3::X, DVec3::Y, DVec3::Z];
    let ends = match pattern {
        StrutPattern::Cubic => vec![(o, x), (o, y), (o, z)],
        StrutPattern::BodyCentred => vec![(o, x + y + z)],
        StrutPattern::Octet => {
            vec![(o, x + y), (o, y + z), (o, z + x), (x + y, y + z), (y + z, z + x), (z + x, x + y)]
        }
    };
    Box::new(move |point| {
        let folded = Vector(point.0.map(|x| 2.0 * (x - (x + 0.5).floor()).abs()));
        let distance = |&(from, to): &(DVec3, DVec3)| {
            (folded - from.to_array().into())
                .cross((to - from).normalize().to_array().into())
                .length()
        };
        ends.iter().map(distance).collect()
    })
}

/// The level below which a share of the unit cell lies.
fn level_for(pattern: &Pattern, fraction: f64) -> f64 {
    const SAMPLES: usize = 100_000;
    let lowest = pattern(Vector(Symbol::POSITION.map(Expr::symbol)))
        .into_iter()
        .reduce(Expr::min)
        .unwrap_or_default();
    let (tape, mut registers) = (Tape::new(&[lowest], |_| false), Vec::new());
    let value = |x: DVec3| {
        tape.evaluate(&mut registers, |symbol| x[symbol.0 as usize]);
        registers[tape.outputs[0] as usize]
    };
    let mut values: Vec<f64> =
        crate::bounds::scatter(Bounds { min: DVec3::ZERO, max: DVec3::ONE }, SAMPLES)
            .map(value)
            .collect();
    *values.select_nth_unstable_by((fraction * SAMPLES as f64) as usize, f64::total_cmp).1
}

impl Builder<'_> {
    /// The cells start at the corner `min` of the box that they fill.
    pub(super) fn cellular(
        &mut self,
        pattern: Pattern,
        [cell, fraction]: [&Number; 2],
        min: &[Number],
        max: &[Number],
    ) -> Built {
        self.require(3, "min")?;
        let (block, cell) = (self.block("min", min, max)?, self.size("cell", cell)?);
        let fraction =
            self.scope.reading(Reading::SampledShape).constant(fraction, Dimension::NONE)?;
        if !(0.01..=0.99).contains(&fraction) {
            return Err(ShapeError::invalid(
                "fraction",
                format!("`fraction` is {fraction}"),
                "keep it from 0.01 to 0.99",
            ));
        }
        let scaled = (Vector(Symbol::POSITION.map(Expr::symbol))
            - block.bounds.min.to_array().into())
            * (1.0 / cell);
        let level = level_for(&pattern, fraction);
        let part = |function: Expr| {
            Box::new(LevelSet::new(function - level, block.bounds)) as Box<dyn Region>
        };
        let filling =
            Combination::new(Operation::Union, pattern(scaled).into_iter().map(part).collect());
        Ok(intersect(Box::new(block), Box::new(filling)))
    }
}
