//! Scenes that read files: no result harms them, and a scan can set a modulus.

use piola::prelude::*;

use crate::support::*;

const BAR: &str = r#""bar": [Body(shape: Box(min: [0, 0], max: [1, 1])), NeoHookean(mu: 1, lambda: 1)],
    "clamp": [Boundary(on: Side(XMin)), Fixed], "grip": [Boundary(on: Side(XMax)), Traction([0.1, 0]), Follows("r")]"#;
const TABLE: &str = "t,factor\n0,0\n1,1\n";

const FACETS: &str = "solid
    vertex 0 0 0 vertex 0 1 0 vertex 1 0 0 endloop vertex 0 0 0 vertex 1 0 0 vertex 0 0 1 endloop
    vertex 0 0 0 vertex 0 0 1 vertex 0 1 0 endloop vertex 1 0 0 vertex 0 1 0 vertex 0 0 1 endloop";

fn ramped_by(table: &str) -> String {
    scene(0.125, "Static(steps: 2)", &format!(r#"{BAR}, "r": [Ramp(Table(path: {table:?}))]"#))
}

#[test]
fn no_command_replaces_an_input() {
    let lug = scene(
        0.1,
        "Static()",
        r#""lug": [Body(shape: Mesh(path: "lug.stl")), NeoHookean(mu: 1, lambda: 1), DeformedSurface()]"#,
    );
    let rubber = scene(
        0.5,
        "Static()",
        r#""a": [Body(shape: Box(min: [0, 0], max: [1, 1])), NeoHookean(mu: 1, lambda: 1)]"#,
    );
    let script = r#"write_table("data", ["t"], read_table("data.csv", ["t"]));"#;
    for (command, (file, text), (input, content)) in [
        ("run", ("a.ron", ramped_by("history.csv")), ("history.csv", TABLE.to_string())),
        ("run", ("a.ron", ramped_by("./summary.json")), ("summary.json", TABLE.into())),
        ("check", ("a.ron", lug), ("lug.stl", FACETS.into())),
        (
            "sweep --vary p=1,2",
            ("a.ron", ramped_by("sweep.csv").replacen('(', r#"(parameters: {"p": 1}, "#, 1)),
            ("sweep.csv", TABLE.into()),
        ),
        (
            "sweep --cases sweep.csv",
            ("a.ron", rubber.replacen('(', r#"(parameters: {"p": 1}, "#, 1)),
            ("sweep.csv", "p\n1\n2\n".into()),
        ),
        (
            "material --uniaxial material_uniaxial.csv",
            ("a.ron", rubber),
            ("material_uniaxial.csv", "stretch,stress\n1.5,1\n".into()),
        ),
        ("script", ("a.rhai", script.into()), ("data.csv", TABLE.into())),
    ] {
        let shop = Workshop::new();
        let said = shop
            .write(file, text)
            .write(input, &content)
            .piola(&format!("{command} {file} --out ."), 2);
        assert!(said.contains("would overwrite the input") && said.contains(input), "{said}");
        assert_eq!(std::fs::read_to_string(shop.path(input)).unwrap(), content);
    }
}

#[test]
fn a_plugin_cannot_replace_an_input_and_a_record_can_be_run_in_place() {
    let shop = Workshop::new();
    shop.write("a.ron", ramped_by("ramp.csv"))
        .write("ramp.csv", TABLE)
        .piola("run a.ron --out out", 0);
    let record = std::fs::read(shop.path("out/resolved.ron")).unwrap();
    shop.piola("run out/resolved.ron --out out", 0);
    assert_eq!(std::fs::read(shop.path("out/resolved.ron")).unwrap(), record);

    let mut simulation = empty(Precision::F32);
    let careless =
        |folder: Res<OutputFolder>| folder.write("ramp.csv", |out| out.write_all(b"lost"));
    simulation.app().insert_resource(OutputFolder::new(shop.path(""))).add_to(
        FinishSet::Output,
        "careless",
        careless,
    );
    let error = simulation.load(shop.path("a.ron")).and_then(|()| simulation.run()).unwrap_err();
    assert!(error.to_string().contains("would overwrite"), "{error}");
    assert_eq!(std::fs::read_to_string(shop.path("ramp.csv")).unwrap(), TABLE);
}

#[test]
fn results_stay_out_of_a_folder_of_slices_and_a_changed_slice_shows() {
    let shop = Workshop::new();
    std::fs::create_dir(shop.path("slices")).unwrap();
    for file in project("engine/geometry/tests/files/slices").read_dir().unwrap().flatten() {
        std::fs::copy(file.path(), shop.path("slices").join(file.file_name())).unwrap();
    }
    let body = r#""a": [Body(shape: Voxels(path: "slices", threshold: 128)), NeoHookean(mu: 1, lambda: 1)]"#;
    shop.write("a.ron", scene(1.0, "Static()", body));
    assert!(shop.piola("check a.ron --out slices", 2).contains("among the slices"));
    let checksum = || {
        shop.piola("check a.ron", 0);
        shop.summary("out/a")["file_checksums"]["slices"].as_u64().unwrap()
    };
    let before = checksum();
    std::fs::copy(shop.path("slices/cut8.png"), shop.path("slices/cut7.png")).unwrap();
    assert_ne!(checksum(), before);
}

/// A strip of 40 by 8 voxels whose grey runs from 100 to 200, on a background of zero.
fn graded_strip() -> Vec<u8> {
    let header = "{'descr': '<f4', 'fortran_order': False, 'shape': (40, 12)}";
    let value = |k: u16| {
        if (2..10).contains(&(k % 12)) { 100.0 + 2.5 * (f32::from(k / 12) + 0.5) } else { 0.0 }
    };
    let values = (0..480).flat_map(|k| value(k).to_le_bytes());
    [b"\x93NUMPY\x01\0", &[header.len() as u8, 0][..], header.as_bytes()]
        .concat()
        .into_iter()
        .chain(values)
        .collect()
}

#[test]
fn a_grey_value_sets_the_modulus() {
    let shop = Workshop::new();
    let image = format!(
        "Voxels(path: {:?}, threshold: 50)",
        shop.write("a.npy", graded_strip()).path("a.npy")
    );
    let strip = |shape: &str, grey: &str| {
        let entities = format!(
            r#""strip": [Body(shape: {shape}), {grey}, LinearElastic(young: "grey", poisson: 0), Statistics(["grey"])],
            "clamp": [Boundary(on: Side(XMin)), Fixed], "grip": [Boundary(on: Side(XMax)), Traction([0.01, 0])]"#
        );
        scene(0.8, "Static()", &entities)
    };
    let (moved, block) =
        (format!("Translate(by: [0, -2], shape: {image})"), "Box(min: [0, 0], max: [40, 8])");
    let apart = strip(block, &format!("GreyValue(image: {moved})"));
    for scene in [&strip(&moved, "GreyValue()"), &apart] {
        let simulation = solve(scene, Precision::F32);
        // The strain is the traction over a modulus that is linear in X.
        assert_column(&simulation, "grip.ux", 0.01 * 0.4 * 2f64.ln(), 5e-3);
    }
    assert_column(&solve(&apart, Precision::F32), "strip.mean_grey", 150.0, 1e-3);
    assert_same_on_gpu(&apart, &["grip.ux"]);
    assert_refused(&strip(block, "GreyValue()"), "has no image");
    let beside = format!("GreyValue(image: Translate(by: [9, 0], shape: {image}))");
    assert_refused(&strip(block, &beside), "has no value at");
}
