//! Gradients against the derivatives of closed forms, and parameters that change during a run.

use std::f64::consts::PI;

use piola::prelude::*;

use crate::support::*;

fn with(parameters: &str, spacing: f64, run: &str, entities: &str) -> String {
    format!(
        "(parameters: {{ {parameters} }}, lattice: (spacing: {spacing}), run: {run}, entities: {{ {entities} }})"
    )
}

/// A scene with a gradient of each of some objectives, under its number.
fn asking(scene: &str, objectives: &[&str], by: &[&str]) -> String {
    let each = objectives
        .iter()
        .enumerate()
        .map(|(k, of)| format!(r#""{k}": [Gradient(of: {of:?}, by: {by:?})], "#));
    edited(scene, "entities: {", &format!("entities: {{ {}", each.collect::<String>()))
}

/// Compares the gradient of each objective with that of its closed form, by parameters that have the values `at`. Each derivative
/// is judged beside the objective over the parameter.
#[track_caller]
fn assert_gradients<const N: usize>(
    scene: &str,
    (by, at): ([&str; N], [f64; N]),
    forms: &[(&str, &dyn Fn([f64; N]) -> f64)],
    tolerance: f64,
) {
    let objectives: Vec<&str> = forms.iter().map(|it| it.0).collect();
    let mut simulation = load(&asking(scene, &objectives, &by), Precision::F32);
    by.iter().zip(at).for_each(|(name, value)| simulation.set_parameter(name, value).unwrap());
    simulation.run().unwrap();
    for (number, (of, form)) in forms.iter().enumerate() {
        let elasticity = |k: usize| {
            let moved = |share: f64| {
                form(std::array::from_fn(|j| if j == k { at[j] * share } else { at[j] }))
            };
            (moved(1.0 + 1e-6) - moved(1.0 - 1e-6)) / 2e-6 / form(at)
        };
        let found = quantity(&simulation, &number.to_string(), "values");
        let found: Vec<f64> =
            found.iter().zip(at).map(|(slope, value)| slope * value / form(at)).collect();
        let expected: Vec<f64> = (0..N).map(elasticity).collect();
        let size = expected.iter().fold(1.0, |most, it| it.abs().max(most));
        let is_close = found.iter().zip(&expected).all(|(a, b)| (a - b).abs() < tolerance * size);
        assert!(is_close, "{of} by {by:?}: {found:?}, and not {expected:?}");
    }
}

fn bar(matter: &str, end: &str, more: &str) -> String {
    with(
        r#""E": 2, "f": 0.01, "L": 2, "h": 0.5, "a": 0.83, "k": 3"#,
        0.0625,
        "Static()",
        &format!(
            r#""bar": [Body(shape: Box(min: [0, 0], max: ["L", "h"])), {matter}],
            "root": [Boundary(on: Side(XMin)), Fixed], "far end": [Boundary(on: Side(XMax)), {end}], {more}"#
        ),
    )
}

const HOOKE: &str = r#"LinearElastic(young: "E", poisson: 0)"#;
const PULL: &str = r#"Force(["f", 0])"#;

#[test]
fn a_pulled_bar_has_the_gradients_of_hookes_law() {
    let more = r#""tip": [Probe(at: ["L", "h / 2"])], "mark": [Probe(at: [1, 0.25])], "all": [Statistics(["ux", "Exx"])]"#;
    let stretch = |[e, f, l, h]: [f64; 4]| f * l / (e * h);
    assert_gradients(
        &bar(&format!("{HOOKE}, Energies"), PULL, more),
        (["E", "f", "L", "h"], [2.0, 1e-3, 2.03, 0.47]),
        &[
            ("tip.ux", &stretch),
            ("far end.ux", &stretch),
            ("all.max_ux", &stretch),
            ("all.mean_ux", &|x| 0.5 * stretch(x)),
            ("mark.displacement", &|x| stretch(x) / x[2]),
            ("root.fx", &|[_, f, ..]| -f),
            ("root.mz", &|[_, f, _, h]| 0.5 * f * h),
            ("bar.strain_energy", &|x| 0.5 * x[1] * stretch(x)),
            ("bar.volume / root.area^2", &|[.., l, h]| l / h),
            ("(tip.ux - 1e-3 * L)^2 + 1e-6", &|x| (stretch(x) - 1e-3 * x[2]).powi(2) + 1e-6),
        ],
        3e-3,
    );
}

#[test]
fn weight_and_an_interface_and_the_rim_of_a_load_have_gradients() {
    let insert = r#""insert": [Region(shape: Box(min: ["a", -1], max: [9, 1])), LinearElastic(young: "k * E", poisson: 0)]"#;
    assert_gradients(
        &bar(HOOKE, r#"Displacement(["f", 0])"#, insert),
        (["E", "f", "a", "k", "L"], [2.0, 0.01, 0.83, 3.0, 2.0]),
        &[("far end.fx", &|[e, pull, a, k, l]| 0.5 * e * pull / (a + (l - a) / k))],
        5e-3,
    );
    let heavy = r#""heavy": [Region(shape: Box(min: ["a", -1], max: [9, 1])), Density("k")]"#;
    assert_gradients(
        &bar(&format!(r#"{HOOKE}, Density(1), Acceleration(["f", 0])"#), "", heavy),
        (["f", "a", "k", "L"], [0.01, 0.83, 3.0, 2.0]),
        &[("far end.ux", &|[g, a, k, l]| g / 4.0 * (a * a + k * (l * l - a * a)))],
        5e-3,
    );
    // By reciprocity the end moves as far as it would under a load that is spread over the section.
    let rubbed =
        r#""rubbed": [Boundary(on: And([Side(YMax), Where("X > a")])), Traction(["f", 0])]"#;
    assert_gradients(
        &bar(HOOKE, "", rubbed),
        (["a", "L", "h"], [0.8125, 2.0, 0.5]),
        &[("far end.ux", &|[a, l, h]| 0.01 * (l * l - a * a) / (4.0 * h))],
        1e-2,
    );
}

#[test]
fn a_ring_and_a_ball_under_pressure_have_the_gradients_of_lames_solution() {
    let shell = |zero: &str, far: &str, spacing: f64, matter: &str, more: &str| {
        let ball = |radius: &str| format!("Ball(center: {zero}, radius: {radius:?})");
        let shape = format!(
            r#"Difference([Intersection([{}, Box(min: {zero}, max: {far})]), Named("bore", {})])"#,
            ball("b"),
            ball("a")
        );
        let entities = format!(
            r#""shell": [Body(shape: {shape}), {matter}], "bore": [Boundary(on: Surface("bore")), NominalPressure(1e-4), CavityVolume()],
            "y": [Boundary(on: Side(YMin)), Symmetry], {more}"#
        );
        with(r#""a": 1, "b": 2, "nu": 0.3"#, spacing, "Static()", &entities)
    };
    let (x, matter) = (
        r#""x": [Boundary(on: Side(XMin)), Symmetry]"#,
        r#"LinearElastic(young: 1, poisson: "nu")"#,
    );
    let probe = r#""inner": [Probe(at: ["0.8 * a", "0.6 * a"])]"#;
    let ring = |[a, b, nu]: [f64; 3]| {
        1e-4 * (1.0 + nu) * a * ((1.0 - 2.0 * nu) * a * a + b * b) / (b * b - a * a)
    };
    let quarter = shell("[0, 0]", "[9, 9]", 0.05, matter, &format!("{x}, {probe}"));
    let cavity = |x: [f64; 3]| PI / 4.0 * (x[0] + ring(x)).powi(2);
    let parameters = (["a", "b", "nu"], [1.0, 2.0, 0.3]);
    assert_gradients(
        &quarter,
        parameters,
        &[("inner.displacement", &ring), ("bore.cavity_volume", &cavity)],
        5e-3,
    );
    // A stress at one point of a surface has the error of the splines' slope.
    assert_gradients(
        &quarter,
        parameters,
        &[("inner.s1", &|[a, b, _]| 1e-4 * (b * b + a * a) / (b * b - a * a))],
        4e-2,
    );
    let ball = |[a, b, nu]: [f64; 3]| {
        1e-4 * a * ((1.0 - 2.0 * nu) * a.powi(3) + 0.5 * (1.0 + nu) * b.powi(3))
            / (b.powi(3) - a.powi(3))
    };
    let turned = shell("[0, 0]", "[9, 9]", 0.05, &format!("{matter}, Axisymmetric"), probe);
    assert_gradients(
        &turned,
        (["a", "b", "nu"], [1.0, 2.0, 0.3]),
        &[("inner.displacement", &ball)],
        5e-3,
    );
    let more = format!(
        r#"{x}, "z": [Boundary(on: Side(ZMin)), Symmetry], "inner": [Probe(at: ["0.8 * a", "0.36 * a", "0.48 * a"])]"#
    );
    let whole = shell("[0, 0, 0]", "[9, 9, 9]", 0.125, matter, &more);
    assert_gradients(
        &whole,
        (["a", "b", "nu"], [1.0, 2.0, 0.3]),
        &[("inner.displacement", &ball)],
        3e-2,
    );
}

#[test]
fn rubber_at_large_strain_has_the_gradients_of_its_closed_forms() {
    let strip = r#""strip": [Body(shape: Box(min: [0, 0], max: ["L", 0.5])), Ogden(mu: ["mu"], alpha: ["alpha"], poisson: 0.5), PlaneStress],
        "x": [Boundary(on: Side(XMin)), Symmetry], "y": [Boundary(on: Side(YMin)), Symmetry], "grip": [Boundary(on: Side(XMax)), Hold(x: 0.8)]"#;
    let force = |[mu, alpha, l]: [f64; 3]| {
        let stretch = 1.0 + 0.8 / l;
        mu / alpha * (stretch.powf(alpha - 1.0) - stretch.powf(-0.5 * alpha - 1.0))
    };
    let scene = with(r#""mu": 1, "alpha": 1, "L": 1"#, 0.125, "Static()", strip);
    assert_gradients(&scene, (["mu", "alpha", "L"], [1.5, 3.0, 1.0]), &[("grip.fx", &force)], 2e-3);

    // The pressure follows the wall, and the ball is free to move along its axis.
    let ball = hollow_ball(1.5).replace("1.5", r#""b""#);
    let entities = format!(
        r#""ball": [{ball}, NeoHookean(young: "3 * mu", poisson: 0.5)], "air": [Boundary(on: Surface("cavity")), Pressure("p")], "rim": [Probe(at: [1, 0])]"#
    );
    let growth = |[mu, p, b]: [f64; 3]| {
        let term = |stretch: f64| 2.0 / stretch + 0.5 / stretch.powi(4);
        let pressure = |inner: f64| {
            mu * (term((1.0 + (inner.powi(3) - 1.0) / b.powi(3)).cbrt()) - term(inner))
        };
        (0..60).fold([1.0, 1.5], |[low, high], _| {
            let middle = 0.5 * (low + high);
            if pressure(middle) < p { [middle, high] } else { [low, middle] }
        })[0]
            - 1.0
    };
    let scene = with(r#""mu": 1, "p": 1, "b": 1"#, 0.0625, "Static()", &entities);
    assert_gradients(&scene, (["mu", "p", "b"], [1.0, 0.35, 1.5]), &[("rim.ux", &growth)], 1e-2);
}

#[test]
fn a_sleeve_and_a_periodic_cell_have_gradients() {
    assert_gradients(
        &bar(HOOKE, r#"RigidSleeve(moment: ["f"])"#, ""),
        (["E", "f"], [2.0, 1e-5]),
        &[("far end.rz", &|[e, moment]| 12.0 * moment * 2.0 / (e * 0.125))],
        5e-3,
    );
    let layers = r#""cell": [Body(shape: Box(min: [0, 0], max: [1, 1])), LinearElastic(young: 1, poisson: 0), Periodic([X, Y]), MeanDeformation([[1.001, 0], [0, 1]])],
        "layer": [Region(shape: Box(min: [0.2, -1], max: ["0.2 + a", 2])), LinearElastic(young: "k", poisson: 0)]"#;
    assert_gradients(
        &with(r#""a": 1, "k": 1"#, 0.0625, "Static()", layers),
        (["a", "k"], [0.43, 4.0]),
        &[("cell.P11", &|[a, k]| 1e-3 / (1.0 - a + a / k))],
        1e-2,
    );
}

#[test]
fn a_modulus_that_is_an_image_has_a_gradient_for_each_voxel() {
    let header =
        format!("{:<117}\n", "{'descr': '|u1', 'fortran_order': False, 'shape': (8, 2), }");
    let shop = Workshop::new();
    shop.write(
        "moduli.npy",
        [&b"\x93NUMPY\x01\x00\x76\x00"[..], header.as_bytes(), &[4; 16]].concat(),
    );
    let matter = r#"LinearElastic(young: "grey", poisson: 0), GreyValue(image: Voxels(path: "moduli.npy", voxel: [0.25, 0.25]))"#;
    shop.write(
        "bar.ron",
        asking(
            &bar(matter, PULL, r#""mark": [Probe(at: [1, 0.25])]"#),
            &["far end.ux"],
            &["grey", "f"],
        ),
    );
    shop.piola("run bar.ron --out out", 0);
    let file = std::fs::read(shop.path("out/0.npy")).unwrap();
    assert!(String::from_utf8_lossy(&file[..128]).contains("'shape': (8,2,)"));
    let found: Vec<f64> = file[file.len() - 128..]
        .chunks(8)
        .map(|it| f64::from_le_bytes(it.try_into().unwrap()))
        .collect();
    // The end moves by f L / (E h), and each voxel has the same share of that.
    let whole = -0.01 * 2.0 / (16.0 * 0.5);
    assert_close(&found, &[whole / 16.0; 16], 2e-3);
    assert_close(
        &[shop.summary("out")["entities"]["0"]["by_grey"].as_f64().unwrap()],
        &[whole],
        1e-3,
    );
}

#[test]
fn each_load_step_has_its_gradient_on_both_back_ends_and_after_a_checkpoint() {
    let scene = asking(
        &edited(&bar(HOOKE, PULL, ""), "Static()", "Static(steps: 2)"),
        &["far end.ux"],
        &["E", "h"],
    );
    let (shop, mut first) = (Workshop::new(), load(&scene, Precision::F32));
    first.advance_to(0.5).unwrap();
    assert_close(&quantity(&first, "0", "values"), &[-0.005, -0.02], 2e-3);
    first.save(shop.path("half")).unwrap();
    let mut second = load(&scene, Precision::F32);
    second.resume(shop.path("half")).and_then(|()| second.run()).unwrap();
    assert_close(&quantity(&second, "0", "values"), &[-0.01, -0.04], 2e-3);
    assert_same_on_gpu(&scene, &["0.by_E", "0.by_h"]);
}

#[test]
fn what_has_no_gradient_is_refused_by_name() {
    let plain = bar(HOOKE, PULL, "");
    let wall =
        r#""wall": [Boundary(on: Side(YMin)), Obstacle(shape: Box(min: [0, -2], max: [2, -1]))]"#;
    let copies = r#""dots": [Region(shape: Repeat(count: ["k", 1], step: [0.5, 0], shape: Ball(center: [0.5, 0.25], radius: 0.15))), NeoHookean(mu: 1, lambda: 1)]"#;
    let stepped =
        |test: &str| format!(r#"NeoHookean(young: "if({test}, E, 2 * E)", poisson: 0.3)"#);
    let warm =
        format!("{HOOKE}, Conductivity(1), ThermalExpansion(coefficient: 1e-4, reference: 300)");
    for (scene, of, by, words) in [
        (plain.clone(), "root.fx", "F", "unknown parameter `F`"),
        (plain.clone(), "rot.fx", "E", "no quantity"),
        (plain.clone(), "root.links", "E", "`root.links` has no gradient"),
        (plain.clone(), "2 * E", "E", "reads no column"),
        (plain.clone(), "root.fx", "grey", "GreyValue"),
        (
            edited(
                &bar(&format!("{HOOKE}, Density(1)"), PULL, ""),
                "Static()",
                "Dynamic(until: 1)",
            ),
            "root.fx",
            "E",
            "Dynamic",
        ),
        (bar(&stepped("X < 1"), PULL, ""), "root.fx", "L", "jumps from place to place"),
        (bar(&stepped("X < k / 2"), PULL, ""), "root.fx", "k", "jumps from place to place"),
        (bar(&stepped("max(X - k / 2, 0)"), PULL, ""), "root.fx", "k", "jumps from place to place"),
        (bar(HOOKE, PULL, wall), "root.fx", "E", "contact"),
        (bar(HOOKE, PULL, copies), "root.fx", "k", "a count"),
        (bar(&warm, "Temperature(320)", ""), "root.fx", "E", "temperature"),
        (
            bar(r#"NeoHookean(young: 1, poisson: "h")"#, PULL, ""),
            "root.fx",
            "h",
            "the NeoHookean of \"bar\" reads it as a constant",
        ),
        (bar(HOOKE, r#"Roller(normal: [1, "a"])"#, ""), "root.fx", "a", "the Roller of"),
        (bar(HOOKE, r#"RigidSleeve(force: ["f", 0])"#, ""), "root.fx", "L", "RigidSleeve"),
    ] {
        let error = load(&asking(&scene, &[of], &[by]), Precision::F32).run().expect_err(words);
        assert!(
            error.to_string().contains(words) && error.location().is_some(),
            "{error} does not say {words}"
        );
    }
}

#[test]
fn a_load_can_change_between_steps_and_nothing_else_can() {
    let knobs = r#""knobs": [Adjustable(["f"])], "held": [Ramp(Formula(1))]"#;
    let scene = bar(&format!("{HOOKE}, Density(1)"), &format!(r#"{PULL}, Follows("held")"#), knobs);
    let mut simulation = load(&edited(&scene, "Static()", "Static(steps: 3)"), Precision::F32);
    for (step, force) in (1..).zip([0.02, -0.005, 0.01]) {
        simulation
            .adjust("f", force)
            .and_then(|()| simulation.advance_to(f64::from(step) / 3.0))
            .unwrap();
        assert_column(&simulation, "far end.ux", 2.0 * force, 1e-3);
        assert_column(&simulation, "knobs.f", force, 1e-12);
    }
    assert!(simulation.adjust("f", 1.0).unwrap_err().to_string().contains("over"));

    // Until its wave returns, a rod's end moves at the stress over the impedance.
    let mut motion = load(&edited(&scene, "Static()", "Dynamic(until: 2.4)"), Precision::F32);
    assert!(motion.adjust("E", 1.0).unwrap_err().to_string().contains("not adjustable"));
    motion.advance_to(0.8).and_then(|_| motion.adjust("f", 0.03)).unwrap();
    let switched = motion.clock().time();
    motion.run().unwrap();
    assert_column(
        &motion,
        "far end.ux",
        (0.02 * switched + 0.06 * (2.4 - switched)) / 2f64.sqrt(),
        2e-2,
    );

    for (name, words) in [("E", "a material"), ("L", "a shape")] {
        assert_refused(
            &edited(&scene, r#"Adjustable(["f"])"#, &format!("Adjustable([{name:?}])")),
            words,
        );
    }
}
