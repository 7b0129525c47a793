//! Runs that survive being stopped.

use std::path::Path;

use piola::prelude::*;

use crate::support::{
    Workshop, assert_close, assert_column, column, edited, empty, load, on_gpu, project, read,
    scene,
};

fn mixed() -> String {
    read("tests/stored/mixed.ron")
}

fn with_results(scene: &str, folder: &Path) -> Simulation {
    let mut simulation = load(scene, Precision::F32);
    simulation.app().insert_resource(OutputFolder::new(folder));
    simulation
}

fn results(folder: &Path) -> Vec<(std::ffi::OsString, Vec<u8>)> {
    let files = std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| !path.ends_with("summary.json"));
    let mut all: Vec<_> = files
        .map(|path| (path.file_name().unwrap().to_owned(), std::fs::read(&path).unwrap()))
        .collect();
    all.sort();
    all
}

#[test]
fn a_run_in_many_pieces_writes_the_same_bytes() {
    let moving = edited(
        &mixed(),
        r#""history""#,
        r#""frames": [Fields(every: 2)], "movie": [Picture(every: 2)], "history""#,
    );
    let slow = edited(&mixed(), r#"Dynamic(until: "end")"#, "Static(until: 6, steps: 2)");
    let free = read("scenes/balloon.ron").replace("lattice: (", "lattice: (cells: 14), // (");
    let corrected = edited(&read("tests/stored/beam.ron"), "Static()", "Static(steps: 2)");
    let [together, loaded] = [crate::bodies::in_motion(), crate::bodies::in_steps()]
        .map(|parts| parts.scene(&[0, 1], crate::bodies::OUTPUTS));
    assert_pieces_write_the_same([moving, slow, free, corrected, together, loaded]);
}

#[test]
fn so_does_one_with_internal_variables() {
    let [flow, crack] = [crate::plasticity::layers, crate::fracture::notched];
    let draining = edited(&crate::porous::layers(), "Static()", "Static(until: 1e-5, steps: 4)");
    let softening = edited(&read("scenes/softened_plate.ron"), "steps: 70", "steps: 7");
    assert_pieces_write_the_same([
        flow("Static(steps: 4)"),
        flow("Dynamic(until: 0.6)"),
        crack("Static(steps: 5)"),
        crack("Dynamic(until: 0.6)"),
        draining,
        softening,
    ]);
}

#[test]
fn so_does_one_with_a_fluid() {
    let pictured = format!(r#"{}, "movie": [Picture(every: 0.5)]"#, crate::immersion::flap(1.0));
    let steady = edited(crate::flow::ELBOW, "sin(t) * ", "").replace("every: 0.1", "");
    assert_pieces_write_the_same([
        scene(0.1, "Dynamic(until: 1)", crate::flow::ELBOW),
        scene(0.1, "Static()", &steady),
        scene(0.05, "Dynamic(until: 1.5)", &pictured),
        scene(0.1, "Dynamic(until: 0.5)", crate::immersion::POST),
    ]);
}

fn assert_pieces_write_the_same(scenes: impl IntoIterator<Item = String>) {
    for scene in scenes {
        let shop = Workshop::new();
        let mut whole = with_results(&scene, &shop.path("whole"));
        whole.run().unwrap();
        let mut piece = with_results(&scene, &shop.path("cut"));
        while piece.step(whole.clock().step() / 5 + 1).unwrap() == Status::Running {
            piece.save(shop.path("state")).and_then(|()| piece.finish()).unwrap();
            piece = with_results(&scene, &shop.path("cut"));
            piece.resume(shop.path("state")).unwrap();
        }
        piece.finish().unwrap();
        let [uncut, cut] = ["whole", "cut"].map(|it| results(&shop.path(it)));
        assert_eq!(uncut.len(), cut.len(), "{scene}");
        for (first, second) in uncut.iter().zip(&cut) {
            assert!(first == second, "{:?} of {scene}", first.0);
        }
        assert_eq!(shop.summary("whole")["entities"], shop.summary("cut")["entities"]);
    }
}

#[test]
fn a_run_goes_to_the_gpu_and_back() {
    let (shop, Some(mut gpu)) = (Workshop::new(), on_gpu(Precision::F32)) else { return };
    let scene =
        edited(&read("scenes/swinging_beam.ron"), "lattice: (", "lattice: (cells: 40), // (");
    let scene = edited(&scene, "Density(", "Scheme(project_every: 3), Density(");
    let [mut whole, mut last] = [(); 2].map(|()| load(&scene, Precision::F32));
    whole.step(99).and_then(|_| whole.save(shop.path("a"))).unwrap();
    gpu.load_text(&scene).and_then(|()| gpu.resume(shop.path("a"))).unwrap();
    gpu.step(102).and_then(|_| gpu.save(shop.path("b"))).unwrap();
    last.resume(shop.path("b")).and_then(|()| last.step(99)).unwrap();
    whole.step(201).unwrap();
    assert_close(
        &last.field("displacement").unwrap().values,
        &whole.field("displacement").unwrap().values,
        1e-4,
    );
}

#[test]
fn the_stored_checkpoint_opens_and_ends_like_a_fresh_run() {
    let [mut fresh, mut resumed] = [(); 2].map(|()| load(&mixed(), Precision::F32));
    resumed.resume(project("tests/stored/mixed.piola")).unwrap();
    assert!(resumed.clock().time() > 1.0);
    fresh.run().and(resumed.run()).unwrap();
    for path in ["punch.fy", "corner.ux", "corner.T", "pad.dissipated_energy"] {
        assert_column(&resumed, path, column(&fresh, path), 0.02);
    }
}

#[test]
fn the_stored_checkpoint_of_two_materials_in_motion_opens_and_ends_like_a_fresh_run() {
    let [mut fresh, mut resumed] =
        [(); 2].map(|()| load(&read("tests/stored/joint.ron"), Precision::F32));
    resumed.resume(project("tests/stored/joint.piola")).unwrap();
    assert!(resumed.clock().time() > 0.5);
    fresh.run().and(resumed.run()).unwrap();
    assert_column(&resumed, "behind.vx", column(&fresh, "behind.vx"), 0.02);
}

#[test]
fn the_stored_static_checkpoints_open_and_settle_where_a_fresh_run_does() {
    let scene = read("tests/stored/beam.ron");
    let fresh = crate::support::solve(&scene, Precision::F32);
    for file in ["beam", "beam_correcting"] {
        let mut resumed = load(&scene, Precision::F32);
        resumed.resume(project(&format!("tests/stored/{file}.piola"))).unwrap();
        assert!(resumed.clock().step() > 400);
        resumed.run().unwrap();
        assert_column(&resumed, "tip.uy", column(&fresh, "tip.uy"), 2e-4);
    }
}

#[test]
fn a_changed_scene_or_a_damaged_file_is_refused_with_the_reason() {
    let shop = Workshop::new();
    let open = || {
        let mut simulation = empty(Precision::F32);
        simulation.load(shop.path("s.ron")).unwrap();
        simulation
    };
    let refusal = || open().resume(shop.path("state")).unwrap_err().to_string();
    let scene = edited(&mixed(), "Smooth(duration: 4)", r#"Table(path: "ramp.csv")"#);
    let mut first =
        (shop.write("s.ron", &scene).write("ramp.csv", "t,factor\n0,0\n4,1\n"), open()).1;
    first.step(40).and_then(|_| first.save(shop.path("state"))).unwrap();
    let bytes = std::fs::read(shop.path("state")).unwrap();
    for place in (0..bytes.len()).step_by(bytes.len() / 37) {
        let mut flipped = bytes.clone();
        flipped[place] ^= 4;
        for damaged in [&flipped[..], &bytes[..place]] {
            shop.write("state", damaged);
            assert!(
                refusal().contains(if place == 0 { "no checkpoint" } else { "damaged" }),
                "{}",
                refusal()
            );
        }
    }
    shop.write("state", &bytes).write("ramp.csv", "t,factor\n0,0\n5,1\n");
    assert!(refusal().contains("ramp.csv has changed"));
    shop.write("s.ron", edited(&scene, "Density(1)", "Density(2)"));
    assert!(refusal().contains("had `Density(1)` where it now has `Density(2)`"));
}

/// Every result file is whole, and the run can go on to the same end as an unbroken one.
#[cfg(unix)]
fn assert_nothing_is_lost(shop: &Workshop) {
    for (name, bytes) in results(&shop.path("cut")) {
        let (name, text) = (name.to_string_lossy(), String::from_utf8_lossy(&bytes));
        let ending =
            [("vtu", "</VTKFile>\n"), ("pvd", "</VTKFile>\n"), ("csv", "\n"), ("ron", ")\n")]
                .into_iter()
                .find(|kind| name.ends_with(kind.0));
        assert!(ending.is_none_or(|kind| text.ends_with(kind.1)), "{name} is not whole");
    }
    assert!(shop.summary("cut")["status"].is_string());
    let mut simulation = empty(Precision::F32);
    simulation
        .load(shop.path("s.ron"))
        .and_then(|()| simulation.resume(shop.path("cut/checkpoint.piola")))
        .unwrap();
}

#[cfg(unix)]
#[test]
fn neither_a_kill_nor_a_full_disk_destroys_the_last_checkpoint() {
    use std::process::{Command, Stdio};
    let shop = Workshop::new();
    let scene = edited(&mixed(), r#""history""#, r#""frames": [Fields(every: 3)], "history""#);
    shop.write("s.ron", edited(&scene, r#""end": 6"#, r#""end": 150"#))
        .piola("run s.ron --out whole", 0);
    let stamp = || {
        std::fs::metadata(shop.path("cut/checkpoint.piola")).and_then(|file| file.modified()).ok()
    };
    for round in 0..24 {
        let (before, mut command) =
            (stamp(), shop.command("run s.ron --out cut --resume --checkpoint-every 0"));
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        while stamp() == before {
            assert!(child.try_wait().unwrap().is_none());
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        if round == 0 {
            assert!(shop.piola("run s.ron --out cut", 2).contains("another run is using"));
        }
        std::thread::sleep(std::time::Duration::from_micros(round * 937));
        child.kill().and_then(|()| child.wait()).unwrap();
        assert_nothing_is_lost(&shop);
    }
    // A limit on the size of files makes writes fail part of the way, as a full disk does.
    for blocks in [0, 1, 2, 3, 5, 8] {
        let line = format!(
            "trap '' XFSZ; ulimit -f {blocks}; exec \"$0\" run s.ron --out cut --resume --checkpoint-every 0"
        );
        let output = Command::new("sh")
            .args(["-c", &line, env!("CARGO_BIN_EXE_piola")])
            .current_dir(shop.path(""))
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(3), "{}", String::from_utf8_lossy(&output.stderr));
        assert_nothing_is_lost(&shop);
    }
    shop.write("cut/notes.txt", "mine").piola("run s.ron --out cut --resume", 0);
    let history = |folder: &str| std::fs::read(shop.path(folder).join("history.csv")).unwrap();
    assert!(
        history("whole") == history("cut")
            && shop.path("cut/notes.txt").exists()
            && stamp().is_none()
    );
}
