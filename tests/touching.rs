//! Bodies that touch each other and themselves, against closed forms.

use std::f64::consts::PI;

use piola::prelude::*;

use crate::support::{
    Workshop, assert_close, assert_column, assert_refused, assert_same_on_gpu, column, edited,
    load, quantity, scene, settle, solve, table,
};

const BLOCKS: &str = r#"
    "lower": [Body(shape: Box(min: [0, 0], max: [1, 0.5])), LinearElastic(young: 1, poisson: 0)],
    "upper": [Body(shape: Box(min: [0, 0.5], max: [1, 1])), LinearElastic(young: 1, poisson: 0), Lattice(cells: 23)],
    "floor": [Of("lower"), Boundary(on: Side(YMin)), Fixed],
    "press": [Of("upper"), Boundary(on: Side(YMax)), Displacement([0, -0.01])],
    "touch": [Contact(between: ["lower", "upper"])]"#;

fn without_splines(entities: &str) -> String {
    entities.replace("poisson: 0)", "poisson: 0), Scheme(correction: false)")
}

#[test]
fn lattices_that_do_not_match_pass_an_even_pressure() {
    let simulation = settle(1.0 / 16.0, BLOCKS);
    for (path, expected) in [
        ("press.fy", -0.01),
        ("touch.fy", -0.01),
        ("touch.max_contact_pressure", 0.01),
        ("touch.contact_area", 1.0),
    ] {
        assert_column(&simulation, path, expected, 3e-3);
    }
}

#[test]
fn the_lattice_alone_passes_it_on_softer_springs() {
    let simulation = settle(1.0 / 16.0, &without_splines(BLOCKS));
    let overlap = column(&simulation, "touch.penetration");
    assert!(overlap < 0.25 / 23.0);
    assert_column(&simulation, "press.fy", -0.01, 0.03);
    assert_column(&simulation, "floor.fy", -column(&simulation, "press.fy"), 2e-3);
}

#[test]
fn a_tie_bears_tension_and_contact_does_not() {
    let pulled = edited(BLOCKS, "-0.01", "0.01");
    assert!(column(&settle(1.0 / 16.0, &pulled), "press.fy").abs() < 1e-8);
    let tied = edited(&pulled, "Contact", "Tie");
    let simulation = settle(1.0 / 16.0, &tied);
    ["press.fy", "touch.fy"].iter().for_each(|path| assert_column(&simulation, path, 0.01, 3e-3));
    assert_column(&settle(1.0 / 16.0, &without_splines(&tied)), "press.fy", 0.01, 0.05);
}

#[test]
fn a_body_with_no_support_falls_until_it_rests_on_another() {
    let ball = r#"
        "slab": [Body(shape: Box(min: [-1, -0.5], max: [1, 0])), NeoHookean(young: 1, poisson: 0.3)],
        "base": [Of("slab"), Boundary(on: Side(YMin)), Fixed],
        "ball": [Body(shape: Ball(center: [0, 0.7], radius: 0.4)), NeoHookean(young: 2, poisson: 0.3), Density(1), Acceleration([0, -0.05])],
        "middle": [Of("ball"), Probe(at: [0, 0.7])]"#;
    let simulation = settle(0.05, ball);
    assert_column(&simulation, "base.fy", 0.05 * PI * 0.16, 3e-3);
    assert!((-0.37..-0.3).contains(&column(&simulation, "middle.uy")));
    let error = load(&scene(0.05, "Static()", &edited(ball, "-0.05", "0.05")), Precision::F32)
        .run()
        .unwrap_err();
    assert!(error.message().contains("nothing holds the body"), "{error}");
}

/// Two half cylinders of radius 1, pressed together and then sheared.
const CYLINDERS: &str = r#"
    "lower": [Body(shape: Intersection([Ball(center: [0, -1], radius: 1), Box(min: [-2, -1], max: [2, 1])])), LinearElastic(young: 1, poisson: 0.3)],
    "upper": [Body(shape: Intersection([Ball(center: [0, 1], radius: 1), Box(min: [-2, -1], max: [2, 1])])), LinearElastic(young: 1, poisson: 0.3)],
    "floor": [Of("lower"), Boundary(on: Side(YMin)), Fixed],
    "press": [Of("upper"), Boundary(on: Side(YMax)), Hold(y: -0.02), Follows("first")],
    "shear": [Of("upper"), Boundary(on: Side(YMax)), Hold(x: 0.008), Follows("then")],
    "first": [Ramp(Linear(duration: 0.25))], "then": [Ramp(Formula("max(t - 0.25, 0) / 0.75"))],
    "touch": [Contact(between: ["lower", "upper"], friction: 0.4)]"#;

#[test]
fn cylinders_have_hertzs_pressure_and_stick_as_cattaneo_and_mindlin_say() {
    let shop = Workshop::new();
    shop.write("s.ron", scene(1.0 / 96.0, "Static(steps: 4)", CYLINDERS))
        .piola("run s.ron --out o --threads 1", 0);
    let touch = &shop.summary("o")["entities"]["touch"];
    let [shear, force] = [0, 1].map(|k| touch["force"][k].as_f64().unwrap().abs());
    let half_width = (4.0 * force * 0.5 * 2.0 * 0.91 / PI).sqrt();
    let peak = 2.0 * force / (PI * half_width);
    assert_close(&[touch["contact_area"].as_f64().unwrap()], &[2.0 * half_width], 0.05);

    let (header, rows) = table(&shop.path("o/touch_contact.csv"));
    assert_eq!(
        header[..5],
        ["distance_along_surface", "contact_pressure", "contact_gap", "contact_slip", "X"]
    );
    let middle = rows.iter().map(|row| row[1] * row[4]).sum::<f64>()
        / rows.iter().map(|row| row[1]).sum::<f64>();
    let sticking = half_width * (1.0 - shear / (0.4 * force)).sqrt();
    assert!((0.4..0.8).contains(&(sticking / half_width)), "{sticking} of {half_width}");
    let most_slip = rows.iter().map(|row| row[3]).fold(0.0, f64::max);
    for row in &rows {
        let (x, [pressure, gap, slip]) = ((row[4] - middle).abs(), [row[1], row[2], row[3]]);
        let hertz = peak * (1.0 - (x / half_width).powi(2)).max(0.0).sqrt();
        // At the edge its slope is infinite, and no pressure that is smooth within a cell follows that.
        let is_edge = (x - half_width).abs() < 1.5 / 96.0;
        assert!(is_edge || (pressure - hertz).abs() < 0.05 * peak, "{row:?}");
        assert!(x > 0.9 * half_width || gap == 0.0, "{row:?}");
        assert!(x > 0.85 * sticking || slip < 0.01 * most_slip, "{row:?}");
        assert!(
            !(1.2 * sticking..0.9 * half_width).contains(&x) || slip > 0.03 * most_slip,
            "{row:?}"
        );
    }
}

#[test]
fn a_shaft_that_is_too_thick_for_its_ring_has_lames_pressure() {
    let rings = r#"
        "shaft": [Body(shape: Box(min: [0, 0], max: [1.01, 0.5])), Axisymmetric, LinearElastic(young: 1, poisson: 0)],
        "ring": [Body(shape: Box(min: [1, 0], max: [2, 0.5])), Axisymmetric, LinearElastic(young: 1, poisson: 0)],
        "a": [Of("shaft"), Boundary(on: Side(YMin)), Symmetry], "b": [Of("ring"), Boundary(on: Side(YMin)), Symmetry],
        "fit": [Contact(between: ["ring", "shaft"])]"#;
    // The ring opens by 5/3 of the pressure, and the shaft shrinks by all of it.
    assert_column(
        &settle(0.05, rings),
        "fit.mean_contact_pressure",
        0.01 / (5.0 / 3.0 + 1.0),
        0.015,
    );
    assert_refused(&scene(0.05, "Static()", &edited(rings, "1.01", "1.6")), "too deeply");
}

const TONGS: &str = r#"
    "tongs": [Body(shape: Difference([Box(min: [0, -1.5], max: [10, 1.5]), Box(min: [2, -0.5], max: [11, 0.5])])), NeoHookean(mu: 1, lambda: 4), Density(1)],
    "hinge": [Boundary(on: Side(XMin)), Fixed], "jaw": [Probe(at: [10, 0.5])],
    "above": [Boundary(on: Side(YMax)), Pressure(0.005)], "below": [Boundary(on: Side(YMin)), Pressure(0.005)]"#;

#[test]
fn jaws_meet_in_the_middle_unasked() {
    let simulation = settle(0.25, TONGS);
    assert_column(&simulation, "jaw.uy", -0.5, 0.02);
    assert_eq!(simulation.report().warnings(), &[] as &[String]);

    let measured = format!(r#"{TONGS}, "touch": [Contact(between: ["tongs", "tongs"])]"#);
    let moving = solve(&scene(0.2, "Dynamic(until: 40)", &measured), Precision::F32);
    let deepest = column(&moving, "touch.penetration");
    assert!(
        deepest > 0.0 && deepest < 0.25 * 0.2 && column(&moving, "jaw.uy") > -0.55,
        "{deepest}"
    );
}

fn bars(speed: f64) -> String {
    format!(
        r#""striker": [Body(shape: Box(min: [-1.01, 0], max: [-0.01, 0.2])), NeoHookean(young: 1, poisson: 0), Density(1), InitialVelocity([{speed}, 0])],
        "target": [Body(shape: Box(min: [0, 0], max: [1, 0.2])), NeoHookean(young: 1, poisson: 0), Density(1), Lattice(cells: 70)],
        "first": [Of("striker"), Statistics(["vx"])], "second": [Of("target"), Statistics(["vx"])],
        "touch": [Contact(between: ["striker", "target"], friction: 0.2)]"#
    )
}

#[test]
fn a_bar_hands_its_twin_its_momentum() {
    for speed in [0.01, 0.2] {
        let simulation = solve(&scene(0.02, "Dynamic(until: 4)", &bars(speed)), Precision::F32);
        let [first, second] =
            ["first", "second"].map(|name| column(&simulation, &format!("{name}.mean_vx")));
        assert_close(&[first + second], &[speed], 3e-3);
        assert_close(&[second], &[speed], 0.04);
        assert!(column(&simulation, "touch.penetration") < 0.25 / 70.0);
    }
}

#[test]
fn bodies_meet_alike_on_both_back_ends() {
    assert_same_on_gpu(
        &scene(0.04, "Dynamic(until: 1)", &bars(0.05)),
        &["second.mean_vx", "touch.fx"],
    );
    assert_same_on_gpu(&scene(1.0 / 16.0, "Static()", BLOCKS), &["press.fy"]);
}

#[test]
fn a_block_that_slides_on_another_slows_down_by_coulombs_law() {
    let sliding = |speed: f64| {
        let entities = format!(
            r#""road": [Body(shape: Box(min: [-0.5, -0.2], max: [2.5, 0])), NeoHookean(young: 1, poisson: 0.2), Density(1)],
            "ground": [Of("road"), Boundary(on: Side(YMin)), Fixed],
            "block": [Body(shape: Box(min: [0, 0], max: [1, 0.2])), NeoHookean(young: 1, poisson: 0.2), Density(1),
                Acceleration([0, -0.02]), InitialVelocity([{speed}, 0])],
            "motion": [Of("block"), Statistics(["vx", "ux"])], "touch": [Contact(between: ["block", "road"], friction: 0.3)]"#
        );
        solve(&scene(0.04, "Dynamic(until: 10)", &entities), Precision::F32)
    };
    assert_close(&[0.1 - column(&sliding(0.1), "motion.mean_vx")], &[0.3 * 0.02 * 10.0], 0.06);
    assert_column(&sliding(0.04), "motion.mean_ux", 0.04 * 0.04 / (2.0 * 0.3 * 0.02), 0.1);
}

#[test]
fn balls_in_space_have_hertzs_force() {
    let eighth = |name: &str, z: f64| {
        format!(
            r#""{name}": [Body(shape: Intersection([Ball(center: [0, 0, {z}], radius: 1), Box(min: [0, 0, -1], max: [2, 2, 1])])), LinearElastic(young: 1, poisson: 0.3)],
            "{name} x": [Of("{name}"), Boundary(on: Side(XMin)), Symmetry], "{name} y": [Of("{name}"), Boundary(on: Side(YMin)), Symmetry],"#
        )
    };
    let supports = r#""floor": [Of("lower"), Boundary(on: Side(ZMin)), Fixed], "touch": [Contact(between: ["lower", "upper"])],
        "press": [Of("upper"), Boundary(on: Side(ZMax)), Displacement([0, 0, -0.06])]"#;
    let simulation = settle(
        1.0 / 16.0,
        &[eighth("lower", -1.0), eighth("upper", 1.0), supports.into()].concat(),
    );
    let force = -4.0 * quantity(&simulation, "touch", "force")[2];
    let radius = (0.75 * force * 0.5 * 2.0 * 0.91).cbrt();
    assert_column(&simulation, "touch.contact_area", 0.25 * PI * radius * radius, 0.1);
    assert_column(
        &simulation,
        "touch.max_contact_pressure",
        1.5 * force / (PI * radius * radius),
        0.1,
    );
    assert_column(&simulation, "floor.fz", 0.25 * force, 2e-3);
}

#[test]
fn a_run_that_is_resumed_keeps_its_friction() {
    let rubbing = edited(BLOCKS, r#""upper"])"#, r#""upper"], friction: 0.2)"#)
        .replace("Displacement([0, -0.01])", r#"Hold(y: -0.01), Follows("on")], "on": [Ramp(Formula("1"))], "to and fro": [Ramp(Sine(frequency: 0.75))],
            "shear": [Of("upper"), Boundary(on: Side(YMax)), Hold(x: 0.03), Follows("to and fro")"#);
    for (text, steps) in [
        (scene(1.0 / 16.0, "Static(steps: 6)", &rubbing), 20),
        (scene(0.04, "Dynamic(until: 2)", &bars(0.05)), 200),
    ] {
        let (shop, whole, mut first) =
            (Workshop::new(), solve(&text, Precision::F32), load(&text, Precision::F32));
        first.step(steps).and_then(|_| first.save(shop.path("state"))).unwrap();
        let mut second = load(&text, Precision::F32);
        second.resume(shop.path("state")).and_then(|()| second.run()).unwrap();
        first.run().unwrap();
        assert_eq!(quantity(&second, "touch", "force"), quantity(&first, "touch", "force"));
        // The pause is one more audit, at which the time step may change.
        assert_column(&second, "touch.fx", column(&whole, "touch.fx"), 1e-3);
        assert_ne!(column(&whole, "touch.fx"), 0.0);
    }
}

#[test]
fn pairs_that_make_no_sense_are_refused() {
    let whole = scene(0.1, "Static()", BLOCKS);
    for (old, new, words) in [
        (r#""lower", "upper"]"#, r#""lower", "uper"]"#, "upper"),
        (r#""lower", "upper"]"#, r#""lower"]"#, "two bodies"),
        (
            r#"Contact(between: ["lower", "upper"])"#,
            r#"Tie(between: ["lower", "lower"])"#,
            "itself",
        ),
        (
            r#""touch": ["#,
            r#""glue": [Tie(between: ["upper", "lower"])], "touch": ["#,
            "another entity",
        ),
    ] {
        assert_refused(&edited(&whole, old, new), words);
    }
    assert_refused(
        &edited(&edited(&whole, "Contact", "Tie"), "[0, 0.5]", "[0, 0.6]"),
        "do not touch",
    );
    assert_refused(
        &scene(0.02, "Dynamic(until: 1)", &edited(&bars(0.1), "-0.01", "0.1")),
        "overlaps",
    );
}
