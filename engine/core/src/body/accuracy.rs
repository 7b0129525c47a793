//! Choosing the spacing for an accuracy.
//!
//! The lattice must resolve every wall, gap and region. What error is left lies at corners, where the physics refines.

use bevy_ecs::prelude::*;
use piola_geometry::{Flaws, Lattice, Occupancy, Skin, Solid};

use super::memory::{available_bytes, estimate_nodes};

/// The cells across a mean wall, times the root of the accuracy, in 2D and 3D.
const WALL: [f64; 2] = [0.6, 0.4];
/// The least nodes, times the accuracy, so that a compact body has smooth fields too.
const NODES: [f64; 2] = [30.0, 80.0];
/// The least cells across any wall or region, and across a gap.
const LEAST_CELLS: [f64; 2] = [3.0, 1.5];
/// Single thin places may multiply the nodes by this, since a cusp is never resolved.
const MOST_GROWTH: f64 = 8.0;
/// The cells along the body in the first trial, and the most that a trial divides the spacing by.
const FIRST_CELLS: f64 = 16.0;
const LONGEST_STEP: f64 = 2.0;
/// A generous guess at the bytes for each node.
const NODE_BYTES: f64 = 2000.0;

/// The relative error that a body's forces and displacements are to have, if the scene asks for one.
#[derive(Component, Clone, Copy, Debug)]
pub struct Accuracy(pub f64);

/// Marks a body whose physics minds its [`Accuracy`]. Set-up refuses one that lacks it.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct MindsAccuracy;

/// The cells across the mean wall of the part of a lattice that lies in a region.
fn cells_across(region: &Solid, lattice: &Lattice) -> f64 {
    let holds = |&node: &u32| region.contains(lattice.position(node));
    let open = |node: u32| 2 * lattice.dim() - lattice.neighbours(node).filter(holds).count();
    let (nodes, faces) =
        lattice.nodes().filter(holds).fold((0, 0), |it, node| (it.0 + 1, it.1 + open(node)));
    2.0 * f64::from(nodes) / faces.max(1) as f64
}

/// The factors by which a lattice is too coarse: as a whole, and at single places.
fn shortfall(solid: &Solid, regions: &[Solid], accuracy: f64, lattice: &Lattice) -> [f64; 2] {
    let (dim, skin, nodes) = (solid.dim(), Skin::new(solid, lattice), lattice.node_count() as f64);
    let wall = WALL[dim - 2] / accuracy.sqrt() * skin.links.len() as f64 / (2.0 * nodes);
    let flaws = Flaws::new(solid, lattice, &skin);
    let [least, gap] = LEAST_CELLS;
    let flaws = [(flaws.thin_walls, least), (flaws.missed_walls, least), (flaws.closed_gaps, gap)];
    let flaws = flaws
        .into_iter()
        .filter_map(|(flaw, cells)| Some((cells * lattice.spacing() / flaw?.width).max(1.2)));
    let regions = regions.iter().map(|region| least / cells_across(region, lattice));
    let count = (NODES[dim - 2] / accuracy / nodes).powf(1.0 / dim as f64);
    [wall.max(count), flaws.chain(regions).fold(0.0, f64::max)]
}

/// The spacing for a shape with some regions, as far as the memory allows.
pub(super) fn spacing(solid: &Solid, regions: &[Solid], accuracy: f64) -> f64 {
    let (length, mut cells) = (solid.bounds().size().max_element(), FIRST_CELLS);
    let mut most = available_bytes().min(1e11) / NODE_BYTES;
    loop {
        let occupancy = Occupancy::new(solid, length / cells).ok().filter(|it| it.count() > 0);
        let [whole, local] = occupancy.as_ref().map_or([LONGEST_STEP; 2], |occupancy| {
            shortfall(solid, regions, accuracy, &Lattice::new(occupancy))
        });
        if whole <= 1.0 {
            most = most.min(MOST_GROWTH * estimate_nodes(solid, length / cells));
        }
        let next = (cells * whole.max(local).min(LONGEST_STEP)).ceil();
        // An empty shape has no nodes at any spacing, and is refused later.
        let is_hopeless = occupancy.is_none() && next.powi(solid.dim() as i32) > 1e7;
        if next <= cells || is_hopeless || estimate_nodes(solid, length / next) > most {
            return length / cells;
        }
        cells = next;
    }
}
