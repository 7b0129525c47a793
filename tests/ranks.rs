//! Bodies that are shared out among ranks, which here are threads. `mpi.rs` has real ones.

use std::sync::{Arc, LazyLock};

use piola::engine::Options;
use piola::engine::backend::{Backend, Layout, OpenBackend};
use piola::prelude::*;
use piola_ranks::{Ranks, Services, Site};

use crate::results::{has_vtk, script};
use crate::support::{Workshop, assert_close, edited, empty, load, on_gpu, project, read};

fn open(
    layout: Arc<Layout>,
    options: &Options,
    bytes: usize,
    site: Site,
) -> Result<Box<dyn Backend>> {
    match options.backend {
        _ if options.device.is_some() && site.turn == 1 => {
            Err(Error::input("no such adapter", "name another"))
        }
        BackendChoice::Gpu => piola_gpu::open(&piola_gpu::choose(None)?, layout, options, bytes),
        _ => piola_cpu::open(layout, options),
    }
}

/// For each count of ranks from 0 on. All tests share them, as the runs of a script do.
static RANKS: LazyLock<Vec<Ranks>> = LazyLock::new(|| {
    let services = Services { open, task: piola::output::serve_piece, process: |_| None };
    (0..8).map(|count| Ranks::of_threads(count, services)).collect()
});

pub fn on<const COUNT: usize>(mut simulation: Simulation) -> Simulation {
    simulation.app().insert_resource(OpenBackend(|layout, options, bytes| {
        RANKS[COUNT].open(layout, options, bytes)
    }));
    simulation
}

#[track_caller]
fn assert_same_state(shared: &mut Simulation, alone: &mut Simulation, tolerance: f64) {
    assert_eq!(shared.clock().step(), alone.clock().step());
    for name in ["displacement", "cauchy_stress"] {
        let [shared, alone] = [&mut *shared, &mut *alone].map(|it| it.field(name).unwrap().values);
        if shared != alone {
            assert_close(&shared, &alone, tolerance);
        }
    }
}

#[test]
fn every_kind_of_scene_runs_as_in_one_process() {
    for (k, (name, scene, precision, _)) in crate::hashes::cases().into_iter().enumerate() {
        println!("{name}");
        let mut shared = [on::<2>, on::<3>, on::<7>][k % 3](load(&scene, precision));
        let mut alone = load(&scene, precision);
        shared.step(40).and(alone.step(40)).unwrap();
        assert_same_state(&mut shared, &mut alone, 1e-6);
    }
}

#[test]
fn bodies_that_touch_flow_or_crack_do_too() {
    let together = crate::bodies::in_motion().scene(&[0, 1], crate::bodies::OUTPUTS);
    let [flow, crack] =
        [crate::plasticity::layers, crate::fracture::notched].map(|it| it("Dynamic(until: 0.6)"));
    for scene in [together, flow, crack] {
        let (mut shared, mut alone) =
            (on::<3>(load(&scene, Precision::F32)), load(&scene, Precision::F32));
        shared.step(60).and(alone.step(60)).unwrap();
        let [shared, alone] = [shared, alone].map(|mut it| {
            it.finish().unwrap();
            piola::output::summary(it.world())
        });
        let columns = |summary: &serde_json::Value| -> Vec<f64> {
            summary["columns"]
                .as_object()
                .unwrap()
                .values()
                .map(|it| it.as_f64().unwrap())
                .collect()
        };
        assert_eq!((&shared["ranks"], &alone["ranks"]), (&3.into(), &1.into()));
        assert_close(&columns(&shared), &columns(&alone), 1e-6);
    }
}

#[test]
fn ranks_can_have_a_graphics_adapter_each() {
    let Some(gpu) = on_gpu(Precision::F32) else { return };
    let scene = r#"(lattice: (spacing: 0.1), run: Dynamic(until: 1), entities: {
        "disc": [Body(shape: Ball(center: [0, 0], radius: 1)), NeoHookean(mu: 1, lambda: 1), Density(1), InitialVelocity(["0.1 * X * Y", 0])] })"#;
    let (mut shared, mut alone) = (on::<2>(gpu), load(scene, Precision::F32));
    shared.load_text(scene).and_then(|()| shared.step(12)).and(alone.step(12)).unwrap();
    assert_same_state(&mut shared, &mut alone, 1e-4);
    // These ranks never quit. Once they answer again they have closed their devices, as they must before the process ends.
    drop(shared);
    on::<2>(load(scene, Precision::F32)).setup().unwrap();
}

#[test]
fn a_step_of_a_bar_sends_the_populations_of_two_sections_and_little_else() {
    let scene = r#"(lattice: (spacing: 1), run: Dynamic(until: 1e3), entities: {
        "bar": [Body(shape: Box(min: [0, 0, 0], max: [8, 8, 40])), NeoHookean(mu: 1, lambda: 1), Density(1)],
        "end": [Boundary(on: Side(ZMin)), Pressure(0.01)] })"#;
    let mut shared = on::<2>(load(scene, Precision::F32));
    let [before, after] = [8, 16].map(|steps| {
        shared.step(steps).unwrap();
        let mut engine = shared.app().world_mut().resource_mut::<Engine>();
        engine.wait().map(|()| engine.exchanged().1).unwrap()
    });
    // In each direction 64 nodes send 12 numbers of 4 bytes.
    let over_populations = (after - before) as f64 / (16 * 2 * 64 * 12 * 4) as f64;
    assert!((1.0..3.5).contains(&over_populations), "{over_populations}");
}

#[test]
fn a_checkpoint_resumes_on_any_number_of_ranks() {
    let (shop, scene) = (Workshop::new(), read("tests/scenes/every_pass_3d.ron"));
    let mut alone = load(&scene, Precision::F32);
    alone.step(28).unwrap();
    let mut piece = on::<3>(load(&scene, Precision::F32));
    for next in [on::<2>, |alone| alone, on::<7>] {
        piece.step(7).and_then(|_| piece.save(shop.path("state"))).unwrap();
        piece = next(load(&scene, Precision::F32));
        piece.resume(shop.path("state")).unwrap();
    }
    piece.step(28 - piece.clock().step()).unwrap();
    assert_same_state(&mut piece, &mut alone, 0.0);

    let scene = read("tests/stored/mixed.ron");
    let mut both = [on::<3>(load(&scene, Precision::F32)), load(&scene, Precision::F32)];
    for simulation in &mut both {
        simulation
            .resume(project("tests/stored/mixed.piola"))
            .and_then(|()| simulation.step(20))
            .unwrap();
    }
    let [shared, alone] = &mut both;
    assert_same_state(shared, alone, 1e-6);
}

#[test]
fn the_pieces_of_a_frame_hold_the_cells_of_the_whole_file() {
    if !has_vtk() {
        return;
    }
    let plane = edited(&read("tests/scenes/every_pass_2d.ron"), "spacing: 0.02", "spacing: 0.05");
    for scene in [plane, read("tests/scenes/every_pass_3d.ron")] {
        let (shop, scene) = (
            Workshop::new(),
            edited(&scene, r#""nodes": [NumPy()]"#, r#""a&b": [Fields(every: 0.2)]"#),
        );
        let [shared, alone] = [
            ("shared", on::<7>(load(&scene, Precision::F32))),
            ("alone", load(&scene, Precision::F32)),
        ]
        .map(|(folder, mut simulation)| {
            simulation.app().insert_resource(OutputFolder::new(shop.path(folder)));
            simulation.run().unwrap();
            let output = script().arg(shop.path(folder).join("a%26b.pvd")).output().unwrap();
            assert!(output.stderr.is_empty(), "{}", String::from_utf8_lossy(&output.stderr));
            let frames: Vec<serde_json::Value> = serde_json::from_slice(&output.stdout).unwrap();
            frames
                .iter()
                .map(|frame| frame["digest"].as_str().unwrap().to_string())
                .collect::<Vec<_>>()
        });
        assert!(shared.len() > 1 && shop.path("shared/a%26b_0001.pieces/6.vtu").exists());
        assert_eq!(shared, alone);
    }
}

#[test]
fn the_picture_of_a_long_porous_bar_is_that_of_one_process() {
    let scene = r#"(lattice: (spacing: 0.1), run: Dynamic(until: 0.1), entities: {
        "bar": [Body(shape: Gyroid(cell: 1.2, fraction: 0.5, min: [0, 0, 0], max: [1.2, 7.2, 1.2])), NeoHookean(mu: 1, lambda: 1), Density(1),
            InitialVelocity([0, 0, "0.1 * sin(Y)"])] })"#;
    let shop = Workshop::new();
    let [shared, alone] =
        [("shared", on::<4>(load(scene, Precision::F32))), ("alone", load(scene, Precision::F32))]
            .map(|(folder, mut simulation)| {
                simulation.app().insert_resource(OutputFolder::new(shop.path(folder)));
                simulation.run().unwrap();
                std::fs::read(shop.path(folder).join("deformed.png")).unwrap()
            });
    assert!(shared == alone);
}

#[test]
fn an_error_on_one_rank_ends_the_run_and_spares_the_next() {
    let scene = read("tests/scenes/every_pass_3d.ron");
    let mut refused = on::<3>(load(&scene, Precision::F32));
    refused.options().device = Some("missing".into());
    let error = refused.run().unwrap_err();
    assert_eq!(
        (error.kind(), error.message()),
        (ErrorKind::Input, "on rank 1, no such adapter".into())
    );

    let mut starved = on::<3>(load(&scene, Precision::F32));
    starved.step(6).unwrap();
    starved.app().world_mut().resource_mut::<Engine>().field("too much", Domain::NODES, 1 << 50);
    let error = starved.run().unwrap_err();
    assert!(error.kind() == ErrorKind::Run && error.message().contains("no memory"), "{error}");

    on::<3>(load(&scene, Precision::F32)).step(6).unwrap();
}

#[test]
fn a_tiny_body_takes_fewer_ranks() {
    let mut shared = on::<7>(empty(Precision::F32));
    let scene = r#"(lattice: (spacing: 1), run: Dynamic(until: 2), entities: { "probe": [Probe(at: [2, 1])],
        "tile": [Body(shape: Box(min: [0, 0], max: [4, 3])), NeoHookean(mu: 1, lambda: 1), Density(1), InitialVelocity([0.1, 0])] })"#;
    shared.load_text(scene).and_then(|()| shared.run()).unwrap();
    assert_eq!(piola::output::summary(shared.world())["ranks"], 3);
    assert_close(&[shared.value("probe.ux").unwrap()], &[0.2], 1e-5);
}
