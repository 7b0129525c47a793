//! How loads grow with time.

mod curve;
mod steps;
mod substeps;

use std::collections::BTreeMap;

use bevy_app::App;
use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use piola_expr::{Dimension, Expr, suggest};
use serde::Deserialize;

use self::curve::Course;
pub use self::curve::Curve;

pub use self::steps::StaticRamp;

use crate::{
    AddToSetup, AddToStage, Attached, BodyState, Clock, Context, Engine, Explain, Outcome,
    RegisterComponents, Result, Run, SetupSet, SyncSet, inputs,
};

/// The most load steps of a run.
const MOST_STEPS: u64 = 10_000;
/// The load steps of a slow process that does not say.
const SLOW_STEPS: u64 = 20;

/// A factor that changes with time, which loads can follow.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Ramp(pub Curve);

#[derive(Component)]
struct Resolved(Course);

/// Scales the loads of this entity by the [`Ramp`] of the named entity.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Follows(pub String);

/// The ramp entity that [`Follows`] names.
#[derive(Component, Debug)]
#[relationship(relationship_target = FollowedBy)]
pub(crate) struct Following(pub Entity);

/// The entities that follow a ramp.
#[derive(Component, Debug)]
#[relationship_target(relationship = Following)]
pub(crate) struct FollowedBy(Vec<Entity>);

/// The factor on the loads of an entity, as an expression in time. Every named entity has one from
/// [`SetupSet::Declare`] on.
#[derive(Component, Clone, Copy, Debug)]
pub struct LoadFactor(pub Expr);

/// The [`LoadFactor`] for a diffusion, whose time is the scene's `t` in a static
/// run too.
#[derive(Component, Clone, Copy, Debug)]
pub struct SlowFactor(pub Expr);

pub(crate) fn plugin(app: &mut App) {
    crate::explain!(app: Follows, Ramp);
    app.scene_component::<Ramp>().scene_component::<Follows>();
    app.body_state::<StaticRamp>();
    app.set_up(SetupSet::Resolve, link_followers);
    app.set_up(SetupSet::Discretize, assign_factors);
    app.add_to(SyncSet::Advance, "load step", steps::advance);
}

fn link_followers(
    mut commands: Commands,
    context: Res<Context>,
    followers: Query<(Entity, &Name, &Follows)>,
    ramps: Query<(Entity, &Name, &Ramp)>,
) -> Outcome {
    for (entity, name, Ramp(curve)) in &ramps {
        commands.entity(entity).insert(Resolved(curve.course(context.reader::<Ramp>(name))?));
    }
    for (entity, name, Follows(wanted)) in &followers {
        let Some((ramp, ..)) = ramps.iter().find(|ramp| ramp.1.as_str() == wanted) else {
            let help = suggest(wanted, ramps.iter().map(|ramp| ramp.1.as_str()));
            let message = format!("no entity named {wanted:?} has a Ramp");
            return Err(context.reader::<Follows>(name).error(message, help).near(wanted).into());
        };
        commands.entity(entity).insert(Following(ramp));
    }
    Ok(())
}

type Ramps<'w, 's> = Query<'w, 's, (Entity, &'static Name, &'static Resolved)>;

/// An entity of no body takes its factor from each in turn. They agree, since these uniforms are
/// the first of every engine.
fn assign_factors(
    mut commands: Commands,
    run: Res<Run>,
    mut bodies: Query<(Entity, &mut Engine, &mut Clock, &Context)>,
    loaded: Attached<(Entity, Option<&Following>), With<Name>>,
    ramps: Ramps,
) -> Outcome {
    for (body, mut engine, mut clock, context) in &mut bodies {
        let factors = Factors::new(&run, &ramps, &mut engine, &mut clock, context)?;
        for (entity, following) in loaded.of(body) {
            let own = factors.of_ramps.get(&following.map_or(entity, |ramp| ramp.0));
            let (fast, slow) = own.copied().unwrap_or(factors.common);
            commands.entity(entity).insert((LoadFactor(fast), SlowFactor(slow)));
        }
        if let Some(ramp) = factors.static_ramp {
            commands.entity(body).insert(ramp);
        }
    }
    Ok(())
}

/// The [`LoadFactor`] and the [`SlowFactor`] of each ramp, and of what follows none.
struct Factors {
    of_ramps: BTreeMap<Entity, (Expr, Expr)>,
    common: (Expr, Expr),
    static_ramp: Option<StaticRamp>,
}

impl Factors {
    fn new(
        run: &Run,
        ramps: &Ramps,
        engine: &mut Engine,
        clock: &mut Clock,
        context: &Context,
    ) -> Result<Factors> {
        let (mut steps, mut until, reader) = (None, None, context.section("run"));
        if let Run::Static { steps: count, until: end, .. } = run {
            until = end
                .as_ref()
                .map(|end| reader.positive("until", end, Dimension::TIME))
                .transpose()?;
            steps = count
                .as_ref()
                .map(|count| reader.count("steps", count, 1..=MOST_STEPS))
                .transpose()?
                .or(until.map(|_| SLOW_STEPS));
        }
        let mut ramp = run.is_static().then(|| StaticRamp::new(steps.unwrap_or(1), until, engine));
        let plain = if steps.is_some() && until.is_none() { inputs::time() } else { Expr::one() };
        let common =
            ramp.as_mut().map_or(Expr::one(), |ramp| ramp.factor(Course::Formula(plain), engine));
        let samples = (1..=1000).map(|k| clock.end().unwrap_or(1.0) * f64::from(k) / 1000.0);
        let times = ramp.as_ref().map_or_else(|| samples.collect(), StaticRamp::load_factors);
        let mut factors = BTreeMap::new();
        for (entity, name, Resolved(course)) in ramps {
            if let Some(time) = times.iter().find(|&&time| !course.at(time).is_finite()) {
                let help = "look for a division by zero or a root of a negative number";
                return Err(context
                    .reader::<Ramp>(name)
                    .error(format!("this is not a finite number at t = {time}"), help));
            }
            let slow = course.expr(engine);
            factors.insert(
                entity,
                match &mut ramp {
                    Some(ramp) if steps.is_some() => (ramp.factor(course.clone(), engine), slow),
                    Some(_) => (common, plain),
                    None => (slow, slow),
                },
            );
        }
        if let Some(ramp) = &mut ramp {
            match steps {
                // The unloaded body is the first state in equilibrium.
                Some(_) => (clock.load, clock.slow) = (Some((0.0, true)), until.map(|_| [0.0; 2])),
                None => ramp.begin(1, engine, clock),
            }
        }
        Ok(Factors { of_ramps: factors, common: (common, plain), static_ramp: ramp })
    }
}
