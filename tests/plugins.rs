//! The plugin API, used from outside.

use piola::prelude::*;

use crate::support::{assert_close, empty};

fn block() -> Simulation {
    let mut simulation = empty(Precision::F64);
    simulation.set_resolution(Resolution::Cells(12.into()));
    simulation
        .spawn("block", (Body::new(Shape::block([0.0, 0.0], [1.0, 1.0])), NeoHookean::lame(1, 0)));
    simulation.spawn("clamp", (Boundary::new(Selector::Side(Side::XMin)), Fixed));
    simulation
}

#[test]
fn a_plugin_adds_an_energy_and_a_load() {
    let mut simulation = block();
    let end =
        simulation.spawn("end", (Boundary::new(Selector::Side(Side::XMax)), Probe::at([1.0, 0.5])));
    let fibres = move |mut mechanics: ResMut<Mechanics>| {
        mechanics.add_energy(1.5 * (Mechanics::deformation_gradient()[0][0] - 1.0).pow(2.0));
        mechanics.add_traction(
            end,
            Mechanics::normal() * (Mechanics::load_factor() * (1.25 - 0.8 + 3.0 * 0.25)),
        );
    };
    simulation.app().add_systems(Setup, fibres.in_set(SetupSet::Declare));
    simulation.run().unwrap();
    assert_close(&simulation.quantity("end", "displacement").unwrap(), &[0.25, 0.0], 1e-4);
}

#[test]
fn a_pass_that_would_race_is_refused() {
    let mut simulation = block();
    let smooth = |mut engine: ResMut<Engine>| {
        let field = engine.field("heat", Domain::NODES, 1);
        let next = engine.beside(&field.rows(), piola::geometry::Direction::new(0, true), 1);
        engine.declare(Pass::new("smooth", Domain::NODES).store(field, &next));
    };
    simulation.app().add_systems(Setup, smooth.in_set(SetupSet::Compose));
    let error = simulation.run().unwrap_err().to_string();
    assert!(error.contains("`smooth`") && error.contains("`heat`"), "{error}");
}

#[test]
fn a_failing_system_ends_the_run_with_its_error() {
    let mut simulation = block();
    let fail = |clock: Res<Clock>| -> Outcome {
        if clock.step() == 7 { Err(Error::run("it broke", "mend it").into()) } else { Ok(()) }
    };
    simulation.app().add_systems(Step, fail.in_set(StepSet::Couple));
    assert_eq!(simulation.step(5).unwrap(), Status::Running);
    assert_eq!(simulation.run().unwrap_err().to_string(), "it broke; mend it");
    assert_eq!((simulation.report().status(), simulation.clock().step()), (Status::Failed, 7));
}

#[derive(Resource)]
struct Missing;

#[test]
fn a_plugins_mistakes_are_named_before_the_first_step() {
    fn first(_: ResMut<Engine>) {}
    fn second(_: ResMut<Engine>) {}
    fn read_unknown(observables: Res<Observables>) -> Outcome {
        Ok(observables.get("temperature").map(drop)?)
    }
    fn add_again(mut observables: ResMut<Observables>) -> Outcome {
        Ok(observables.add(Observable::new(
            "displacement",
            Dimension::NONE,
            [("u", Expr::one())],
        ))?)
    }
    let mistakes: [(fn(&mut App) -> &mut App, &str); 5] = [
        (|app| app.add_systems(Step, (first, second).in_set(StepSet::Couple)), "second"),
        (
            |app| app.add_systems(Setup, read_unknown.in_set(SetupSet::Compile)),
            "no field `temperature`",
        ),
        (|app| app.add_systems(Setup, add_again.in_set(SetupSet::Declare)), "`displacement`"),
        (|app| app.add_systems(Setup, (|_: Res<Missing>| {}).in_set(SetupSet::Declare)), "Missing"),
        (|app| app.scene_component::<Density>(), "`Density`"),
    ];
    for (mistake, words) in mistakes {
        let mut simulation = block();
        mistake(simulation.app());
        let error = simulation.setup().unwrap_err();
        assert!(error.kind() == ErrorKind::Input && error.to_string().contains(words), "{error}");
    }
}

#[test]
fn cut_cells_are_the_same_after_set_up_has_forgotten_them() {
    #[derive(Resource)]
    struct Before(Vec<String>);
    let cells = |mesh: &Discretization| {
        mesh.links().map(|link| format!("{:?}", mesh.cell(link))).collect::<Vec<_>>()
    };
    let mut simulation = crate::support::load(
        &crate::support::read("tests/scenes/cook_large_strain.ron"),
        Precision::F32,
    );
    let remember = move |mut commands: Commands, mesh: Res<Discretization>| {
        commands.insert_resource(Before(cells(&mesh)))
    };
    simulation.app().add_systems(Setup, remember.in_set(SetupSet::Declare));
    simulation.setup().unwrap();
    assert_eq!(cells(simulation.world().resource()), simulation.world().resource::<Before>().0);
}

#[test]
fn a_plugin_keeps_a_name_that_a_built_in_component_has_taken_since() {
    #[derive(Component, serde::Deserialize)]
    struct Plasticity(f64);

    let mut simulation = crate::support::empty(Precision::F32);
    simulation.app().scene_component_on::<Plasticity, Body>();
    let entities = r#""bar": [Body(shape: Box(min: [0, 0], max: [1, 1])), NeoHookean(mu: 1, lambda: 1), Plasticity(3)]"#;
    simulation
        .load_text(&crate::support::scene(0.25, "Static()", entities))
        .and_then(|()| simulation.setup())
        .unwrap();
    let world = simulation.app().world_mut();
    assert_eq!(world.query::<&Plasticity>().single(world).unwrap().0, 3.0);
}
