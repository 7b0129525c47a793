//! Growth, and its share in the balance of energy.

use piola::prelude::*;

use crate::support::*;

fn square(components: &str, rest: &str) -> String {
    format!(
        r#""a": [Body(shape: Box(min: [0, 0], max: [1, 1])), NeoHookean(mu: 1, lambda: 1), PlaneStress, Density(1), Energies, {components}],
        "left": [Boundary(on: Side(XMin)), Symmetry], "floor": [Boundary(on: Side(YMin)), Symmetry], "tip": [Probe(at: [1, 1])], {rest}"#
    )
}

const WARMED: &str =
    "Conductivity(1), InitialTemperature(10), ThermalExpansion(coefficient: 0.002, reference: 0)";
const WARM_EDGE: &str = r#""edge": [Boundary(on: Side(YMax)), Temperature(10)]"#;

#[test]
fn free_growth_has_no_stress_and_balances() {
    for (growth, rest, strain) in [
        ("Growth(stretch: 1.3)", "", 0.3),
        ("Growth(volume_ratio: 0.729)", "", -0.1),
        (WARMED, WARM_EDGE, 0.02),
    ] {
        let simulation = settle(1.0 / 12.0, &square(growth, rest));
        assert_close(&quantity(&simulation, "tip", "displacement"), &[strain; 2], 1e-3);
        assert!(column(&simulation, "tip.von_mises") < 2e-3 * strain.abs());
        assert!(column(&simulation, "a.energy_balance").abs() < 1e-2, "{growth}");
    }
    assert_refused(&scene(0.1, "Static()", &square("Growth(stretch: 0)", "")), "stretch is 0");
}

#[test]
fn hindered_growth_does_the_work_that_is_stored() {
    let (wall, young) = (r#""wall": [Boundary(on: Side(XMax)), Roller()]"#, 2.5);
    let ramped = format!(r#"{wall}, "rise": [Ramp(Smooth(duration: 20))]"#);
    for (run, growth, rest) in [
        ("Static(steps: 3)", "Growth(stretch: 1.002)", wall),
        ("Dynamic(until: 20)", r#"Growth(stretch: 1.002), Follows("rise")"#, &ramped),
    ] {
        let scene = scene(1.0 / 12.0, run, &square(growth, rest));
        let simulation = solve(&scene, Precision::F32);
        assert_column(&simulation, "wall.fx", -young * 0.002, 1e-2);
        assert_column(&simulation, "a.growth_work", 0.5 * young * 0.002 * 0.002, 1e-2);
        assert!(column(&simulation, "a.energy_balance").abs() < 1e-2, "{run}");
        assert_same_on_gpu(&scene, &["wall.fx"]);
    }
}

#[test]
fn a_layer_that_grows_bends_a_strip_as_timoshenko_says() {
    let strip = r#""a": [Body(shape: Box(min: [0, -0.5], max: [8, 0.5])), LinearElastic(young: 1, poisson: 0.3), PlaneStress],
        "layer": [Region(shape: Box(min: [-1, 0], max: [9, 1])), Growth(stretch: 1.001)],
        "middle": [Boundary(on: Side(XMin)), Symmetry], "near": [Probe(at: [0, 0])], "far": [Probe(at: [6, 0])]"#;
    let simulation = settle(1.0 / 16.0, strip);
    let sag = column(&simulation, "near.uy") - column(&simulation, "far.uy");
    assert_close(&[sag], &[0.5 * 1.5e-3 * 36.0], 1e-2);
}
