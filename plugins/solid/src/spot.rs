//! The terms of [`Mechanics`] at a place on the surface: in a pass, or on the host.

use glam::{DMat3, DVec3};
use piola_core::Index;
use piola_core::prelude::*;
use piola_expr::{Kind, Symbol, Tape, substitute};
use piola_geometry::SurfacePoint;

use crate::Mechanics;
use crate::revolution::Hoop;
use crate::symbols::gradient_symbol;
use crate::symbols::{at_rest, ramped};

/// A place on the surface, as expressions over some list.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Spot {
    /// The node nearby, whose fields stand for the surface's.
    pub node: Index,
    pub point: Vector,
    pub normal: Vector,
    pub gradient: Matrix,
    /// In the scene's units.
    pub displacement: Vector,
    /// The state of the rigid sleeves, and the way to it.
    pub sleeves: Option<(Field, Index)>,
    pub hoop: Option<Hoop>,
}

impl Spot {
    fn evaluate_all(&self, terms: &[Expr]) -> Vec<Expr> {
        let symbols = [inputs::position(), Mechanics::normal(), Mechanics::displacement()];
        let mut symbols =
            [symbols.map(|vector| vector.0).as_flattened(), &gradient_symbol().entries(3)].concat();
        let values = [self.point, self.normal, self.displacement];
        let mut values =
            [values.map(|vector| vector.0).as_flattened(), &self.gradient.entries(3)].concat();
        if let Some((state, index)) = self.sleeves {
            symbols.extend(state.rows());
            values.extend(index.read_all(&state.rows()));
        }
        if let Some(hoop) = self.hoop {
            symbols.push(hoop.field.row(0));
            values.push(hoop.on_surface(
                self.displacement,
                self.point,
                self.node.read(hoop.field.row(0)),
            ));
        }
        substitute(terms, |symbol| {
            let symbol = Expr::symbol(symbol);
            Some(
                symbols
                    .iter()
                    .position(|&known| known == symbol)
                    .map_or_else(|| self.node.read(symbol), |k| values[k]),
            )
        })
    }

    pub fn evaluate(&self, term: Vector) -> Vector {
        Vector::from_slice(&self.evaluate_all(&term.0))
    }

    pub fn matrix(&self, term: Matrix) -> Matrix {
        term.map_all(|entries| self.evaluate_all(entries))
    }
}

/// Terms of [`Mechanics`] at their full size, on the undeformed body at the start.
pub(crate) struct HostMatrix {
    tape: Tape,
    normal: [Expr; 3],
    registers: Vec<f64>,
}

impl HostMatrix {
    pub fn new(matrix: Matrix) -> HostMatrix {
        let entries = Matrix(matrix.0.map(|row| ramped(row, Expr::one()))).entries(3);
        HostMatrix {
            tape: Tape::new(&entries, |_| false),
            normal: Mechanics::normal().0,
            registers: Vec::new(),
        }
    }

    /// A vector, as the first row.
    pub fn of_vector(vector: Vector) -> HostMatrix {
        HostMatrix::new(Vector::axis(0).outer(vector))
    }

    pub fn at(&mut self, at: &SurfacePoint) -> DMat3 {
        self.evaluate(at.point, at.normal)
    }

    pub fn vector(&mut self, point: DVec3, normal: DVec3) -> DVec3 {
        self.evaluate(point, normal).row(0)
    }

    pub fn evaluate(&mut self, point: DVec3, normal: DVec3) -> DMat3 {
        let along_normal = |symbol: Symbol| {
            self.normal.iter().position(|entry| entry.kind() == Kind::Symbol(symbol))
        };
        self.tape.evaluate(&mut self.registers, |symbol| {
            along_normal(symbol).map_or_else(|| at_rest(point)(symbol), |i| normal[i])
        });
        DMat3::from_cols_array(&std::array::from_fn(|k| {
            self.registers[self.tape.outputs[k] as usize]
        }))
        .transpose()
    }
}
