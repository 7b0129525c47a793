//! Static runs of bodies so large that passes move their states to the spline model and back.

use piola::prelude::*;

use crate::paper::reference_error;
use crate::ranks::on;
use crate::support::{
    Workshop, assert_close, displacement_error, edited, empty, on_gpu, read, settle,
};

fn annulus(cells: u32) -> String {
    edited(&read("tests/scenes/radial_annulus.ron"), "196", &cells.to_string())
}

fn annulus_error(cells: u32, mut simulation: Simulation) -> f64 {
    simulation.load_text(&annulus(cells)).and_then(|()| simulation.run()).unwrap();
    reference_error("radial_annulus", &mut simulation)
}

#[test]
fn a_ring_is_right_whether_its_nodes_lie_within_the_boxes_or_on_their_faces() {
    // It spans an even number of cells, and then an odd one.
    for cells in [250, 251] {
        let error = annulus_error(cells, empty(Precision::F32));
        assert!(error < 1.5e-5, "{cells}: {error:e}");
    }
}

#[test]
fn it_is_on_ranks_and_on_a_graphics_adapter_too() {
    for simulation in [on::<3>(empty(Precision::F32))].into_iter().chain(on_gpu(Precision::F32)) {
        let error = annulus_error(251, simulation);
        assert!(error < 1.5e-5, "{error:e}");
    }
}

#[test]
fn the_host_reads_only_the_nodes_near_its_surfaces() {
    let workshop = Workshop::new();
    let mut command =
        workshop.write("ring.ron", annulus(250)).command("run ring.ron --out out --backend cpu");
    let log =
        String::from_utf8(command.env("PIOLA_LOG", "debug").output().unwrap().stderr).unwrap();
    let counts =
        log.lines().filter_map(|line| line.split_once("detail nodes=")?.1.parse::<f64>().ok());
    let (most, all) = (counts.reduce(f64::max).expect(&log), &workshop.summary("out")["nodes"]);
    // The wall is 60 cells thick.
    assert!(most < 0.25 * all.as_f64().unwrap(), "{most} of {all}");
}

/// Lamé's solution where nothing changes its volume: `u = C / r`, and each layer bears `2 μ C (1/a² − 1/b²)` of the pressure.
#[test]
fn two_incompressible_layers_of_a_tube_bear_a_pressure() {
    let entities = r#""tube": [Body(shape: Difference([Ball(center: [0, 0], radius: 2), Named("bore", Ball(center: [0, 0], radius: 1))])),
            IsochoricNeoHookean(mu: 1, poisson: 0.5)],
        "lining": [Region(shape: Ball(center: [0, 0], radius: 1.4)), IsochoricNeoHookean(mu: 3, poisson: 0.5)],
        "fluid": [Boundary(on: Surface("bore")), Pressure(1e-5)]"#;
    let mut simulation = settle(1.0 / 56.0, entities);
    let interface = 1.4f64.powi(-2);
    let c = 1e-5 / (6.0 * (1.0 - interface) + 2.0 * (interface - 0.25));
    let error = displacement_error(&mut simulation, |[x, y, _]| {
        [x, y, 0.0].map(|it| c * it / (x * x + y * y))
    });
    assert!(error < 2e-4, "{error:e}");
    // In the outer layer the stress is `2 μ C (1/b² ∓ 1/r²)`.
    let stress = simulation.sample("cauchy_stress", &[[1.7, 0.0, 0.0]]).unwrap().concat();
    let expected = [-1.0, 1.0].map(|sign| 2.0 * c * (0.25 + sign / 1.7f64.powi(2)));
    assert_close(&[stress[0], stress[1]], &expected, 2e-3);
}

/// Lamé's solution: `u = p a³ (r / 3K + b³ / 4μr²) / (b³ − a³)`.
#[test]
fn so_does_a_thick_sphere() {
    let entities = r#""ball": [Body(shape: Intersection([Box(min: [0, 0, 0], max: [2, 2, 2]),
            Difference([Ball(center: [0, 0, 0], radius: 1), Named("bore", Ball(center: [0, 0, 0], radius: 0.3))])])), NeoHookean(mu: 1, lambda: 1)],
        "x": [Boundary(on: Side(XMin)), Symmetry], "y": [Boundary(on: Side(YMin)), Symmetry], "z": [Boundary(on: Side(ZMin)), Symmetry],
        "fluid": [Boundary(on: Surface("bore")), Pressure(1e-5)]"#;
    let mut simulation = settle(1.0 / 38.0, entities);
    let error = displacement_error(&mut simulation, |x| {
        let cube = x.iter().map(|it| it * it).sum::<f64>().powf(1.5);
        x.map(|it| it * 1e-5 * 0.027 * (0.2 + 0.25 / cube) / 0.973)
    });
    assert!(error < 1.5e-3, "{error:e}");
}
