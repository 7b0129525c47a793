//! The fields of a solid that users see.

use piola_core::prelude::*;
use piola_core::{Observable, Observables, Structure};

use crate::free_pieces::FreePieces;
use crate::model::Model;
use crate::spectral::{eigenvalues, half_logarithm};
use crate::step::Passes;
use crate::symbols::evaluated;

const AXES: [&str; 3] = ["x", "y", "z"];
/// The order in which ParaView expects the entries of a symmetric tensor.
const SYMMETRIC: [(usize, usize); 6] = [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)];

pub(crate) fn compose(
    mut bodies: Query<(&mut Observables, (&Model, &Passes, &FreePieces, &Context))>,
) -> Outcome {
    Ok(bodies
        .iter_mut()
        .try_for_each(|(mut observables, given)| add_all(&mut observables, given))?)
}

fn with(structure: Structure, mut observable: Observable) -> Observable {
    observable.structure = structure;
    observable
}

fn add_all(
    observables: &mut Observables,
    (model, passes, free, context): (&Model, &Passes, &FreePieces, &Context),
) -> Result {
    let (dim, scale, state) = (model.dim, model.scale, model.stored());
    let vector = |name: &str, prefix: &str, dimension: Dimension, value: Vector| {
        Observable::new(
            name,
            dimension,
            (0..dim).map(|i| (format!("{prefix}{}", AXES[i]), value[i])),
        )
    };
    let tensor = |name: &str, prefix: &str, dimension: Dimension, value: Matrix| {
        let entry =
            |&(i, j): &(usize, usize)| (format!("{prefix}{}{}", AXES[i], AXES[j]), value[i][j]);
        with(
            Structure::Symmetric,
            Observable::new(name, dimension, SYMMETRIC[..2 * dim].iter().map(entry)),
        )
    };
    let ranked = |name: &str, prefix: &str, dimension: Dimension, values: [Expr; 3]| {
        let components = (1..).zip(values).map(|(k, value)| (format!("{prefix}{k}"), value));
        with(Structure::Principal, Observable::new(name, dimension, components))
    };
    let still = |gradient: Matrix| {
        free.without_rigid_motion(model.displacement.vector() * scale.length, gradient, dim)
    };

    let (moved, slopes) = still(state.gradient);
    let mut displacement = vector("displacement", "u", Dimension::LENGTH, moved);
    (displacement.gradients, displacement.in_histories) = (slopes.0[..dim].to_vec(), true);
    observables.add(displacement)?;

    let [gradient, stress] =
        [model.matter.own.0, model.matter.own.1].map(|own| evaluated(own, state.gradient));
    let f = Matrix::identity() + still(gradient).1;
    let entries =
        (0..dim * dim).map(|k| (format!("F{}{}", k / dim + 1, k % dim + 1), f[k / dim][k % dim]));
    let structure =
        if dim == 2 { Structure::PlaneTensor(1.0 + gradient[2][2]) } else { Structure::Plain };
    observables
        .add(with(structure, Observable::new("deformation_gradient", Dimension::NONE, entries)))?;

    let f = Matrix::identity() + gradient;
    let cauchy = stress * f.transpose() * (1.0 / f.determinant());
    observables.add(tensor("cauchy_stress", "s", Dimension::STRESS, cauchy * scale.stress()))?;
    let term = |&(i, j): &(usize, usize)| {
        0.5 * (cauchy[i][i] - cauchy[j][j]).pow(2.0) + 3.0 * cauchy[i][j].pow(2.0)
    };
    let von_mises = SYMMETRIC[3..].iter().map(term).sum::<Expr>().sqrt() * scale.stress();
    observables.add(Observable::new("von_mises", Dimension::STRESS, [("von_mises", von_mises)]))?;
    if !context.is_static() {
        observables.add(vector(
            "velocity",
            "v",
            Dimension::VELOCITY,
            state.velocity * scale.speed,
        ))?;
    }

    // A softened part strains too much by the inverse of this.
    let share = model.matter.own_share;
    // `C - I` and `b - I`, which keep their digits at small strain.
    let [right, left] = [gradient.transpose() * gradient, gradient * gradient.transpose()]
        .map(|square| (gradient + gradient.transpose() + square) * share);
    let volume =
        if share == Expr::one() { f.determinant() } else { 1.0 + (f.determinant() - 1.0) * share };
    for mut derived in [
        ranked(
            "principal_stress",
            "s",
            Dimension::STRESS,
            eigenvalues(cauchy).map(|value| value * scale.stress()),
        ),
        ranked(
            "principal_stretch",
            "stretch",
            Dimension::NONE,
            eigenvalues(left).map(|value| (1.0 + value).sqrt()),
        ),
        tensor("green_strain", "E", Dimension::NONE, right * 0.5),
        tensor("log_strain", "L", Dimension::NONE, half_logarithm(left)),
        Observable::new("volume_ratio", Dimension::NONE, [("J", volume)]),
    ] {
        derived.in_files = false;
        observables.add(derived)?;
    }
    passes.surface.iter().for_each(|state| observables.set_surface(state.clone()));
    observables.refresh_with(passes.observe);
    Ok(())
}
