//! A stage can be replaced: here the Newton solve on the surface gives way to the gradient of the node within.

use piola::prelude::*;

#[derive(Resource)]
struct Copying(PassId);

fn declare(
    mut commands: Commands,
    mut engine: ResMut<Engine>,
    solid: Res<Deformation>,
    links: Res<Links>,
    context: Res<Context>,
) {
    let within = links.node.read_matrix(solid.gradient).entries(context.dim());
    let pass = Pass::new("copy gradient", Domain::LINKS).store(solid.surface_gradient, &within);
    commands.insert_resource(Copying(engine.declare(pass)));
}

fn copy(mut engine: ResMut<Engine>, copying: Res<Copying>) {
    engine.record(copying.0);
}

fn plugin(app: &mut App) {
    app.add_systems(Setup, declare.in_set(SetupSet::Compile));
    app.replace_stage(SolidStage::Traction, StepSet::Traction, copy);
}

const SCENE: &str = r#"(
    lattice: (cells: 16),
    run: Static(),
    entities: {
        "bar": [Body(shape: Box(min: [0, 0], max: [1, 0.5])), LinearElastic(young: 1, poisson: 0)],
        "root": [Boundary(on: Side(XMin)), Fixed],
        "end": [Boundary(on: Side(XMax)), Traction([0.01, 0])],
    },
)"#;

fn main() -> Result {
    let mut simulation = Simulation::new((DefaultPlugins, plugin));
    simulation.load_text(SCENE)?;
    simulation.run()?;

    let stretch = simulation.value("end.ux")?;
    let costs = simulation.world().resource::<Engine>().costs();
    let solves: u64 =
        costs.iter().filter(|cost| cost.name == "traction").map(|cost| cost.launches).sum();
    println!("The bar grows by {stretch:.5} with {solves} Newton solves; Hooke's law gives 0.01.");
    assert!((stretch / 0.01 - 1.0).abs() < 1e-3 && solves == 0);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
