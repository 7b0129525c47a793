//! Supports and loads against closed forms.

use std::f64::consts::PI;

use piola::prelude::*;

use crate::support::{
    assert_close, assert_column, assert_same_on_gpu, column, load, scene, settle, solve,
};

const SQUARE: &str = "Body(shape: Box(min: [0, 0], max: [1, 1]))";
const RING: &str = r#"Body(shape: Difference([Named("outer", Ball(center: [0, 0], radius: 1)), Named("inner", Ball(center: [0, 0], radius: 0.4))]))"#;

#[test]
fn held_components_that_touch_share_a_biaxial_stress() {
    let simulation = settle(
        1.0 / 21.3,
        &format!(
            r#""block": [{SQUARE}, LinearElastic(mu: 1, lambda: 2)],
        "left": [Boundary(on: Side(XMin)), Hold(x: 0)], "bottom": [Boundary(on: Side(YMin)), Symmetry],
        "right": [Boundary(on: Side(XMax)), Hold(x: 0.02)], "top": [Boundary(on: Side(YMax)), Roller(by: 0.01)]"#
        ),
    );
    for (name, force) in [
        ("left", [-0.1, 0.0]),
        ("right", [0.1, 0.0]),
        ("bottom", [0.0, -0.08]),
        ("top", [0.0, 0.08]),
    ] {
        assert_close(&simulation.quantity(name, "force").unwrap(), &force, 1e-3);
    }
}

#[test]
fn clamps_that_touch_each_bear_their_own_force() {
    let side = |name: &str| {
        format!(
            r#""{name}": [Boundary(on: Side({name})), Displacement(["0.01 * X + 0.03 * Y", 0])],"#
        )
    };
    let sides = ["XMin", "XMax", "YMin", "YMax"].map(side).concat();
    let simulation = settle(
        1.0 / 21.3,
        &format!(r#"{sides} "block": [{SQUARE}, LinearElastic(mu: 1, lambda: 2)]"#),
    );
    assert_close(&simulation.quantity("XMax", "force").unwrap(), &[0.04, 0.03], 1e-3);
    assert_close(&simulation.quantity("YMin", "force").unwrap(), &[-0.03, -0.02], 1e-3);
}

#[test]
fn a_wedge_between_oblique_planes_of_symmetry_is_a_whole_pipe() {
    let wedge = r#"Intersection([Difference([Ball(center: [0, 0], radius: 1), Named("bore", Ball(center: [0, 0], radius: 0.5))]),
        Polygon([[0, 0], [2, 0.4], [1, 2]])])"#;
    let simulation = settle(
        1.0 / 64.0,
        &format!(
            r#""pipe": [Body(shape: {wedge}), LinearElastic(mu: 1, lambda: 1)],
        "low": [Boundary(on: Facing(direction: [0.2, -1], within: "1 deg")), Symmetry],
        "high": [Boundary(on: Facing(direction: [-2, 1], within: "1 deg")), Symmetry],
        "bore": [Boundary(on: Surface("bore")), NominalPressure(0.03)],
        "rim": [Probe(at: [0.8, 0.6])]"#
        ),
    );
    // Lamé's solution, with a hoop force of the pressure times the bore's radius.
    assert_close(
        &simulation.quantity("rim", "displacement").unwrap(),
        &[0.8 * 0.0075, 0.6 * 0.0075],
        3e-3,
    );
    assert_column(&simulation, "low.force", 0.015, 5e-3);
}

fn bushing(load: &str) -> String {
    format!(
        r#""rubber": [{RING}, LinearElastic(mu: 1, lambda: 1), Density(1)],
        "housing": [Boundary(on: Surface("outer")), Fixed],
        "sleeve": [Boundary(on: Surface("inner")), RigidSleeve({load})]"#
    )
}

#[test]
fn a_sleeve_moves_and_turns_as_a_bonded_ring_allows() {
    let simulation = settle(1.0 / 40.0, &bushing("force: [0.003, 0.004], moment: [0.002]"));
    let (kolosov, inner) = (2.0, 0.4_f64);
    let shape =
        kolosov * (1.0 / inner).ln() - (1.0 - inner * inner) / (kolosov * (1.0 + inner * inner));
    let give = shape / (2.0 * PI * (kolosov + 1.0));
    assert_close(
        &simulation.quantity("sleeve", "mean_displacement").unwrap(),
        &[0.003 * give, 0.004 * give],
        0.01,
    );
    assert_column(&simulation, "sleeve.rz", 0.002 * (inner.powi(-2) - 1.0) / (4.0 * PI), 0.01);
    assert_close(&simulation.quantity("housing", "force").unwrap(), &[-0.003, -0.004], 0.01);
}

#[test]
fn a_sleeve_twists_a_shaft_in_space() {
    let simulation = settle(
        1.0 / 24.0,
        r#""shaft": [Body(shape: Cylinder(from: [0, 0, 0], to: [0, 0, 0.7], radius: 0.5)), NeoHookean(mu: 1, lambda: 1)],
        "root": [Boundary(on: Side(ZMin)), Fixed],
        "cap": [Boundary(on: Side(ZMax)), RigidSleeve(moment: [0, 0, 0.01])]"#,
    );
    assert_column(&simulation, "cap.rz", 0.01 * 0.7 / (PI / 32.0), 0.015);
}

#[test]
fn a_block_sinks_into_any_foundation_by_its_load_over_the_stiffness() {
    for stiffness in [0.1, 10.0, 300.0] {
        let simulation = settle(
            1.0 / 16.4,
            &format!(
                r#""block": [{SQUARE}, LinearElastic(young: 1, poisson: 0.3)],
            "bed": [Boundary(on: Side(YMin)), Foundation(normal: {stiffness})],
            "top": [Boundary(on: Side(YMax)), Force([0, -0.02])]"#
            ),
        );
        assert_column(&simulation, "bed.uy", -0.02 / stiffness, 0.01);
        assert_column(&simulation, "bed.fy", 0.02, 0.01);
    }
}

#[test]
fn a_spinning_disc_grows_as_plane_stress_says() {
    let simulation = settle(
        1.0 / 32.0,
        r#""disc": [Body(shape: Ball(center: [0, 0], radius: 1)), NeoHookean(young: 1000, poisson: 0.3), Density(2),
            PlaneStress, Centrifugal(angular_velocity: 0.5)],
        "rim": [Probe(at: [1, 0])], "hub": [Probe(at: [0, 0])]"#,
    );
    assert_column(&simulation, "rim.ux", 0.5 * 0.7 / 4000.0, 5e-3);
    assert_column(&simulation, "hub.sxx", 0.5 * 3.3 / 8.0, 5e-3);
}

#[test]
fn a_rubber_sheet_at_twice_its_length_thins_in_plane_stress() {
    let simulation = settle(
        1.0 / 8.0,
        &format!(
            r#""sheet": [{SQUARE}, IsochoricNeoHookean(mu: 1, bulk: 1e4), PlaneStress],
        "left": [Boundary(on: Side(XMin)), Symmetry], "right": [Boundary(on: Side(XMax)), Hold(x: 1)],
        "middle": [Probe(at: [0.5, 0.5])]"#
        ),
    );
    assert_column(&simulation, "right.fx", 2.0 - 0.25, 1e-3);
    assert_column(&simulation, "middle.stretch3", 0.5_f64.sqrt(), 1e-3);
}

#[test]
fn an_absorbing_layer_swallows_a_train_of_waves() {
    let left = |layer: &str| {
        let entities = format!(
            r#""strip": [Body(shape: Box(min: [0, 0], max: [5, 0.1])), NeoHookean(mu: 1, lambda: 1), Density(1), Periodic([Y]), Energies],
            "burst": [Ramp(Formula("if(t < 3, sin(2 * pi * t) * sin(pi * t / 3)^2, 0)"))],
            "source": [Boundary(on: Side(XMin)), Traction([0, 0.01]), Follows("burst")],
            "end": [Boundary(on: Side(XMax)), {layer}]"#
        );
        let simulation = solve(&scene(0.025, "Dynamic(until: 10.5)", &entities), Precision::F32);
        column(&simulation, "strip.kinetic_energy") + column(&simulation, "strip.strain_energy")
    };
    assert!(left("Absorbing(thickness: 2)") < 0.01 * left(""));
}

#[test]
fn a_load_that_rollers_cannot_bear_is_refused() {
    let entities = format!(
        r#""block": [{SQUARE}, NeoHookean(mu: 1, lambda: 1)],
        "floor": [Boundary(on: Side(YMin)), Roller()], "top": [Boundary(on: Side(YMax)), Force([0.01, -0.01])]"#
    );
    let error = load(&scene(0.1, "Static()", &entities), Precision::F32).run().unwrap_err();
    assert!(error.message().contains("free to slide"), "{error}");
}

#[test]
fn sleeves_rollers_and_plane_stress_agree_on_both_back_ends() {
    let entities = bushing("force: [0.01, 0], moment: [0.01]")
        .replace("Fixed", "Roller()")
        .replace("Density(1)", "Density(1), PlaneStress");
    assert_same_on_gpu(
        &scene(0.1, "Dynamic(until: 2)", &entities),
        &["sleeve.ux", "sleeve.rz", "housing.fx"],
    );
}

#[test]
fn a_plane_of_symmetry_carries_no_shear() {
    // A quarter of a ring that is pulled apart. Only the cut at Y = 0 holds it along Y.
    let simulation = crate::support::settle(
        0.04,
        r#"
        "ring": [Body(shape: Intersection([
            Difference([Ball(center: [0, 0], radius: 1), Ball(center: [0, 0], radius: 0.7)]), Box(min: [0, 0], max: [2, 2]),
        ])), NeoHookean(mu: 1, lambda: 1)],
        "left": [Boundary(on: Side(XMin)), Symmetry],
        "floor": [Boundary(on: Side(YMin)), Symmetry],
        "pull": [Boundary(on: Where("X > 1e-6 && X < 0.3 && hypot(X, Y) > 0.99")), Force([0, 0.002])]"#,
    );
    let value = |path| crate::support::column(&simulation, path);
    crate::support::assert_column(&simulation, "floor.fy", -0.002, 1e-3);
    assert_eq!([value("left.fy"), value("floor.fx")], [0.0; 2]);
    crate::support::assert_close(
        &[value("left.mz") + value("floor.mz")],
        &[-value("pull.mz")],
        1e-2,
    );
}
