//! The way to equilibrium: that it is short, and that the result does not depend on it.

use piola::prelude::*;

use crate::support::{
    assert_close, assert_column, assert_same_on_gpu, column, edited, load, read, scene, settle,
};

/// A beam along X, clamped at one end, with this on the other.
fn cantilever(shape: &str, on_end: &str) -> String {
    format!(
        r#""beam": [Body(shape: {shape}), NeoHookean(young: 1, poisson: 0)],
        "root": [Boundary(on: Side(XMin)), Fixed], "end": [Boundary(on: Side(XMax)), {on_end}]"#
    )
}

#[test]
fn a_slender_beam_bends_to_the_elastica_in_few_steps() {
    // Mattiasson (1981), for a load of twice the bending stiffness over the square of the length.
    let traction = 2.0 * 0.04f64.powi(2) / 12.0;
    let beam = settle(
        0.004,
        &cantilever("Box(min: [0, 0], max: [1, 0.04])", &format!("Traction([0, {traction}])")),
    );
    assert_close(&[column(&beam, "end.ux"), column(&beam, "end.uy")], &[-0.16064, 0.49346], 0.02);
    // One period of its slowest mode is more than 200 000 steps.
    assert!(beam.clock().step() < 10_000, "{}", beam.clock().step());
}

#[test]
fn four_times_the_cells_along_the_body_take_about_twice_the_steps() {
    let steps = [64.0, 256.0].map(|n| {
        let mut ring = load(&read("tests/scenes/radial_annulus.ron"), Precision::F32);
        ring.set_parameter("n", n).and_then(|()| ring.run()).unwrap();
        ring.clock().step()
    });
    assert!(2 * steps[1] < 5 * steps[0], "{steps:?}");
}

#[test]
fn corrections_end_where_plain_damping_does_on_a_hinge_a_fork_and_a_block() {
    let notch = "Box(min: [0.45, 0.15], max: [0.55, 1]), Box(min: [0.45, -1], max: [0.55, 0.05])";
    for (cut, traction, damping) in [
        (notch, "[0, 2e-4]", 0.06),
        ("Box(min: [0.3, 0.075], max: [2, 0.125])", r#"[0, "4e-3 * (Y - 0.1)"]"#, 0.25),
        ("Ball(center: [0.5, 0.1], radius: 0.05)", "[0.05, 0]", 0.25),
    ] {
        let shape = format!("Difference([Box(min: [0, 0], max: [1, 0.2]), {cut}])");
        let entities = cantilever(&shape, &format!("Traction({traction})"));
        let plain =
            edited(&entities, "NeoHookean", &format!("Damping({damping}), Density(1), NeoHookean"));
        let [(quick, few), (slow, many)] = [entities, plain].map(|entities| {
            let mut part = settle(0.0125, &entities);
            (part.field("displacement").unwrap().values, part.clock().step())
        });
        assert_close(&quick, &slow, 1e-3);
        assert!(5 * few < many, "{few} and {many} steps");
    }
}

#[test]
fn corrections_wait_for_heat_at_each_load_step() {
    let entities = edited(
        &cantilever("Box(min: [0, 0], max: [1, 0.25])", "Traction([0.3, 0.01])"),
        "NeoHookean",
        "Conductivity(1), ThermalExpansion(coefficient: 0.002, reference: 0), Density(1), NeoHookean",
    );
    let entities = edited(&entities, "Fixed", "Fixed, Temperature(100)")
        + r#", "air": [Boundary(on: Side(YMax)), Convection(coefficient: 2, ambient: 0)]"#;
    let plain = edited(&entities, "Density(1)", "Density(1), Damping(0.6)");
    let [mut quick, mut slow] = [entities, plain]
        .map(|entities| load(&scene(0.025, "Static(steps: 3)", &entities), Precision::F32));
    for factor in [1.0 / 3.0, 2.0 / 3.0, 1.0] {
        quick.advance_to(factor).and(slow.advance_to(factor)).unwrap();
        for path in ["end.ux", "end.uy"] {
            assert_column(&quick, path, column(&slow, path), 1e-3);
        }
    }
    assert!(quick.clock().step() < slow.clock().step());
}

#[test]
fn corrections_run_on_the_gpu() {
    let entities = cantilever("Box(min: [0, 0], max: [1, 0.2])", "Traction([0, 2e-3])");
    assert_same_on_gpu(&scene(0.025, "Static()", &entities), &["end.uy", "root.mz"]);
}

#[test]
fn a_start_from_a_coarser_lattice_reaches_the_same_equilibrium_in_fewer_steps() {
    let entities = cantilever("Box(min: [0, 0], max: [1, 0.6])", "Displacement([0.3, 0.1])");
    let text = scene(0.01, "Static()", &entities);
    let (mut cold, mut warm) = (load(&text, Precision::F32), load(&text, Precision::F32));
    // A term that depends on the path rules the leap out. A warning does not.
    let declare = |mut mechanics: ResMut<Mechanics>| mechanics.declare(TermProperties::INCREMENTAL);
    cold.app().add_to(SetupSet::Declare, "path", declare);
    warm.app().add_to(SetupSet::Declare, "warning", |mut report: ResMut<Report>| {
        report.warn("a plugin's remark")
    });
    cold.run().and(warm.run()).unwrap();
    let [before, after] =
        [&mut cold, &mut warm].map(|run| run.field("displacement").unwrap().values);
    assert_close(&after, &before, 2e-4);
    assert_column(&warm, "end.fx", column(&cold, "end.fx"), 1e-3);
    assert!(10 * warm.clock().step() < 6 * cold.clock().step());
}
