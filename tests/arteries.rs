//! `HolzapfelGasserOgden` with published constants, in kPa and mm.
//!
//! The expected values solve the equations of uniaxial tension and of a thick tube in plane strain,
//! by Newton's method and by shooting.

use crate::support::{assert_column, settle};

/// The adventitia of Gasser, Ogden and Holzapfel (2006), whose fibres lie at this angle to the hoop.
const ADVENTITIA: &str = "c10: 3.82, k1: 996.6, k2: 524.6, kappa: 0.226, bulk: 1000";
const ANGLE: f64 = 49.98;

#[test]
fn a_strip_of_adventitia_stiffens_as_in_uniaxial_tension() {
    let (sin, cos) = ANGLE.to_radians().sin_cos();
    let simulation = settle(
        0.125,
        &format!(
            r#""strip": [Body(shape: Box(min: [0, 0, 0], max: [2, 1.5, 0.5])), HolzapfelGasserOgden({ADVENTITIA}, fibres: [[{cos}, {sin}, 0], [{cos}, -{sin}, 0]])],
        "x": [Boundary(on: Side(XMin)), Symmetry], "y": [Boundary(on: Side(YMin)), Symmetry], "z": [Boundary(on: Side(ZMin)), Symmetry],
        "grip": [Boundary(on: Side(XMax)), Hold(x: 0.6)]"#
        ),
    );
    assert_column(&simulation, "grip.fx", 195.508, 1e-3);
    assert_eq!(simulation.report().warnings(), [""; 0]);
}

#[test]
fn a_tube_of_it_widens_at_blood_pressure_as_the_radial_equation_says() {
    let (sin, cos) = ANGLE.to_radians().sin_cos();
    let helix =
        |rise: f64| format!(r#"["-Y * {cos}", "X * {cos}", "{rise} * sqrt(X * X + Y * Y)"]"#);
    let simulation = settle(
        5.0 / 48.0,
        &format!(
            r#""wall": [Body(shape: Intersection([Box(min: [0, 0], max: [9, 9]), Difference([Ball(center: [0, 0], radius: 5), Named("lumen", Ball(center: [0, 0], radius: 4))])])),
            HolzapfelGasserOgden({ADVENTITIA}, fibres: [{}, {}])],
        "x": [Boundary(on: Side(XMin)), Symmetry], "y": [Boundary(on: Side(YMin)), Symmetry],
        "blood": [Boundary(on: Surface("lumen")), Pressure(16)], "inside": [Probe(at: [3.2, 2.4])]"#,
            helix(sin),
            helix(-sin)
        ),
    );
    assert_column(&simulation, "inside.ux", 0.8 * 0.64598, 5e-3);
    assert_eq!(simulation.report().warnings(), [""; 0]);
}
