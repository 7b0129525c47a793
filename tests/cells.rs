//! Periodic cells under a mean stress, and their tangent.

use piola::prelude::*;

use crate::support::{
    assert_close, assert_column, assert_refused, assert_warns, column, quantity, read, scene,
    settle, solve,
};

#[test]
fn a_mean_stress_stretches_an_incompressible_cube_as_the_closed_form_says() {
    let cube = r#""cell": [Body(shape: Box(min: [0, 0, 0], max: [1, 1, 1])), Periodic([X, Y, Z]), IsochoricNeoHookean(mu: 1, poisson: 0.5), LOAD]"#;
    for load in [
        "MeanStress(xx: 1.75, yy: 0, zz: 0)",
        "MeanDeformation([[2, 0, 0], [0, 1, 0], [0, 0, 1]]), MeanStress(yy: 0, zz: 0)",
    ] {
        let simulation = settle(0.2, &cube.replace("LOAD", load));
        let found =
            ["F11", "F22", "F33", "P11"].map(|name| column(&simulation, &format!("cell.{name}")));
        assert_close(&found, &[2.0, 0.5f64.sqrt(), 0.5f64.sqrt(), 1.75], 1e-4);
    }
}

fn laminate(load: &str) -> String {
    format!(
        r#""cell": [Body(shape: Box(min: [0, 0], max: [1, 1])), Periodic([X, Y]), NeoHookean(mu: 1, lambda: 2), {load}],
        "layer": [Region(shape: Box(min: [-1, 0.2], max: [2, 0.7])), NeoHookean(mu: 10, lambda: 2)]"#
    )
}

#[test]
fn a_laminate_has_the_tangent_of_backus() {
    let (across, shear) = (2.0 / (1.0 / 4.0 + 1.0 / 22.0), 2.0 / 1.1);
    // With one λ, the modulus along the layers is the mean.
    let expected = [
        [13.0, 0.0, 0.0, 2.0],
        [0.0, shear, shear, 0.0],
        [0.0, shear, shear, 0.0],
        [2.0, 0.0, 0.0, across],
    ];
    assert_close(
        &quantity(&settle(0.07, &laminate("MeanTangent")), "cell", "mean_tangent"),
        expected.as_flattened(),
        1e-5,
    );
    assert_column(&settle(0.07, &laminate("MeanStress(xy: 0.1)")), "cell.F12", 0.1 / shear, 1e-3);
    assert_refused(
        &scene(0.1, "Static()", &laminate("MeanStress(xy: 0.1, yx: 0.1)")),
        "turn freely",
    );
    assert_refused(&scene(0.1, "Static()", &laminate("MeanStress(zz: 0)")), "periodic face");
    assert_refused(
        &scene(0.1, "Dynamic(until: 1)", &laminate("Density(1), MeanStress(xx: 0)")),
        "needs the spline model",
    );
}

#[test]
fn a_sheet_with_holes_switches_its_pattern_and_narrows() {
    let text = read("scenes/holey_sheet.ron").replace("steps: 10", "steps: 2");
    let (switched, kept) = (
        solve(&text, Precision::F32),
        solve(&text.replace("MeanTangent", "AllowUnstable"), Precision::F32),
    );
    assert_warns(&switched, &["buckles"]);
    assert!(column(&switched, "cell.F11") < 0.97 && column(&kept, "cell.F11") > 1.0);
    assert!(column(&switched, "cell.P22").abs() < 0.6 * column(&kept, "cell.P22").abs());
}
