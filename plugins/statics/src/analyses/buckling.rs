//! The multiples of the loads at which a body buckles.

use piola_core::prelude::*;
use piola_core::{Members, ModeShapes, Uniform};
use piola_expr::suggest;
use piola_solid::Mechanics;
use serde::Deserialize;

use super::{Modes, Solved, check, is_done, state};
use crate::imperfection::{MOST_MODES, scale_loads};

/// Finds the least `factors` on the loads at which the body buckles, by linear theory about the last equilibrium. The shapes go to
/// `<entity>.vtu`, and to `<entity>_1.png` and so on.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Buckling {
    /// How many, up to 100.
    pub count: Number,
    /// The entities whose loads and prescribed displacements grow; by default all. The others are a preload. The body's own are its
    /// weight, its mean deformation and its thermal strain.
    #[serde(default)]
    pub of: Vec<String>,
}

impl Buckling {
    /// So many modes under all the loads.
    pub fn new(count: impl Into<Number>) -> Buckling {
        Buckling { count: count.into(), of: Vec::new() }
    }
}

/// The factor on its loads.
#[derive(Component)]
struct Scale(Uniform);

pub(super) fn plugin(app: &mut App) {
    app.scene_component_of_body::<Buckling>().set_up(SetupSet::Discretize, declare);
    check::<Buckling>(app);
    app.add_to(SyncSet::Output, "buckling", analyze.run_if(is_done));
}

fn declare(
    mut commands: Commands,
    mut bodies: Query<(&Context, &mut Engine, &mut Mechanics, Option<&Members>)>,
    all: Query<(Entity, &Name, &Buckling, Owner, Has<Modes>)>,
    (names, mut factors): (Query<&Name>, Query<&mut LoadFactor>),
) -> Outcome {
    for (entity, name, buckling, body, has_modes) in &all {
        let (context, mut engine, mut mechanics, members) = bodies.get_mut(body.body())?;
        let reader = context.reader::<Buckling>(name);
        if has_modes {
            return Err(reader
                .error(
                    "this would write the same files as the Modes beside it",
                    "give each an entity of its own",
                )
                .into());
        }
        let count = reader.count("count", &buckling.count, 1..=MOST_MODES)?;
        let mut loaded: Vec<Entity> =
            members.into_iter().flat_map(Members::entities).chain([body.body()]).collect();
        let name_of = |entity: &Entity| names.get(*entity).map_or("", Name::as_str);
        if let Some(unknown) =
            buckling.of.iter().find(|wanted| loaded.iter().all(|it| name_of(it) != *wanted))
        {
            let help = suggest(unknown, loaded.iter().map(name_of));
            return Err(reader
                .error(format!("the body has no entity {unknown:?}"), help)
                .near(unknown)
                .into());
        }
        loaded.retain(|it| {
            buckling.of.is_empty() || buckling.of.iter().any(|wanted| wanted == name_of(it))
        });
        let scale = scale_loads(&loaded, (body.body(), &mut engine, &mut mechanics), &mut factors);
        commands.entity(entity).insert((Scale(scale), ModeShapes::new(count as usize)));
    }
    Ok(())
}

fn analyze(
    mut solved: Solved<'_, '_>,
    mut all: Query<(Entity, &Name, Owner, &Scale, &mut ModeShapes)>,
    mut quantities: Query<&mut Quantities>,
) -> Outcome {
    for (entity, name, body, Scale(scale), mut shapes) in &mut all {
        let solve = |model: &mut piola_tangent::SplineModel| {
            model.buckling(shapes.count, scale.expr(), 1.0)
        };
        let Some(found) = solved.analyze((name, body.body()), solve)? else { continue };
        let factors = found.values.iter().map(|it| it.value);
        state(
            "factors",
            factors,
            (Dimension::NONE, found.error),
            &mut *quantities.get_mut(entity)?,
        );
        let (name, is_stable) = (name.as_str(), found.model.unstable_modes() == 0);
        if let Some(few) = found.keep_shapes(
            |k| format!("Buckling mode {}, factor {:.4e}", k + 1, found.values[k].value),
            &mut shapes,
        ) {
            solved.report.warn(format!("{name:?} has found {few}: these loads compress the body too little for more, or many lie close together"));
        }
        if is_stable && quantities.get(body.body())?.get(crate::stability::CRITICAL).is_some() {
            solved.report.warn(format!("the factors of {name:?} are those of the body after it has buckled; for the first ones lower the loads, or add AllowUnstable"));
        }
    }
    Ok(())
}
