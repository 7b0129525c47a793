//! The narrow phase: how deep each point of a surface lies in something else.

use glam::{DMat3, DVec3};
use piola_core::prelude::Matrix;
use piola_geometry::Solid;
use rayon::prelude::*;

use super::Contact;
use super::candidates::Moved;
use super::placement::Placed;
use crate::element::Sample;
use crate::surroundings::{Pairing, Party, RigidPart};

/// A point is followed this many cells into an obstacle or a body.
const DEEPEST: f64 = 3.0;
/// Faces are paired down to this depth.
const PAIRED: f64 = 1.0;
/// In a crease, a point that is traced to within the first of these cells of itself has met nothing, and from the second on it
/// counts in full. So it does between these cosines of the two normals. A jump of its force would leave no equilibrium.
const ITSELF: [f64; 2] = [0.05, 0.3];
const OPPOSED: [f64; 2] = [-0.3, -0.7];
/// Surfaces that start within this many cells can be tied.
const TIE: f64 = 0.25;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Target {
    /// One of the obstacles of the point's body.
    Obstacle(usize),
    /// A body, and a leaf of it.
    Body(usize, usize),
}

/// A point of a surface beside or within something else.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Gap {
    /// Negative if it lies outside.
    pub depth: f64,
    pub(super) body: usize,
    pub(super) leaf: usize,
    /// The point in the body's cells, and its number.
    pub(super) point: DVec3,
    pub(super) number: usize,
    /// Its undeformed area and normal.
    pub(super) area: f64,
    pub(super) own_normal: DVec3,
    /// The share of its spring that counts.
    pub(super) share: f64,
    pub(super) placed: Placed,
    pub(super) target: Target,
    pub(super) pairing: Pairing,
    /// Where it lies in the undeformed target, and the outward normal of the nearest surface there.
    pub(super) rest: DVec3,
    pub(super) normal: DVec3,
    /// The target's deformation gradient, and where that point of it is. Only a tie keeps the two points apart.
    pub(super) gradient: DMat3,
    pub(super) partner: DVec3,
}

impl Gap {
    /// The body, the leaf and the point that bear its reaction.
    pub(super) fn master(&self, contact: &Contact<'_>) -> Option<(usize, usize, DVec3)> {
        let Target::Body(body, leaf) = self.target else { return None };
        Some((body, leaf, contact.bodies[body].member.grid().in_cells(self.rest)))
    }

    pub(super) fn obstacle<'a>(&self, contact: &Contact<'a>) -> Option<&'a RigidPart> {
        let Target::Obstacle(k) = self.target else { return None };
        Some(&contact.bodies[self.body].member.surroundings().obstacles[k])
    }

    pub(super) fn party(&self, contact: &Contact<'_>) -> Party {
        match self.target {
            Target::Obstacle(_) => Party::Obstacle(self.obstacle(contact).map_or(0, |it| it.bit)),
            Target::Body(body, _) => Party::Body(contact.bodies[body].member.surroundings().body),
        }
    }

    /// How the depth falls as the point moves.
    pub(super) fn slope(&self) -> DVec3 {
        self.gradient.inverse().transpose() * self.normal
    }
}

/// The depth of a point in a solid and the outward normal, if it lies no further outside than `ahead`. One deeper than `behind` has
/// that depth and no normal.
pub(super) fn depth_in(
    solid: &Solid,
    point: DVec3,
    [ahead, behind]: [f64; 2],
    cell: f64,
) -> Option<(f64, DVec3)> {
    let is_inside = solid.contains(point);
    let reach = Some(if is_inside { behind } else { ahead }).filter(|&it| it > 0.0)?;
    let closest = solid.closest_points(point, reach, cell);
    let Some(nearest) = closest.first() else { return is_inside.then_some((behind, DVec3::ZERO)) };
    let outwards = (point - nearest.point) * if is_inside { -1.0 } else { 1.0 };
    // Beside an edge the nearest point belongs to several faces.
    let is_at_edge = closest.len() > 1 && outwards.length() > 1e-9 * cell;
    let normal = if is_at_edge { outwards.normalize() } else { nearest.normal };
    Some((normal.dot(nearest.point - point), normal))
}

impl Contact<'_> {
    /// The points that lie in something, or within a distance of it.
    pub fn gaps(&self, ahead: f64) -> Vec<Gap> {
        let (faces, cell) = (self.faces(), self.cell());
        let is_tied = |body: usize| {
            self.bodies[body].member.surroundings().pairings.iter().any(|it| it.1.is_tied)
        };
        let slack = if (0..self.bodies.len()).any(is_tied) { PAIRED * cell } else { 0.0 };
        let candidates =
            self.candidates(&faces, [ahead.max(slack), self.allowance + PAIRED * cell]);
        let held: Vec<u64> = self
            .bodies
            .iter()
            .map(|it| {
                let supports = it.member.state.system.problem.supports.iter();
                supports
                    .filter(|it| it.directions == Matrix::identity())
                    .fold(0, |all, it| all | it.bit)
            })
            .collect();
        let reach = [ahead, self.allowance + DEEPEST * cell];
        let of_face = |(own, others): (&Moved<'_>, &Vec<usize>)| {
            let others: Vec<&Moved<'_>> = others.iter().map(|&k| &faces[k]).collect();
            self.gaps_of(own, &others, reach)
        };
        let free = faces.par_iter().zip(&candidates).with_min_len(64);
        free.filter(|it| it.0.face.bits & held[it.0.body] == 0).flat_map_iter(of_face).collect()
    }

    fn gaps_of(&self, own: &Moved<'_>, others: &[&Moved<'_>], reach: [f64; 2]) -> Vec<Gap> {
        let (placement, mut gaps) = (&self.bodies[own.body], Vec::new());
        let (member, cell) = (&placement.member, placement.member.spacing());
        let is_near = |&(k, it): &(usize, &RigidPart)| {
            let center = placement.poses[k].inverse().transform_point3(own.center);
            it.bit & own.face.bits != 0
                && (it.solid.contains(center)
                    || !it.solid.closest_points(center, own.radius + reach[0], cell).is_empty())
        };
        let obstacles: Vec<_> =
            member.surroundings().obstacles.iter().enumerate().filter(is_near).collect();
        if obstacles.is_empty() && others.is_empty() {
            return gaps;
        }
        for (number, sample) in own.face.points(member.space()) {
            let placed = placement.at(own.face.leaf, sample.point);
            let blank = Gap {
                depth: 0.0,
                body: own.body,
                leaf: own.face.leaf,
                point: sample.point,
                number,
                area: placement.area(sample),
                own_normal: sample.normals[1],
                share: 1.0,
                placed,
                target: Target::Obstacle(0),
                pairing: Pairing::default(),
                rest: DVec3::ZERO,
                normal: DVec3::ZERO,
                gradient: DMat3::IDENTITY,
                partner: placed.position,
            };
            for &(k, obstacle) in &obstacles {
                let pose = placement.poses[k];
                let rest = pose.matrix3.transpose() * (placed.position - pose.translation);
                gaps.extend(depth_in(&obstacle.solid, rest, reach, cell).map(|(depth, normal)| {
                    Gap {
                        depth: depth - self.allowance,
                        target: Target::Obstacle(k),
                        pairing: Pairing { friction: obstacle.friction, is_tied: false },
                        rest,
                        normal,
                        gradient: pose.matrix3,
                        ..blank
                    }
                }));
            }
            for of_body in others.chunk_by(|a, b| a.body == b.body) {
                gaps.extend(self.gap_to(blank, sample, of_body, reach));
            }
        }
        gaps
    }

    /// The gap of a point to the body that has some faces.
    fn gap_to(
        &self,
        own: Gap,
        sample: &Sample,
        faces: &[&Moved<'_>],
        reach: [f64; 2],
    ) -> Option<Gap> {
        let (body, position) = (faces[0].body, own.placed.position);
        let (other, member) = (&self.bodies[body], &self.bodies[own.body].member);
        let (grid, solid) = (other.member.grid(), &other.member.mesh.solid);
        let pairing = member.surroundings().pairing(other.member.surroundings().body);
        if pairing.is_tied {
            let (rest, tolerance) = (member.grid().in_scene(sample.point), TIE * grid.spacing);
            let found = depth_in(solid, rest, [tolerance; 2], grid.spacing);
            if let Some((_, normal)) = found.filter(|it| it.1.dot(own.own_normal) < -0.5) {
                let point = grid.in_cells(rest);
                let leaf = other.member.space().locate(point - normal * TIE, None)?;
                let Placed { position: partner, gradient, .. } = other.at(leaf, point);
                let target = Target::Body(body, leaf);
                return Some(Gap { target, pairing, rest, normal, gradient, partner, ..own });
            }
        }
        let distances = faces.iter().map(|it| (it.center.distance(position) - it.radius, it));
        let (distance, nearest) = distances.min_by(|a, b| a.0.total_cmp(&b.0))?;
        if nearest.clearance(position) > reach[0] || distance > reach[1] {
            return None;
        }
        let (leaf, point, placed) =
            other.trace(position, (nearest.face.leaf, nearest.face.center))?;
        if body == own.body && point.distance(own.point) < ITSELF[0] {
            return None;
        }
        let rest = grid.in_scene(point);
        let (depth, normal) = depth_in(solid, rest, reach, grid.spacing)?;
        let [theirs, ours] =
            [placed.area(normal), own.placed.area(own.own_normal)].map(DVec3::normalize_or_zero);
        let rise =
            |value: f64, [from, to]: [f64; 2]| ((value - from) / (to - from)).clamp(0.0, 1.0);
        let share = match body == own.body && normal != DVec3::ZERO {
            true => rise(point.distance(own.point), ITSELF) * rise(theirs.dot(ours), OPPOSED),
            false => 1.0,
        };
        (share > 0.0).then_some(Gap {
            share,
            depth: depth - self.allowance,
            target: Target::Body(body, leaf),
            pairing: Pairing { is_tied: false, ..pairing },
            rest,
            normal,
            gradient: placed.gradient,
            ..own
        })
    }

    /// The deepest overlap, in cells.
    pub fn deepest(&self) -> f64 {
        self.gaps(0.0).iter().map(|it| it.depth * it.share).fold(0.0, f64::max) / self.cell()
    }

    /// The same with no allowance, as a length, and down to the present allowance.
    pub fn overlap(&self) -> f64 {
        let depths = self.gaps(0.0).into_iter().filter(|it| !it.pairing.is_tied);
        depths.map(|it| it.depth + self.allowance).fold(0.0, f64::max)
    }
}
