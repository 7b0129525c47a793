//! The forces between the surface and one obstacle. Places are in the frame that moves with the obstacle.

use std::collections::BTreeMap;

use glam::DVec3;
use piola_core::Index;
use piola_core::prelude::*;
use piola_expr::gradient;
use piola_solid::{Deformation, Mechanics};
use piola_tangent::{Interface, Touch};

/// The springs across the surface and along it, beside a cell of the stiffest material.
pub(crate) const NORMAL_SPRING: f64 = 6.0;
const TANGENTIAL_SPRING: f64 = 1.0;
/// The share of a change in pressure that friction feels in one step. With no lag, sliding would squeal.
const EASE: f64 = 0.05;
/// In statics, a point holds on to its place from this many cells above the obstacle.
const NEAR: f64 = 0.02;

#[derive(Component)]
pub(crate) struct Pair {
    /// For each node that can touch, the middle of its share of the surface.
    pub points: Vec<DVec3>,
    /// Its outward normal.
    normals: Vec<DVec3>,
    list: Domain,
    node: Index,
    /// Those points, the way to each from its node, and its area vector.
    geometry: [Vector; 3],
    /// The obstacle's displacement at `X`, `Y`, `Z`.
    motion: Vector,
    friction: f64,
    spacing: f64,
    /// A smaller area counts as this.
    least_area: f64,
    /// At the nodes: the outward normal of the nearest plane, and how far that lies along it.
    plane: Field,
    /// With friction: at the nodes the tangential traction, and on the list the displacement at
    /// which the surface sticks and the pressure that it feels.
    drag: Option<[Field; 3]>,
}

#[derive(Component)]
pub(crate) struct Passes {
    /// The displacement of each point relative to the obstacle, and the pass that finds it.
    pub locate: (Field, PassId),
    /// The planes on the list, and the pass that hands them to the nodes.
    pub aim: (Field, PassId),
    /// The pass that finds the friction in a step, and the one that makes a slip permanent.
    pub rub: Option<[PassId; 2]>,
    /// For each point its deformed area if it touches, its normal force, its pressure and its depth; and the pass that finds those.
    measure: (Field, PassId),
    /// Sums the force on the body, and the stiffness of the springs that touch.
    pub push: Pass,
}

impl Pair {
    /// What one stores for each node, at most.
    pub const NUMBERS: usize = 10;

    pub fn new(
        bit: u64,
        motion: Vector,
        friction: f64,
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> Pair {
        let mut sums = BTreeMap::<u32, (f64, DVec3, DVec3)>::new();
        for element in mesh.links() {
            for share in mesh.cell(element).shares_of(bit) {
                let (sum, size) =
                    (sums.entry(mesh.link(element).node).or_default(), share.area.abs() + 1e-9);
                *sum = (
                    sum.0 + size,
                    sum.1 + share.point * size,
                    sum.2
                        + share.normal * (share.area * mesh.face_area() * mesh.weight(share.point)),
                );
            }
        }
        let (nodes, areas): (Vec<u32>, Vec<DVec3>) =
            sums.iter().map(|(&node, sum)| (node, sum.2)).unzip();
        let points: Vec<DVec3> = sums.values().map(|sum| sum.1 / sum.0).collect();
        let offsets = nodes
            .iter()
            .zip(&points)
            .map(|(&node, point)| point - mesh.lattice.position(node))
            .collect();
        let (list, dim) = (engine.list(nodes.len()), mesh.dim());
        Pair {
            geometry: [&points, &offsets, &areas].map(|values| {
                engine.field_from("contact geometry", list, dim, |k, axis| values[k][axis]).vector()
            }),
            node: engine.index(list, Domain::NODES, nodes),
            plane: engine.field("contact plane", Domain::NODES, 1 + dim),
            drag: (friction > 0.0).then(|| {
                [(Domain::NODES, dim), (list, dim), (list, 1)]
                    .map(|(domain, rows)| engine.field("friction", domain, rows))
            }),
            spacing: mesh.spacing(),
            least_area: 1e-6 * mesh.face_area() * mesh.weight(DVec3::X * mesh.spacing()),
            points,
            normals: areas.iter().map(|it| it.normalize_or_zero()).collect(),
            list,
            motion,
            friction,
        }
    }

    /// The fields that hold the history of the friction.
    pub fn internal_variables(&self) -> Vec<Field> {
        self.drag.into_iter().flatten().collect()
    }

    /// The obstacle's displacement at one of its points.
    pub fn travel(&self, point: DVec3) -> Vector {
        self.motion.replace(&inputs::position().0, &point.to_array().map(Expr::from))
    }

    fn turn(&self) -> Matrix {
        Matrix::identity()
            + Matrix(
                self.motion
                    .0
                    .map(|entry| Vector::from_slice(&gradient(entry, &inputs::position().0))),
            )
    }

    /// A displacement of the point at `X`, `Y`, `Z` as the obstacle sees it.
    fn relative(&self, displacement: Vector) -> Vector {
        self.turn().transpose() * (displacement - self.motion)
    }

    fn normal(&self) -> Vector {
        Vector::from_slice(&self.plane.rows()[1..])
    }

    /// The pressure per undeformed area. The gap at rest comes first, so that a small displacement keeps its digits.
    fn pressure(
        &self,
        normal: Vector,
        level: Expr,
        [point, relative]: [Vector; 2],
        stiffness: Expr,
    ) -> Expr {
        ((level - normal.dot(point)) - normal.dot(relative)).max(0.0)
            * (stiffness * (NORMAL_SPRING / self.spacing))
    }

    pub fn traction(&self) -> Vector {
        let place = [inputs::position(), self.relative(Mechanics::displacement())];
        let pressure =
            self.pressure(self.normal(), self.plane.row(0), place, Mechanics::stiffness());
        self.turn()
            * (self.normal() * pressure
                + self.drag.map_or(Vector::default(), |fields| fields[0].vector()))
    }

    /// In statics a slip counts only once its load step has converged, so that the way there does not matter.
    pub fn passes(&self, is_static: bool, solid: &Deformation, engine: &mut Engine) -> Passes {
        let ([point, offset, area], node, dim) =
            (self.geometry, self.node, self.plane.rows().len() - 1);
        let (gradient, normal) =
            (node.read_matrix(solid.gradient), node.read_vector(self.normal()));
        let relative =
            self.relative(Mechanics::displacement()).replace(&inputs::position().0, &point.0);
        let relative = relative.replace(
            &Mechanics::displacement().0,
            &(node.read_vector(solid.displacement) + gradient * offset).0,
        );
        let pressure = self.pressure(
            normal,
            node.read(self.plane.row(0)),
            [point, relative],
            solid.stiffness.into(),
        );
        let pass = || Pass::new("contact", self.list);

        let rub = self.drag.map(|[drag, stuck, felt]| {
            let pressure = felt.row(0) + (pressure - felt.row(0)) * EASE;
            let (spring, moved) =
                (solid.stiffness * TANGENTIAL_SPRING / self.spacing, relative - stuck.vector());
            let slip = moved - normal * normal.dot(moved);
            let (limit, size) =
                (self.friction * pressure / spring, slip.length().max(1e-12 * self.spacing));
            let held = slip * (limit / size).min(1.0);

            let gap = normal.dot(point + relative) - node.read(self.plane.row(0));
            let grips = if is_static { gap.less(NEAR * self.spacing) } else { Expr::zero() };
            let kept = Vector::from_fn(dim, |i| grips.select(stuck.row(i), relative[i] - held[i]));
            let step = pass()
                .scatter(node, drag, &(held * -spring).entries(dim))
                .store(felt, &[pressure])
                .store(stuck, &kept.entries(dim));
            [step, pass().store(stuck, &(relative - held).entries(dim))]
                .map(|pass| engine.declare(pass))
        });

        // The node's stress is far smoother than the springs' pressure.
        let deformed = (Matrix::identity() + gradient).cofactor() * area;
        let (size, force) = (deformed.length(), node.read_matrix(solid.stress) * area);
        let felt = -force.dot(deformed) / size.max(self.least_area).pow(2.0);
        let spring = solid.stiffness * NORMAL_SPRING / self.spacing;
        let measures = engine.scratch_field("contact measures", self.list, 4);
        let rows = [
            pressure.select(size, 0.0),
            pressure * area.length(),
            pressure.select(felt, 0.0),
            pressure / spring,
        ];
        let drag = self.drag.map_or(Vector::default(), |it| node.read_vector(it[0].vector()));
        let push = self.turn() * (normal * pressure + drag) * area.length();
        let push =
            pass().sum(&[&push.0[..], &[pressure.select(area.length() * spring, 0.0)]].concat());
        let (moved, planes) = (
            engine.field("contact displacement", self.list, 3),
            engine.field("contact plane", self.list, 1 + dim),
        );
        Passes {
            locate: (moved, engine.declare(pass().store(moved, &relative.0))),
            aim: (planes, engine.declare(pass().scatter(node, self.plane, &planes.rows()))),
            rub,
            measure: (measures, engine.declare(pass().store(measures, &rows))),
            push,
        }
    }

    /// What the obstacle does to the body, but for the force, which the solid sums. Its points have slid so far.
    pub fn interface(
        &self,
        passes: &Passes,
        slips: &[f64],
        engine: &mut Engine,
    ) -> Result<Interface> {
        engine.record(passes.measure.1);
        let mut interface = Interface::default();
        for (k, own) in
            engine.read(passes.measure.0)?.chunks(4).enumerate().filter(|it| it.1[3] > 0.0)
        {
            let mut touch = Touch::default();
            (touch.point, touch.normal, touch.pressure, touch.slip) =
                (self.points[k], self.normals[k], own[2].max(0.0), slips[k]);
            touch.is_closed = true;
            interface.touches.push(touch);
            interface.area += own[0];
            interface.normal_force += own[1];
            interface.depth = interface.depth.max(own[3]);
        }
        Ok(interface)
    }
}
