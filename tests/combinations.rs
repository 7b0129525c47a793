//! Random mixtures of materials, regions, supports, loads, heat and load steps, under moderate load.

use std::ops::Range;

use fastrand::Rng;
use piola::prelude::*;

use crate::support::{column, load, scene};

fn within(random: &mut Rng, range: Range<f64>) -> f64 {
    range.start + (range.end - range.start) * random.f64()
}

fn material(random: &mut Rng, mu: f64) -> String {
    match random.u8(0..5) {
        0 => format!("NeoHookean(mu: {mu}, lambda: {})", mu * within(random, 1.0..20.0)),
        1 => format!("IsochoricNeoHookean(mu: {mu}, poisson: {})", within(random, 0.3..0.45)),
        2 => format!("Yeoh(c10: {}, c20: {}, poisson: 0.45)", mu / 2.0, mu / 20.0),
        3 => format!("MooneyRivlin(c10: {}, c01: {}, poisson: 0.4)", 0.4 * mu, 0.1 * mu),
        _ => format!("Gent(mu: {mu}, jm: 20, poisson: 0.4)"),
    }
}

/// The components of a plate with a hole that is its own mirror image about Y = 0, and half its height.
fn body(random: &mut Rng) -> (String, f64) {
    let (half, hole) = (within(random, 0.4..0.55), within(random, 0.6..1.4));
    let shape = format!(
        "Difference([Box(min: [0, -{half}], max: [2, {half}]), Ball(center: [{hole}, 0], radius: {})])",
        within(random, 0.1..0.2)
    );
    (format!("Body(shape: {shape}), {}", material(random, 1.0)), half)
}

/// The entities of that plate, of its root and of its probes, perhaps with heat.
fn mounted(random: &mut Rng, mut body: String, root: &str) -> String {
    let mut root = root.to_string();
    if random.u8(0..4) == 0 {
        body += ", Conductivity(1), InitialTemperature(0), ThermalExpansion(coefficient: 1e-3, reference: 0)";
        root += &format!(", Temperature({})", within(random, 0.0..30.0));
    }
    format!(
        r#""plate": [{body}], "root": [Of("plate"), Boundary(on: Side(XMin)), {root}],
        "upper": [Of("plate"), Probe(at: [1.7, 0.3])], "lower": [Of("plate"), Probe(at: [1.7, -0.3])],"#
    )
}

/// Perhaps two spots of another material.
fn spots(random: &mut Rng) -> String {
    if !random.bool() {
        return String::new();
    }
    let (x, radius) = (within(random, 0.0..2.0), within(random, 0.25..0.38));
    let mu = [0.3, 3.0, 10.0, 30.0][random.usize(0..4)];
    let spots = format!(
        "Union([Ball(center: [{x}, 0.4], radius: {radius}), Ball(center: [{x}, -0.4], radius: {radius})])"
    );
    format!(r#""spots": [Of("plate"), Region(shape: {spots}), {}],"#, material(random, mu))
}

fn in_steps(random: &mut Rng, entities: &str) -> String {
    let run = format!("Static(steps: {})", random.u8(1..3));
    scene(2.0 / within(random, 32.0..44.0), &run, entities)
}

/// A plate with a load on its end, which is symmetric too unless it `bends`.
fn loaded(random: &mut Rng, bends: bool) -> String {
    let (body, _) = body(random);
    let root = ["Fixed", "Symmetry"][usize::from(!bends && random.bool())];
    let plate = mounted(random, body, root);
    let pull = within(random, 0.05..0.25) * if random.u8(0..3) == 0 { -0.3 } else { 1.0 };
    let end = match (bends, random.bool()) {
        // A plate with soft spots can collapse under a dead load of 0.07, on a finer lattice too.
        (true, true) => format!("Traction([{}, 0.02])", pull.max(-0.02)),
        (true, false) => format!("Displacement([{}, 0.2])", 2.0 * pull),
        (false, true) => format!("Pressure({})", -pull),
        (false, false) => format!("Hold(x: {})", 2.0 * pull),
    };
    let entities =
        format!(r#"{plate} "end": [Boundary(on: Side(XMax)), {end}], {}"#, spots(random));
    in_steps(random, &entities)
}

/// A plate that is pressed on its end, or from above if it `bends`: by an obstacle that is moved or driven, or by a second body.
fn pressed(random: &mut Rng, bends: bool) -> String {
    let (body, half) = body(random);
    let plate = [mounted(random, body, "Fixed"), spots(random)].concat();
    let [radius, gap, depth] =
        [0.25..0.8, -0.01..0.05, 0.02..0.08].map(|range| within(random, range));
    let friction = if random.bool() { within(random, 0.1..0.6) } else { 0.0 };
    let ([x, y], [dx, dy], depth) = match bends {
        true => ([within(random, 1.0..1.8), half + gap + radius], [0.0, -1.0], 2.0 * depth),
        false => ([2.0 + gap + radius, 0.0], [-1.0, 0.0], depth),
    };
    let shape = match random.u8(0..3) {
        0 => format!(
            "Box(min: [{}, {}], max: [{}, {}])",
            x - radius,
            y - radius,
            x + radius,
            y + radius
        ),
        _ => format!("Ball(center: [{x}, {y}], radius: {radius})"),
    };
    let along = |size: f64| format!("[{}, {}]", dx * size, dy * size);
    let obstacle = |drive: String| {
        format!(r#""end": [Of("plate"), Obstacle(shape: {shape}, friction: {friction}, {drive})]"#)
    };
    let end = match random.u8(0..4) {
        0 => obstacle(format!("motion: (translation: {})", along(gap + depth))),
        1 => obstacle(format!("force: {}", along(depth * if bends { 0.1 } else { 0.4 }))),
        _ => {
            let (corner, side) =
                if bends { (format!("[9, {y}]"), "YMax") } else { (format!("[{x}, 9]"), "XMax") };
            let mu = [0.5, 1.0, 5.0, 100.0][random.usize(0..4)];
            format!(
                r#""punch": [Body(shape: Intersection([{shape}, Box(min: [-9, -9], max: {corner})])), {}, Lattice(spacing: {})],
                "end": [Of("punch"), Boundary(on: Side({side})), Displacement({})],
                "touch": [Contact(between: ["plate", "punch"], friction: {friction})]"#,
                material(random, mu),
                radius / within(random, 6.0..12.0),
                along(gap + depth)
            )
        }
    };
    in_steps(random, &[plate, end].concat())
}

/// What draws a scene, and the least force that is a yardstick for it. Heat can cancel a support's pull.
type Family = (fn(&mut Rng, bool) -> String, f64);
const LOADED: Family = (loaded, 0.05);
const PRESSED: Family = (pressed, 0.005);

/// What is wrong with the result of a seed's scene, if anything.
fn fault((draw, least_force): Family, seed: u64) -> Option<String> {
    let bends = seed % 2 == 1;
    let text = draw(&mut Rng::with_seed(seed), bends);
    let mut simulation = load(&text, Precision::F32);
    if let Err(error) = simulation.run() {
        return Some(format!("seed {seed}: {error}\n{text}"));
    }
    let of = |path: &str| column(&simulation, path);
    let net = |name: &str| of(&format!("root.{name}")) + of(&format!("end.{name}"));
    let force = of("end.fx").hypot(of("end.fy")).max(least_force);
    let mirror = (of("upper.ux") - of("lower.ux")).hypot(of("upper.uy") + of("lower.uy"));
    // An end that slides on a punch may buckle to one side, and says so.
    let has_buckled =
        text.contains("friction") && simulation.quantity("plate", "critical_loads").is_ok();
    let overlap = simulation.value("end.penetration").or(simulation.value("touch.penetration"));
    let measures = [
        ("force", net("fx").hypot(net("fy")) / force, 2e-3),
        // The closure conserves force, but the moment only as the lattice is refined.
        ("moment", net("mz").abs() / (2.0 * force), 2e-2),
        ("mirror symmetry", if bends || has_buckled { 0.0 } else { mirror }, 1e-4),
        ("the overlap", overlap.unwrap_or(0.0), 0.25 * 0.02),
    ];
    let beyond = measures.into_iter().find(|(_, found, limit)| found.is_nan() || found > limit);
    beyond.map(|(name, found, _)| format!("seed {seed}: {name} is off by {found:.1e}\n{text}"))
}

fn assert_sound(family: Family, seeds: impl IntoIterator<Item = u64>) {
    let faults: Vec<String> = seeds.into_iter().filter_map(|seed| fault(family, seed)).collect();
    assert!(faults.is_empty(), "{} scenes:\n{}", faults.len(), faults.join("\n"));
}

#[test]
fn random_scenes_are_in_balance_and_keep_their_symmetry() {
    assert_sound(LOADED, 0..12);
}

#[test]
fn so_are_those_with_obstacles_and_second_bodies() {
    assert_sound(PRESSED, 0..10);
}

#[test]
fn a_follower_load_favours_neither_side() {
    assert_sound(LOADED, [386]);
}

#[test]
fn a_follower_load_that_pulls_does_not_stop_refinement() {
    assert_sound(LOADED, [610]);
}

#[test]
fn forces_balance_beside_a_cusp_and_at_a_corner_that_folds() {
    assert_sound(LOADED, [819, 829, 882]);
}

#[test]
fn heat_that_comes_with_the_load_does_not_jolt_the_lattice() {
    assert_sound(LOADED, [704]);
}

#[test]
#[ignore = "takes minutes"]
fn a_thousand_random_scenes_do() {
    assert_sound(LOADED, 0..1000);
}

#[test]
#[ignore = "takes minutes"]
fn a_thousand_with_contact_do() {
    assert_sound(PRESSED, 0..1000);
}
