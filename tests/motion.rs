//! Mass and damping in long motion, and thin parts in bending.

use piola::prelude::*;

use crate::support::{assert_close, assert_column, column, load, note, scene, settle, solve};

#[test]
fn a_curved_body_falls_at_the_acceleration_of_gravity() {
    let entities = r#""ball": [Body(shape: Ball(center: [0.02, 0], radius: 0.5)), NeoHookean(mu: 100, lambda: 100), Density(1), Acceleration([0, -1])],
        "middle": [Probe(at: [0, 0])]"#;
    let simulation = solve(&scene(0.09, "Dynamic(until: 2)", entities), Precision::F32);
    assert_column(&simulation, "middle.uy", -2.0, 1e-3);
}

#[test]
fn a_swinging_beam_keeps_its_energy_wherever_its_walls_lie() {
    for thickness in [0.2, 0.206, 0.212] {
        let entities = format!(
            r#""beam": [Body(shape: Box(min: [0, 0], max: [1, {thickness}])), NeoHookean(mu: 1, lambda: 1), Density(1),
                InitialVelocity([0, "0.01 * X^2"]), Energies],
            "root": [Boundary(on: Side(XMin)), Fixed]"#
        );
        let simulation = solve(&scene(0.01, "Dynamic(until: 17)", &entities), Precision::F32);
        let energy =
            column(&simulation, "beam.kinetic_energy") + column(&simulation, "beam.strain_energy");
        assert_close(&[energy], &[1e-5 * thickness], 0.1);
    }
}

#[test]
fn a_strip_twelve_nodes_thick_bends_as_a_beam() {
    let simulation = settle(
        0.2 / 12.0,
        r#""strip": [Body(shape: Box(min: [0, -0.1], max: [0.6, 0.1])), LinearElastic(young: 1, poisson: 0)],
        "root": [Boundary(on: Side(XMin)), Fixed],
        "end": [Boundary(on: Side(XMax)), Displacement(["-0.006 * Y", 0.0018])],
        "middle": [Probe(at: [0.3, 0])]"#,
    );
    assert_column(&simulation, "middle.uy", 0.00045, 0.01);
    assert_column(&simulation, "root.mz", -0.01 * 0.2_f64.powi(3) / 12.0, 0.01);
}

/// The share of its amplitude that a body loses in a period, measured and as the run states it.
fn losses(spacing: f64, period: f64, entities: &str) -> [f64; 2] {
    let mut simulation = load(
        &scene(spacing, &format!("Dynamic(until: {})", 3.0 * period), entities),
        Precision::F32,
    );
    let mut energy_after = |steps: u64| {
        simulation.step(steps).unwrap();
        column(&simulation, "body.kinetic_energy") + column(&simulation, "body.strain_energy")
    };
    let kept = energy_after(8).recip() * energy_after(u64::MAX);
    let stated = note(&simulation, "numerical_loss");
    [1.0 - kept.powf(1.0 / 6.0), stated]
}

#[test]
fn small_motion_loses_little_amplitude_and_the_run_says_how_much() {
    let beam = r#""body": [Body(shape: Box(min: [0, 0], max: [1, 0.2])), NeoHookean(mu: 1, lambda: "2 / 3"), Density(1), Energies,
            InitialVelocity([0, "1e-3 * X^2 * (6 - 4 * X + X^2)"])],
        "root": [Boundary(on: Side(XMin)), Fixed]"#;
    let rubber = r#""body": [Body(shape: Box(min: [-20, 0], max: [20, 10])), IsochoricNeoHookean(mu: 1, bulk: 2000), Density(1), Energies,
            InitialVelocity(["3e-4 * sin(pi * Y / 10)", 0])],
        "plates": [Boundary(on: Where("abs(Y - 5) > 4.999")), Fixed]"#;
    for ([lost, stated], limit) in
        [(losses(0.01, 20.2, beam), 0.01), (losses(1.0, 20.3, rubber), 0.02)]
    {
        assert!(lost > 0.0 && lost < limit, "{lost}");
        assert!((0.2..5.0).contains(&(stated / lost)), "{stated} against {lost}");
    }
}

/// The frequency at which a probe's column swings, and its last amplitude over its first.
fn swing(scene: &str, path: &str, every: u64) -> [f64; 2] {
    let (mut simulation, mut rows) = (load(scene, Precision::F32), Vec::new());
    while simulation.step(every).unwrap() == Status::Running {
        rows.push((simulation.clock().time(), column(&simulation, path)));
    }
    assert!(simulation.report().notes().all(|note| note.0 != "retries"));
    let crossing = |pair: &[(f64, f64)]| {
        let [(before, from), (after, to)] = [pair[0], pair[1]];
        (from * to < 0.0).then(|| before + (after - before) * from / (from - to))
    };
    let zeros: Vec<f64> = rows.windows(2).filter_map(crossing).collect();
    let amplitude = |k: usize| {
        let within = rows.iter().filter(|row| (zeros[k]..zeros[k + 1]).contains(&row.0));
        within.map(|row| row.1.abs()).fold(0.0, f64::max)
    };
    let last = zeros.len() - 1;
    [0.5 * last as f64 / (zeros[last] - zeros[0]), amplitude(last - 1) / amplitude(0)]
}

#[test]
fn a_stiff_mass_swings_on_a_soft_layer_as_the_rod_equation_says() {
    // For a mass of twice the layer's, `x tan x = 1/2` gives the wave number 0.6533 over the thickness.
    for (ratio, axes, [low, high, zero]) in
        [(1e4, "X", [""; 3]), (1e2, "X, Z", [", -1", ", 2", ", 0"])]
    {
        let entities = format!(
            r#""layer": [Body(shape: Box(min: [0, 0{zero}], max: [2, 12{high}])), NeoHookean(mu: 1, lambda: 2), Density(1),
                Periodic([{axes}]), InitialVelocity(["1e-3 * sin(0.6533 * min(Y, 6) / 6)", 0{zero}])],
            "mass": [Region(shape: Box(min: [-1, 6{low}], max: [2, 13{high}])), NeoHookean(mu: {ratio}, lambda: {ratio}), Density(2)],
            "base": [Boundary(on: Side(YMin)), Fixed], "top": [Probe(at: [1, 9{zero}])]"#
        );
        let [frequency, kept] = swing(&scene(0.5, "Dynamic(until: 125)", &entities), "top.ux", 200);
        assert_close(&[frequency], &[0.6533 / (12.0 * std::f64::consts::PI)], 0.01);
        assert!((0.97..1.002).contains(&kept), "{kept}");
    }
}

#[test]
fn a_beam_with_a_stiff_layer_gains_no_energy_however_it_is_turned() {
    for angle in [0.0_f64, 0.4] {
        let (sin, cos) = angle.sin_cos();
        let turned = |corners: &str| format!("Rotate(angle: {angle}, shape: Box({corners}))");
        let (beam, layer) =
            (turned("min: [0, 0], max: [40, 12]"), turned("min: [-1, 8], max: [41, 13]"));
        let along = format!("({cos} * X + {sin} * Y)");
        let entities = format!(
            r#""body": [Body(shape: {beam}), NeoHookean(mu: 1, lambda: 2), Density(1), Energies,
                InitialVelocity(["-{sin} * 1e-6 * {along}^2", "{cos} * 1e-6 * {along}^2"])],
            "layer": [Region(shape: {layer}), NeoHookean(mu: 100, lambda: 200)],
            "root": [Boundary(on: Where("{along} < 1e-6")), Fixed]"#
        );
        let simulation = solve(&scene(1.0, "Dynamic(until: 1200)", &entities), Precision::F32);
        let energy =
            column(&simulation, "body.kinetic_energy") + column(&simulation, "body.strain_energy");
        let kept = energy / (0.5 * 12.0 * 1e-12 * 40.0_f64.powi(5) / 5.0);
        assert!((0.6..1.02).contains(&kept), "{kept} at {angle}");
    }
}

#[test]
fn the_edge_of_a_stiff_layer_that_is_turned_in_space_gains_no_energy() {
    let turned =
        |corners| format!("Rotate(angle: 0.4, axis: [0.3, 0.4, 1], shape: Box({corners}))");
    let (beam, layer) =
        (turned("min: [0, 0, 0], max: [10, 9, 7]"), turned("min: [-1, 6, -1], max: [11, 10, 8]"));
    let entities = format!(
        r#""body": [Body(shape: {beam}), NeoHookean(mu: 1, lambda: 2), Density(1), Energies, InitialVelocity([0, "1e-5 * X^2", 0])],
        "layer": [Region(shape: {layer}), NeoHookean(mu: 100, lambda: 200)], "root": [Boundary(on: Where("X < 1.5")), Fixed]"#
    );
    let mut simulation = load(&scene(1.0, "Dynamic(until: 30)", &entities), Precision::F32);
    let [first, last] = [8, u64::MAX].map(|steps| {
        simulation.step(steps).unwrap();
        column(&simulation, "body.kinetic_energy") + column(&simulation, "body.strain_energy")
    });
    assert!((0.3..1.0).contains(&(last / first)), "{first} became {last}");
}

#[test]
fn a_motion_that_is_ended_just_after_a_sync_keeps_its_reactions() {
    let entities = r#""block": [Body(shape: Box(min: [0, 0], max: [1, 0.5])), NeoHookean(mu: 1, lambda: 1), Density(2)],
        "skin": [Boundary(on: Where("X > -1")), Displacement(["t^3 / 4800", 0])]"#;
    let scene = crate::support::scene(0.05, "Dynamic(until: 100)", entities);
    let mut simulation = crate::support::load(&scene, Precision::F32);
    simulation.advance_to(8.0).unwrap();
    let force = simulation.value("skin.fx").unwrap();
    simulation.finish().unwrap();
    assert_eq!(simulation.value("skin.fx").unwrap(), force);
    // The mass of 1 has the acceleration 0.01, and still rings a little.
    crate::support::assert_close(&[force], &[0.01], 0.04);
}
