//! The command, as users meet it.

use crate::support::{Workshop, edited, read};

#[test]
fn every_example_is_listed_and_passes_its_check() {
    let shop = Workshop::new();
    let list = shop.piola("new", 0);
    let scenes = std::fs::read_dir(crate::support::project("scenes"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    for scene in scenes.filter(|path| path.extension().is_some_and(|extension| extension == "ron"))
    {
        let name = scene.file_stem().unwrap().to_str().unwrap();
        assert!(list.contains(name), "{name} is not bundled");
        shop.piola(&format!("new {name}"), 0);
        assert!(shop.piola(&format!("check {name}.ron"), 0).contains("Time step"));
        let summary = shop.summary(&format!("out/{name}"));
        assert_eq!(summary["status"], "checked");
        assert_eq!(
            summary["warnings"].as_array().unwrap().len(),
            usize::from(name == "gyroid"),
            "{summary}"
        );
        assert!(shop.path(&format!("out/{name}/boundaries.png")).exists());
    }
    assert!(shop.piola("new rubber_plate", 2).contains("cannot create"));
    assert!(shop.piola("new ruber_plate", 2).contains("`rubber_plate`"));
}

#[test]
fn an_error_shows_its_line_and_spares_earlier_results() {
    let (shop, scene) = (Workshop::new(), read("tests/scenes/rubber_plate.ron"));
    let windows = format!("\u{feff}{}", scene.replace('\n', "\r\n"));
    shop.write("plate.ron", &windows)
        .piola("run plate.ron --set cells=16 --set pull=1mm --threads 1", 0);
    let text =
        shop.write("plate.ron", edited(&windows, "Density", "Densty")).piola("run plate.ron", 2);
    assert!(
        text.contains("plate.ron:14:13") && text.contains(r#"Densty("1100 kg/m^3")"#),
        "{text}"
    );
    assert_eq!(shop.summary("out/plate")["status"], "done");
    shop.piola("run plate.ron --out fresh", 2);
    assert_eq!(shop.summary("fresh")["status"], "failed");
    assert!(
        shop.write("plate.ron", scene).piola("run plate.ron --set pul=1", 2).contains("`pull`")
    );
    assert!(shop.piola("run plate.ron --out plate.ron/inside", 2).contains("cannot write"));
    assert!(shop.piola("run absent.ron", 2).contains("absent.ron"));
}

#[cfg(unix)]
#[test]
fn an_interrupt_leaves_results() {
    use std::io::{BufRead, BufReader};
    let shop = Workshop::new();
    shop.piola("new swinging_beam", 0);
    let mut command = shop.command("run swinging_beam.ron --set end=1000");
    let mut child = command
        .stderr(std::process::Stdio::piped())
        .stdout(std::process::Stdio::null())
        .spawn()
        .unwrap();
    // The first line of the log comes once the run has started.
    let mut log = BufReader::new(child.stderr.take().unwrap());
    log.read_line(&mut String::new()).unwrap();
    std::process::Command::new("sh")
        .args(["-c", &format!("kill -INT {}", child.id())])
        .status()
        .unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert_eq!(shop.summary("out/swinging_beam")["status"], "interrupted");
}

#[test]
fn the_benchmark_reports_its_stages() {
    let output = Workshop::new().command("bench --cells 12 --json --backend cpu").output().unwrap();
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(report["nodes"], 12 * 12 * 12);
    assert!(report["stage_seconds"]["collide"].is_f64() && report["step_over_sweep"].is_f64());
    let output = Workshop::new()
        .command("bench --inelastic --cells 8 --steps 4 --json --backend cpu")
        .output()
        .unwrap();
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(
        report["Plasticity"]["step_over_elastic"].is_f64()
            && report["Porous"]["load_step_over_elastic"].is_f64()
    );
    for (body, fraction) in [("gyroid", 0.3), ("scan", 0.5)] {
        let arguments = format!("bench --body {body} --cells 40 --steps 4 --json --backend cpu");
        let output = Workshop::new().command(&arguments).output().unwrap();
        let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        let filled = report["nodes"].as_f64().unwrap() / 40f64.powi(3);
        assert!((filled - fraction).abs() < 0.05, "{body} fills {filled}");
    }
}
