//! The fields of a solid that users see.

use piola_core::prelude::*;
use piola_core::{Observable, Observables};

use crate::control::FreePieces;
use crate::model::Model;
use crate::step::Passes;

const AXES: [&str; 3] = ["x", "y", "z"];

/// The order in which ParaView expects the entries of a symmetric tensor.
const SYMMETRIC: [(usize, usize); 6] = [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)];

pub(crate) fn compose(
    mut observables: ResMut<Observables>,
    (model, passes, free, context): (Res<Model>, Res<Passes>, Res<FreePieces>, Res<Context>),
) -> Outcome {
    let (dim, scale, state) = (model.dim, model.scale, model.stored());
    let vector = |name: &str, prefix: &str, dimension: Dimension, value: Vector| {
        Observable::new(
            name,
            dimension,
            (0..dim).map(|i| (format!("{prefix}{}", AXES[i]), value[i])),
        )
    };
    let (moved, gradient) =
        free.without_rigid_motion(model.displacement.vector() * scale.length, state.gradient, dim);
    let mut displacement = vector("displacement", "u", Dimension::LENGTH, moved);
    (displacement.gradients, displacement.in_histories) = (gradient.0[..dim].to_vec(), true);
    observables.add(displacement)?;

    let f = Matrix::identity() + gradient;
    let entries =
        (0..dim * dim).map(|k| (format!("F{}{}", k / dim + 1, k % dim + 1), f[k / dim][k % dim]));
    observables.add(Observable::new("deformation_gradient", Dimension::NONE, entries))?;

    let f = Matrix::identity() + state.gradient;
    let cauchy = model.stress(state.gradient) * f.transpose() * (1.0 / f.determinant());
    let entry = |&(i, j): &(usize, usize)| {
        (format!("s{}{}", AXES[i], AXES[j]), cauchy[i][j] * scale.stress())
    };
    observables.add(Observable::new(
        "cauchy_stress",
        Dimension::STRESS,
        SYMMETRIC[..2 * dim].iter().map(entry),
    ))?;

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
    observables.refresh_with(passes.observe);
    Ok(())
}
