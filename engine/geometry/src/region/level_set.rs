use std::cell::RefCell;

use glam::DVec3;
use piola_expr::{Expr, Symbol, Tape, gradient};

use super::{Face, Plane, Region};
use crate::{Bounds, ShapeError};

/// Where a formula is not positive. Only the part inside `bounds` is meant.
pub(crate) struct LevelSet {
    value: Tape,
    value_and_gradient: Tape,
    bounds: Bounds,
}

thread_local! {
    static REGISTERS: RefCell<Vec<f64>> = RefCell::default();
}

fn evaluate<const N: usize>(tape: &Tape, x: DVec3) -> [f64; N] {
    REGISTERS.with_borrow_mut(|registers| {
        tape.evaluate(registers, |symbol| x[symbol.0 as usize]);
        std::array::from_fn(|k| registers[tape.outputs[k] as usize])
    })
}

impl LevelSet {
    pub fn new(phi: Expr, bounds: Bounds) -> LevelSet {
        let mut outputs = vec![phi];
        outputs.extend(gradient(phi, &Symbol::POSITION.map(Expr::symbol)));
        let tape = |outputs: &[Expr]| Tape::new(outputs, |_| false);
        LevelSet { value: tape(&[phi]), value_and_gradient: tape(&outputs), bounds }
    }

    /// Refuses a formula that has no value in part of its box, which would silently be left out.
    pub fn check_defined(&self) -> Result<(), ShapeError> {
        let mut points = crate::bounds::scatter(self.bounds, 1024);
        match points.find(|&x| evaluate::<1>(&self.value, x)[0].is_nan()) {
            Some(x) => Err(ShapeError::invalid(
                "phi",
                format!("`phi` is not a number at {x:.4}"),
                "keep roots, logarithms and fractional powers off negative numbers, with abs or max",
            )),
            None => Ok(()),
        }
    }
}

impl Region for LevelSet {
    fn contains(&self, x: DVec3) -> bool {
        evaluate::<1>(&self.value, x)[0] <= 0.0
    }

    fn bounds(&self) -> Bounds {
        self.bounds
    }

    fn face_count(&self) -> Face {
        1
    }

    fn plane(&self, _: Face, x: DVec3) -> Plane {
        let [value, slope @ ..] = evaluate::<4>(&self.value_and_gradient, x);
        Plane::of_level(value, slope.into())
    }
}
