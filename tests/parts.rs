//! Thin walls against finite elements, and the errors that are stated for them.

use piola::prelude::*;
use serde_json::Value;

use crate::support::{
    Workshop, assert_column, assert_warns, column, difference, edited, empty, note, read, scene,
    settle, solve,
};

fn parts() -> Vec<Value> {
    serde_json::from_str(&read("tests/reference/parts.json")).unwrap()
}

fn part(name: &str) -> Value {
    parts().into_iter().find(|part| part["name"] == name).unwrap()
}

/// The error of a part on a lattice, and the one that is stated.
fn errors(part: &Value, lattice: &str) -> [f64; 2] {
    let text = edited(part["scene"].as_str().unwrap(), r#"spacing: "1 / n""#, lattice);
    let simulation = solve(&text, Precision::F32);
    let [entity, quantity] = [0, 1].map(|k| part["quantity"][k].as_str().unwrap());
    let expected: Vec<f64> = serde_json::from_value(part["value"].clone()).unwrap();
    let stated = &piola::output::summary(simulation.world())["errors"][entity][quantity];
    [
        difference(&simulation.quantity(entity, quantity).unwrap(), &expected),
        stated.as_f64().unwrap(),
    ]
}

#[test]
fn four_cells_a_wall_give_the_answer_within_the_error_that_is_stated() {
    for name in [
        "beam_turned",
        "clip",
        "meander",
        "meander_rubber",
        "pneunet_5",
        "pad",
        "pad_stiff",
        "strip_6",
    ] {
        let [error, stated] = errors(&part(name), "spacing: 0.25");
        assert!(error < 0.015 && error < stated && stated < 0.02, "{name}: {error} and {stated}");
    }
}

#[test]
fn a_ring_on_a_round_shaft_is_within_the_error_that_is_stated() {
    let ring = r#"
        "ring": [Body(shape: Difference([Named("rim", Ball(center: [0.5, 0.5], radius: 0.42)), Named("bore", Ball(center: [0.5, 0.5], radius: 0.18))])), LinearElastic(mu: 1, lambda: 1)],
        "shaft": [Boundary(on: Surface("bore")), Fixed], "pull": [Boundary(on: Surface("rim")), NominalPressure(-0.01)],
        "point": [Probe(at: [0.92, 0.5])]"#;
    // Lamé's solution. The splines lock on a support that does not lie along the lattice.
    let ratio = (0.18_f64 / 0.42).powi(2);
    let expected = 0.01 * 0.42 * (1.0 - ratio) / (4.0 + 2.0 * ratio);
    for cells in [24.0, 28.0, 32.0, 36.0, 40.0] {
        let simulation = settle(1.0 / cells, ring);
        let error = (column(&simulation, "point.ux") / expected - 1.0).abs();
        let stated = note(&simulation, "estimated_error");
        assert!(error < stated && stated < 5e-3, "{cells}: {error} and {stated}");
    }
}

#[test]
fn a_pipe_of_rubber_is_right_on_three_cells() {
    let [error, stated] = errors(&part("pipe"), r#"spacing: "1 / 3""#);
    assert!(error < 0.01 && error < stated, "{error} and {stated}");
}

/// Prints the table of `docs/verification.md`.
#[test]
#[ignore = "takes minutes"]
fn the_table_of_parts() {
    for (k, part) in parts().iter().enumerate() {
        let found = (if k < 20 { [4, 8] } else { [3, 4] })
            .map(|n| errors(part, &format!(r#"spacing: "1 / {n}""#)));
        let cells =
            found.map(|[error, stated]| format!("{:.2} | {:.2}", 100.0 * error, 100.0 * stated));
        println!(
            "| `{}` | {} | {} |",
            part["name"].as_str().unwrap(),
            part["bulk"],
            cells.join(" | ")
        );
        assert!(found.iter().all(|it| it[0] < 0.08));
    }
}

#[test]
fn an_accuracy_that_is_asked_for_is_met() {
    for (name, accuracy) in [
        ("beam_turned", 0.02),
        ("beam_turned", 0.001),
        ("cook_rubber", 0.003),
        ("pneunet_rubber", 0.015),
    ] {
        let [error, stated] = errors(&part(name), &format!("accuracy: {accuracy}"));
        assert!(error < accuracy && stated <= accuracy, "{name}: {error} and {stated}");
    }
}

const BEAM: &str = r#""beam": [Body(shape: Box(min: [0, 0], max: [12, 1])), LinearElastic(young: 1, poisson: 0)],
    "root": [Boundary(on: Side(XMin)), Fixed], "end": [Boundary(on: Side(XMax)), Force([0, 1e-6])]"#;

#[test]
fn an_accuracy_is_refused_where_there_is_no_estimate() {
    let damped = edited(BEAM, "LinearElastic", "Damping(1), LinearElastic");
    for (run, entities, words) in
        [("Dynamic(until: 1)", BEAM, "Dynamic"), ("Static()", &damped, "Damping")]
    {
        let text = format!("(lattice: (accuracy: 0.01), run: {run}, entities: {{ {entities} }})");
        let mut simulation = empty(Precision::F32);
        let error = simulation.load_text(&text).and_then(|()| simulation.setup()).unwrap_err();
        assert!(error.kind() == ErrorKind::Input && error.to_string().contains(words), "{error}");
    }
}

#[test]
fn the_two_sides_of_a_slot_move_apart() {
    let fork = edited(
        BEAM,
        "Box(min: [0, 0], max: [12, 1])",
        "Difference([Box(min: [0, -1.3], max: [12, 1]), Box(min: [0.3, -0.3], max: [13, 0])])",
    );
    let fork = edited(&fork, "Side(XMax)", r#"And([Side(XMax), Where("Y > 0")])"#);
    let simulation = settle(0.25, &format!(r#"{fork}, "other": [Probe(at: [12, -0.8])]"#));
    // A cantilever of the length of the slot, and one clamped at the wall, bound the loaded prong.
    let [least, most] = [11.7f64, 12.0].map(|length| 1e-6 * (4.0 * length.powi(3) + 2.4 * length));
    let loaded = column(&simulation, "end.uy");
    assert!(least < loaded && loaded < 1.02 * most, "{loaded}");
    assert!(column(&simulation, "other.uy").abs() < 0.03 * loaded);
}

#[test]
fn the_field_the_reaction_and_the_terminal_show_the_corrected_answer() {
    let (shop, entities) = (Workshop::new(), format!(r#"{BEAM}, "top": [Probe(at: [6, 0.875])]"#));
    let mut simulation = settle(0.25, &entities);
    // Timoshenko's beam. Whole cells alone would make it 6 % softer.
    let sag = |x: f64| 1e-6 * (2.0 * x * x * (36.0 - x) + 2.4 * x);
    assert_column(&simulation, "end.uy", sag(12.0), 3e-3);
    assert_column(&simulation, "root.mz", -12e-6, 1e-3);
    assert_column(&simulation, "top.sxx", -6e-6 * 0.375 * 12.0, 0.02);
    let field = simulation.field("displacement").unwrap();
    let nodes = field.positions.iter().zip(field.values.chunks(2));
    assert!(nodes.into_iter().all(|(x, u)| (u[1] - sag(x[0])).abs() < 3e-3 * sag(12.0)));
    let text = shop.write("s.ron", scene(0.25, "Static()", &entities)).piola("run s.ron", 0);
    assert!(text.lines().any(|line| line.contains("displacement") && line.contains('±')), "{text}");
}

#[test]
fn a_large_error_warns_and_names_the_place() {
    // The neck is one cell thick, so the whole load bends boxes that cannot be halved often enough.
    let notched = edited(
        BEAM,
        "Box(min: [0, 0], max: [12, 1])",
        "Difference([Box(min: [0, 0], max: [12, 4]), Polygon([[3, 0.8], [3.6, 5], [2.4, 5]])])",
    );
    let simulation = settle(1.0, &notched);
    assert!(note(&simulation, "estimated_error") > 0.05);
    assert_warns(&simulation, &["too coarse near (3.0, 0."]);
}
