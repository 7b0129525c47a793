//! Telling the user where the lattice is not true to the shape.

use piola_geometry::{Flaw, Flaws, Lattice, Pieces, Skin, Solid};

use super::discretization::describe;
use crate::BodyReport;

/// Also says whether the lattice loses or joins anything.
pub(super) fn warn(
    solid: &Solid,
    lattice: &Lattice,
    skin: &Skin,
    pieces: &Pieces,
    report: &mut BodyReport<'_>,
) -> bool {
    solid.warnings().iter().for_each(|warning| report.warn(warning));
    let (flaws, mut has_flaws) = (Flaws::new(solid, lattice, skin), false);
    for (flaw, what, cells_needed) in [
        (
            flaws.thin_walls,
            "a wall is too thin for the lattice, so its stiffness and stress are unreliable",
            4.0,
        ),
        (flaws.missed_walls, "a wall or a connection passes between the nodes and is lost", 4.0),
        (
            flaws.closed_gaps,
            "a gap passes between the nodes and is closed, which bonds its sides",
            2.0,
        ),
    ] {
        if let Some(Flaw { place, width, cells, .. }) = flaw {
            has_flaws = true;
            let (place, spacing) = (describe(lattice, place), width / cells_needed);
            report.warn(format!("{what}: it is {width:.2e} across at {place}, over about {cells:.0} cells; a spacing of {spacing:.1e} resolves it"));
        }
    }
    let sizes = pieces.sizes();
    let smallest = (0..sizes.len()).min_by_key(|&piece| sizes[piece]).filter(|_| sizes.len() > 1);
    if let Some(node) =
        smallest.and_then(|piece| lattice.nodes().find(|&node| pieces.of(node) == piece))
    {
        report.warn(format!(
            "the body is in {} separate pieces on this lattice; the smallest has {} nodes, at {}. If they should be connected, lower the spacing",
            sizes.len(),
            sizes[pieces.of(node)],
            describe(lattice, lattice.position(node)),
        ));
    }
    has_flaws
}
