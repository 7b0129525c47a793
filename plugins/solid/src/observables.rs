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
    let state = model.stored();
    let still = |gradient: Matrix| {
        free.without_rigid_motion(
            model.displacement.vector() * model.scale.length,
            gradient,
            model.dim,
        )
    };
    let [gradient, stress] =
        [model.matter.own.0, model.matter.own.1].map(|own| evaluated(own, state.gradient));
    let (displacement, slopes) = still(state.gradient);
    let local = Local {
        displacement,
        slopes: still(gradient).1,
        gradient,
        stress,
        share: model.matter.own_share,
        velocity: (!context.is_static()).then_some(state.velocity),
    };
    let mut fields = local.fields(model);
    fields[0].gradients = slopes.0[..model.dim].to_vec();
    fields.into_iter().try_for_each(|field| observables.add(field))?;
    passes.surface.iter().for_each(|state| observables.set_surface(state.clone()));
    observables.refresh_with(passes.observe);
    Ok(())
}

/// The state at a place.
pub(crate) struct Local {
    /// The displacement in the scene's units, and its gradient, both less any free rigid motion.
    pub displacement: Vector,
    pub slopes: Matrix,
    /// `F - I`, and the first Piola stress in the lattice's unit.
    pub gradient: Matrix,
    pub stress: Matrix,
    /// A softened part strains too much by the inverse of this.
    pub share: Expr,
    pub velocity: Option<Vector>,
}

impl Local {
    /// The fields there, with the displacement first.
    pub fn fields(&self, model: &Model) -> Vec<Observable> {
        let (&Local { gradient, stress, share, .. }, dim, scale) = (self, model.dim, model.scale);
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

        let mut fields = vec![vector("displacement", "u", Dimension::LENGTH, self.displacement)];
        fields[0].in_histories = true;

        let f = Matrix::identity() + self.slopes;
        let entries = (0..dim * dim)
            .map(|k| (format!("F{}{}", k / dim + 1, k % dim + 1), f[k / dim][k % dim]));
        let structure =
            if dim == 2 { Structure::PlaneTensor(1.0 + gradient[2][2]) } else { Structure::Plain };
        fields.push(with(
            structure,
            Observable::new("deformation_gradient", Dimension::NONE, entries),
        ));

        let f = Matrix::identity() + gradient;
        let cauchy = stress * f.transpose() * (1.0 / f.determinant());
        fields.push(tensor("cauchy_stress", "s", Dimension::STRESS, cauchy * scale.stress()));
        let term = |&(i, j): &(usize, usize)| {
            0.5 * (cauchy[i][i] - cauchy[j][j]).pow(2.0) + 3.0 * cauchy[i][j].pow(2.0)
        };
        let von_mises = SYMMETRIC[3..].iter().map(term).sum::<Expr>().sqrt() * scale.stress();
        fields
            .push_mut(Observable::new("von_mises", Dimension::STRESS, [("von_mises", von_mises)]))
            .range[0] = 0.0;
        fields.extend(
            self.velocity.map(|it| vector("velocity", "v", Dimension::VELOCITY, it * scale.speed)),
        );

        // `C - I` and `b - I`, which keep their digits at small strain.
        let [right, left] = [gradient.transpose() * gradient, gradient * gradient.transpose()]
            .map(|square| (gradient + gradient.transpose() + square) * share);
        let volume = if share == Expr::one() {
            f.determinant()
        } else {
            1.0 + (f.determinant() - 1.0) * share
        };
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
            fields.push(derived);
        }
        fields
    }
}
