//! Where the points of a body and its obstacles are in space.

use std::sync::OnceLock;

use glam::{DAffine3, DMat3, DVec3};
use piola_core::RigidShape;

use crate::basis;
use crate::element::Sample;
use crate::member::Member;
use crate::problem::ROWS;
use crate::surroundings::RigidPart;

/// The most iterations of a trace, and the most leaves that it may cross.
const MOST_ITERATIONS: usize = 10;
const MOST_LEAVES: usize = 6;
/// It ends with a change under this many cells.
const TOLERANCE: f64 = 1e-7;

pub(crate) struct Placement<'a> {
    pub member: Member<'a>,
    /// What carries each obstacle from its start.
    pub poses: Vec<DAffine3>,
    /// That of each fluid.
    pub(super) pressures: Vec<f64>,
    /// Those of each leaf, once they are needed.
    coefficients: Vec<OnceLock<Vec<[f64; ROWS]>>>,
}

/// A point of a body in space.
#[derive(Clone, Copy, Debug)]
pub(super) struct Placed {
    pub position: DVec3,
    pub gradient: DMat3,
    /// The stretch across the plane.
    across: f64,
}

impl Placed {
    /// The deformed area vector of a unit of undeformed area.
    pub fn area(&self, normal: DVec3) -> DVec3 {
        let DMat3 { x_axis, y_axis, z_axis } = self.gradient;
        DMat3::from_cols(y_axis.cross(z_axis), z_axis.cross(x_axis), x_axis.cross(y_axis))
            * normal
            * self.across
    }
}

impl<'a> Placement<'a> {
    pub fn new(member: Member<'a>) -> Placement<'a> {
        let pose = |it: &RigidPart| {
            RigidShape::pose(it.displacement, member.mesh, |it| member.state.uniform(it))
        };
        Placement::with_poses(member, member.surroundings().obstacles.iter().map(pose).collect())
    }

    pub(super) fn with_poses(member: Member<'a>, poses: Vec<DAffine3>) -> Placement<'a> {
        let coefficients = member.space().elements.iter().map(|_| OnceLock::new()).collect();
        let fluids = member.surroundings().fluids.iter();
        let pressures =
            fluids.map(|it| it.pressure.evaluate(|it| member.state.uniform(it))).collect();
        Placement { member, poses, pressures, coefficients }
    }

    /// A point in its cells, by the splines of a leaf.
    pub(super) fn at(&self, leaf: usize, point: DVec3) -> Placed {
        let (state, space, grid) = (&self.member.state, self.member.space(), self.member.grid());
        let own = self.coefficients[leaf]
            .get_or_init(|| space.extraction(leaf).gather(state.unknowns, state.system.rows));
        let element = &space.elements[leaf];
        let (within, side) = (element.within(point, grid), grid.side(element.level));
        let jet = basis::evaluate(own, 3, within, side, grid.dim);
        let (moved, gradient) = (grid.vector(&jet[0]), DMat3::IDENTITY + grid.gradient(&jet));
        let across = match (grid.is_axisymmetric, state.system.problem.has_free_thickness) {
            (true, _) => 1.0 + moved.x / (point + grid.origin).x.max(1e-6),
            (_, true) => (1.0 + jet[0][2]) / gradient.determinant(),
            _ => 1.0,
        };
        Placed { position: grid.in_scene(point + moved), gradient, across }
    }

    /// The undeformed area that a point stands for.
    pub(super) fn area(&self, sample: &Sample) -> f64 {
        sample.weight * self.member.mesh.face_area()
    }

    /// The leaf and the point that lie at a position, sought from some others. The point may be outside the body.
    pub(super) fn trace(
        &self,
        position: DVec3,
        (mut leaf, mut point): (usize, DVec3),
    ) -> Option<(usize, DVec3, Placed)> {
        let (space, grid) = (self.member.space(), self.member.grid());
        let (mut leaves, mut iterations) = (Vec::new(), 0);
        loop {
            let (placed, element) = (self.at(leaf, point), &space.elements[leaf]);
            let change = placed.gradient.inverse() * (position - placed.position) / grid.spacing;
            let is_found = change.length() < TOLERANCE;
            if !(placed.gradient.determinant() > 0.0 && change.is_finite()) {
                return None;
            }
            point += change.clamp_length_max(grid.side(element.level).max(0.5));
            let beyond = (element.within(point, grid) - 0.5).abs().max_element() - 0.5;
            // A leaf's splines hold a little way beyond its box, and its box may hold other matter too.
            if is_found || beyond > 0.25 {
                match space.holder(point).filter(|&it| it != leaf && !leaves.contains(&it)) {
                    Some(next)
                        if leaves.len() < MOST_LEAVES
                            && (beyond > 0.0 || self.is_inside(point)) =>
                    {
                        leaves.push(std::mem::replace(&mut leaf, next));
                        iterations = 0;
                        continue;
                    }
                    _ if is_found => return (beyond < 1.0).then_some((leaf, point, placed)),
                    _ => {}
                }
            }
            iterations += 1;
            if iterations > MOST_ITERATIONS {
                return None;
            }
        }
    }

    fn is_inside(&self, point: DVec3) -> bool {
        self.member.mesh.solid.contains(self.member.grid().in_scene(point))
    }

    /// Adds some numbers at a point, times each spline there, to the first of that spline's `rows`.
    pub(super) fn spread(
        &self,
        leaf: usize,
        point: DVec3,
        numbers: &[f64],
        to: &mut [f64],
        rows: usize,
    ) {
        let values = self.values(leaf, point);
        self.member.space().extraction(leaf).for_each(|spline, unknown, weight| {
            let sums = to[rows * unknown..].iter_mut().zip(numbers);
            sums.for_each(|(sum, number)| *sum += weight * values[spline] * number);
        });
    }

    /// Those of the splines of a leaf at a point.
    pub(super) fn values(&self, leaf: usize, point: DVec3) -> Vec<f64> {
        let grid = self.member.grid();
        basis::values(self.member.space().elements[leaf].within(point, grid), grid.dim).collect()
    }

    /// The box around its surface.
    pub fn bounds(&self) -> [DVec3; 2] {
        let faces = self.member.state.system.faces().0.iter();
        let points = faces.flat_map(|face| {
            face.points(self.member.space()).map(|it| self.at(face.leaf, it.1.point).position)
        });
        points.fold([DVec3::MAX, DVec3::MIN], |[low, high], x| [low.min(x), high.max(x)])
    }
}
