//! The surface of a body on its lattice: the cut points of its links, in small clusters.

use std::collections::BTreeMap;

use glam::{DMat3, DVec3};
use piola_core::prelude::*;
use piola_tangent::Touch;
use rstar::RTree;
use rstar::primitives::GeomWithData;

/// The cells along the box of a cluster, and the cosine of the most that its normals differ from the first.
const SIDE: f64 = 4.0;
const FLAT: f64 = 0.87;
/// A link takes the values of the nearest point of contact within this many cells, if the cosine between their normals is above the second figure.
const BESIDE: (f64, f64) = (0.8, 0.5);

#[derive(Component)]
pub(crate) struct Surface {
    pub mesh: Discretization,
    /// That of the cut cell of each link, in cells. It is negative where the surface folds over.
    areas: Vec<f32>,
    /// Whether an edge or a tight curve lies at each link.
    is_sharp: Vec<bool>,
    pub clusters: Vec<Cluster>,
}

pub(crate) struct Cluster {
    pub links: Vec<u32>,
    /// The most central of them, and how far the others lie from it.
    pub center: usize,
    pub radius: f64,
}

/// The deformed area vector of a unit of undeformed area.
pub(crate) fn deformed_area(gradient: DMat3, normal: DVec3) -> DVec3 {
    gradient.inverse().transpose() * normal * gradient.determinant()
}

impl Surface {
    pub fn new(mesh: &Discretization) -> Surface {
        let (mut areas, mut boxes) =
            (vec![0.0; mesh.link_elements()], BTreeMap::<_, Vec<Vec<u32>>>::new());
        let cut = |link: u32| mesh.link(link as usize).cut;
        let mut at_vertices = vec![(DVec3::ZERO, 0.0); mesh.skin.vertices.len()];
        for link in mesh.links() {
            areas[link] = mesh.cell(link).shares.iter().map(|it| it.area).sum::<f64>() as f32;
            let own = mesh.link(link).cut;
            let place = (own.point / (SIDE * mesh.spacing())).floor().as_ivec3().to_array();
            let clusters = boxes.entry(place).or_default();
            match clusters.iter_mut().find(|it| cut(it[0]).normal.dot(own.normal) > FLAT) {
                Some(cluster) => cluster.push(link as u32),
                None => clusters.push(vec![link as u32]),
            }
            for &vertex in mesh.link(link).corners() {
                let sum = &mut at_vertices[vertex as usize];
                *sum = (sum.0 + own.normal, sum.1 + 1.0);
            }
        }
        let is_sharp = |link: usize| {
            let sums = mesh.link(link).corners().iter().map(|&it| at_vertices[it as usize]);
            sums.into_iter().any(|(sum, count)| sum.length() < 0.98 * count)
        };
        let cluster = |links: Vec<u32>| {
            let mean = links.iter().map(|&it| cut(it).point).sum::<DVec3>() / links.len() as f64;
            let distance = |link: &u32| cut(*link).point.distance_squared(mean);
            let center = links
                .iter()
                .copied()
                .min_by(|a, b| distance(a).total_cmp(&distance(b)))
                .unwrap_or_default();
            let radius = links
                .iter()
                .map(|&it| cut(it).point.distance(cut(center).point))
                .fold(0.0, f64::max);
            Cluster { links, center: center as usize, radius }
        };
        Surface {
            is_sharp: (0..areas.len()).map(is_sharp).collect(),
            areas,
            clusters: boxes.into_values().flatten().map(cluster).collect(),
            mesh: mesh.clone(),
        }
    }

    pub fn point(&self, link: usize) -> DVec3 {
        self.mesh.link(link).cut.point
    }

    pub fn normal(&self, link: usize) -> DVec3 {
        self.mesh.link(link).cut.normal
    }

    /// That of a link's cut cell, in cells.
    pub fn area(&self, link: usize) -> f64 {
        self.areas[link].into()
    }

    pub fn is_sharp(&self, link: usize) -> bool {
        self.is_sharp[link]
    }

    /// Each link that has one of some points beside it, with the nearest.
    pub fn beside<'a>(&self, touches: &'a [Touch]) -> Vec<(usize, &'a Touch)> {
        let tree = RTree::bulk_load(
            touches.iter().map(|it| GeomWithData::new(it.point.to_array(), it)).collect(),
        );
        let nearest = |link: usize| {
            let (point, reach) = (self.point(link), BESIDE.0 * self.mesh.spacing());
            let near =
                tree.locate_within_distance(point.to_array(), reach * reach).map(|it| it.data);
            let near = near.filter(|it| it.normal.dot(self.normal(link)) > BESIDE.1);
            Some((
                link,
                near.min_by(|a, b| a.point.distance(point).total_cmp(&b.point.distance(point)))?,
            ))
        };
        self.mesh.links().filter_map(nearest).collect()
    }
}
