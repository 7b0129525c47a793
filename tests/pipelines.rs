//! Scripts, sweeps, includes and what other programs read.

use piola::prelude::*;
use serde_json::Value;

use crate::support::{
    Workshop, assert_close, assert_column, column, edited, load, project, read, scene, skip, solve,
};

/// Its force is `young * pull / 2`.
const BAR: &str = r#"(
    parameters: { "young": 2, "pull": 0.01 },
    lattice: (cells: 8),
    run: Static(),
    entities: {
        "bar": [Body(shape: Box(min: [0, 0], max: [1, 0.5])), LinearElastic(young: "young", poisson: 0)],
        "root": [Boundary(on: Side(XMin)), Fixed],
        "grip": [Boundary(on: Side(XMax)), Displacement(["pull", 0])],
    },
)"#;

#[track_caller]
fn json(shop: &Workshop, arguments: &str, status: i32) -> Value {
    let output = shop.command(&format!("{arguments} --json --quiet")).output().unwrap();
    assert_eq!(output.status.code(), Some(status), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn reported<const N: usize>(example: &str, names: [&str; N]) -> [f64; N] {
    let shop = Workshop::new();
    shop.piola(&format!("new {example}"), 0);
    let answer = json(&shop, &format!("script {example}.rhai"), 0);
    names.map(|name| answer["reported"][name].as_f64().unwrap())
}

#[test]
fn a_plucked_strip_rings_a_little_above_the_pitch_of_a_string() {
    let [found, string] = reported("pluck", ["frequency", "string frequency"]);
    assert!((1.0..1.12).contains(&(found / string)), "{found} against {string}");
}

#[test]
fn the_search_for_a_bend_ends_on_a_pressure_that_gives_it() {
    let [pressure] = reported("target_bend", ["pressure"]);
    let simulation = solve(
        &edited(&read("scenes/finger.ron"), r#""20 kPa""#, &pressure.to_string()),
        Precision::F32,
    );
    assert_column(&simulation, "tip.uy", -1.5, 3e-3);
}

#[test]
fn newtons_method_on_a_gradient_finds_the_thickness_for_a_force() {
    // In plane strain with free sides, where the clamps add a little.
    let (mu, lambda, stretch) = (1.0 / 2.6, 0.3 / 0.52, 1.2f64);
    let across = (mu + 0.5 * lambda) / (mu + 0.5 * lambda * stretch * stretch);
    let stress = mu * (stretch - across / stretch);
    assert_close(&reported("thickness", ["thickness"]), &[1.0 / stress], 0.01);
}

#[test]
fn the_fit_finds_the_modulus_behind_its_data() {
    assert_close(&reported("fit_modulus", ["young"]), &[2.4], 0.015);
}

#[test]
fn a_script_edits_any_component_and_its_errors_have_their_line() {
    let shop = Workshop::new();
    shop.write("bar.ron", BAR).write("s.rhai", r#"let bar = scene("bar.ron");
        bar.remove("grip", "Displacement");
        bar.add("grip", "Temperature(10)");
        bar.add("bar", "Conductivity(1)");
        bar.add("bar", "ThermalExpansion(coefficient: 0.001, reference: 0)");
        bar.remove("root");
        let warm = bar.run();
        report("growth", warm.sample("displacement", [1, 0.25])[0] - warm.sample("displacement", [0, 0.25])[0]);
        try { bar.set("nothing", 1); } catch (error) { report("caught", `${error}`); }"#);
    let answer = &json(&shop, "script s.rhai", 0)["reported"];
    assert_close(&[answer["growth"].as_f64().unwrap()], &[0.01], 1e-3);
    assert!(answer["caught"].as_str().unwrap().contains("no parameter `nothing`"));
    for (line, status, words) in [
        (r#"bar.add("bar", "Densty(1)");"#, 2, "`Density`"),
        (r#"bar.run().value("grip.fq");"#, 2, "grip.fq"),
        ("bar.fly();", 2, "fly"),
        ("let = 3;", 2, "variable"),
        ("fn deep(n) { deep(n + 1) } deep(0);", 2, "tack"),
        (r#"bar.add("limit", "StepLimit(8)"); bar.run();"#, 3, "not over"),
    ] {
        let text = shop
            .write("s.rhai", format!("let bar = scene(\"bar.ron\");\n\n{line}"))
            .piola("script s.rhai", status);
        assert!(text.contains("s.rhai:3") && text.contains(words), "{text}");
    }
}

#[test]
fn a_stage_takes_over_stress_heat_and_memory() {
    let block = |pull: f64, run: &str| {
        let entities = format!(
            r#""block": [Body(shape: Box(min: [0, 0], max: [1, 1])), NeoHookean(mu: 1, lambda: 3), Prony(weights: [2], times: [1]), Periodic([X]),
                Density(1), Conductivity(1), SpecificHeat(1), HeatSource(1)],
            "base": [Boundary(on: Side(YMin)), Fixed], "top": [Boundary(on: Side(YMax)), Displacement([{pull}, 0])], "middle": [Probe(at: [0.5, 0.5])]"#
        );
        load(&scene(0.125, run, &entities), Precision::F32)
    };
    let [mut first, mut second] =
        [0.02, 0.03].map(|pull| block(pull, "Static(until: 0.5, steps: 2)"));
    first.run().and_then(|()| second.start_from(&mut first)).and_then(|()| second.run()).unwrap();
    let relaxed = |time: f64| 1.0 + 2.0 * (-time).exp();
    assert_column(&second, "top.fx", 0.02 * relaxed(1.0) + 0.01 * relaxed(0.5), 3e-3);
    assert_column(&second, "middle.T", 2.0 * column(&first, "middle.T"), 3e-3);
}

#[test]
fn a_sweep_survives_a_failure_and_skips_what_is_unchanged() {
    let shop = Workshop::new();
    let sweep = "sweep bar.ron --vary pull=0.01:0.03:3 --vary young=2,-1,4";
    assert_eq!(json(shop.write("bar.ron", BAR), &format!("{sweep} --shard 1/3"), 0)["ran"], 3);
    let answer = json(&shop, sweep, 3);
    let forces: Vec<f64> = answer["cases"]
        .as_array()
        .unwrap()
        .iter()
        .filter_map(|case| case["columns"]["grip.fx"].as_f64())
        .collect();
    assert_close(&forces, &[0.01, 0.02, 0.02, 0.04, 0.03, 0.06], 1e-3);
    assert!(
        answer["ran"] == 6
            && answer["cases"][1]["message"].as_str().unwrap().contains("young is -1")
    );
    assert_eq!(
        std::fs::read_to_string(shop.path("out/bar/sweep.csv")).unwrap().lines().count(),
        10
    );

    shop.write("cases.csv", "\u{feff}Second batch\r\nPULL;Young\r\n0,01;2\r\n\r\n0,05;2\r\n");
    assert_eq!(json(&shop, "sweep bar.ron --cases cases.csv", 0)["ran"], 1);
    assert_eq!(
        json(
            shop.write("bar.ron", edited(BAR, "cells: 8", "cells: 10")),
            "sweep bar.ron --cases cases.csv",
            0
        )["ran"],
        2
    );
    assert!(shop.path("out/bar/sweep.png").exists());
}

#[test]
fn a_library_is_included_and_the_resolved_scene_runs_alone() {
    let shop = Workshop::new();
    let library = r#"(include: ["bar.ron"], parameters: { "young": 7, "ratio": 0 },
        library: { "foam": [LinearElastic(young: "young", poisson: "ratio"), Density(3)] })"#;
    let bar = edited(BAR, r#"LinearElastic(young: "young", poisson: 0)"#, r#"Use("foam")"#)
        .replacen('(', r#"(include: ["foams.ron"],"#, 1);
    let first = json(
        shop.write("foams.ron", library).write("bar.ron", bar),
        "run bar.ron --set pull=2%",
        2,
    );
    assert!(first["error"].as_str().unwrap().contains("length"));
    let first = json(&shop, "run bar.ron --set pull=2cm", 0);
    assert_close(&[first["columns"]["grip.fx"].as_f64().unwrap()], &[0.02], 1e-3);
    let text = shop
        .write("foams.ron", edited(library, "Density(3)", "Density(-3)"))
        .piola("check bar.ron", 2);
    assert!(text.contains("foams.ron:2"), "{text}");
    let again = json(&shop, "run out/bar/resolved.ron", 0);
    assert_eq!(
        (&again["entities"], &again["parameters"]["pull"]),
        (&first["entities"], &"2cm".into())
    );
}

#[test]
fn every_command_that_reports_speaks_json() {
    let shop = Workshop::new();
    for command in [
        "new",
        "devices",
        "check bar.ron",
        "converge bar.ron",
        "material bar.ron",
        "bench --cells 8 --steps 4",
    ] {
        let answer = json(shop.write("bar.ron", BAR), command, 0);
        assert!(answer.is_object() || answer.is_array());
    }
    assert_eq!(shop.piola("run bar.ron --quiet", 0), "");
    assert!(shop.piola("completions bash", 0).contains("--checkpoint-every"));
}

#[test]
fn python_drives_a_run_and_reads_its_array() {
    let (shop, python) =
        (Workshop::new(), std::env::var("PIOLA_TEST_PYTHON").unwrap_or("python3".into()));
    if !std::process::Command::new(&python)
        .args(["-c", "import numpy"])
        .output()
        .is_ok_and(|output| output.status.success())
    {
        return skip("Python has no NumPy");
    }
    let mut command = std::process::Command::new(python);
    let output = command
        .arg(project("examples/drive.py"))
        .arg(env!("CARGO_BIN_EXE_piola"))
        .current_dir(shop.path(""))
        .output()
        .unwrap();
    let numbers: Vec<f64> = String::from_utf8_lossy(&output.stdout)
        .split_whitespace()
        .filter_map(|word| word.parse().ok())
        .collect();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_close(&numbers, &[0.1, 0.05, 0.1, 0.2, 0.1, 0.2], 1e-3);
}
