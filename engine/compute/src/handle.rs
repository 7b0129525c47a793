//! Handles to what a back end stores.

use std::sync::atomic::{AtomicU64, Ordering};

use piola_expr::{Expr, Matrix, Vector, substitute};

use crate::source::{Place, Source, Value};

/// The engine that has made a handle. Any other refuses it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Owner(u64);

impl Owner {
    /// For what every engine has.
    pub const ANY: Owner = Owner(0);

    pub fn new() -> Owner {
        static ENGINES: AtomicU64 = AtomicU64::new(1);
        Owner(ENGINES.fetch_add(1, Ordering::Relaxed))
    }
}

/// A set of elements that passes run over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Domain(pub(crate) usize, pub(crate) Owner);

impl Domain {
    /// The nodes of the lattice.
    pub const NODES: Domain = Domain(0, Owner::ANY);
    /// The cut links, in the order of `Discretization::links`.
    pub const LINKS: Domain = Domain(1, Owner::ANY);
}

/// Some numbers for each element of a domain. They start at zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    pub(crate) id: usize,
    pub(crate) rows: usize,
    pub(crate) owner: Owner,
}

impl Field {
    /// The numbers that each element has.
    pub fn row_count(self) -> usize {
        self.rows
    }

    /// One of the numbers of the element being computed.
    pub fn row(self, row: usize) -> Expr {
        Value::Field(self.id, row).here()
    }

    /// All numbers of the element being computed.
    pub fn rows(self) -> Vec<Expr> {
        (0..self.rows).map(|row| self.row(row)).collect()
    }

    /// The rows of a field with up to three.
    pub fn vector(self) -> Vector {
        Vector::from_slice(&self.rows())
    }

    /// The rows of a field with four or nine.
    pub fn matrix(self) -> Matrix {
        Matrix::from_slice(self.rows.isqrt(), &self.rows())
    }
}

/// For each element of one domain, an element of another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Index(pub(crate) usize, pub(crate) Owner);

impl Index {
    /// Expressions in the fields of the other domain, evaluated at the indexed element.
    pub fn read_all(self, exprs: &[Expr]) -> Vec<Expr> {
        substitute(exprs, |symbol| match Source::of(symbol) {
            Source { value, .. } if value.is_uniform() => None,
            Source { value, place: Place::Here } => {
                Some(Source { value, place: Place::Via(self.0) }.expr())
            }
            // Two hops cannot be loaded.
            _ => Some(crate::inputs::unreadable()),
        })
    }

    /// [`Index::read_all`] for one expression.
    pub fn read(self, expr: Expr) -> Expr {
        self.read_all(&[expr])[0]
    }

    /// [`Index::read_all`] for a vector.
    pub fn read_vector(self, vector: Vector) -> Vector {
        Vector::from_slice(&self.read_all(&vector.0))
    }

    /// [`Index::read_all`] for a matrix.
    pub fn read_matrix(self, matrix: Matrix) -> Matrix {
        Matrix::from_slice(3, &self.read_all(&matrix.entries(3)))
    }
}

/// A system of conservation laws: for each row, one population in each lattice direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Law {
    pub(crate) id: usize,
    pub(crate) rows: usize,
    pub(crate) owner: Owner,
}

impl Law {
    /// The conservation laws of the system.
    pub fn row_count(self) -> usize {
        self.rows
    }

    /// For each row, the sum of the populations of the node being computed.
    pub fn moments(self) -> Vec<Expr> {
        (0..self.rows).map(|row| Value::Moment(self.id, row).here()).collect()
    }

    /// The population that has just left through the cut link being computed.
    pub fn outgoing(self, row: usize) -> Expr {
        Value::Outgoing(self.id, row).here()
    }

    /// The second population of that link's interpolation.
    pub fn partner(self, row: usize) -> Expr {
        Value::Partner(self.id, row).here()
    }
}

/// A number that is the same for all elements, and can change between passes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Uniform(pub(crate) usize, pub(crate) Owner);

impl Uniform {
    /// Its value when a pass is recorded.
    pub fn expr(self) -> Expr {
        Value::Uniform(self.0).here()
    }
}

/// A declared [`Pass`](crate::Pass) or [`Gather`](crate::Gather).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PassId(pub(crate) usize, pub(crate) Owner);
