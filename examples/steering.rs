//! A diagnostic can steer the run: this one ends it when a falling bar first comes to rest.

use piola::prelude::*;

#[derive(Resource)]
struct Momentum(Integral);

fn declare(
    mut commands: Commands,
    mut engine: ResMut<Engine>,
    observables: Res<Observables>,
    mesh: Res<Discretization>,
    links: Res<Links>,
) -> Outcome {
    let (_, speed) = observables.scalar("vy")?;
    commands.insert_resource(Momentum(Integral::new(
        "momentum",
        &[speed],
        &mesh,
        &links,
        &mut engine,
    )));
    Ok(())
}

fn steer(
    mut engine: ResMut<Engine>,
    mut clock: ResMut<Clock>,
    mut report: ResMut<Report>,
    momentum: Res<Momentum>,
) -> Outcome {
    if momentum.0.measure(&mut engine)?[0] > 0.0 && clock.step() > 0 {
        report.finish();
    }
    clock.sync_within(4);
    Ok(())
}

fn plugin(app: &mut App) {
    app.add_systems(Setup, declare.in_set(SetupSet::Compile))
        .add_systems(Sync, steer.in_set(SyncSet::Control));
}

const SCENE: &str = r#"(
    lattice: (cells: 40),
    run: Dynamic(until: 10),
    entities: {
        "bar": [Body(shape: Box(min: [0, -1], max: [0.2, 0])), NeoHookean(young: 1, poisson: 0), Density(1), Acceleration([0, -0.001])],
        "hook": [Boundary(on: Side(YMax)), Fixed],
    },
)"#;

fn main() -> Result {
    let mut simulation = Simulation::new((DefaultPlugins, plugin));
    simulation.load_text(SCENE)?;
    simulation.run()?;

    let time = simulation.clock().time();
    println!("The bar is lowest at t = {time:.2}; a wave takes 2 to run down and back.");
    assert!((time - 2.0).abs() < 0.05);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
