//! Parameters that a program changes while a run goes on.

use bevy_app::App;
use bevy_ecs::prelude::*;
use piola_expr::{Dimension, Reading, suggest};
use serde::Deserialize;

use crate::body::Variations;
use crate::{
    AddToSetup, Context, Engine, Error, Explain, Outcome, Quantities, Quantity, RegisterComponents,
    Result, SetupSet,
};

/// Names the parameters of loads that a script or a program may change between steps. Each is a column of this entity.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Adjustable(pub Vec<String>);

pub(crate) fn plugin(app: &mut App) {
    crate::explain!(app: Adjustable);
    app.scene_component::<Adjustable>();
    app.set_up(SetupSet::Offer, offer);
    app.set_up(SetupSet::Audit, check);
}

fn offer(mut contexts: Query<&mut Context>, all: Query<(&Name, &Adjustable)>) -> Outcome {
    for (name, Adjustable(parameters)) in &all {
        for mut context in &mut contexts {
            let varied = parameters.iter().try_for_each(|parameter| context.vary(parameter));
            varied.map_err(|error| context.reader::<Adjustable>(name).blame(error))?;
        }
    }
    Ok(())
}

fn check(context: Res<Context>, mut all: Query<(&Name, &Adjustable, &mut Quantities)>) -> Outcome {
    for (name, Adjustable(parameters), mut quantities) in &mut all {
        for parameter in parameters {
            let readings = context.scope().readings(parameter);
            let user = match readings.into_iter().find(|reading| *reading != Reading::Load) {
                None => {
                    let value = context
                        .scope()
                        .parameter(parameter)
                        .map_err(Error::from)?
                        .evaluate(|_| 0.0);
                    quantities.set(Quantity::scalar(parameter, value, Dimension::NONE));
                    continue;
                }
                Some(Reading::Constant(Some(entity), part)) => format!("the {part} of {entity:?}"),
                Some(Reading::Constant(None, section)) => format!("`{section}`"),
                Some(Reading::Property) => "a material, a probe or a first state".to_string(),
                Some(Reading::Other) => "a plugin".to_string(),
                Some(_) => "a shape or a selector".to_string(),
            };
            let message =
                format!("`{parameter}` cannot change during a run, since {user} reads it");
            let help = "give the loads a parameter of their own, or start another run";
            return Err(context
                .reader::<Adjustable>(name)
                .error(message, help)
                .near(parameter)
                .into());
        }
    }
    Ok(())
}

pub(crate) fn adjust(world: &mut World, parameter: &str, value: f64) -> Result {
    let mut listed = world.query::<(&Adjustable, &mut Quantities)>();
    let known: Vec<String> = listed.iter(world).flat_map(|it| it.0.0.clone()).collect();
    let scope = world.resource::<Context>().scope().clone();
    let number = scope.varied().iter().position(|it| it == parameter && known.contains(it));
    let Some(number) = number else {
        let help = suggest(parameter, known.iter().map(String::as_str));
        let help = format!("list it in an Adjustable before the run; {help}");
        return Err(Error::input(format!("`{parameter}` is not adjustable"), help));
    };
    if !value.is_finite() {
        return Err(Error::input(
            format!("`{parameter}` is set to {value}"),
            "give a finite number",
        ));
    }
    let mut values = Vec::new();
    for (mut engine, variations) in world.query::<(&mut Engine, &Variations)>().iter_mut(world) {
        let now = |name: &str, engine: &Engine| {
            scope.parameter(name).map(|it| it.evaluate(|symbol| engine.value_of(symbol)))
        };
        let uniform = variations.0[number];
        let change = uniform.expr().evaluate(|symbol| engine.value_of(symbol)) + value
            - now(parameter, &engine)?;
        engine.set(uniform, change);
        // One may be a formula in another.
        values = known.iter().map(|name| now(name, &engine)).collect::<Result<_, _>>()?;
    }
    for (Adjustable(own), mut quantities) in listed.iter_mut(world) {
        for (name, &value) in known.iter().zip(&values).filter(|it| own.contains(it.0)) {
            quantities.set(Quantity::scalar(name, value, Dimension::NONE));
        }
    }
    Ok(())
}
