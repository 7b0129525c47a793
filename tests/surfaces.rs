//! The stress on surfaces.

use crate::support::{assert_column, column, settle};

#[test]
fn the_free_edge_of_a_bonded_rubber_strip_carries_no_traction() {
    let simulation = settle(
        1.0,
        r#""strip": [Body(shape: Box(min: [-20, 0], max: [20, 10])), IsochoricNeoHookean(mu: 1, bulk: 2000)],
        "base": [Boundary(on: Side(YMin)), Fixed], "top": [Boundary(on: Side(YMax)), Displacement([0, -0.01])],
        "edge": [Probe(at: [20, 5])]"#,
    );
    // Finite elements give this force.
    assert_column(&simulation, "top.fy", -0.770, 0.02);
    assert!(column(&simulation, "edge.sxx").abs() < 1e-3 * 0.770 / 40.0);
}

#[test]
fn the_wall_of_a_pressed_ring_has_the_stresses_of_lame() {
    // The least radial stress includes the nodes, where the splines leave a ripple.
    for (corrects, radial) in [(false, 5e-3), (true, 2e-2)] {
        let simulation = settle(
            1.0 / 32.0,
            &format!(
                r#""ring": [Body(shape: Difference([Ball(center: [0, 0], radius: 2), Named("hole", Ball(center: [0, 0], radius: 1))])),
                LinearElastic(young: 1, poisson: 0.45), Scheme(correction: {corrects})],
            "air": [Boundary(on: Surface("hole")), NominalPressure(1e-5)],
            "wall": [Probe(at: [0.6, 0.8])], "all": [Statistics(["s1", "s3"])]"#
            ),
        );
        // The radial stress is -p, and the hoop stress p (b² + a²) / (b² - a²).
        assert_column(&simulation, "wall.s3", -1e-5, 1e-3);
        assert_column(&simulation, "all.min_s3", -1e-5, radial);
        assert_column(&simulation, "wall.s1", 5e-5 / 3.0, 2e-2);
        assert_column(&simulation, "all.max_s1", 5e-5 / 3.0, 2e-2);
    }
}

#[test]
fn the_wall_of_a_pipe_that_is_hot_inside_has_its_thermal_stress() {
    let simulation = settle(
        1.0 / 16.0,
        r#""pipe": [Body(shape: Difference([Named("skin", Ball(center: [0, 0], radius: 2)), Named("bore", Ball(center: [0, 0], radius: 1))])),
            LinearElastic(young: 1, poisson: 0), Conductivity(1), ThermalExpansion(coefficient: 1e-5, reference: 0)],
        "bore": [Boundary(on: Surface("bore")), Temperature(1)], "skin": [Boundary(on: Surface("skin")), Temperature(0)],
        "wall": [Probe(at: [1, 0])]"#,
    );
    // Timoshenko and Goodier's long cylinder in a steady flow of heat.
    let hoop = 1e-5 / (2.0 * 2f64.ln()) * (1.0 - 8.0 / 3.0 * 2f64.ln());
    assert_column(&simulation, "wall.syy", hoop, 2e-2);
    assert!(column(&simulation, "wall.s1").abs() < 1e-3 * hoop.abs());
}
