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

/// A plate with a hole that is its own mirror image about Y = 0, and so are its loads unless it `bends`.
fn plate(random: &mut Rng, bends: bool) -> String {
    let (half, hole) = (within(random, 0.4..0.55), within(random, 0.6..1.4));
    let mut body = format!(
        "Body(shape: Difference([Box(min: [0, -{half}], max: [2, {half}]), Ball(center: [{hole}, 0], radius: {})])), {}",
        within(random, 0.1..0.2),
        material(random, 1.0)
    );
    let mut root = ["Fixed", "Symmetry"][usize::from(!bends && random.bool())].to_string();
    if random.u8(0..4) == 0 {
        body += ", Conductivity(1), InitialTemperature(0), ThermalExpansion(coefficient: 1e-3, reference: 0)";
        root += &format!(", Temperature({})", within(random, 0.0..30.0));
    }
    let pull = within(random, 0.05..0.25) * if random.u8(0..3) == 0 { -0.3 } else { 1.0 };
    let end = match (bends, random.bool()) {
        // A plate with soft spots can collapse under a dead load of 0.07, on a finer lattice too.
        (true, true) => format!("Traction([{}, 0.02])", pull.max(-0.02)),
        (true, false) => format!("Displacement([{}, 0.2])", 2.0 * pull),
        (false, true) => format!("Pressure({})", -pull),
        (false, false) => format!("Hold(x: {})", 2.0 * pull),
    };
    let mut entities = format!(
        r#""plate": [{body}], "root": [Boundary(on: Side(XMin)), {root}], "end": [Boundary(on: Side(XMax)), {end}],
        "upper": [Probe(at: [1.7, 0.3])], "lower": [Probe(at: [1.7, -0.3])],"#
    );
    if random.bool() {
        let (x, radius) = (within(random, 0.0..2.0), within(random, 0.25..0.38));
        let mu = [0.3, 3.0, 10.0, 30.0][random.usize(0..4)];
        let spots = format!(
            "Union([Ball(center: [{x}, 0.4], radius: {radius}), Ball(center: [{x}, -0.4], radius: {radius})])"
        );
        entities += &format!(r#""spots": [Region(shape: {spots}), {}]"#, material(random, mu));
    }
    let run = format!("Static(steps: {})", random.u8(1..3));
    scene(2.0 / within(random, 32.0..44.0), &run, &entities)
}

/// What is wrong with the result of a seed's scene, if anything.
fn fault(seed: u64) -> Option<String> {
    let bends = seed % 2 == 1;
    let text = plate(&mut Rng::with_seed(seed), bends);
    let mut simulation = load(&text, Precision::F32);
    if let Err(error) = simulation.run() {
        return Some(format!("seed {seed}: {error}\n{text}"));
    }
    let of = |path: &str| column(&simulation, path);
    let net = |name: &str| of(&format!("root.{name}")) + of(&format!("end.{name}"));
    // Heat can cancel a support's pull, so a small force is no yardstick.
    let force = of("end.fx").hypot(of("end.fy")).max(0.05);
    let mirror = (of("upper.ux") - of("lower.ux")).hypot(of("upper.uy") + of("lower.uy"));
    let measures = [
        ("force", net("fx").hypot(net("fy")) / force, 2e-3),
        // The closure conserves force, but the moment only as the lattice is refined.
        ("moment", net("mz").abs() / (2.0 * force), 2e-2),
        ("mirror symmetry", if bends { 0.0 } else { mirror }, 1e-4),
    ];
    let beyond = measures.into_iter().find(|(_, found, limit)| found.is_nan() || found > limit);
    beyond.map(|(name, found, _)| format!("seed {seed}: {name} is off by {found:.1e}\n{text}"))
}

fn assert_sound(seeds: Range<u64>) {
    let faults: Vec<String> = seeds.filter_map(fault).collect();
    assert!(faults.is_empty(), "{} scenes:\n{}", faults.len(), faults.join("\n"));
}

#[test]
fn random_scenes_are_in_balance_and_keep_their_symmetry() {
    assert_sound(0..12);
}

#[test]
fn a_follower_load_favours_neither_side() {
    assert_sound(386..387);
}

#[test]
fn forces_balance_beside_a_cusp_and_at_a_corner_that_folds() {
    [819, 829, 882].into_iter().for_each(|seed| assert_sound(seed..seed + 1));
}

#[test]
fn heat_that_comes_with_the_load_does_not_jolt_the_lattice() {
    assert_sound(704..705);
}

#[test]
#[ignore = "takes minutes"]
fn a_thousand_random_scenes_do() {
    assert_sound(0..1000);
}
