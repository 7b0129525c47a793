//! What the tests share.

use piola_expr::Scope;
use piola_geometry::{CutCell, Lattice, Occupancy, Selection, ShapeError, Skin, Solid};

pub fn parse<T: serde::de::DeserializeOwned>(text: &str) -> T {
    let options =
        ron::Options::default().with_default_extension(ron::extensions::Extensions::IMPLICIT_SOME);
    options.from_str(text).unwrap()
}

/// The solid of a shape in RON, with one file beside it.
pub fn with_file(shape: &str, name: &str, content: &[u8]) -> Result<Solid, ShapeError> {
    let (folder, mut scope) = (tempfile::tempdir().unwrap(), Scope::default());
    std::fs::write(folder.path().join(name), content).unwrap();
    scope.folder = folder.path().into();
    Solid::new(&parse(shape), &scope)
}

pub fn built(shape: &str) -> Solid {
    Solid::new(&parse(shape), &Scope::default()).unwrap()
}

pub fn mesh(name: &str, content: impl AsRef<[u8]>) -> Result<Solid, ShapeError> {
    with_file(&format!("Mesh(path: {name:?})"), name, content.as_ref())
}

pub fn cut(solid: &Solid, spacing: f64) -> (Lattice, Skin) {
    let lattice = Lattice::new(&Occupancy::new(solid, spacing).unwrap());
    let skin = Skin::new(solid, &lattice);
    (lattice, skin)
}

#[track_caller]
pub fn assert_volume(solid: &Solid, spacing: f64, expected: f64, tolerance: f64) {
    let volume = cut(solid, spacing).1.volume();
    assert!((volume / expected - 1.0).abs() < tolerance, "{volume} is not {expected}");
}

pub fn selected_area(solid: &Solid, spacing: f64, selector: &str) -> f64 {
    let (lattice, skin) = cut(solid, spacing);
    let selection =
        Selection::new(&parse(selector), solid, &lattice, &skin, &Scope::default()).unwrap();
    let cells = skin
        .links
        .iter()
        .map(|link| CutCell::new(link, &skin, &lattice, solid, |at| selection.contains(at).into()));
    cells
        .flat_map(|cell| cell.shares)
        .map(|share| share.area * share.boundaries as f64)
        .sum::<f64>()
        * spacing
        * spacing
}
