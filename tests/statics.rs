//! The way to equilibrium: that it is short, and that the result does not depend on it.

use piola::prelude::*;

use crate::support::{
    assert_close, assert_column, assert_same_on_gpu, assert_warns, column, edited, load, read,
    scene, settle, solve,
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
fn the_way_there_does_not_move_a_hinge_a_fork_or_a_block_and_is_short() {
    let notch = "Box(min: [0.45, 0.15], max: [0.55, 1]), Box(min: [0.45, -1], max: [0.55, 0.05])";
    for (cut, traction, damping) in [
        (notch, "[0, 2e-4]", 0.06),
        ("Box(min: [0.3, 0.075], max: [2, 0.125])", r#"[0, "4e-3 * (Y - 0.1)"]"#, 0.25),
        ("Ball(center: [0.5, 0.1], radius: 0.05)", "[0.05, 0]", 0.25),
    ] {
        let shape = format!("Difference([Box(min: [0, 0], max: [1, 0.2]), {cut}])");
        let entities = cantilever(&shape, &format!("Traction({traction})"));
        let with = |more: &str| edited(&entities, "NeoHookean", &format!("{more}, NeoHookean"));
        let [mut quick, mut stepped, mut viscous, slow] = [
            ("Static()", entities.clone()),
            ("Static(steps: 3)", entities.clone()),
            ("Static()", with("Scheme(omega: 1.5)")),
            ("Static()", with(&format!("Damping({damping}), Density(1)"))),
        ]
        .map(|(run, entities)| solve(&scene(0.0125, run, &entities), Precision::F32));
        let expected = quick.field("displacement").unwrap().values;
        for other in [&mut stepped, &mut viscous] {
            assert_close(&other.field("displacement").unwrap().values, &expected, 1e-3);
        }
        assert!(5 * quick.clock().step() < slow.clock().step());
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
        // The lattice alone is not corrected, and errs by up to a per cent on its ten cells.
        for path in ["end.ux", "end.uy"] {
            assert_column(&quick, path, column(&slow, path), 1e-2);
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
fn steps_do_not_grow_with_the_lattice_whatever_the_scene_holds() {
    let beam =
        |on_end: &str, more: &str| cantilever("Box(min: [0, 0], max: [12, 1])", on_end) + more;
    let (load, cell) = (
        "Force([0, -3e-4])",
        "Difference([Box(min: [0, 0], max: [3, 3]), Ball(center: [1.5, 1.5], radius: 1)])",
    );
    let warm = edited(
        &beam(
            load,
            r#", "hot": [Boundary(on: Side(YMin)), Temperature(1)], "cold": [Boundary(on: Side(YMax)), Temperature(0)]"#,
        ),
        "NeoHookean",
        "Conductivity(1), ThermalExpansion(coefficient: 0.01, reference: 0), NeoHookean",
    );
    for entities in [
        beam(
            load,
            r#", "layer": [Region(shape: Box(min: [-1, -1], max: [13, 0.4])), NeoHookean(young: 50, poisson: 0)]"#,
        ),
        beam(load, r#", "bed": [Boundary(on: Side(YMin)), Foundation(normal: 1e-4)]"#),
        beam("RigidSleeve(moment: [0.01])", ""),
        beam(load, r#", "air": [Boundary(on: Side(YMin)), Pressure(6e-4)]"#),
        warm,
        format!(
            r#""cell": [Body(shape: {cell}), NeoHookean(mu: 1, lambda: 2), Periodic([X, Y]), MeanDeformation([[1.1, 0.1], [0, 1]])]"#
        ),
    ] {
        let [coarse, fine] = [6.0, 18.0].map(|cells| settle(1.0 / cells, &entities));
        let steps = [&coarse, &fine].map(|it| it.clock().step());
        assert!(steps[1] <= (2 * steps[0]).max(400) && steps[1] < 3000, "{steps:?} for {entities}");
        assert_eq!(fine.report().warnings(), [""; 0]);
    }
}

#[test]
fn an_arch_falls_from_its_limit_point_to_the_stable_state_beyond() {
    // A shallow arch snaps through, and ends as a stretched string below its supports.
    let arch = "Polygon([[0, 0], [10, 2], [20, 0], [20, 1], [10, 3], [0, 1]])";
    let entities = edited(
        &cantilever(arch, "Fixed"),
        "NeoHookean",
        "Density(1), Acceleration([0, -2e-3]), NeoHookean",
    );
    let simulation = settle(0.25, &format!(r#"{entities}, "crown": [Probe(at: [10, 2.5])]"#));
    assert!(column(&simulation, "crown.uy") < -4.0);
    assert_column(&simulation, "root.fy", 0.02, 1e-3);
    assert_warns(&simulation, &["snaps through"]);
    assert_eq!(simulation.report().warnings().len(), 1);
}
