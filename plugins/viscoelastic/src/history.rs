//! The internal variables of one part: what it keeps of its deformation's history.

use piola_core::prelude::*;
use piola_expr::gradient;
use piola_solid::{Deformation, Mechanics};

/// The entries of a symmetric tensor; a plane body has the first four.
const ENTRIES: [(usize, usize); 6] = [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)];
/// The change of shape counts as at least this share of the displacement gradient, so that the noise
/// of a body that only turns or swells is no error.
const LEAST_STRAIN: f64 = 1e-2;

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
    /// The interval over the relaxation time of each, and the relative error of that.
    elapsed: Vec<[Expr; 2]>,
    /// In a slow process whose relaxation times vary, their inverses at the last update, or else
    /// zero; and the present ones.
    pub rates: Option<(Field, Vec<Expr>)>,
}

/// [`InternalVariables`] at the end of an interval.
pub(crate) struct Advanced {
    pub rows: Vec<Expr>,
    pub dissipated: Expr,
    /// What the terms store, less their [`InternalVariables::potential`].
    pub hidden_energy: Expr,
    /// The error of the material's stress from this interval, and that stress, as norms.
    pub error: [Expr; 2],
}

fn shape_strain() -> Matrix {
    let f = Mechanics::deformation_gradient();
    (f.transpose() * f * f.determinant().pow(-2.0 / 3.0) - Matrix::identity()) * 0.5
}

/// The energy that a material has from its change of shape.
fn shape_energy(material: Expr) -> Expr {
    let f = Mechanics::deformation_gradient();
    let isochoric = f * f.determinant().pow(-1.0 / 3.0) - Matrix::identity();
    material.replace(&Mechanics::displacement_gradient().entries(3), &isochoric.entries(3))
}

/// The stress of that energy.
fn shape_stress(shape: Expr) -> Matrix {
    let (f, symbols) =
        (Mechanics::deformation_gradient(), Mechanics::displacement_gradient().entries(3));
    let stress = f.inverse()
        * Matrix::from_slice(3, &gradient(shape, &symbols))
        * f.determinant().pow(2.0 / 3.0);
    (stress + stress.transpose()) * 0.5
}

/// The storage and the loss energy of some terms in a small vibration about a relaxed state.
pub(crate) fn vibration(material: Expr, terms: &[[Expr; 2]], angular_frequency: Expr) -> [Expr; 2] {
    let [symbols, resting] =
        [Mechanics::displacement_gradient(), Mechanics::resting_gradient()].map(|it| it.entries(3));
    let shape = shape_energy(material);
    let relaxed = shape_stress(shape).map_all(|all| Expr::replace_all(all, &symbols, &resting));
    let mut moduli = [Expr::zero(); 2];
    for &[weight, time] in terms {
        let phase = angular_frequency * time;
        let loss = weight * phase / (1.0 + phase * phase);
        moduli = [moduli[0] + loss * phase, moduli[1] + loss];
    }
    moduli.map(|modulus| modulus * (shape - relaxed.contract(shape_strain())))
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
        context: &Context,
        engine: &mut Engine,
    ) -> InternalVariables {
        let (shape, symbols) =
            (shape_energy(material), Mechanics::displacement_gradient().entries(3));
        let (dim, varies) =
            (context.dim(), terms.iter().any(|term| term[1].as_constant().is_none()));
        let rates = (context.is_static() && varies).then(|| {
            let field = engine.added_field("relaxation rates", Domain::NODES, terms.len());
            (field, terms.iter().map(|term| 1.0 / term[1]).collect::<Vec<_>>())
        });
        // The trapezoidal rule, with its error for a rate that changes exponentially.
        let integrate = |k: usize| match &rates {
            Some((field, now)) => {
                let (before, now) = (field.row(k).select(field.row(k), now[k]), now[k]);
                let change = (now - before) / (now + before).max(1e-30);
                [(0.5 * interval * (before + now)).max(1e-12), change * change / 3.0]
            }
            None => [(interval / terms[k][1]).max(1e-12), Expr::zero()],
        };
        let elapsed: Vec<[Expr; 2]> = (0..terms.len()).map(integrate).collect();
        let shares = |(&[weight, _], &[elapsed, _]): (&[Expr; 2], &[Expr; 2])| {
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
            terms: terms.iter().zip(&elapsed).map(shares).collect(),
            elapsed,
            rates,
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

    /// The error that a term makes by taking the material's stress for linear in time, when that
    /// changes by `change` and its own by `own`. It is exact for creep under a steady load, and there
    /// is none in relaxation, but for that of a relaxation time that changes.
    fn error_of(&self, term: usize, change: Expr, own: Expr) -> Expr {
        let [weight, lost, kept] = self.terms[term];
        let others = self.terms.iter().enumerate().filter(|other| other.0 != term);
        let weight = weight / (1.0 + others.map(|(_, it)| it[0] * it[2]).sum::<Expr>());
        let [elapsed, doubt] = self.elapsed[term];
        let exact = (-elapsed / (1.0 + weight)).exp_m1();
        change.min(weight * own) * (1.0 - exact * (1.0 + weight * kept) / lost).abs()
            + weight * own * doubt
    }

    /// The state when the interval ends at a displacement gradient.
    pub fn advanced(&self, reached: Matrix) -> Advanced {
        let stress = shape_stress(self.shape);
        let all = Deformation::evaluate(
            &[shape_strain().entries(3), stress.entries(3), vec![self.potential()]].concat(),
            reached,
        );
        let [strain, stress] = [0, 9].map(|first| Matrix::from_slice(3, &all[first..first + 9]));

        let (mut tensors, mut work, mut stored) =
            (vec![strain, stress], Expr::zero(), Expr::zero());
        let (norm, mut error) = (|tensor: Matrix| tensor.contract(tensor).sqrt(), Expr::zero());
        for (k, &[weight, lost, kept]) in self.terms.iter().enumerate() {
            let before = self.tensor(2 + k);
            let after = before + (before * lost + (stress - self.tensor(1)) * kept);
            let pushed = after + after * strain * 2.0;
            work += 0.5 * weight * (before + after).contract(strain - self.tensor(0));
            // Exact at small strain. Its error at large strain cancels over a cycle.
            stored += weight * pushed.contract(pushed.transpose()) / (4.0 * self.modulus);
            error += self.error_of(k, norm(stress - self.tensor(1)), norm(after - before));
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
            error: [error, norm(stress) + LEAST_STRAIN * self.modulus * norm(reached)],
        }
    }
}
