//! The internal variables of one part: what it keeps of its deformation's history.

use piola_core::prelude::*;
use piola_expr::gradient;
use piola_solid::{InternalVariable, MaterialPoint, Mechanics};

/// The entries of a symmetric tensor; a plane body has the first four.
const ENTRIES: [(usize, usize); 6] = [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)];
/// The change of shape counts as at least this share of the displacement gradient, so that the noise
/// of a body that only turns or swells is no error.
const LEAST_STRAIN: f64 = 1e-2;

fn shape_strain() -> Matrix {
    let f = Mechanics::deformation_gradient();
    (f.transpose() * f * f.determinant().pow(-2.0 / 3.0) - Matrix::identity()) * 0.5
}

/// The stress of the energy of a change of shape: a deviatoric second Piola stress, conjugate to `Ē = (C̄ - I) / 2`.
fn shape_stress(shape: Expr) -> Matrix {
    let (f, symbols) =
        (Mechanics::deformation_gradient(), Mechanics::displacement_gradient().entries(3));
    let stress = f.inverse()
        * Matrix::from_slice(3, &gradient(shape, &symbols))
        * f.determinant().pow(2.0 / 3.0);
    (stress + stress.transpose()) * 0.5
}

/// The storage and the loss energy of some terms in a small vibration about a relaxed state.
pub(crate) fn vibration(shape: Expr, terms: &[[Expr; 2]], angular_frequency: Expr) -> [Expr; 2] {
    let [symbols, resting] =
        [Mechanics::displacement_gradient(), Mechanics::resting_gradient()].map(|it| it.entries(3));
    let relaxed = shape_stress(shape).map_all(|all| Expr::replace_all(all, &symbols, &resting));
    let mut moduli = [Expr::zero(); 2];
    for &[weight, time] in terms {
        let phase = angular_frequency * time;
        let loss = weight * phase / (1.0 + phase * phase);
        moduli = [moduli[0] + loss * phase, moduli[1] + loss];
    }
    moduli.map(|modulus| modulus * (shape - relaxed.contract(shape_strain())))
}

/// One term over an interval.
struct Term {
    weight: Expr,
    /// The shares that it keeps of its stress, less one, and of a steady change of the material's.
    lost: Expr,
    kept: Expr,
    /// The interval over its relaxation time, and the relative error of that.
    elapsed: Expr,
    doubt: Expr,
}

impl Term {
    /// `rate` holds the inverse of the relaxation time, where that varies in a slow process.
    fn new([weight, time]: [Expr; 2], rate: Option<InternalVariable>) -> Term {
        // The trapezoidal rule, with its error for a rate that changes exponentially.
        let (elapsed, doubt) =
            rate.map_or((MaterialPoint::interval() / time, Expr::zero()), |rate| {
                let (before, now) = (rate.before.select(rate.before, 1.0 / time), 1.0 / time);
                let change = (now - before) / (now + before).max(1e-30);
                (0.5 * MaterialPoint::interval() * (before + now), change * change / 3.0)
            });
        let elapsed = elapsed.max(1e-12);
        Term {
            weight,
            lost: (-elapsed).exp_m1(),
            kept: -(-elapsed).exp_m1() / elapsed,
            elapsed,
            doubt,
        }
    }

    /// The error that it makes by taking the material's stress for linear in time, when that changes by `change` and its own
    /// by `own`, and the `others` stiffen the material by this. It is exact for creep under a steady load, and there is none in
    /// relaxation, but for that of a relaxation time that changes.
    fn error(&self, change: Expr, own: Expr, others: Expr) -> Expr {
        let weight = self.weight / (1.0 + others);
        let exact = (-self.elapsed / (1.0 + weight)).exp_m1();
        change.min(weight * own) * (1.0 - exact * (1.0 + weight * self.kept) / self.lost).abs()
            + weight * own * self.doubt
    }
}

/// Lets a point relax by some terms, each with its weight and its relaxation time.
pub(crate) fn relax(point: &mut MaterialPoint, terms: &[[Expr; 2]], is_static: bool) {
    let (width, shape, [modulus, _]) = (2 * point.dim(), point.isochoric_energy(), point.moduli());
    // The work on the terms so far; then the strain, the material's stress and each term's stress.
    let rows = point.variables("viscous memory", 1 + (2 + terms.len()) * width);
    let varies = is_static && terms.iter().any(|term| term[1].as_constant().is_none());
    let rates = varies.then(|| point.variables("relaxation rates", terms.len()));
    for (&rate, term) in rates.iter().flatten().zip(terms) {
        point.update(rate, 1.0 / term[1]);
    }
    let terms: Vec<Term> =
        (0..terms.len()).map(|k| Term::new(terms[k], rates.as_ref().map(|it| it[k]))).collect();
    let tensor = |number: usize| {
        Matrix::from_fn(3, |i, j| {
            let place = ENTRIES[..width].iter().position(|&entry| entry == (i.min(j), i.max(j)));
            place.map_or(Expr::zero(), |k| rows[1 + number * width + k].before)
        })
    };

    let stiffening: Expr = terms.iter().map(|it| it.weight * it.kept).sum();
    let history = |(k, it): (usize, &Term)| {
        tensor(2 + k) * (it.weight * (1.0 + it.lost)) - tensor(1) * (it.weight * it.kept)
    };
    let potential = stiffening * shape
        + terms.iter().enumerate().map(history).sum::<Matrix>().contract(shape_strain());
    let all = MaterialPoint::exact(
        &[shape_strain().entries(3), shape_stress(shape).entries(3), vec![potential]].concat(),
    );
    let [strain, stress] = [0, 9].map(|first| Matrix::from_slice(3, &all[first..first + 9]));

    let (mut tensors, [mut work, mut stored, mut error]) =
        (vec![strain, stress], [Expr::zero(); 3]);
    let norm = |tensor: Matrix| tensor.contract(tensor).sqrt();
    for (k, term) in terms.iter().enumerate() {
        let before = tensor(2 + k);
        let after = before + (before * term.lost + (stress - tensor(1)) * term.kept);
        let pushed = after + after * strain * 2.0;
        work += 0.5 * term.weight * (before + after).contract(strain - tensor(0));
        // Exact at small strain. Its error at large strain cancels over a cycle.
        stored += term.weight * pushed.contract(pushed.transpose()) / (4.0 * modulus);
        let others = terms
            .iter()
            .enumerate()
            .filter(|it| it.0 != k)
            .map(|(_, it)| it.weight * it.kept)
            .sum();
        error += term.error(norm(stress - tensor(1)), norm(after - before), others);
        tensors.push(after);
    }
    let entries =
        tensors.iter().flat_map(|tensor| ENTRIES[..width].iter().map(|&(i, j)| tensor[i][j]));
    for (k, value) in [rows[0].before + work].into_iter().chain(entries).enumerate() {
        point.update(rows[k], value);
        if (1..=2 * width).contains(&k) {
            point.start_rested(rows[k], value);
        }
    }
    point.add_energy(potential);
    point.add_dissipated(rows[0].now - stored);
    point.add_hidden(stored - all[18]);
    point.set_step_error(
        error,
        norm(stress) + LEAST_STRAIN * modulus * norm(Mechanics::displacement_gradient()),
    );
}
