//! The internal variables of one part: what it keeps of its deformation's history.

use piola_core::prelude::*;
use piola_expr::gradient;
use piola_solid::{Deformation, Mechanics};

/// The entries of a symmetric tensor; a plane body has the first four.
const ENTRIES: [(usize, usize); 6] = [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)];

/// The state at the last update, and the expressions that carry it on. Stresses are deviatoric second
/// Piola stresses, conjugate to `Ē = (C̄ - I) / 2`.
pub(crate) struct InternalVariables {
    /// The work on the terms so far; then the strain, the material's stress and each term's stress.
    pub field: Field,
    /// Those rows at the start.
    pub start: Vec<Expr>,
    width: usize,
    /// The energy of the change of shape, and the shear modulus at rest.
    shape: Expr,
    modulus: Expr,
    /// For each term its weight, and the shares that an interval keeps of its stress, less one, and
    /// of a steady change of the material's.
    terms: Vec<[Expr; 3]>,
}

/// [`InternalVariables`] at the end of an interval.
pub(crate) struct Advanced {
    pub rows: Vec<Expr>,
    pub dissipated: Expr,
    /// What the terms store, less their [`InternalVariables::potential`].
    pub hidden_energy: Expr,
}

fn shape_strain() -> Matrix {
    let f = Mechanics::deformation_gradient();
    (f.transpose() * f * f.determinant().pow(-2.0 / 3.0) - Matrix::identity()) * 0.5
}

impl InternalVariables {
    pub fn rows(terms: usize, dim: usize) -> usize {
        1 + (2 + terms) * 2 * dim
    }

    /// `terms` has the weight and the relaxation time of each.
    pub fn new(
        material: Expr,
        terms: Vec<[Expr; 2]>,
        interval: Expr,
        dim: usize,
        engine: &mut Engine,
    ) -> InternalVariables {
        let (f, symbols) =
            (Mechanics::deformation_gradient(), Mechanics::displacement_gradient().entries(3));
        let shape = material.replace(
            &symbols,
            &(f * f.determinant().pow(-1.0 / 3.0) - Matrix::identity()).entries(3),
        );
        let shares = |[weight, time]: [Expr; 2]| {
            let elapsed = (interval / time).max(1e-12);
            [weight, (-elapsed).exp_m1(), -(-elapsed).exp_m1() / elapsed]
        };
        InternalVariables {
            field: engine.field(
                "viscous memory",
                Domain::NODES,
                InternalVariables::rows(terms.len(), dim),
            ),
            start: vec![Expr::zero(); InternalVariables::rows(terms.len(), dim)],
            width: 2 * dim,
            shape,
            modulus: gradient(gradient(material, &symbols[1..2])[0], &symbols[1..2])[0]
                .replace(&symbols, &[Expr::zero(); 9]),
            terms: terms.into_iter().map(shares).collect(),
        }
    }

    /// The rows of a part that has rested for long at a displacement gradient.
    pub fn relaxed(&self, gradient: Matrix) -> Vec<Expr> {
        let mut rows = self.advanced(gradient).rows;
        rows[0] = Expr::zero();
        rows[1 + 2 * self.width..].fill(Expr::zero());
        rows
    }

    fn tensor(&self, number: usize) -> Matrix {
        let place = |i: usize, j: usize| {
            ENTRIES[..self.width].iter().position(|&entry| entry == (i.min(j), i.max(j)))
        };
        Matrix::from_fn(3, |i, j| {
            place(i, j).map_or(Expr::zero(), |k| self.field.row(1 + number * self.width + k))
        })
    }

    /// The energy whose derivative is the stress of the terms at the end of the interval.
    pub fn potential(&self) -> Expr {
        let history = |(k, &[weight, lost, kept]): (usize, &[Expr; 3])| {
            self.tensor(2 + k) * (weight * (1.0 + lost)) - self.tensor(1) * (weight * kept)
        };
        let stiffening: Expr = self.terms.iter().map(|&[weight, _, kept]| weight * kept).sum();
        stiffening * self.shape
            + self.terms.iter().enumerate().map(history).sum::<Matrix>().contract(shape_strain())
    }

    /// The state when the interval ends at a displacement gradient.
    pub fn advanced(&self, reached: Matrix) -> Advanced {
        let (f, symbols) =
            (Mechanics::deformation_gradient(), Mechanics::displacement_gradient().entries(3));
        let stress = f.inverse()
            * Matrix::from_slice(3, &gradient(self.shape, &symbols))
            * f.determinant().pow(2.0 / 3.0);
        let stress = (stress + stress.transpose()) * 0.5;
        let all = Deformation::evaluate(
            &[shape_strain().entries(3), stress.entries(3), vec![self.potential()]].concat(),
            reached,
        );
        let [strain, stress] = [0, 9].map(|first| Matrix::from_slice(3, &all[first..first + 9]));

        let (mut tensors, mut work, mut stored) =
            (vec![strain, stress], Expr::zero(), Expr::zero());
        for (k, &[weight, lost, kept]) in self.terms.iter().enumerate() {
            let before = self.tensor(2 + k);
            let after = before + (before * lost + (stress - self.tensor(1)) * kept);
            let pushed = after + after * strain * 2.0;
            work += 0.5 * weight * (before + after).contract(strain - self.tensor(0));
            // Exact at small strain. Its error at large strain cancels over a cycle.
            stored += weight * pushed.contract(pushed.transpose()) / (4.0 * self.modulus);
            tensors.push(after);
        }
        let work = self.field.row(0) + work;
        let entries = tensors
            .iter()
            .flat_map(|tensor| ENTRIES[..self.width].iter().map(|&(i, j)| tensor[i][j]));
        Advanced {
            rows: [work].into_iter().chain(entries).collect(),
            dissipated: work - stored,
            hidden_energy: stored - all[18],
        }
    }
}
