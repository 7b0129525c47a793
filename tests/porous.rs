//! Pore fluid against the series of Terzaghi and of Mandel, and Darcy's law.

use std::f64::consts::PI;

use piola::prelude::*;

use crate::support::{
    assert_close, assert_column, assert_refused, assert_same_on_gpu, column, edited, scene, solve,
};

const SQUARE: &str = "Body(shape: Box(min: [0, 0], max: [1, 1]))";
/// Its modulus in a column is 3000, and so its diffusivity 1.
const SOIL: &str = r#"NeoHookean(mu: 1000, lambda: 1000), Porous(permeability: "1 / 3000")"#;
const CONFINED: &str = r#""sides": [Boundary(on: Or([Side(XMin), Side(XMax)])), Roller()],"#;

fn column_of(body: &str, run: &str) -> String {
    let entities = format!(
        r#""soil": [{body}], {CONFINED} "base": [Boundary(on: Side(YMin)), Fixed],
        "top": [Boundary(on: Side(YMax)), Traction([0, -1]), PorePressure(0)], "deep": [Probe(at: [0.5, 0])]"#
    );
    scene(1.0 / 16.0, run, &entities)
}

/// Terzaghi's degree of consolidation, and the pressure at the sealed end.
fn terzaghi(time: f64) -> [f64; 2] {
    let waves = || (0..40).map(|m| (f64::from(m) + 0.5) * PI).map(|w| (w, (-w * w * time).exp()));
    [
        1.0 - waves().map(|(w, left)| 2.0 / (w * w) * left).sum::<f64>(),
        waves().map(|(w, left)| 2.0 / w * w.sin() * left).sum(),
    ]
}

#[test]
fn a_column_consolidates_by_terzaghis_series_in_any_number_of_load_steps() {
    let [degree, pressure] = terzaghi(0.3);
    let plane = |steps: u32| {
        column_of(&format!("{SQUARE}, {SOIL}"), &format!("Static(until: 0.3, steps: {steps})"))
    };
    let round = edited(
        &edited(&plane(3), SOIL, &format!("{SOIL}, Axisymmetric")),
        "Or([Side(XMin), Side(XMax)])",
        "Side(XMax)",
    );
    let solid = plane(2)
        .replace("[0, 0], max: [1, 1]", "[0, 0, 0], max: [0.5, 1, 0.25]")
        .replace("Side(XMax)", "Side(XMax), Side(ZMin), Side(ZMax)")
        .replace("[0, -1]", "[0, -1, 0]")
        .replace("[0.5, 0]", "[0.25, 0, 0.1]");
    for scene in [plane(1), plane(10), round, solid] {
        let simulation = solve(&scene, Precision::F32);
        assert_column(&simulation, "top.uy", -degree / 3000.0, 5e-3);
        assert_column(&simulation, "deep.p", pressure, 0.01);
    }
}

#[test]
fn the_pressure_in_mandels_slab_rises_before_it_falls() {
    let entities = format!(
        r#""slab": [{SQUARE}, NeoHookean(mu: 1000, lambda: 0), Porous(permeability: 5e-4)],
        "x": [Boundary(on: Side(XMin)), Symmetry], "y": [Boundary(on: Side(YMin)), Symmetry], "side": [Boundary(on: Side(XMax)), PorePressure(0)],
        "plate": [Obstacle(shape: Box(min: [-1, 1], max: [2, 2]), force: [0, -1])], "middle": [Probe(at: [0, 0.5])]"#
    );
    // With a Poisson's ratio of zero, the roots are those of `tan a = 2 a`.
    let root = |k: u32| (0..60).fold(1.0, |a: f64, _| f64::from(k) * PI + (2.0 * a).atan());
    let exact = |time: f64| -> f64 {
        (0..60)
            .map(root)
            .map(|a| a.sin() * (1.0 - a.cos()) / (a - a.sin() * a.cos()) * (-a * a * time).exp())
            .sum()
    };
    assert!(exact(0.08) > 0.56);
    for time in [0.08, 0.5] {
        let simulation = solve(
            &scene(1.0 / 16.0, &format!("Static(until: {time}, steps: 4)"), &entities),
            Precision::F32,
        );
        assert_column(&simulation, "middle.p", exact(time), 0.01);
    }
}

/// Steady flow through two layers, of which the upper is three times as permeable.
pub fn layers() -> String {
    let entities = format!(
        r#""soil": [{SQUARE}, NeoHookean(mu: 1e4, lambda: 1e4), Porous(permeability: 1)], {CONFINED}
        "sand": [Region(shape: Box(min: [-1, 0.5], max: [2, 2])), Porous(permeability: 3)],
        "base": [Boundary(on: Side(YMin)), Fixed, PorePressure(0)], "top": [Boundary(on: Side(YMax)), PorePressure(1)],
        "low": [Probe(at: [0.5, 0.2])], "high": [Probe(at: [0.5, 0.8])]"#
    );
    scene(1.0 / 16.0, "Static()", &entities)
}

#[test]
fn steady_flow_shares_its_pressure_between_regions_on_both_back_ends() {
    let simulation = solve(&layers(), Precision::F32);
    assert_close(&["low.p", "high.p"].map(|it| column(&simulation, it)), &[0.3, 0.9], 1e-3);
    assert_same_on_gpu(&layers(), &["low.p", "top.uy"]);
}

#[test]
fn a_permeability_follows_the_volume_of_a_column_that_is_squeezed_far() {
    // With no Lamé constant, the stress of a stretch `J` is `J - 1 / J`, and 0.5 takes -1.5.
    let body =
        format!(r#"{SQUARE}, NeoHookean(mu: 1, lambda: 0), Porous(permeability: "2 * J^2")"#);
    let held = edited(
        &column_of(&body, "Static(until: 1, steps: 1)"),
        "Traction([0, -1])",
        "Roller(by: -0.5), Follows(\"press\")",
    );
    // At a slow, steady rate `v`, the pressure at the base is `v J / 2k` for the deformed height `J`.
    let scene = edited(
        &edited(&held, "until: 1, steps: 1", "until: 100, steps: 5"),
        r#""deep""#,
        r#""press": [Ramp(Linear(duration: 100))], "deep""#,
    );
    let simulation = solve(&scene, Precision::F32);
    assert_column(&simulation, "deep.p", 0.005 * 0.5 / (2.0 * 0.5), 0.01);
    assert_column(&simulation, "top.fy", -1.5, 3e-3);
}

#[test]
fn a_viscoelastic_skeleton_ends_where_the_elastic_one_does() {
    let body = format!("{SQUARE}, {SOIL}, Prony(weights: [1], times: [0.2])");
    let simulation = solve(&column_of(&body, "Static(until: 4, steps: 2)"), Precision::F32);
    assert_column(&simulation, "top.uy", -1.0 / 3000.0, 3e-3);
    assert!(simulation.report().warnings().is_empty());
}

#[test]
fn what_does_not_work_with_a_fluid_is_refused_by_name() {
    let scene = column_of(&format!("{SQUARE}, {SOIL}, Density(1)"), "Static()");
    for (old, new, words) in [
        ("Static()", "Dynamic(until: 1)", "does not work with Dynamic"),
        ("Density(1)", "PlaneStress", "does not work with PlaneStress"),
        ("lambda: 1000", "lambda: 1e6", "nearly incompressible"),
        ("1 / 3000", "0", "permeability"),
        (r#", Porous(permeability: "1 / 3000")"#, "", "no fluid"),
    ] {
        assert_refused(&edited(&scene, old, new), words);
    }
}
