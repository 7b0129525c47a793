//! Plasticity against closed forms and published figures.

use piola::prelude::*;

use crate::support::{
    Workshop, assert_close, assert_column, assert_refused, assert_same_on_gpu, assert_warns,
    column, edited, load, note, read, scene, solve, table,
};

const SQUARE: &str = "Body(shape: Box(min: [0, 0], max: [1, 1]))";
/// So stiff that its elastic strain hardly counts.
const METAL: &str = "NeoHookean(young: 1e4, poisson: 0.3)";
const HARDENING: &str = r#"Plasticity(yield_stress: "1 + 2 * ep")"#;

/// A unit bar that is pulled along Y to 1.5 times its length. `sides` are its planes of symmetry beside that of Y.
fn pulled(body: &str, sides: &[&str]) -> String {
    let held = sides
        .iter()
        .chain(&["YMin"])
        .map(|it| format!(r#""{it}": [Boundary(on: Side({it})), Symmetry],"#));
    let entities = format!(
        r#""bar": [{body}, {METAL}], {} "grip": [Boundary(on: Side(YMax)), Roller(by: 0.5)], "all": [Statistics(["plastic_strain"])]"#,
        held.collect::<String>()
    );
    scene(0.25, "Static(steps: 2)", &entities)
}

#[test]
fn a_bar_follows_its_hardening_curve_as_a_cube_a_sheet_and_a_cylinder() {
    let strain = 1.5_f64.ln();
    for (body, sides, area) in [
        ("Body(shape: Box(min: [0, 0, 0], max: [1, 1, 1]))".into(), &["XMin", "ZMin"][..], 1.0),
        (format!("{SQUARE}, PlaneStress"), &["XMin"], 1.0),
        (format!("{SQUARE}, Axisymmetric"), &[], std::f64::consts::PI),
    ] {
        let simulation = solve(&pulled(&format!("{body}, {HARDENING}"), sides), Precision::F32);
        assert_column(&simulation, "grip.fy", (1.0 + 2.0 * strain) * area / 1.5, 1e-3);
        assert_column(&simulation, "all.mean_plastic_strain", strain, 1e-3);
    }
}

#[test]
fn a_table_hardens_like_its_lines_and_a_bad_row_is_named() {
    let shop = Workshop::new();
    let body = format!(r#"{SQUARE}, PlaneStress, Plasticity(table: "curve.csv")"#);
    shop.write("s.ron", pulled(&body, &["XMin"]));
    shop.write("curve.csv", "Plastic strain (%);Stress\r\n0;1\r\n10;1,5\r\n60;3\r\n")
        .piola("run s.ron", 0);
    let force = shop.summary("out/s")["columns"]["grip.fy"].as_f64().unwrap();
    assert_close(&[force], &[(1.5 + 3.0 * (1.5_f64.ln() - 0.1)) / 1.5], 1e-3);
    for (rows, words) in [("0.1,1\n0.2,2", "curve.csv:2"), ("0,1\n0.2,2\n0.1,3", "curve.csv:4")] {
        shop.write("curve.csv", format!("plastic_strain,stress\n{rows}\n"));
        assert!(shop.piola("run s.ron", 2).contains(words));
    }
}

#[test]
fn plastic_work_heats_the_bar_by_its_share() {
    let body = format!(
        "{SQUARE}, PlaneStress, Plasticity(yield_stress: \"1 + 2 * ep\", heat_fraction: 0.9), Density(2), SpecificHeat(3), Conductivity(1)"
    );
    let scene = edited(&pulled(&body, &["XMin"]), "steps: 2", "until: 1, steps: 4");
    let scene = edited(
        &scene,
        "Roller(by: 0.5)]",
        r#"Roller(by: 0.5), Follows("pull")], "pull": [Ramp(Linear(duration: 1))], "middle": [Probe(at: [0.5, 0.5])]"#,
    );
    let strain = 1.5_f64.ln();
    assert_column(
        &solve(&scene, Precision::F32),
        "middle.T",
        0.9 * (strain + strain * strain) / 6.0,
        2e-3,
    );
}

#[test]
fn a_pipe_flows_at_its_limit_load_and_keeps_its_volume() {
    let entities = r#""pipe": [NeoHookean(young: 500, poisson: 0.3), Plasticity(yield_stress: 1), Body(shape: Difference([
            Intersection([Ball(center: [0, 0], radius: 2), Box(min: [0, 0], max: [3, 3])]), Named("bore", Ball(center: [0, 0], radius: 1))]))],
        "left": [Boundary(on: Side(XMin)), Symmetry], "bottom": [Boundary(on: Side(YMin)), Symmetry],
        "mandrel": [Boundary(on: Surface("bore")), Displacement(["0.3 * X", "0.3 * Y"])], "skin": [Probe(at: [2, 0])]"#;
    let simulation = solve(&scene(1.0 / 32.0, "Static(steps: 3)", entities), Precision::F32);
    let outer = 4.69_f64.sqrt();
    assert_close(&[2.0 + column(&simulation, "skin.ux")], &[outer], 2e-3);
    assert_column(&simulation, "mandrel.fx", 1.3 * 2.0 / 3_f64.sqrt() * (outer / 1.3).ln(), 0.015);
    assert!(simulation.report().warnings().is_empty());
}

#[test]
fn the_necking_bar_has_the_published_peak_and_then_necks() {
    let shop = Workshop::new();
    shop.write("s.ron", edited(&read("scenes/necking_bar.ron"), "steps: 30", "steps: 15"));
    shop.piola("run s.ron --threads 1 --backend cpu", 0);
    let (header, rows) = table(&shop.path("out/s/history.csv"));
    let force = header.iter().position(|it| it == "grip.fy").unwrap();
    let peak = rows.iter().map(|row| row[force]).fold(0.0, f64::max);
    assert!((76.6e3..79.5e3).contains(&peak) && rows[15][force] < 0.6 * peak, "{peak}");
}

/// An elastic layer under one that yields, sheared by 0.05 in all.
pub fn layers(run: &str) -> String {
    let entities = format!(
        r#""pad": [{SQUARE}, NeoHookean(mu: 100, lambda: 100), Density(1), Periodic([X])],
        "soft": [Region(shape: Box(min: [-1, 0.5], max: [2, 2])), Plasticity(yield_stress: "1 + 10 * ep")],
        "shear": [Ramp(Smooth(duration: 1))], "base": [Boundary(on: Side(YMin)), Fixed],
        "top": [Boundary(on: Side(YMax)), Displacement([0.05, 0]), Follows("shear")],
        "below": [Probe(at: [0.5, 0.2])], "above": [Probe(at: [0.5, 0.8])]"#
    );
    scene(1.0 / 16.0, run, &entities)
}

#[test]
fn only_its_region_yields_at_rest_and_in_motion() {
    // The shear is `τ / 100` in both layers, and `√3 ep` more in one.
    let stress = (0.05 + 3_f64.sqrt() / 20.0) / 0.16;
    let slowly = edited(&layers("Dynamic(until: 4)"), "duration: 1", "duration: 4");
    for (scene, tolerance) in [(layers("Static(steps: 2)"), 1e-3), (slowly, 0.02)] {
        let simulation = solve(&scene, Precision::F32);
        assert_column(&simulation, "top.fx", stress, tolerance);
        assert_column(&simulation, "above.ep", (3_f64.sqrt() * stress - 1.0) / 10.0, tolerance);
        assert_eq!(column(&simulation, "below.ep"), 0.0);
    }
}

#[test]
fn flow_agrees_on_both_back_ends() {
    assert_same_on_gpu(&layers("Dynamic(until: 0.6)"), &["top.fx", "above.ep"]);
}

#[test]
fn a_stage_that_lets_go_finds_the_permanent_set() {
    let loaded =
        pulled(&format!("{SQUARE}, PlaneStress, {HARDENING}"), &["XMin"]).replace("1e4", "100");
    let [mut first, mut second] = [loaded.clone(), edited(&loaded, ", Roller(by: 0.5)", "")]
        .map(|it| load(&it, Precision::F32));
    first.run().and_then(|()| second.start_from(&mut first)).and_then(|()| second.run()).unwrap();
    let strain = column(&first, "all.mean_plastic_strain");
    assert_column(&second, "grip.uy", strain.exp_m1(), 1e-3);
    assert!(column(&second, "grip.uy") < 0.48);
}

#[test]
fn a_punch_leaves_a_dent_under_the_pressure_that_tabor_found() {
    let entities = r#""block": [Body(shape: Box(min: [0, -1], max: [1, 0])), Axisymmetric, NeoHookean(young: 2000, poisson: 0.3), Plasticity(yield_stress: 1)],
        "base": [Boundary(on: Side(YMin)), Fixed],
        "ball": [Obstacle(shape: Ball(center: [0, 2], radius: 2), motion: (translation: [0, -0.015]))]"#;
    let simulation = solve(&scene(1.0 / 24.0, "Static(steps: 2)", entities), Precision::F32);
    // About three times the yield stress.
    let pressure = column(&simulation, "ball.mean_contact_pressure");
    assert!((2.4..3.2).contains(&pressure), "{pressure}");
}

#[test]
fn taylors_bar_converges_to_the_published_length_and_a_coarse_one_warns() {
    let [coarse, fine] = ["0.8 mm", "0.4 mm"].map(|it| {
        solve(&edited(&read("tests/scenes/taylor_bar.ron"), "0.1 mm", it), Precision::F32)
    });
    assert_warns(&coarse, &["viscosity adds"]);
    for simulation in [&coarse, &fine] {
        let error = 1.0 - column(simulation, "tail.uy") / (0.0216 - 0.0324);
        let stated = note(simulation, "viscous_share");
        assert!(error < stated && stated < 2.0 * error, "{error} and {stated}");
    }
    assert!(note(&fine, "viscous_share") < note(&coarse, "viscous_share"));
}

#[test]
fn a_flattened_foot_does_not_touch_itself() {
    let entities = r#""bar": [Body(shape: Intersection([Cylinder(from: [0, 0, 0], to: [0, 0, 16], radius: 3.2), Box(min: [0, 0, -1], max: [9, 9, 99])])),
            NeoHookean(young: 117000, poisson: 0.35), Plasticity(yield_stress: 400), Density(8.93e-3), InitialVelocity([0, 0, -227])],
        "wall": [Boundary(on: Side(ZMin)), Roller()], "x": [Boundary(on: Side(XMin)), Symmetry], "y": [Boundary(on: Side(YMin)), Symmetry],
        "on x": [Probe(at: [3.2, 0, 0])], "on y": [Probe(at: [0, 3.2, 0])]"#;
    let simulation = solve(&scene(0.4, "Dynamic(until: 0.024)", entities), Precision::F32);
    assert!(simulation.report().warnings().iter().all(|it| it.contains("viscosity adds")));
    assert_column(&simulation, "on x.ux", column(&simulation, "on y.uy"), 0.01);
    assert!(column(&simulation, "on x.ux") > 2.4);
}

#[test]
fn a_load_above_the_limit_fails_with_that_cause() {
    let body = format!("{SQUARE}, PlaneStress, Plasticity(yield_stress: 1)");
    let scene = edited(&pulled(&body, &["XMin"]), "Roller(by: 0.5)", "Traction([0, 1.2])");
    let error = load(&scene, Precision::F32).run().unwrap_err();
    assert!(error.to_string().contains("collapses"), "{error}");
}

#[test]
fn what_does_not_work_with_plasticity_is_refused_by_name() {
    let scene = pulled(&format!("{SQUARE}, {HARDENING}"), &["XMin"]);
    for (old, new, words) in [
        (
            METAL,
            "HolzapfelGasserOgden(c10: 1, k1: 1, k2: 1, fibres: [[1, 0, 0]], bulk: 9)".into(),
            "fibres",
        ),
        (METAL, format!("{METAL}, Mullins(r: 2, m: 1)"), "beside Mullins"),
        (METAL, format!("{METAL}, Prony(weights: [1], times: [1])"), "beside Plasticity"),
        (METAL, format!("{METAL}, Scheme(correction: false)"), "needs the spline model"),
        (METAL, format!("{METAL}, Density(1), Modes(count: 1)"), "does not work with Plasticity"),
        ("1 + 2 * ep", "2 * ep".into(), "at first"),
        (HARDENING, "Plasticity()".into(), "either"),
    ] {
        assert_refused(&edited(&scene, old, &new), words);
    }
}
