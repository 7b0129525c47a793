//! The broad phase: which faces may meet.

use glam::DVec3;
use rayon::prelude::*;
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

use super::Contact;
use crate::faces::Face;

/// Faces of two bodies cannot meet unless the cosine between their normals is below this; nor those of one.
const OPPOSED: [f64; 2] = [0.5, -0.1];
/// Faces of one body that do not look at each other at rest must have come this much closer.
const CLOSER: f64 = 0.6;
/// They do not if each lies behind the other, or one by this share of their distance.
const STEEP: f64 = 0.5;

/// A face in space.
pub(super) struct Moved<'a> {
    pub body: usize,
    pub face: &'a Face,
    pub center: DVec3,
    pub normal: DVec3,
    pub radius: f64,
}

impl Moved<'_> {
    /// About the least height of a point above it.
    pub fn clearance(&self, position: DVec3) -> f64 {
        (position - self.center).dot(self.normal) - 0.5 * self.radius
    }

    fn corners(&self, margin: f64) -> [[f64; 3]; 2] {
        [-1.0, 1.0].map(|side| (self.center + side * (self.radius + margin)).to_array())
    }

    fn may_meet(&self, other: &Moved<'_>, spacing: f64) -> bool {
        let (is_own, [a, b]) = (self.body == other.body, [self.face, other.face]);
        let way = b.center - a.center;
        let is_apart = || {
            let depths = [-way.dot(a.normal), way.dot(b.normal)];
            let is_behind =
                depths[0].min(depths[1]) > 0.0 || depths[0].max(depths[1]) > STEEP * way.length();
            !is_behind || self.center.distance(other.center) < CLOSER * spacing * way.length()
        };
        self.normal.dot(other.normal) < OPPOSED[usize::from(is_own)] && (!is_own || is_apart())
    }
}

impl<'a> Contact<'a> {
    pub(super) fn faces(&self) -> Vec<Moved<'a>> {
        let of_body = |body: usize| {
            let placement = &self.bodies[body];
            let moved = move |face: &'a Face| {
                let placed = placement.at(face.leaf, face.center);
                let squares = placed.gradient.transpose() * placed.gradient;
                let rows = squares.abs() * DVec3::ONE;
                let radius = face.radius * placement.member.spacing() * rows.max_element().sqrt();
                let normal = placed.area(face.normal).normalize_or_zero();
                Moved { body, face, center: placed.position, normal, radius }
            };
            let faces = placement.member.state.system.faces().0.par_iter().with_min_len(256);
            faces.map(moved).collect::<Vec<_>>()
        };
        let all = (0..self.bodies.len()).flat_map(of_body);
        all.filter(|it| it.center.is_finite() && it.radius.is_finite()).collect()
    }

    /// For each face, those that may lie within a distance of it, in front or behind.
    pub(super) fn candidates(
        &self,
        faces: &[Moved<'_>],
        [ahead, behind]: [f64; 2],
    ) -> Vec<Vec<usize>> {
        let boxed = |(k, face): (usize, &Moved<'_>)| {
            let [low, high] = face.corners(0.0);
            GeomWithData::new(Rectangle::from_corners(low, high), k)
        };
        let tree = RTree::bulk_load(faces.iter().enumerate().map(boxed).collect());
        let near = |own: &Moved<'_>| {
            let ([low, high], spacing) =
                (own.corners(ahead.max(behind)), self.bodies[own.body].member.spacing());
            let found = tree.locate_in_envelope_intersecting(AABB::from_corners(low, high));
            let fits = |&k: &usize| {
                let other = &faces[k];
                own.may_meet(other, spacing)
                    && other.clearance(own.center) < own.radius + ahead
                    && own.center.distance(other.center)
                        < own.radius + other.radius + ahead.max(behind)
            };
            let mut found: Vec<usize> = found.map(|it| it.data).filter(fits).collect();
            found.sort_unstable();
            found
        };
        faces.par_iter().with_min_len(256).map(near).collect()
    }
}
