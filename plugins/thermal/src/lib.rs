//! Heat conduction, thermal expansion and heating by deformation, as a plugin.
//!
//! The temperature is a [`Diffusion`]. Formulas for constants can read it as `T`.

mod components;
mod terms;

pub use components::{
    Conductivity, Convection, HeatFlux, HeatSource, InitialTemperature, SpecificHeat, Temperature,
    ThermalExpansion, Thermoelastic,
};
use piola_core::Footprint;
use piola_core::prelude::*;
use piola_solid::Mechanics;

/// Conducts heat in a body that has a [`Conductivity`].
#[derive(Clone, Copy, Debug, Default)]
pub struct ThermalPlugin;

/// Marks the diffusion of heat.
#[derive(Component)]
struct Heat;

fn register<T: Component + serde::de::DeserializeOwned, Host: Component>(app: &mut App) {
    let check = |context: Res<Context>,
                 all: Query<&Name, With<T>>,
                 body: Single<Has<Conductivity>, With<Body>>|
     -> Outcome {
        match all.iter().next().filter(|_| !*body) {
            Some(name) => Err(context
                .reader::<T>(name)
                .error("the body does not conduct heat", "add Conductivity(…) to the body")
                .into()),
            None => Ok(()),
        }
    };
    app.scene_component_on::<T, Host>().add_systems(Setup, check.in_set(SetupSet::Resolve));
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
        let stages = (
            offer.before(SetupSet::Resolve),
            declare.in_set(SetupSet::Declare),
            terms::fill_in.in_set(SetupSet::Compile),
        );
        app.add_systems(
            Setup,
            stages.run_if(|body: Query<(), (With<Body>, With<Conductivity>)>| !body.is_empty()),
        );
    }
}

fn offer(mut context: ResMut<Context>, mut footprint: ResMut<Footprint>) -> Outcome {
    footprint.add(Diffusion::NUMBERS);
    Ok(context.offer("T")?)
}

fn declare(
    mut commands: Commands,
    (mut engine, mut context): (ResMut<Engine>, ResMut<Context>),
    (mut mechanics, mut observables): (ResMut<Mechanics>, ResMut<Observables>),
    (mesh, parts): (Res<Discretization>, Res<Parts>),
    body: Single<(&Name, Option<&InitialTemperature>), With<Body>>,
    expansions: Query<(&Name, &ThermalExpansion)>,
) -> Outcome {
    let reader = context.reader::<InitialTemperature>(body.0);
    let initial = body.1.map_or(Ok(Expr::zero()), |given| {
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
        let coefficient =
            reader.property(&expansion.coefficient, Dimension::NONE / Dimension::TEMPERATURE)?;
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
    commands.spawn((Heat, heat));
    Ok(())
}
