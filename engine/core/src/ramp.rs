//! How loads grow with time.

use std::f64::consts::FRAC_PI_2;

use bevy_app::App;
use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use piola_expr::{Dimension, Expr, Number, suggest};
use serde::Deserialize;

use crate::{Context, Engine, Outcome, RegisterComponents, Run, Setup, SetupSet, Uniform, inputs};

/// A factor that changes with time, which loads can follow.
#[derive(Component, Clone, Debug, Deserialize)]
pub struct Ramp(pub Curve);

/// The course of a [`Ramp`].
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub enum Curve {
    /// From 0 to 1 as `sin²(πt / 2 duration)`, then constant.
    Smooth {
        /// The time at which it reaches 1.
        duration: Number,
    },
}

/// Scales the loads of this entity by the [`Ramp`] of the named entity.
#[derive(Component, Clone, Debug, Deserialize)]
pub struct Follows(pub String);

/// The ramp entity that [`Follows`] names.
#[derive(Component, Debug)]
#[relationship(relationship_target = FollowedBy)]
pub struct Following(pub Entity);

/// The entities that follow a ramp.
#[derive(Component, Debug)]
#[relationship_target(relationship = Following)]
pub struct FollowedBy(Vec<Entity>);

/// The factor on the loads of an entity, as an expression in time. Every named entity has one from
/// [`SetupSet::Declare`] on.
#[derive(Component, Clone, Copy, Debug)]
pub struct LoadFactor(pub Expr);

/// The ramp that all loads follow in a static run. The physics chooses its duration.
#[derive(Resource, Clone, Copy, Debug)]
pub struct StaticRamp {
    duration: Uniform,
}

impl StaticRamp {
    /// Sets the time at which the loads are complete.
    pub fn set_duration(self, engine: &mut Engine, duration: f64) {
        engine.set(self.duration, duration);
    }
}

fn smooth(duration: Expr) -> Expr {
    (FRAC_PI_2 * (inputs::time() / duration).min(1.0)).sin().pow(2.0)
}

pub(crate) fn plugin(app: &mut App) {
    app.scene_component::<Ramp>().scene_component::<Follows>();
    app.add_systems(Setup, link_followers.in_set(SetupSet::Resolve));
    app.add_systems(
        Setup,
        assign_factors.in_set(SetupSet::Discretize).after(crate::body::discretize),
    );
}

fn link_followers(
    mut commands: Commands,
    context: Res<Context>,
    followers: Query<(Entity, &Name, &Follows)>,
    ramps: Query<(Entity, &Name, &Ramp)>,
) -> Outcome {
    for (entity, name, Ramp(Curve::Smooth { duration })) in &ramps {
        let duration =
            context.reader::<Ramp>(name).positive("duration", duration, Dimension::TIME)?;
        commands.entity(entity).insert(LoadFactor(smooth(duration.into())));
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

fn assign_factors(
    mut commands: Commands,
    mut engine: ResMut<Engine>,
    run: Res<Run>,
    loaded: Query<(Entity, Option<&Following>), (With<Name>, Without<Ramp>)>,
    ramps: Query<&LoadFactor, With<Ramp>>,
) {
    let common = run.is_static().then(|| {
        let duration = engine.uniform(1.0);
        commands.insert_resource(StaticRamp { duration });
        smooth(duration.expr())
    });
    for (entity, following) in &loaded {
        let own = following.and_then(|ramp| ramps.get(ramp.0).ok()).map(|factor| factor.0);
        commands.entity(entity).insert(LoadFactor(common.or(own).unwrap_or(Expr::one())));
    }
}
