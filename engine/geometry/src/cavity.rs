//! The walls of sealed cavities.

use std::collections::VecDeque;

use glam::{DVec3, IVec3};

use crate::patch::{LinkSet, connect, nearest_link};
use crate::{Direction, Lattice, Skin, SurfacePoint};

/// Cuts with more planes than this are not flat, and seal nothing.
const MOST_PLANES: usize = 16;

/// For each link, whether its connected part of the skin faces inwards, so that it encloses a negative volume.
fn facing_inwards(skin: &Skin, lattice: &Lattice) -> Vec<bool> {
    let (roots, mut volumes) = (connect(skin, |_, _| true), vec![0i64; skin.links.len()]);
    for (link, &root) in skin.links.iter().zip(&roots).filter(|it| it.0.direction.axis() == 0) {
        let face = lattice.cell(link.node).x + link.direction.sign().max(0);
        volumes[root as usize] += i64::from(face * link.direction.sign());
    }
    roots.iter().map(|&root| volumes[root as usize] < 0).collect()
}

fn height(plane: &SurfacePoint, x: DVec3) -> f64 {
    plane.normal.dot(x - plane.point)
}

/// A point of each plane that some cut points lie in.
fn planes(cuts: impl Iterator<Item = SurfacePoint>, spacing: f64) -> Vec<SurfacePoint> {
    let mut planes = Vec::new();
    for cut in cuts {
        let holds = |plane: &SurfacePoint| {
            plane.normal.dot(cut.normal) > 0.99 && height(plane, cut.point).abs() < 0.1 * spacing
        };
        if !planes.iter().any(holds) {
            planes.push(cut);
        }
        if planes.len() > MOST_PLANES {
            return Vec::new();
        }
    }
    planes
}

/// For each link, whether no way leads from it to the outside without crossing the solid or a plane.
fn shut_in(skin: &Skin, lattice: &Lattice, planes: &[SurfacePoint]) -> Vec<bool> {
    let (dim, spacing) = (lattice.dim(), lattice.spacing());
    let margin = IVec3::new(1, 1, i32::from(dim == 3));
    let (first, size) = (lattice.lowest_cell() - margin, lattice.size() + 2 * margin);
    let number = |cell: IVec3| {
        let (at, size) = ((cell - first).as_usizevec3(), size.as_usizevec3());
        (at.z * size.y + at.y) * size.x + at.x
    };
    let is_void = |cell: IVec3| {
        let center = (cell.as_dvec3() + 0.5 * margin.as_dvec3()) * spacing;
        cell.cmpge(first).all()
            && cell.cmplt(first + size).all()
            && lattice.node_at(cell).is_none()
            && planes.iter().all(|plane| height(plane, center) < 0.0)
    };
    let (mut is_reached, mut front) =
        (vec![false; size.as_usizevec3().element_product()], VecDeque::new());
    let mut reach = |cell: IVec3, front: &mut VecDeque<IVec3>| {
        if is_void(cell) && !std::mem::replace(&mut is_reached[number(cell)], true) {
            front.push_back(cell);
        }
    };
    for way in Direction::all(dim) {
        let mut side = size;
        side[way.axis()] = 1;
        let corner = first + way.step().max(IVec3::ZERO) * (size - 1);
        for k in 0..side.element_product() {
            reach(
                corner + IVec3::new(k % side.x, k / side.x % side.y, k / (side.x * side.y)),
                &mut front,
            );
        }
    }
    while let Some(cell) = front.pop_front() {
        Direction::all(dim).for_each(|way| reach(cell + way.step(), &mut front));
    }
    let beyond = skin.links.iter().map(|link| lattice.cell(link.node) + link.direction.step());
    beyond.map(|cell| is_void(cell) && !is_reached[number(cell)]).collect()
}

/// The walls of all cavities that the solid and the planes of its cuts seal, or of the one nearest to a point.
pub(crate) fn walls<'a>(
    skin: &'a Skin,
    lattice: &Lattice,
    is_cut: impl Fn(&SurfacePoint) -> bool,
    near: Option<DVec3>,
) -> LinkSet<'a> {
    let mut sealed = facing_inwards(skin, lattice);
    let planes = planes(skin.links.iter().map(|link| link.cut).filter(&is_cut), lattice.spacing());
    let roots = connect(skin, |a, b| !is_cut(a) && !is_cut(b));
    if !planes.is_empty() {
        let shut_in = shut_in(skin, lattice, &planes);
        // At a rim a link of the wall may end beyond the plane, so each connected wall decides as one.
        let mut votes = vec![0i64; roots.len()];
        (0..roots.len()).for_each(|k| votes[roots[k] as usize] += if shut_in[k] { 1 } else { -1 });
        for (k, link) in skin.links.iter().enumerate() {
            sealed[k] |= votes[roots[k] as usize] > 0 && !is_cut(&link.cut);
        }
    }
    if let Some(link) = near.and_then(|x| nearest_link(skin, x, |k| sealed[k])) {
        (0..roots.len()).for_each(|k| sealed[k] &= roots[k] == roots[link]);
    }
    LinkSet::new(skin, lattice.spacing(), |k| sealed[k])
}
