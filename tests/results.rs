//! The result files, read as their users would read them.

use crate::support::{Workshop, assert_close, edited, project, skip, table};

/// A block in uniform motion, `u = t (0.1 X, 0.2 X, 0)`.
fn block(dim: usize) -> String {
    let vector = |entries: [&str; 3]| format!("[{}]", entries[..dim].join(", "));
    format!(
        r#"(lattice: (spacing: 0.1), run: Dynamic(until: 1), entities: {{
            "block": [Body(shape: Named("all", Box(min: {}, max: {}))), NeoHookean(mu: 1, lambda: 1), Density(1), Scheme(omega: 1.8), InitialVelocity({})],
            "skin": [Boundary(on: Surface("all")), Displacement({})],
            "tip": [Probe(at: {1})],
            "history": [History(every: 0.2)],
            "points": [Sample(points: "in.csv")],
            "a<b>&/..": [Fields(every: 0.5)],
            "outside": [DeformedSurface()],
            "movie": [Picture(field: "uy", every: 0.25)],
        }})"#,
        vector(["0", "0", "0"]),
        vector(["1.03", "0.6", "0.4"]),
        vector([r#""0.1 * X""#, r#""0.2 * X""#, "0"]),
        vector([r#""0.1 * X * t""#, r#""0.2 * X * t""#, "0"]),
    )
}

fn run(dim: usize) -> Workshop {
    let shop = Workshop::new();
    shop.write("block.ron", block(dim))
        .write("in.csv", "note,Z,Y,X\nfirst,0.1,0.3,0.5\nedge,0,0,1.03\n");
    shop.piola("run block.ron --out out", 0);
    shop
}

#[test]
fn tables_hold_the_motion() {
    let shop = run(2);
    let (header, rows) = table(&shop.path("out/history.csv"));
    assert_eq!(
        header,
        ["t", "skin.fx", "skin.fy", "skin.mz", "skin.ux", "skin.uy", "tip.ux", "tip.uy"]
    );
    assert_eq!((rows.len(), rows[0][0], rows[5][0]), (6, 0.0, 1.0));
    for row in &rows[1..] {
        assert_close(&row[6..], &[0.103 * row[0], 0.206 * row[0]], 1e-5);
    }
    let (header, rows) = table(&shop.path("out/points.csv"));
    assert_eq!(header[..9], ["X", "Y", "ux", "uy", "F11", "F12", "F21", "F22", "sxx"]);
    assert_close(&rows[0][..8], &[0.5, 0.3, 0.05, 0.1, 1.1, 0.0, 0.2, 1.0], 1e-5);
    // The Cauchy stress is (F Fᵀ - I) / J + (J² - 1) / 2J.
    let pressure = 0.21 / 2.2;
    assert_close(
        &rows[1][8..12],
        &[0.21 / 1.1 + pressure, 0.04 / 1.1 + pressure, pressure, 0.2],
        1e-4,
    );
    let picture = png::Decoder::new(std::io::BufReader::new(
        std::fs::File::open(shop.path("out/movie.png")).unwrap(),
    ));
    assert_eq!(picture.read_info().unwrap().info().animation_control.unwrap().num_frames, 5);
    assert!(shop.path("out/history.png").exists());
    let names: Vec<_> = std::fs::read_dir(shop.path("out"))
        .unwrap()
        .map(|entry| entry.unwrap().file_name())
        .collect();
    assert!(names.iter().all(|name| !name.to_string_lossy().ends_with(".partial")), "{names:?}");
}

#[test]
fn a_sample_never_overwrites_its_points() {
    let shop = Workshop::new();
    shop.write("block.ron", edited(&block(2), "in.csv", "points.csv"))
        .write("points.csv", "X,Y\n0.5,0.3\n");
    assert!(shop.piola("run block.ron --out .", 2).contains("overwrite"));
    assert!(
        shop.write("points.csv", "X,Y\n0.5,0.3\n7,7\n")
            .piola("run block.ron", 2)
            .contains("points.csv:3")
    );
}

pub fn script() -> std::process::Command {
    let mut command =
        std::process::Command::new(std::env::var("PIOLA_TEST_PYTHON").unwrap_or("python3".into()));
    command.arg(project("tests/read_with_vtk.py"));
    command
}

pub fn has_vtk() -> bool {
    let has = script().arg("--probe").output().is_ok_and(|output| output.status.success());
    if !has {
        skip("no Python with the vtk package; set PIOLA_TEST_PYTHON");
    }
    has
}

#[test]
fn the_stress_in_a_file_carries_the_traction_of_the_surface() {
    if !has_vtk() {
        return;
    }
    let shop = Workshop::new();
    shop.write("ring.ron", r#"(lattice: (spacing: 0.1), run: Static(), entities: {
        "ring": [Body(shape: Difference([Ball(center: [0, 0], radius: 2), Named("hole", Ball(center: [0, 0], radius: 1))])), LinearElastic(young: 1, poisson: 0.45)],
        "air": [Boundary(on: Surface("hole")), NominalPressure(1e-5)], "all": [Fields(also: ["principal_stress"])] })"#);
    shop.piola("run ring.ron --out out", 0);
    let output = script().arg(shop.path("out/all.pvd")).output().unwrap();
    let frames: Vec<serde_json::Value> = serde_json::from_slice(&output.stdout).unwrap();
    let range = [0, 1].map(|k| frames.last().unwrap()["range_of_s3"][k].as_f64().unwrap());
    // The radial stress is the least, and runs from the pressure inside to nothing outside.
    assert_close(&range, &[-1e-5, 0.0], 5e-3);
}

#[test]
fn vtk_reads_the_series() {
    if !has_vtk() {
        return;
    }
    for (dim, size) in [(2, 1.03 * 0.6), (3, 1.03 * 0.6 * 0.4)] {
        let shop = run(dim);
        let output = script().arg(shop.path("out/a%3Cb%3E%26%2F%2E%2E.pvd")).output().unwrap();
        assert!(
            output.status.success() && output.stderr.is_empty(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        let frames: Vec<serde_json::Value> = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(frames.len(), 3);
        let output = script().arg(shop.path("out/outside.vtp")).output().unwrap();
        let surface: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(surface["cells"], shop.summary("out")["links"]);
        assert_close(
            &[surface["largest_x"].as_f64().unwrap(), surface["largest_uy"].as_f64().unwrap()],
            &[1.133, 0.206],
            1e-4,
        );
        for frame in &frames[1..] {
            let number = |name: &str| frame[name].as_f64().unwrap();
            assert_eq!(frame["cells"], shop.summary("out")["nodes"]);
            assert_close(&[number("size")], &[size], 1e-3);
            assert_close(&[number("largest_uy")], &[0.206 * number("time")], 1e-5);
            assert!(frame["arrays"].as_array().unwrap().contains(&"von_mises".into()));
        }
    }
}

#[test]
fn the_deformed_surface_is_a_solid_again() {
    let shop = run(3);
    let scene = r#"(lattice: (cells: 9), run: Static(), entities: {
        "part": [Body(shape: Mesh(path: "out/outside.stl")), NeoHookean(mu: 1, lambda: 1)] })"#;
    shop.write("again.ron", scene).piola("check again.ron --out again", 0);
    let summary = shop.summary("again");
    assert_eq!(summary["warnings"], serde_json::json!([]));
    assert_close(
        &[summary["entities"]["part"]["volume"].as_f64().unwrap()],
        &[1.1 * 1.03 * 0.6 * 0.4],
        5e-3,
    );
}

#[test]
fn a_history_can_hold_every_step_and_leaves_the_run_as_it_is() {
    let materials = [
        "",
        "Prony(weights: [0.5], times: [1])",
        "Conductivity(1), SpecificHeat(1), HeatSource(1), ThermalExpansion(coefficient: 0.01, reference: 0)",
    ];
    for more in materials {
        let shop = Workshop::new();
        let history = |every: f64| {
            let entities = format!(
                r#""bar": [Body(shape: Box(min: [0, 0], max: [2, 1])), NeoHookean(mu: 1, lambda: 1), Density(1), {more}],
                "clamp": [Boundary(on: Side(XMin)), Fixed], "end": [Boundary(on: Side(XMax)), Traction(["-0.01 * sin(t)^2", 0])],
                "stop": [Obstacle(shape: Box(min: [0, 1.002], max: [2, 2]))], "rows": [History(every: {every:e})]"#
            );
            shop.write("a.ron", crate::support::scene(0.125, "Dynamic(until: 3)", &entities))
                .piola("run a.ron --out out", 0);
            table(&shop.path("out/rows.csv")).1
        };
        let all = history(1e-9);
        assert_eq!(shop.summary("out")["steps"], all.len() - 1);
        let cycles = history(4.001 * all[1][0]);
        assert_eq!(all.last(), cycles.last(), "{more}");
        // No row stands out from the line through its neighbours.
        let largest = all.iter().map(|row| row[1].abs()).fold(0.0, f64::max);
        assert!(
            all.windows(3).all(|it| (it[0][1] - 2.0 * it[1][1] + it[2][1]).abs() < 0.05 * largest),
            "{more}"
        );
    }
}

#[test]
fn no_cell_folds_and_tensors_are_whole() {
    if !has_vtk() {
        return;
    }
    let hollow = "Difference([Ball(center: [0.02, 0.01, 0], radius: 1), Cylinder(from: [-1, -2, -1], to: [1, 2, 1], radius: 0.4)])";
    let ring =
        "Difference([Ball(center: [0.02, 0], radius: 1), Ball(center: [0, 0], radius: 0.4)])";
    for shape in [hollow, ring] {
        let (shop, body) = (
            Workshop::new(),
            format!(r#""a": [Body(shape: {shape}), NeoHookean(mu: 1, lambda: 1), Density(1)]"#),
        );
        shop.write("a.ron", crate::support::scene(0.09, "Dynamic(until: 0.1)", &body))
            .piola("run a.ron --out out", 0);
        let output = script().arg(shop.path("out/fields.pvd")).output().unwrap();
        let frame = &serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap()[0];
        assert!(frame["least_jacobian"].as_f64().unwrap() > 0.0, "{frame}");
        let volume = shop.summary("out")["entities"]["a"]["volume"].as_f64().unwrap();
        assert_close(&[frame["size"].as_f64().unwrap()], &[volume], 5e-3);
        assert_eq!(frame["stress_components"], 6);
        assert_eq!(
            frame["first_gradient"],
            serde_json::json!([1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0])
        );
    }
}
