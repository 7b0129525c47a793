//! Any file is a solid that can be cut, or an error. The first byte chooses the format.
#![no_main]

use piola_geometry::{Lattice, Occupancy, Shape, Skin, Solid};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&kind, content)) = bytes.split_first() else { return };
    let format = ["stl", "obj", "ply", "3mf", "step", "npy", "nii", "tif", "png", "dcm"][usize::from(kind) % 10];
    let file = std::env::temp_dir().join(format!("piola-fuzz-{}.{format}", std::process::id()));
    std::fs::write(&file, content).unwrap();
    let path = file.display().to_string();
    let shape = if kind % 10 < 5 { Shape::mesh(path) } else { Shape::voxels(path, 1) };
    let Ok(solid) = Solid::new(&shape, &Default::default()) else { return };
    if let Ok(occupancy) = Occupancy::new(&solid, solid.bounds().size().max_element() / 3.0) {
        Skin::new(&solid, &Lattice::new(&occupancy));
    }
});
