//! A body that is made slightly in the shape of one of its buckling modes.

use glam::DMat3;
use piola_core::prelude::*;
use piola_core::{Members, Uniform};
use piola_geometry::Selection;
use piola_solid::Mechanics;
use piola_solid::control::SolidItem;
use piola_tangent::SplineModel;
use serde::Deserialize;

use crate::refinement::Refinement;

/// The most modes of one analysis.
pub(crate) const MOST_MODES: u64 = 100;
/// The largest gradient that an imperfection may have.
const MOST_SLOPE: f64 = 0.3;

/// Makes a body free of stress in the shape of one of its buckling modes under the first load step. Displacements are still measured
/// from the perfect shape, and so include this one.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Imperfection {
    /// The largest distance from the perfect shape. Its sign chooses the side.
    pub amplitude: Number,
    /// The number of the mode; 1 by default.
    #[serde(default)]
    pub mode: Option<Number>,
}

impl Imperfection {
    /// One in the shape of the first mode.
    pub fn new(amplitude: impl Into<Number>) -> Imperfection {
        Imperfection { amplitude: amplitude.into(), mode: None }
    }
}

/// An imperfection, whose shape is found at the first prediction.
#[derive(Component, Clone, Debug)]
pub(crate) struct Flaw {
    /// In cells.
    amplitude: f64,
    mode: usize,
    /// A factor on all loads.
    scale: Uniform,
    /// The displacement gradient with no stress, and then its hoop strain.
    gradient: Field,
    /// What is wrong if the mode is missing, if it is too steep, and if the body starts deformed.
    blame: [Error; 3],
}

/// Multiplies the loads of some entities by a new uniform, which is 1. With the body, that is its thermal strain too.
pub(crate) fn scale_loads(
    entities: &[Entity],
    (body, engine, mechanics): (Entity, &mut Engine, &mut Mechanics),
    factors: &mut Query<&mut LoadFactor>,
) -> Uniform {
    let scale = engine.scratch_uniform(1.0);
    for &entity in entities {
        factors.get_mut(entity).into_iter().for_each(|mut factor| factor.0 *= scale.expr());
    }
    if entities.contains(&body) {
        mechanics.scale_growth(scale.expr());
    }
    scale
}

pub(crate) fn declare(
    mut commands: Commands,
    mut bodies: Query<(
        Entity,
        &Name,
        &Imperfection,
        &mut Engine,
        &mut Mechanics,
        Option<&Members>,
        (&Context, &Discretization),
    )>,
    mut factors: Query<&mut LoadFactor>,
) -> Outcome {
    for (body, name, given, mut engine, mut mechanics, members, (context, mesh)) in &mut bodies {
        let (reader, dim) = (context.reader::<Imperfection>(name), mesh.dim());
        let amplitude = reader.constant(&given.amplitude, Dimension::LENGTH)? / mesh.spacing();
        let mode =
            given.mode.as_ref().map_or(Ok(1), |it| reader.count("mode", it, 1..=MOST_MODES))?
                as usize;
        let loaded: Vec<Entity> =
            members.into_iter().flat_map(Members::entities).chain([body]).collect();
        let scale = scale_loads(&loaded, (body, &mut engine, &mut mechanics), &mut factors);
        let gradient = engine.field(
            "imperfection",
            Domain::NODES,
            dim * dim + usize::from(mesh.is_axisymmetric()),
        );
        let (rows, across) = (gradient.rows(), Vector::axis(2).outer(Vector::axis(2)));
        // A checkpoint holds the fields that some pass stores.
        engine.declare(Pass::new("imperfection", Domain::NODES).store(gradient, &rows));
        mechanics.predeform(
            Matrix::from_slice(dim, &rows[..dim * dim])
                + across * rows.get(dim * dim).copied().unwrap_or_default(),
        );
        let blame = [
            reader.error(
                "the loads of the first step have no such buckling mode",
                "let them compress the body, or take a lower `mode`",
            ),
            reader
                .error(
                    format!("the imperfection has a slope above {MOST_SLOPE}"),
                    "lower the `amplitude`, or draw that shape",
                )
                .near("amplitude"),
            reader.error(
                "Imperfection does not work in a stage that starts deformed",
                "give it to a run that starts at rest",
            ),
        ];
        commands.entity(body).insert(Flaw { amplitude, mode, scale, gradient, blame });
    }
    Ok(())
}

impl Flaw {
    /// Refines an unloaded model for the mode, and puts it in that shape with no stress.
    pub fn apply(
        &self,
        model: &mut SplineModel,
        (refinement, boundaries): (Refinement, &[Selection<'_>]),
        solid: &mut SolidItem<'_, '_>,
    ) -> Result {
        if solid.starts_deformed() {
            return Err(self.blame[2].clone());
        }
        let (mesh, engine) = (solid.mesh, &mut solid.engine);
        let solve = |model: &mut SplineModel| {
            model
                .buckling(self.mode, self.scale.expr(), 0.0)
                .filter(|it| it.values.len() == self.mode)
        };
        let first = solve(model).ok_or_else(|| self.blame[0].clone())?;
        let found = refinement.run(model, first, &[boundaries], solve);
        let (shape, dim) =
            (model.deflect(&found.values[self.mode - 1], self.amplitude), mesh.dim());
        if shape
            .gradients
            .iter()
            .any(|it| !(*it * self.amplitude).abs_diff_eq(DMat3::ZERO, MOST_SLOPE))
        {
            return Err(self.blame[1].clone());
        }
        engine.write(self.gradient, |node, row| {
            let radius = || mesh.lattice.position(node as u32).x / mesh.spacing();
            let own = if row < dim * dim {
                shape.gradients[node].col(row % dim)[row / dim]
            } else {
                shape.displacements[node].x / radius()
            };
            self.amplitude * own
        });
        Ok(())
    }
}
