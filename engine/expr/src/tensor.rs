//! Vectors and matrices of expressions.
//!
//! Both always have three dimensions. In a plane problem the third entries are constants, which
//! fold away.

use std::array::from_fn;
use std::ops::{Add, Index, Mul, Neg, Sub};

use crate::Expr;

/// Three expressions.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Vector(pub [Expr; 3]);

/// Three rows of three expressions.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Matrix(pub [Vector; 3]);

impl Vector {
    /// The vector with these first `dim` entries, and zeros after them.
    pub fn from_fn(dim: usize, mut entry: impl FnMut(usize) -> Expr) -> Vector {
        Vector(from_fn(|i| if i < dim { entry(i) } else { Expr::zero() }))
    }

    /// The vector with up to three given entries, and zeros after them.
    pub fn from_slice(entries: &[Expr]) -> Vector {
        Vector::from_fn(entries.len(), |i| entries[i])
    }

    /// The unit vector along an axis.
    pub fn axis(axis: usize) -> Vector {
        Vector::from_fn(3, |i| f64::from(i == axis).into())
    }

    /// The first `dim` entries.
    pub fn entries(self, dim: usize) -> Vec<Expr> {
        self.0[..dim].to_vec()
    }

    /// The vector with each of the symbols `from` replaced by its partner in `to`.
    pub fn replace(self, from: &[Expr], to: &[Expr]) -> Vector {
        Vector::from_slice(&Expr::replace_all(&self.0, from, to))
    }

    /// The scalar product.
    pub fn dot(self, other: Vector) -> Expr {
        (0..3).map(|i| self[i] * other[i]).sum()
    }

    /// The vector product.
    pub fn cross(self, other: Vector) -> Vector {
        let term = |j: usize, k: usize| self[j % 3] * other[k % 3];
        Vector::from_fn(3, |i| term(i + 1, i + 2) - term(i + 2, i + 1))
    }

    /// The dyadic product, with entries `self[i] * other[j]`.
    pub fn outer(self, other: Vector) -> Matrix {
        Matrix::from_fn(3, |i, j| self[i] * other[j])
    }

    /// The Euclidean length.
    pub fn length(self) -> Expr {
        self.dot(self).sqrt()
    }
}

impl From<[f64; 3]> for Vector {
    fn from(values: [f64; 3]) -> Vector {
        Vector(values.map(Expr::constant))
    }
}

impl Matrix {
    /// The matrix with this upper left `dim` by `dim` block, and zeros around it.
    pub fn from_fn(dim: usize, mut entry: impl FnMut(usize, usize) -> Expr) -> Matrix {
        Matrix(from_fn(|i| Vector::from_fn(if i < dim { dim } else { 0 }, |j| entry(i, j))))
    }

    /// The matrix whose `dim` by `dim` block is `entries`, row by row.
    pub fn from_slice(dim: usize, entries: &[Expr]) -> Matrix {
        Matrix::from_fn(dim, |i, j| entries[i * dim + j])
    }

    /// The identity.
    pub fn identity() -> Matrix {
        Matrix(from_fn(Vector::axis))
    }

    /// The `dim` by `dim` block, row by row.
    pub fn entries(self, dim: usize) -> Vec<Expr> {
        self.0[..dim].iter().flat_map(|row| row.entries(dim)).collect()
    }

    /// One column.
    pub fn column(self, j: usize) -> Vector {
        Vector::from_fn(3, |i| self[i][j])
    }

    /// The transpose.
    pub fn transpose(self) -> Matrix {
        Matrix(from_fn(|j| self.column(j)))
    }

    /// The matrix with `change` applied to the nine entries together.
    pub fn map_all(self, change: impl FnOnce(&[Expr]) -> Vec<Expr>) -> Matrix {
        Matrix::from_slice(3, &change(&self.entries(3)))
    }

    /// The sum of the diagonal.
    pub fn trace(self) -> Expr {
        (0..3).map(|i| self[i][i]).sum()
    }

    /// The sum of the products of corresponding entries.
    pub fn contract(self, other: Matrix) -> Expr {
        (0..3).map(|i| self[i].dot(other[i])).sum()
    }

    /// The matrix of cofactors: the determinant times the inverse transpose.
    pub fn cofactor(self) -> Matrix {
        Matrix(from_fn(|i| self[(i + 1) % 3].cross(self[(i + 2) % 3])))
    }

    /// The determinant.
    pub fn determinant(self) -> Expr {
        self[0].dot(self[1].cross(self[2]))
    }

    /// The inverse.
    pub fn inverse(self) -> Matrix {
        self.cofactor().transpose() * (1.0 / self.determinant())
    }
}

macro_rules! linear_space {
    ($($Type:ident of $Entry:ident),*) => {$(
        impl Index<usize> for $Type {
            type Output = $Entry;
            fn index(&self, i: usize) -> &$Entry {
                &self.0[i]
            }
        }
        impl Add for $Type {
            type Output = $Type;
            fn add(self, other: $Type) -> $Type {
                $Type(from_fn(|i| self[i] + other[i]))
            }
        }
        impl Sub for $Type {
            type Output = $Type;
            fn sub(self, other: $Type) -> $Type {
                $Type(from_fn(|i| self[i] - other[i]))
            }
        }
        impl Neg for $Type {
            type Output = $Type;
            fn neg(self) -> $Type {
                $Type(self.0.map(Neg::neg))
            }
        }
        impl Mul<Expr> for $Type {
            type Output = $Type;
            fn mul(self, factor: Expr) -> $Type {
                $Type(self.0.map(|entry| entry * factor))
            }
        }
        impl Mul<f64> for $Type {
            type Output = $Type;
            fn mul(self, factor: f64) -> $Type {
                self * Expr::constant(factor)
            }
        }
        impl std::iter::Sum for $Type {
            fn sum<I: Iterator<Item = $Type>>(terms: I) -> $Type {
                terms.fold($Type::default(), Add::add)
            }
        }
    )*};
}

linear_space!(Vector of Expr, Matrix of Vector);

impl Mul<Vector> for Matrix {
    type Output = Vector;
    fn mul(self, vector: Vector) -> Vector {
        Vector(self.0.map(|row| row.dot(vector)))
    }
}

impl Mul for Matrix {
    type Output = Matrix;
    fn mul(self, other: Matrix) -> Matrix {
        Matrix::from_fn(3, |i, j| self[i].dot(other.column(j)))
    }
}
