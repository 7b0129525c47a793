//! The connected pieces of the softened parts, and how far they are from moving rigidly.

use std::collections::BTreeMap;

use glam::{DMat3, DVec3};
use piola_core::BoundaryBit;
use piola_core::prelude::*;
use piola_geometry::{Direction, DisjointSets, Lattice, Node, SurfacePoint};

use crate::Mechanics;
use crate::mechanics::Support;
use crate::spot::HostMatrix;
use crate::symbols::ramped;

/// A prescribed motion that is this near to a rigid one, relative to its size, strains nothing.
const RIGID: f64 = 1e-9;
/// Newton's iteration for a polar decomposition needs far fewer.
const POLAR_ITERATIONS: usize = 60;
/// Gives a flat set of points some thickness, relative to its size, so that it has a nearest rotation.
const THICKNESS: f64 = 1e-13;

/// For each piece, its nodes with the share of their cell that is stiff.
#[derive(Debug)]
pub(super) struct StiffPieces(Vec<BTreeMap<Node, f64>>);

/// The rigid displacement that is nearest to some weighted points and their displacements.
fn nearest_rigid(points: &[(f64, DVec3, DVec3)]) -> impl Fn(DVec3) -> DVec3 + use<> {
    let total: f64 = points.iter().map(|point| point.0).sum();
    let centre = points.iter().map(|point| point.0 * point.1).sum::<DVec3>() / total;
    let shift = points.iter().map(|point| point.0 * point.2).sum::<DVec3>() / total;
    let moment = |&(weight, point, moved): &(f64, DVec3, DVec3)| {
        let (arm, image) = (point - centre, (point - centre + moved - shift) * weight);
        DMat3::from_cols(image * arm.x, image * arm.y, image * arm.z)
    };
    let moments: DMat3 = points.iter().map(moment).sum();
    let size =
        moments.to_cols_array().map(f64::abs).iter().fold(f64::MIN_POSITIVE, |a, &b| a.max(b));
    // The cofactor supplies the normal of a flat set, and leaves the rotation of any other alone.
    let flat = moments / size;
    let [x, y, z] = [flat.x_axis, flat.y_axis, flat.z_axis];
    let mut turn =
        flat + DMat3::from_cols(y.cross(z), z.cross(x), x.cross(y)) + DMat3::IDENTITY * THICKNESS;
    for _ in 0..POLAR_ITERATIONS {
        turn = (turn + turn.inverse().transpose()) * 0.5;
    }
    move |point| shift + (turn - DMat3::IDENTITY) * (point - centre)
}

impl StiffPieces {
    pub fn new(stiff: &[usize], parts: &Parts, mesh: &Discretization) -> StiffPieces {
        let lattice = &*mesh.lattice;
        let share = |node: Node| stiff.iter().map(|&part| parts.fraction(node, part)).sum::<f64>();
        let nodes = || lattice.nodes().filter(|&node| share(node) > 0.0);
        let mut sets = DisjointSets::new(lattice.capacity());
        for node in nodes() {
            let joined = lattice.neighbours(node).filter(|&next| share(next) > 0.0);
            joined.for_each(|next| sets.join(node, next));
        }
        let mut pieces: BTreeMap<u32, BTreeMap<Node, f64>> = BTreeMap::new();
        for node in nodes() {
            pieces.entry(sets.root(node)).or_default().insert(node, share(node));
        }
        StiffPieces(pieces.into_values().collect())
    }

    /// Whether the supports of some piece may ask for a motion that is not rigid.
    pub fn are_forced(
        &self,
        mechanics: &Mechanics,
        bits: &Query<&BoundaryBit>,
        mesh: &Discretization,
    ) -> bool {
        self.0.iter().any(|piece| {
            let cuts = |support: &Support| -> Vec<SurfacePoint> {
                let links = mesh.links_of(bits.get(support.entity).map_or(0, |bit| bit.0));
                let links = links.map(|element| mesh.link(element));
                links.filter(|link| piece.contains_key(&link.node)).map(|link| link.cut).collect()
            };
            let touching = mechanics.supports.iter().map(|support| (support, cuts(support)));
            let (still, moving): (Vec<_>, Vec<_>) = touching
                .filter(|found| !found.1.is_empty())
                .partition(|found| found.0.displacement == Vector::default());
            match &moving[..] {
                [] => false,
                // A load factor may scale a rotation's displacement, and not its angle.
                [only] => ![0.5, 1.0].iter().all(|&factor| is_rigid(only, factor, &still)),
                _ => true,
            }
        })
    }

    /// The most that a piece departs from a rigid motion, over the largest displacement of the body.
    pub fn bending(&self, displacement: &[f64], lattice: &Lattice) -> f64 {
        let dim = lattice.dim();
        let moved = |node: Node| {
            let entry =
                |axis| if axis < dim { displacement[dim * node as usize + axis] } else { 0.0 };
            DVec3::from(std::array::from_fn(entry))
        };
        let place = |node: Node| lattice.cell(node).as_dvec3();
        let of_piece = |piece: &BTreeMap<Node, f64>| {
            let core = || piece.iter().map(|(&node, &share)| (node, share)).filter(|it| it.1 > 0.5);
            let weighted = |(node, share): (Node, f64)| (share.powi(16), place(node), moved(node));
            let rigid = nearest_rigid(&core().map(weighted).collect::<Vec<_>>());
            let misfit = |node: Node| moved(node) - rigid(place(node));
            let own = |(node, share): (Node, f64)| {
                // The soft share of a mixed cell shears freely, which moves its node too.
                let around = Direction::all(dim).filter_map(|way| lattice.neighbour(node, way));
                let slope =
                    around.map(|next| misfit(next).distance(misfit(node))).fold(0.0, f64::max);
                misfit(node).length() - 2.0 * (1.0 - share) * slope
            };
            core().map(own).fold(0.0, f64::max)
        };
        let farthest = lattice.nodes().map(|node| moved(node).length()).fold(0.0, f64::max);
        self.0.iter().map(of_piece).fold(0.0, f64::max) / farthest
    }
}

type Touch<'a> = (&'a Support, Vec<SurfacePoint>);

/// Whether one rigid motion suits a moving support at a load factor, and some that stand still.
fn is_rigid((support, cuts): &Touch<'_>, factor: f64, still: &[Touch<'_>]) -> bool {
    let mut term =
        HostMatrix::of_vector(support.directions * ramped(support.displacement, factor.into()));
    let points: Vec<_> =
        cuts.iter().map(|cut| (1.0, cut.point, term.vector(cut.point, cut.normal))).collect();
    let rigid = nearest_rigid(&points);
    let slack = RIGID * points.iter().map(|point| point.2.length()).fold(0.0, f64::max);
    let allows = |(support, cuts): &Touch<'_>| {
        let mut directions = HostMatrix::new(support.directions);
        cuts.iter().all(|cut| (directions.at(cut) * rigid(cut.point)).length() <= slack)
    };
    !support.displacement.0.iter().any(|entry| entry.depends_on(&[inputs::time()]))
        && points.iter().all(|point| rigid(point.1).distance(point.2) <= slack)
        && still.iter().all(allows)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_rigid_motion_of_a_rigid_one_is_itself_even_for_a_flat_set() {
        let turn = DMat3::from_axis_angle(DVec3::new(1.0, 2.0, 2.0) / 3.0, 2.5);
        let moved = |point: DVec3| turn * point - point + DVec3::X;
        let corners = [DVec3::ZERO, DVec3::X * 3.0, DVec3::Y, DVec3::Z * 0.5];
        for count in [3, 4] {
            let points: Vec<_> = corners[..count].iter().map(|&at| (1.0, at, moved(at))).collect();
            assert!(nearest_rigid(&points)(DVec3::ONE).distance(moved(DVec3::ONE)) < 1e-10);
        }
    }
}
