//! Bad input is refused with its place and a remedy, and a failed run keeps what it can.

use piola::prelude::*;

use crate::support::{Workshop, assert_refused, edited, empty, load, read, refusal, scene};

fn plate() -> String {
    edited(&read("tests/scenes/rubber_plate.ron"), r#""cells": 96"#, r#""cells": 24"#)
}

#[test]
fn mistakes_are_placed_and_explained() {
    let deep =
        format!("{}Ball(center: [50, 50], radius: 20){}", "Union([".repeat(40), "])".repeat(40));
    // The edit, the text at which the error must point, and words that it must contain.
    for (old, new, place, words) in [
        ("NeoHookean", "NeoHookian", "NeoHookian", "did you mean `NeoHookean`"),
        ("radius", "radios", "radios", "did you mean `radius`"),
        ("Side(XMax)", "Side(Xmax)", "Xmax", "did you mean `XMax`"),
        (r#"cells: "cells""#, r#"cells: "2 * cels""#, "cels", "did you mean `cells`"),
        (r#""30 mm""#, r#""30 mn""#, "mn", "not a unit"),
        ("1100 kg/m^3", "1100 kPa", "1100 kPa", "must be a density"),
        ("0.49", "0.51", "poisson", "between -1 and 0.5"),
        ("poisson: 0.49", "mu: 1", "NeoHookean", "(young, poisson)"),
        ("radius: 20", "radius: -20", "radius", "positive"),
        ("[100, 100]", "[100, 100, 1]", "max", "3 coordinates"),
        (r#"["pull", 0]"#, "[1, 0, 0]", "Displacement", "2D"),
        (r#"["pull", 0]"#, r#"["t", 0]"#, "t", "static run"),
        (r#"["pull", 0]"#, r#"["sqrt(Y - 50)", 0]"#, "Boundary", "not a finite number"),
        ("Side(XMax)", r#"Where("X > 700")"#, "Boundary", "selects no part"),
        ("Side(XMax)", r#"Surface("hole")"#, "hole", "Named"),
        ("Side(XMax)", "Side(XMin)", "Boundary", "held in two ways"),
        ("Probe(at: [50, 70])", "Fixed", "Fixed", "beside a Boundary"),
        ("[50, 70]", "[50, 50]", "Probe", "outside the body"),
        ("Fixed]", r#"Fixed, Follows("rim")]"#, "rim", "Ramp"),
        ("Fixed]", "Fixed, Fixed]", "Fixed]", "twice"),
        (r#""grip""#, r#""clamp""#, "", "used twice"),
        (r#""cells": 24"#, r#""cells": 1e7"#, "(cells", "spacing of"),
        ("Static()", "Dynamic(until: 1e9)", "Dynamic", "steps"),
        ("Ball(center: [50, 50], radius: 20)", &deep, "", "nested"),
    ] {
        let error = refusal(&edited(&plate(), old, new));
        let location = error.location().unwrap_or_else(|| panic!("{error} has no place"));
        assert!(
            location.text[location.span.start..].starts_with(place),
            "{error} is not at {place}"
        );
        assert!(error.to_string().contains(words), "{error} does not say {words}");
    }
}

#[test]
fn loads_on_a_free_body_must_balance() {
    let free = edited(&plate(), "Fixed", "Traction([-1, 0])");
    for (load, words) in
        [("Traction([1.05, 0])", "net force"), (r#"Traction(["Y / 50", 0])"#, "net moment")]
    {
        let error = refusal(&edited(&free, r#"Displacement(["pull", 0])"#, load)).to_string();
        assert!(error.contains(words) && error.contains("plate"), "{error}");
    }
}

#[test]
fn no_damaged_scene_causes_a_panic() {
    let scene = plate();
    let mut refused = 0;
    for at in (0..scene.len()).step_by(3) {
        for damaged in [
            scene[..at].to_string(),
            format!("{}{}", &scene[..at], &scene[at + 1..]),
            format!("{}é{}", &scene[..at], &scene[at..]),
        ] {
            let mut simulation = empty(Precision::F32);
            if let Err(error) = simulation.load_text(&damaged).and_then(|()| simulation.setup()) {
                assert!(error.location().is_none_or(|at| at.text.get(at.span.clone()).is_some()));
                refused += 1;
            }
        }
    }
    assert!(refused > 400);
}

#[test]
fn a_failed_run_says_where_and_keeps_its_last_good_state() {
    let soft = edited(
        &edited(&plate(), "NeoHookean", "SaintVenantKirchhoff"),
        "Side(XMax)",
        r#"Where("X > 0")"#,
    );
    let soft = edited(&edited(&soft, r#"["pull", 0]"#, r#"["-0.5 * X", 0]"#), "0.49", "0.1");
    let limited = edited(&plate(), "Probe(at: [50, 70])", "Probe(at: [50, 70]), StepLimit(200)");

    for (scene, words) in [(soft, "ellipticity"), (limited, "StepLimit")] {
        let shop = Workshop::new();
        let text = shop.write("plate.ron", scene).piola("run plate.ron", 3);
        assert!(
            text.contains(words) && (text.contains("t = ") || text.contains("on the way to")),
            "{text}"
        );
        let summary = shop.summary("out/plate");
        assert_eq!(summary["status"], "failed");
        assert!(summary["entities"]["rim"]["displacement"][0].as_f64().unwrap().is_finite());
        assert!(
            shop.path("out/plate/deformed.png").exists()
                && shop.path("out/plate/fields_0000.vtu").exists()
        );
    }
}

#[test]
fn a_message_names_the_cause() {
    let bar = |body: &str, end: &str| {
        format!(
            r#""bar": [Body(shape: Box(min: [0, 0], max: [2, 1])), NeoHookean(mu: 1, lambda: 1), Density(1), {body}],
            "clamp": [Boundary(on: Side(XMin)), Fixed], "end": [Boundary(on: Side(XMax)), {end}]"#
        )
    };
    let fading = r#"(["0.01 * t * sqrt(0.5 - t)", 0])"#;
    for (entities, name) in [
        (bar("", &format!("Traction{fading}")), "\"end\""),
        (bar("", &format!("Displacement{fading}")), "\"end\""),
        (bar(&format!("Acceleration{fading}"), ""), "\"bar\""),
        (bar("Conductivity(1), SpecificHeat(1)", r#"HeatFlux("sqrt(0.5 - t)")"#), "\"end\""),
    ] {
        let mut simulation = load(&scene(0.125, "Dynamic(until: 1)", &entities), Precision::F32);
        let said = simulation.run().unwrap_err().to_string();
        assert!(said.contains(name) && said.contains("not a finite number at t = "), "{said}");
    }
    assert_refused(&scene(0.125, "Dynamic(until: 1e-300)", &bar("", "")), "one time step takes");
    let said = Workshop::new().write("a.rhai", "// To do\n/* later */\n").piola("script a.rhai", 2);
    assert!(said.contains("a.rhai is empty"), "{said}");
}
