//! The nodes of a fluid that lie near the surface of a solid, each with its closest point there.

use glam::{DVec3, IVec3};
use piola_core::prelude::*;
use piola_geometry::Node;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::cuts;
use super::surface::{Surface, Weights};
use crate::collision::VelocitySet;

/// The surface may move by this many cells before the band is sought again.
const SLACK: f64 = 0.25;
/// The band reaches this many cells into the solid and into the fluid: one diagonal link, and one and a half.
const REACH: [f64; 2] = [1.42 + SLACK, 2.13 + SLACK];
/// Nearer than this many cells, the way to the closest point says little of the normal.
const ON_SURFACE: f64 = 0.05;
/// No face counts as wider than this many cells, however a solid that fails has torn it.
const WIDEST_FACE: f64 = 16.0;

pub(super) const NO_SLOT: u32 = u32::MAX;

/// A node of the band. It follows the plane through its closest point, which moves with the solid.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Slot {
    pub node: Node,
    pub face: u32,
    pub weights: Weights,
    pub position: DVec3,
    pub normal: DVec3,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Band {
    pub slots: Vec<Slot>,
    /// For each slot and direction, the next one.
    pub neighbours: Vec<u32>,
    /// For each slot, whether an edge lies between it and a neighbour.
    pub is_near_edge: Vec<bool>,
    /// The faces that look into the fluid's shape.
    pub wet_faces: Vec<u32>,
    /// Where the vertices were.
    searched: Vec<DVec3>,
}

/// A box of cells.
struct Window {
    low: IVec3,
    size: IVec3,
}

impl Window {
    /// The cells of a fluid whose nodes lie within a distance of some bounds.
    fn new([min, max]: [DVec3; 2], reach: f64, mesh: &Discretization) -> Window {
        let (bounds, spacing) = (mesh.skin.bounds, mesh.spacing());
        let mut low = ((min - reach).max(bounds.min) / spacing - 0.5).ceil().as_ivec3();
        let mut high = ((max + reach).min(bounds.max) / spacing - 0.5).floor().as_ivec3();
        if mesh.dim() == 2 {
            (low.z, high.z) = (0, 0);
        }
        Window { low, size: (high.saturating_sub(low) + 1).max(IVec3::ZERO) }
    }

    fn cells(&self) -> impl Iterator<Item = IVec3> + use<> {
        let Window { low, size } = *self;
        (0..size.z).flat_map(move |z| {
            (0..size.y).flat_map(move |y| (0..size.x).map(move |x| low + IVec3::new(x, y, z)))
        })
    }

    fn number(&self, cell: IVec3) -> Option<usize> {
        let (at, size) = ((cell - self.low).as_uvec3(), self.size.as_uvec3());
        at.cmplt(size).all().then(|| {
            (at.z as usize * size.y as usize + at.y as usize) * size.x as usize + at.x as usize
        })
    }
}

/// A solid's surface as it stands, beside a fluid.
struct Search<'a> {
    surface: &'a Surface,
    positions: &'a [DVec3],
    mesh: &'a Discretization,
    is_wet: Vec<bool>,
    normals: Vec<DVec3>,
}

impl Search<'_> {
    /// Walks from a face to the closest one.
    fn slot(&self, node: Node, mut face: u32) -> Option<Slot> {
        let (surface, position) = (self.surface, self.mesh.lattice.position(node));
        let closest =
            |face: u32| surface.closest(&surface.faces[face as usize], position, self.positions);
        let (mut best, mut tried) = (closest(face), vec![face]);
        loop {
            let start = face;
            for &other in
                surface.faces[start as usize].corners.iter().flat_map(|&it| &surface.faces_at[it])
            {
                if self.is_wet[other as usize] && !tried.contains(&other) {
                    tried.push(other);
                    let found = closest(other);
                    (best, face) = if found.0 < best.0 { (found, other) } else { (best, face) };
                }
            }
            if face == start {
                break;
            }
        }
        let at =
            |values: &[DVec3]| surface.interpolate(&surface.faces[face as usize], &best.1, values);
        let (offset, outward) =
            ((position - at(self.positions)) / self.mesh.spacing(), at(&self.normals));
        let (distance, is_outside) = (offset.length(), offset.dot(outward) >= 0.0);
        let normal = match distance > ON_SURFACE {
            true => offset / if is_outside { distance } else { -distance },
            false => outward.normalize_or_zero(),
        };
        (distance < REACH[usize::from(is_outside)]).then_some(Slot {
            node,
            face,
            weights: best.1,
            position,
            normal,
        })
    }
}

impl Band {
    pub fn is_stale(&self, positions: &[DVec3], cell: f64) -> bool {
        let limit = (SLACK * cell).powi(2);
        self.searched.is_empty()
            || positions.iter().zip(&self.searched).any(|(a, b)| a.distance_squared(*b) > limit)
    }

    /// The band of a surface with its vertices at these positions, in a fluid.
    pub fn new(
        surface: &Surface,
        positions: &[DVec3],
        mesh: &Discretization,
        set: &VelocitySet,
    ) -> Band {
        let (cell, mut normals, mut is_wet) =
            (mesh.spacing(), vec![DVec3::ZERO; positions.len()], Vec::new());
        for face in &surface.faces {
            let area = surface.area(face, positions);
            surface.distribute(face, &[1.0; 4], area, &mut normals);
            is_wet.push(mesh.solid.contains(
                surface.center(face, positions) + area.normalize_or_zero() * (ON_SURFACE * cell),
            ));
        }
        normals.iter_mut().for_each(|it| *it = it.normalize_or_zero());
        let wet_faces: Vec<u32> = (0..).zip(&is_wet).filter(|it| *it.1).map(|it| it.0).collect();
        let around = |points: &mut dyn Iterator<Item = DVec3>| {
            points.fold([DVec3::MAX, DVec3::MIN], |[min, max], it| [min.min(it), max.max(it)])
        };
        let window = Window::new(around(&mut positions.iter().copied()), REACH[1] * cell, mesh);

        // Each cell starts from the face whose centre is nearest.
        let mut nearest =
            vec![(f32::MAX, NO_SLOT); window.size.as_u64vec3().element_product() as usize];
        for &number in &wet_faces {
            let face = &surface.faces[number as usize];
            let (center, bounds) = (
                surface.center(face, positions),
                around(&mut face.corners.iter().map(|&it| positions[it])),
            );
            let bounds =
                bounds.map(|it| it.clamp(center - WIDEST_FACE * cell, center + WIDEST_FACE * cell));
            let (middle, farthest) = (
                center / cell - 0.5,
                (REACH[1] + bounds[0].distance(bounds[1]) / cell).powi(2) as f32,
            );
            let middle = middle.with_z(if set.dim == 2 { 0.0 } else { middle.z });
            Window::new(bounds, REACH[1] * cell, mesh).cells().for_each(|near| {
                let distance = near.as_dvec3().distance_squared(middle) as f32;
                if let Some(known) = window
                    .number(near)
                    .map(|it| &mut nearest[it])
                    .filter(|it| distance < it.0.min(farthest))
                {
                    *known = (distance, number);
                }
            });
        }
        let found = window.cells().zip(&nearest).filter(|it| it.1.1 != NO_SLOT);
        let starts: Vec<(Node, u32)> =
            found.filter_map(|(near, it)| Some((mesh.lattice.node_at(near)?, it.1))).collect();
        let search = Search { surface, positions, mesh, is_wet, normals };
        let slots: Vec<Slot> = starts
            .par_iter()
            .with_min_len(512)
            .filter_map(|&(node, face)| search.slot(node, face))
            .collect();

        let mut numbers = vec![NO_SLOT; nearest.len()];
        let cells: Vec<IVec3> = slots.iter().map(|it| mesh.lattice.cell(it.node)).collect();
        cells
            .iter()
            .filter_map(|&it| window.number(it))
            .zip(0..)
            .for_each(|(place, slot)| numbers[place] = slot);
        let beside = cells
            .iter()
            .flat_map(|&own| set.steps[..set.directions.len()].iter().map(move |&step| own + step));
        let neighbours: Vec<u32> =
            beside.map(|it| window.number(it).map_or(NO_SLOT, |place| numbers[place])).collect();
        let is_turned = |(own, around): (&Slot, &[u32])| {
            around
                .iter()
                .filter_map(|&it| slots.get(it as usize))
                .any(|it| cuts::has_edge([it, own]))
        };
        let is_near_edge =
            slots.iter().zip(neighbours.chunks(set.directions.len())).map(is_turned).collect();
        Band { slots, neighbours, is_near_edge, wet_faces, searched: positions.to_vec() }
    }

    /// How far each node lies outside the solid.
    pub fn distances(&self, surface: &Surface, positions: &[DVec3]) -> Vec<f64> {
        let closest = |slot: &Slot| {
            surface.interpolate(&surface.faces[slot.face as usize], &slot.weights, positions)
        };
        self.slots.iter().map(|slot| (slot.position - closest(slot)).dot(slot.normal)).collect()
    }
}
