//! A load is an expression: the pressure of water, which follows a surface as it sinks and turns.

use piola::prelude::*;

/// Water of this weight per volume, up to the height zero.
#[derive(Component, serde::Deserialize)]
struct Water(Number);

fn add_pressure(
    context: Res<Context>,
    mut mechanics: ResMut<Mechanics>,
    wet: Query<(Entity, &Name, &Water)>,
) -> Outcome {
    for (boundary, name, Water(weight)) in &wet {
        let weight =
            context.reader::<Water>(name).constant(weight, Dimension::FORCE / Dimension::VOLUME)?;
        let depth = -(inputs::position() + Mechanics::displacement())[1];
        let area = Mechanics::deformation_gradient().cofactor() * Mechanics::normal();
        mechanics
            .add_traction(boundary, area * (-weight * depth.max(0.0) * Mechanics::load_factor()));
    }
    Ok(())
}

fn plugin(app: &mut App) {
    app.scene_component_on::<Water, Boundary>()
        .add_systems(Setup, add_pressure.in_set(SetupSet::Resolve));
}

const SCENE: &str = r#"(
    lattice: (cells: 32),
    run: Static(),
    entities: {
        "dam": [Body(shape: Polygon([[0, -1], [0.8, -1], [0.2, 0.1], [0, 0.1]])), NeoHookean(young: "50 MPa", poisson: 0.3)],
        "ground": [Boundary(on: Side(YMin)), Fixed],
        "lake": [Boundary(on: Side(XMin)), Water("10 kN/m^3")],
    },
)"#;

fn main() -> Result {
    let mut simulation = Simulation::new((DefaultPlugins, plugin));
    simulation.load_text(SCENE)?;
    simulation.run()?;

    let thrust = -simulation.value("ground.fx")?;
    println!("The ground bears a thrust of {thrust:.0} N; hydrostatics gives 5000 N.");
    assert!((thrust / 5000.0 - 1.0).abs() < 0.01);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
