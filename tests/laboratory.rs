//! `piola material` and `piola converge`.

use crate::support::{Workshop, assert_close, scene};

fn specimen(material: &str) -> String {
    let entities = format!(r#""rubber": [Body(shape: Box(min: [0, 0], max: [1, 1])), {material}]"#);
    scene(0.1, "Static()", &entities).replacen(
        '(',
        r#"(parameters: { "a": "0.1 MPa", "b": "0.1 MPa" }, "#,
        1,
    )
}

#[test]
fn a_fit_recovers_the_constants_behind_two_tests() {
    let file = |title: &str, stress: fn(f64) -> f64| {
        let rows = (1..=12)
            .map(|k| 1.0 + 0.1 * f64::from(k))
            .map(|s| format!("{:.1};{:.6}\n", 100.0 * (s - 1.0), stress(s)));
        format!("{title}\nStrain (%);Stress [MPa]\n{}", rows.collect::<String>().replace('.', ","))
    };
    let workshop = Workshop::new();
    workshop.write("s.ron", specimen(r#"MooneyRivlin(c10: "a", c01: "b", bulk: "100 GPa")"#));
    workshop.write("u.csv", file("Dumbbell", |s| 2.0 * (s - s.powi(-2)) * (0.3 + 0.05 / s)));
    workshop.write("b.csv", file("Sheet", |s| 2.0 * (s - s.powi(-5)) * (0.3 + 0.05 * s * s)));
    let text = workshop.piola("material s.ron --uniaxial u.csv --biaxial b.csv --fit a,b", 0);
    let fitted: Vec<f64> =
        text.split_whitespace().filter_map(|word| word.split_once('=')?.1.parse().ok()).collect();
    assert_close(&fitted, &[0.3e6, 0.05e6], 1e-3);
    assert!(workshop.path("out/s/material.png").exists());
}

#[test]
fn an_unstable_material_is_named_with_its_limit() {
    let workshop = Workshop::new();
    let text = workshop
        .write("s.ron", specimen("SaintVenantKirchhoff(young: 1, poisson: 0.3)"))
        .piola("material s.ron", 0);
    assert!(text.contains("unstable in the uniaxial test below"), "{text}");
    let text = workshop
        .write("s.ron", specimen("NeoHookean(young: 1, poisson: 0.3)"))
        .piola("material s.ron", 0);
    assert!(!text.to_lowercase().contains("unstable"), "{text}");
}

#[test]
fn a_study_bounds_the_error_of_a_pipe_and_finds_a_singular_corner() {
    let workshop = Workshop::new();
    let study = |spacing: f64, entities: &str| {
        let text = workshop
            .write("s.ron", scene(spacing, "Static()", entities))
            .piola("converge s.ron", 0);
        let report: serde_json::Value = serde_json::from_slice(
            &std::fs::read(workshop.path("out/s/convergence.json")).unwrap(),
        )
        .unwrap();
        (text, report["quantities"].clone())
    };
    let (_, found) = study(
        1.0 / 24.0,
        r#""pipe": [Body(shape: Difference([Ball(center: [0, 0], radius: 1), Named("bore", Ball(center: [0, 0], radius: 0.5))])), LinearElastic(mu: 1, lambda: 1)],
        "bore": [Boundary(on: Surface("bore")), NominalPressure(0.03)], "rim": [Probe(at: [1, 0])]"#,
    );
    let [fine, error] = [&found["rim.ux"]["values"][2], &found["rim.ux"]["error"]]
        .map(|value| value.as_f64().unwrap());
    assert!((fine - 0.0075).abs() <= error && error < 0.01 * fine, "{found}");

    let (text, found) = study(
        1.0 / 24.0,
        r#""angle": [Body(shape: Polygon([[0, 0], [1, 0], [1, 0.5], [0.5, 0.5], [0.5, 1], [0, 1]])), LinearElastic(mu: 1, lambda: 1)],
        "top": [Boundary(on: Side(YMax)), Fixed], "end": [Boundary(on: Side(XMax)), Force([0, -1e-4])]"#,
    );
    assert!(
        found["(whole body).max_von_mises"]["converges"] == false
            && text.contains("round the corner"),
        "{text}"
    );
}

#[test]
fn a_fit_of_many_constants_to_one_test_shows_its_progress_and_warns() {
    let rows = (1..=12)
        .map(|k| 1.0 + 0.2 * f64::from(k))
        .map(|s| format!("{s},{}\n", 0.6 * (s - s.powi(-2))));
    let ogden = specimen(r#"Ogden(mu: ["a", "b"], alpha: ["p", "q"], poisson: 0.5)"#)
        .replace("\"0.1 MPa\"", "0.2")
        .replacen('{', r#"{ "p": 3, "q": -1,"#, 1);
    let workshop = Workshop::new();
    workshop
        .write("s.ron", ogden)
        .write("u.csv", format!("stretch,stress\n{}", rows.collect::<String>()));
    let text = workshop.piola("material s.ron --uniaxial u.csv --fit a,b,p,q", 0);
    assert!(text.contains("fitting, round 1") && text.contains("underdetermined"), "{text}");
    assert!(
        !workshop.piola("material s.ron --uniaxial u.csv --fit a", 0).contains("underdetermined")
    );
}
