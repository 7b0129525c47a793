//! The surface as facets that keep its sharp edges.

use glam::{DMat3, DVec3};
use rayon::prelude::*;

use super::{Link, Skin, Vertex};
use crate::Solid;

/// The closest points of the vertices. Where the links around one cut planes that meet in a sharp edge, the
/// point moves onto that edge, which the nearest point of the surface would miss.
pub(super) fn outline(
    solid: &Solid,
    links: &[Link],
    vertices: &[Vertex],
    spacing: f64,
) -> Vec<DVec3> {
    let mut planes = vec![(DMat3::ZERO, DVec3::ZERO); vertices.len()];
    for link in links {
        for &vertex in link.corners() {
            let (n, (spread, pull)) = (link.cut.normal, &mut planes[vertex as usize]);
            *spread += DMat3::from_cols(n * n.x, n * n.y, n * n.z);
            *pull += n * n.dot(link.cut.point - vertices[vertex as usize].closest_point());
        }
    }
    let place = |(vertex, (spread, pull)): (&Vertex, (DMat3, DVec3))| {
        // The ridge holds the point still along directions in which the normals hardly differ.
        let soft = (spread + DMat3::IDENTITY * 0.05).inverse();
        let shift = (0..3).fold(DVec3::ZERO, |shift, _| shift + soft * (pull - spread * shift));
        let on_edge = (0.02 * spacing..spacing).contains(&shift.length());
        let landed = on_edge
            .then(|| solid.closest_points(vertex.closest_point() + shift, 0.1 * spacing, spacing));
        landed
            .and_then(|contacts| contacts.first().map(|at| at.point))
            .unwrap_or(vertex.closest_point())
    };
    vertices.par_iter().zip(planes).map(place).collect()
}

impl Skin {
    /// The volume that the outline encloses; in the plane, the area.
    pub fn volume(&self) -> f64 {
        let corner = |&vertex: &u32| self.outline[vertex as usize] - self.bounds.center();
        let cone = |link: &Link| match link.corners() {
            [a, b, c, d] => {
                let [a, b, c, d] = [a, b, c, d].map(corner);
                (a + b + c + d).dot((c - a).cross(d - b)) / 24.0
            }
            [a, b, ..] => 0.5 * corner(a).cross(corner(b)).z,
            _ => 0.0,
        };
        self.links.iter().map(cone).sum()
    }
}
