//! Files as the usual tools save them. `files/make.py` says what each holds.

use std::f64::consts::PI;
use std::path::{Path, PathBuf};

use glam::DVec3;
use piola_expr::{Scope, UnitSystem};
use piola_geometry::{Scan, ShapeError, Solid};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::{assert_volume, cut, parse, selected_area};

const BUFFER: &str = "../../../../scenes/buffer.step";

fn files() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/files")
}

fn in_millimetres(folder: &Path) -> Scope {
    let mut scope = Scope::default();
    (scope.folder, scope.units) = (folder.into(), UnitSystem::new("mm", "kg", "s").unwrap());
    scope
}

fn read(shape: &str) -> Result<Solid, ShapeError> {
    Solid::new(&parse(shape), &in_millimetres(&files()))
}

fn image(name: &str, options: &str) -> Result<Solid, ShapeError> {
    read(&format!("Voxels(path: {name:?}, {options})"))
}

#[track_caller]
fn assert_says(outcome: Result<Solid, ShapeError>, words: &str) {
    let said = outcome
        .map_or_else(|error| error.to_string(), |solid| format!("warns {:?}", solid.warnings()));
    assert!(said.contains(words), "{said} does not say {words}");
}

#[test]
fn every_scan_has_its_block_in_its_size() {
    for (name, options, voxel) in [
        ("white_is_zero.tif", "threshold: 128", [1.0, 1.0, 1.0]),
        ("palette.tif", "label: 3", [1.0, 1.0, 1.0]),
        ("one_bit.tif", "threshold: 0.5", [1.0, 1.0, 1.0]),
        ("fax.tif", "threshold: 0.5", [1.0, 1.0, 0.0]),
        ("labels.png", "label: 2", [1.0, 1.0, 0.0]),
        ("labels.png", "threshold: 20", [1.0, 1.0, 0.0]),
        ("no_spacing.tif", "threshold: 128", [0.5, 0.5, 1.0]),
        ("two_units.tif", "threshold: 128", [5e-4, 5e-4, 2e-3]),
        ("unknown_unit.tif", "threshold: 128, unit: \"cm\"", [5.0, 5.0, 10.0]),
        ("signed.tif", "threshold: 0", [0.5, 0.5, 1.0]),
        ("sizes.ome.tif", "threshold: 128", [0.5, 0.5, 2.0]),
        ("no_depth.ome.tif", "threshold: 128, voxel: [1, 2, 3]", [1.0, 2.0, 3.0]),
        ("second_version.nii.gz", "threshold: 128", [0.5, 0.5, 2.0]),
        ("rescaled.nii.gz", "label: 3", [0.5, 0.5, 2.0]),
        ("masked.nii.gz", "threshold: 1", [0.5, 0.5, 2.0]),
        ("tilted.nii.gz", "threshold: 128", [1.0, 1.0, 0.0]),
        ("sagittal.nii.gz", "threshold: 128", [2.0, 1.0, 0.0]),
        ("slices", "threshold: 128", [1.0, 1.0, 1.0]),
        ("ct", "threshold: 0, series: \"2\"", [0.5, 0.25, 2.0]),
        ("enhanced.dcm", "threshold: 0", [0.5, 0.25, 2.0]),
    ] {
        let solid = image(name, options).unwrap_or_else(|error| panic!("{error}"));
        let expected = DVec3::from(voxel) * DVec3::new(6.0, 5.0, 4.0);
        let size = cut(&solid, expected.max_element() / 24.0).1.bounds.size();
        // Smoothing bulges the faces of so small a block, and the gantry's tilt adds to Y.
        assert!(((size - expected).abs() - 0.25 * expected).max_element() <= 0.0, "{name}: {size}");
        let volume = size.truncate().element_product() * if size.z > 0.0 { size.z } else { 1.0 };
        let exact =
            expected.truncate().element_product() * if size.z > 0.0 { expected.z } else { 1.0 };
        assert!((0.95..1.45).contains(&(volume / exact)), "{name}: {size}");
    }
}

#[test]
fn a_scan_has_its_values_in_their_places() {
    let value = |shape: &str, x: [f64; 3]| {
        let scan = Scan::new(&parse(shape), &in_millimetres(&files())).unwrap();
        let weights = scan.weights(x.into(), 1e-3, 3).into_iter();
        weights.map(|(voxel, weight)| weight * f64::from(scan.values()[voxel])).reduce(|a, b| a + b)
    };
    let (ct, enhanced) = (r#"Voxels(path: "ct", series: "2")"#, r#"Voxels(path: "enhanced.dcm")"#);
    let moved = r#"Translate(by: [5, 0, 0], shape: Voxels(path: "masked.nii.gz"))"#;
    for (shape, x, expected) in [
        (ct, [11.0, 20.25 + 0.4, 38.0], 1000.0),
        (ct, [11.0, 20.0 + 0.4, 38.0], -1000.0),
        (ct, [10.75, 20.5 + 0.1, 32.0], 0.0),
        (enhanced, [3.5, 1.25, -2.0], 1000.0),
        (enhanced, [3.5, 1.25, -10.0], -1000.0),
        (r#"Voxels(path: "signed.tif")"#, [0.25, 0.25, 0.5], -1000.0),
        (r#"Voxels(path: "slices")"#, [2.5, 1.5, 4.5], 255.0),
        (moved, [5.0 + 1.5, 1.0, 4.0], 19.0),
    ] {
        assert!((value(shape, x).unwrap() - expected).abs() < 1e-3, "{shape} at {x:?}");
    }
    assert_eq!(value(ct, [0.0; 3]), None);
}

#[test]
fn what_is_not_understood_is_named() {
    for (name, words) in [
        ("frames.tif", "6 frames"),
        ("array_of_frames.tif", "frames or channels"),
        ("channels.ome.tif", "several channels"),
        ("no_depth.ome.tif", "some axes only"),
        ("unknown_unit.tif", "`furlong`"),
        ("curved_calibration.tif", "calibration"),
        ("no_depth.nii.gz", "have no size"),
        ("printed.tif", "2.0000e-3 cm wide"),
        ("masked.nii.gz", "474 voxel(s) are NaN"),
        ("ct", "(6 files)"),
        ("box.ply", "no NIfTI"),
    ] {
        assert_says(image(name, "threshold: 1"), words);
    }
    for (folder, missing, words) in [
        ("ct", ["IM0", "IM6"], "2.0000 to 4.0000 mm"),
        ("slices", ["cut9.png", ""], "cut8.png and cut10.png"),
    ] {
        let copy = tempfile::tempdir().unwrap();
        for file in files().join(folder).read_dir().unwrap().flatten() {
            if missing.iter().all(|&name| file.file_name() != name) {
                std::fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
            }
        }
        assert_says(image(copy.path().to_str().unwrap(), "threshold: 1"), words);
    }
}

#[test]
fn meshes_have_their_units_and_names() {
    for name in ["box.ply", "text.ply"] {
        assert_volume(&read(&format!("Mesh(path: {name:?})")).unwrap(), 0.3, 24.0, 1e-6);
    }
    let pair = read(r#"Mesh(path: "pair.3mf")"#).unwrap();
    assert_volume(&pair, 3.0, 36e3, 1e-6);
    assert_eq!((pair.bounds().min.x, pair.bounds().max.x), (-20.0, 40.0));
    assert!((selected_area(&pair, 3.0, r#"Surface("top")"#) / 900.0 - 1.0).abs() < 1e-2);
    assert_volume(&read(r#"Mesh(path: "pair.3mf", solid: "right")"#).unwrap(), 3.0, 12e3, 1e-6);
    assert_says(read(r#"Mesh(path: "pair.3mf", solid: "middle")"#), "no solid named `middle`");
    assert_says(read(r#"Mesh(path: "pair.3mf", unit: "in")"#), "`unit` has no effect");
}

#[test]
fn a_step_assembly_keeps_its_solids_and_faces() {
    // By Pappus, the rounding takes off a ring whose section is a square without a quarter circle.
    let (section, arm) = (4.0 - PI, 14.0 - 2.0 * (10.0 - 3.0 * PI) / (12.0 - 3.0 * PI));
    let whole = read(&format!("Mesh(path: {BUFFER:?})")).unwrap();
    assert_volume(&whole, 0.7, PI * (180.0 * 12.0 - 2.0 * arm * section), 2e-3);
    // The two solids have triangles of their own, and no crack opens between those.
    let around = |k: u32| {
        DVec3::from((glam::DVec2::from_angle(f64::from(k)) * (6.0 - 2e-6 * f64::from(k)), 5.0))
    };
    assert!((0..2000).all(|k| whole.contains(around(k))));
    let sleeve = read(&format!("Mesh(path: {BUFFER:?}, solid: \"sleeve\")")).unwrap();
    assert_volume(&sleeve, 0.35, PI * 20.0 * 12.0, 2e-3);
    for (selector, area) in [(r#"Surface("bore")"#, 96.0 * PI), ("Face([0, 14, 5])", 280.0 * PI)] {
        let found = selected_area(&whole, 0.7, selector);
        // The rim ends at a smooth edge, which is kept to half a cell.
        assert!((found / area - 1.0).abs() < 0.035, "{selector}: {found} is not {area}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 600, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn a_damaged_file_gives_a_finite_solid_or_an_error(
        name in prop::sample::select(&[
            "text.ply", "box.ply", "pair.3mf", "enhanced.dcm", "ct/IM0", "labels.png", "sizes.ome.tif", "signed.tif",
            "white_is_zero.tif", "one_bit.tif", "fax.tif",
        ][..]),
        edits in prop::collection::vec((any::<usize>(), any::<u8>()), 1..4),
    ) {
        let (folder, mut content) = (tempfile::tempdir().unwrap(), std::fs::read(files().join(name)).unwrap());
        let (length, name) = (content.len(), name.replace('/', ""));
        edits.into_iter().for_each(|(at, byte)| content[at % length] = byte);
        std::fs::write(folder.path().join(&name), content).unwrap();
        let is_mesh = name.ends_with("ply") || name.ends_with("3mf");
        let shape = if is_mesh { format!("Mesh(path: {name:?})") } else { format!("Voxels(path: {name:?}, threshold: 0.5)") };
        if let Ok(solid) = Solid::new(&parse(&shape), &in_millimetres(folder.path())) {
            prop_assert!(solid.bounds().size().is_finite());
        }
    }
}
