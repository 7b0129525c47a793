//! Whole runs on a graphics adapter, its refusals, and its shaders on other platforms.

use naga::back::{hlsl, msl};
use naga::valid::{Capabilities, ValidationFlags, Validator};
use piola::prelude::*;

use crate::support::{
    Workshop, assert_close, edited, empty, on_gpu, project, read, solve, with_small_bindings,
};

#[test]
fn a_static_run_agrees_with_the_processor() {
    let scene = edited(&read("tests/scenes/rubber_plate.ron"), "0.49", "0.3");
    let scene = edited(&scene, r#"Displacement(["pull", 0])"#, "Pressure(-0.3)");
    // Round-off can tip the choice of damping, on which a lattice this coarse depends slightly.
    let scene = edited(&scene, "Density(", "Damping(700), Density(");
    for cells in 19..=22 {
        let Some(mut gpu) = on_gpu(Precision::F32) else { return };
        let scene = edited(&scene, r#""cells": 96"#, &format!(r#""cells": {cells}"#));
        gpu.load_text(&scene).and_then(|()| gpu.run()).unwrap();
        let cpu = solve(&scene, Precision::F32);
        for (entity, quantity) in [("rim", "displacement"), ("clamp", "force"), ("clamp", "moment")]
        {
            assert_close(
                &gpu.quantity(entity, quantity).unwrap(),
                &cpu.quantity(entity, quantity).unwrap(),
                1e-4,
            );
        }
    }
}

#[test]
fn a_body_beyond_the_device_is_refused_with_a_spacing_that_fits() {
    let attempt = |lattice: &str| {
        let mut gpu = with_small_bindings(on_gpu(Precision::F32)?);
        let scene = edited(&read("tests/scenes/rubber_plate.ron"), r#"cells: "cells""#, lattice);
        Some(gpu.load_text(&scene).and_then(|()| gpu.setup()))
    };
    let Some(outcome) = attempt("cells: 400") else { return };
    let error = outcome.unwrap_err();
    assert!(error.kind() == ErrorKind::Input && error.message().contains("memory"), "{error}");
    let spacing = error.help().split_whitespace().nth(3).unwrap();
    attempt(&format!("spacing: {spacing}")).unwrap().unwrap();
}

#[test]
fn adapters_are_listed_and_a_missing_one_is_an_error() {
    let shop = Workshop::new();
    shop.piola("new rubber_plate", 0);
    assert!(!shop.piola("devices", 0).is_empty());
    assert!(shop.piola("check rubber_plate.ron --device no-such-card", 2).contains("adapter"));
    let output = shop
        .command("check rubber_plate.ron --backend gpu")
        .env("WGPU_BACKEND", "noop")
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("no graphics adapter"));
    assert!(shop.piola("check rubber_plate.ron", 0).contains("using the CPU"));
}

#[test]
fn every_shader_translates_to_metal_and_direct3d() {
    if on_gpu(Precision::F32).is_none() {
        return;
    }
    let mut texts = String::new();
    for arguments in [
        "bench --cells 8 --steps 4 --json",
        "check balloon.ron --set accuracy=0.1",
        "check paper_annulus.ron --set n=24",
    ] {
        let shop = Workshop::new();
        shop.write("balloon.ron", read("scenes/balloon.ron"))
            .write("paper_annulus.ron", read("scenes/paper_annulus.ron"));
        let output = shop
            .command(&format!("{arguments} --backend gpu"))
            .env("PIOLA_SHADER_DIR", shop.path(""))
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let files = std::fs::read_dir(shop.path("")).unwrap().map(|entry| entry.unwrap().path());
        for path in
            files.filter(|path| path.extension().is_some_and(|extension| extension == "wgsl"))
        {
            let text = std::fs::read_to_string(&path).unwrap();
            let module = naga::front::wgsl::parse_str(&text).unwrap();
            let info = Validator::new(ValidationFlags::all(), Capabilities::default())
                .validate(&module)
                .unwrap();
            let metal = msl::Options { lang_version: (2, 1), ..Default::default() };
            let (_, translation) =
                msl::write_string(&module, &info, &metal, &Default::default()).unwrap();
            assert!(translation.entry_point_names.iter().all(Result::is_ok));
            let (mut direct3d, options, pipeline) =
                (String::new(), hlsl::Options::default(), hlsl::PipelineOptions::default());
            let reflection = hlsl::Writer::new(&mut direct3d, &options, &pipeline)
                .write(&module, &info, None)
                .unwrap();
            assert!(reflection.entry_point_names.iter().all(Result::is_ok));
            texts += &text;
        }
    }
    for skeleton in ["fn collide_", "fn close_", "fn gather", "fn reduce", "fn sweep"] {
        assert!(texts.contains(skeleton), "no shader has {skeleton}");
    }
}

#[test]
fn a_gyroid_and_a_mesh_move_alike_on_both_back_ends() {
    let bracket = edited(
        &read("scenes/bracket.ron"),
        "\"bracket.stl\"",
        &format!("{:?}", project("scenes/bracket.stl")),
    );
    let gyroid = edited(&read("scenes/gyroid.ron"), "Displacement([0, 0, -1.6])", "Pressure(0.1)");
    let [bracket, gyroid] = [bracket, gyroid].map(|scene| {
        edited(
            &edited(&scene, "Static()", "Dynamic(until: 1)"),
            "NeoHookean(",
            "Density(1e-9), NeoHookean(",
        )
    });
    let sizes = |k: f64| [(&bracket, "spacing", 2.4 + 0.1 * k), (&gyroid, "cells", 19.0 + k)];
    for (scene, parameter, value) in [0.0, 1.0, 2.0].into_iter().flat_map(sizes) {
        let Some(gpu) = on_gpu(Precision::F32) else { return };
        let [gpu, cpu] = [gpu, empty(Precision::F32)].map(|mut simulation| {
            simulation.load_text(scene).unwrap();
            simulation.set_parameter(parameter, value).unwrap();
            simulation.step(120).unwrap();
            simulation.field("displacement").unwrap().values
        });
        assert_close(&gpu, &cpu, 1e-4);
    }
}

#[test]
fn a_read_back_keeps_its_state_while_later_steps_run() {
    let Some(mut simulation) = on_gpu(Precision::F32) else { return };
    let entities = r#""body": [Body(shape: Box(min: [0, 0], max: [1, 0.5])), NeoHookean(mu: 1, lambda: 1), Density(1), InitialVelocity([2, 0])]"#;
    simulation.load_text(&crate::support::scene(0.05, "Dynamic(until: 1)", entities)).unwrap();
    simulation.advance_to(0.2).unwrap();
    let (then, world) = (simulation.clock().time(), simulation.app().world_mut());
    let shift = world.resource::<Observables>().scalar("ux").unwrap().1;
    let arriving = world.resource_mut::<Engine>().evaluate_later(&[shift]).unwrap();
    let waiting = std::thread::spawn(|| arriving.wait(|value| value));
    simulation.run().unwrap();
    crate::support::assert_close(&waiting.join().unwrap().unwrap()[..1], &[2.0 * then], 1e-4);
}

#[cfg(target_os = "linux")]
#[test]
fn a_failing_driver_ends_the_run_and_leaves_a_checkpoint_to_resume() {
    let shop = Workshop::new();
    if on_gpu(Precision::F32).is_none() || !shop.piola("devices", 0).contains("llvmpipe") {
        return crate::support::skip("there is no software adapter to wrap");
    }
    let compiled = std::process::Command::new("cc")
        .args(["-shared", "-fPIC", "-o"])
        .args([shop.path("faulty.so"), project("tests/faulty_driver.c")])
        .status();
    assert!(compiled.unwrap().success());
    let driver = serde_json::json!({ "file_format_version": "1.0.0", "ICD": { "api_version": "1.1.0", "library_path": shop.path("faulty.so") } });
    let entities = r#""body": [Body(shape: Box(min: [0, 0], max: [1, 0.5])), NeoHookean(mu: 1, lambda: 1), Density(1), InitialVelocity([2, 0])],
        "middle": [Probe(at: [0.5, 0.25])], "history": [History()]"#;
    shop.write("faulty.json", driver.to_string())
        .write("block.ron", crate::support::scene(0.05, "Dynamic(until: 20)", entities));
    for (fault, words) in [("wait", "was lost"), ("submit", "was lost"), ("skip", "left out")] {
        let output = shop
            .command(&format!("run block.ron --backend gpu --checkpoint-every 0 --out {fault}"))
            .env("VK_ICD_FILENAMES", shop.path("faulty.json"))
            .env("REAL_DRIVER", "libvulkan_lvp.so")
            .env("FAULT", fault)
            .env("FAULT_AFTER", shop.path(fault).join("checkpoint.piola"))
            .output()
            .unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(3), "{fault}: {said}");
        assert!(
            said.contains(words) && said.contains("--resume") && !said.contains("panic"),
            "{said}"
        );
        assert!(!said.contains("free some space"), "{said}");
        let resumed = shop.piola(&format!("run block.ron --backend cpu --resume --out {fault}"), 0);
        assert!(resumed.contains("going on from step"), "{resumed}");
        assert_close(
            &crate::support::table(&shop.path(fault).join("history.csv")).1.last().unwrap()[..1],
            &[20.0],
            1e-2,
        );
    }
}
