//! A gel that swells as a solvent diffuses into it.
//!
//! The field `solvent` is the volume of solvent in a unit of dry volume. An energy draws the volume
//! ratio `J` towards `1 + solvent`, and the elastic network resists.

use piola::prelude::*;

/// Lets a body take up solvent.
#[derive(Component, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Gel {
    /// How fast the solvent spreads.
    pub diffusivity: Number,
    /// How hard it pushes the volume towards its own.
    pub bulk: Number,
}

/// Keeps the solvent at a boundary at this level.
#[derive(Component, serde::Deserialize)]
pub struct Bath(pub Number);

/// Adds up the solvent in the body.
#[derive(Resource)]
struct Uptake(Integral);

/// Adds [`Gel`] and [`Bath`].
pub fn plugin(app: &mut App) {
    app.scene_component_on::<Gel, Body>().scene_component_on::<Bath, Boundary>();
    app.add_systems(Setup, declare.in_set(SetupSet::Declare));
    app.add_systems(Sync, measure.in_set(SyncSet::Collect).run_if(resource_exists::<Uptake>));
}

fn declare(
    mut commands: Commands,
    (mut engine, mut mechanics, mut observables): (
        ResMut<Engine>,
        ResMut<Mechanics>,
        ResMut<Observables>,
    ),
    (context, mesh, links): (Res<Context>, Res<Discretization>, Res<Links>),
    gels: Query<(&Name, &Gel)>,
    baths: Query<(Entity, &Name, &Bath, &SlowFactor)>,
) -> Outcome {
    let Some((name, gel)) = gels.iter().next() else {
        let refuse =
            |name| context.reader::<Bath>(name).error("the body is no gel", "add Gel(…) to it");
        return baths.iter().next().map_or(Ok(()), |bath| Err(refuse(bath.1).into()));
    };
    let reader = context.reader::<Gel>(name);
    let diffusivity =
        reader.positive("diffusivity", &gel.diffusivity, Dimension::AREA / Dimension::TIME)?;
    let bulk = reader.positive("bulk", &gel.bulk, Dimension::STRESS)?;

    let mut solvent = Diffusion::new("solvent", 0.0, &mut engine);
    solvent.conductivity = Matrix::identity() * diffusivity;
    for (boundary, name, Bath(level), factor) in &baths {
        let level = context.reader::<Bath>(name).constant(level, Dimension::NONE)?;
        solvent.fix(boundary, level * factor.0);
    }

    let (amount, volume) = (solvent.value(), Mechanics::deformation_gradient().determinant());
    mechanics.add_energy(0.5 * bulk * (volume - 1.0 - amount).pow(2.0));
    observables.add(Observable::new("solvent", Dimension::NONE, [("c", amount)]))?;
    commands.insert_resource(Uptake(Integral::new(
        "uptake",
        &[amount],
        &mesh,
        &links,
        &mut engine,
    )));
    commands.spawn(solvent);
    Ok(())
}

fn measure(
    mut engine: ResMut<Engine>,
    uptake: Res<Uptake>,
    mut body: Single<&mut Quantities, With<Gel>>,
) -> Outcome {
    body.set(Quantity::scalar("uptake", uptake.0.measure(&mut engine)?[0], Dimension::VOLUME));
    Ok(())
}
