//! Heat conduction, thermal expansion and heating by deformation, as a plugin.
//!
//! The temperature is a [`Diffusion`]. Formulas for constants can read it as `T`.

mod components;
mod terms;

pub use components::{
    Conductivity, Convection, HeatFlux, HeatSource, InitialTemperature, SpecificHeat, Temperature,
    ThermalExpansion, Thermoelastic,
};
use piola_core::prelude::*;
use piola_core::{DiffusionPlugin, Footprint};
use piola_solid::Mechanics;

use self::terms::Heat;

/// Conducts heat in a body that has a [`Conductivity`].
#[derive(Clone, Copy, Debug, Default)]
pub struct ThermalPlugin;

fn register<T: Component + serde::de::DeserializeOwned, Host: Component>(app: &mut App) {
    let check = |bodies: Query<(Entity, &Context), (With<Body>, Without<Conductivity>)>,
                 all: Attached<&Name, With<T>>|
     -> Outcome {
        let Some((name, context)) =
            bodies.iter().find_map(|(body, context)| Some((all.of(body).next()?, context)))
        else {
            return Ok(());
        };
        Err(context
            .reader::<T>(name)
            .error("the body does not conduct heat", "add Conductivity(…) to the body")
            .into())
    };
    app.scene_component_on::<T, Host>().set_up(SetupSet::Resolve, check);
}

impl Plugin for ThermalPlugin {
    fn build(&self, app: &mut App) {
        explain!(app: Conductivity, Convection, HeatFlux, HeatSource, InitialTemperature);
        explain!(app: SpecificHeat, Temperature, ThermalExpansion, Thermoelastic);
        app.add_plugins((
            register::<Conductivity, Part>,
            register::<SpecificHeat, Part>,
            register::<HeatSource, Part>,
            register::<ThermalExpansion, Part>,
            register::<InitialTemperature, Body>,
            register::<Thermoelastic, Body>,
            register::<Temperature, Boundary>,
            register::<HeatFlux, Boundary>,
            register::<Convection, Boundary>,
        ));
        app.set_up(SetupSet::Offer, offer).set_up(SetupSet::Declare, declare);
        app.set_up(SetupSet::Compile, terms::fill_in);
        if !app.is_plugin_added::<DiffusionPlugin>() {
            app.add_plugins(DiffusionPlugin);
        }
    }
}

fn offer(mut bodies: Query<(&mut Context, &mut Footprint), With<Conductivity>>) -> Outcome {
    for (mut context, mut footprint) in &mut bodies {
        footprint.add(Diffusion::NUMBERS);
        context.offer("T")?;
    }
    Ok(())
}

fn declare(
    mut commands: Commands,
    mut bodies: Query<
        (
            Entity,
            (&Name, Option<&InitialTemperature>),
            (&mut Engine, &mut Context, &mut Mechanics, &mut Observables),
            (&Discretization, &Parts),
        ),
        With<Conductivity>,
    >,
    expansions: Query<(&Name, &ThermalExpansion)>,
) -> Outcome {
    for (
        body,
        (name, initial),
        (mut engine, mut context, mut mechanics, mut observables),
        (mesh, parts),
    ) in &mut bodies
    {
        let reader = context.reader::<InitialTemperature>(name);
        let initial = initial.map_or(Ok(Expr::zero()), |given| {
            reader.expression(&given.0, Dimension::TEMPERATURE, Variables::Position)
        })?;
        let somewhere =
            mesh.lattice.nodes().next().map(|node| mesh.lattice.position(node)).unwrap_or_default();
        let typical = initial
            .replace(&inputs::position().0, &somewhere.to_array().map(Expr::from))
            .evaluate(|_| 0.0);
        let mut heat = Diffusion::new("temperature", typical, &mut engine);
        (heat.initial, heat.flow) = (initial, Some(("heat_flow", Dimension::POWER)));

        for (&part, given) in
            parts.entities().iter().zip(parts.each(|entity| expansions.get(entity).ok()))
        {
            let Some((name, expansion)) = given else { continue };
            let reader = context.reader::<ThermalExpansion>(name);
            let coefficient = reader
                .property(&expansion.coefficient, Dimension::NONE / Dimension::TEMPERATURE)?;
            mechanics.grow(
                part,
                coefficient
                    * heat.above(reader.constant(&expansion.reference, Dimension::TEMPERATURE)?),
            );
        }
        let mut observable =
            Observable::new("temperature", Dimension::TEMPERATURE, [("T", heat.value())]);
        observable.in_histories = true;
        observables.add(observable)?;
        context.bind("T", heat.value());
        commands.spawn((Heat, heat, BelongsTo(body)));
    }
    Ok(())
}
