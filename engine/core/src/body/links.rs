//! The geometry of cut links as expressions, and the rule that closes them.

use bevy_ecs::prelude::*;
use glam::DVec3;
use piola_expr::{Expr, Vector};
use rustc_hash::FxHashMap;

use crate::{Discretization, Domain, Engine, Index, Law, Pass, PassId};

/// What a pass over [`Domain::LINKS`] can read of its link.
#[derive(Component, Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Links {
    /// The node inside.
    pub node: Index,
    /// The unit vector along the link, pointing out.
    pub direction: Vector,
    /// The share of the link that lies inside.
    pub fraction: Expr,
    /// The undeformed point where the link leaves the body.
    pub point: Vector,
    /// The outward unit normal there.
    pub normal: Vector,
    /// The volume of the link's cut cell, in cells. It is zero in the padding between groups.
    pub volume: Expr,
    /// 1 where the wall is at least half a link away.
    far: Expr,
}

impl Resource for Links {}

impl Links {
    pub(crate) fn new(mesh: &Discretization, engine: &mut Engine) -> Links {
        let nodes = (0..mesh.link_elements()).map(|element| mesh.link(element).node).collect();
        let node = engine.index(Domain::LINKS, Domain::NODES, nodes);
        let mut vector = |name: &str, value: &dyn Fn(usize) -> DVec3| {
            engine.field_from(name, Domain::LINKS, mesh.dim(), |k, axis| value(k)[axis]).vector()
        };
        let direction = vector("link direction", &|k| mesh.link(k).direction.vector());
        let normal = vector("cut normal", &|k| mesh.link(k).cut.normal);
        let point =
            engine.points("cut point", Domain::LINKS, |k, axis| mesh.link(k).cut.point[axis]);
        let mut volumes = vec![0.0; mesh.link_elements()];
        mesh.links().for_each(|k| volumes[k] = mesh.cell(k).volume);
        let mut scalar = |name: &str, value: &dyn Fn(usize) -> f64| {
            engine.field_from(name, Domain::LINKS, 1, |k, _| value(k)).row(0)
        };
        // Where all walls lie half-way, passes then need no second population.
        let is_halfway =
            (0..mesh.link_elements()).all(|k| (mesh.link(k).fraction - 0.5).abs() < 1e-12);
        let fraction = if is_halfway {
            Expr::constant(0.5)
        } else {
            scalar("cut fraction", &|k| mesh.link(k).fraction)
        };
        // Stored, because rounding could move the fraction across one half.
        let far = if is_halfway {
            Expr::one()
        } else {
            scalar("far wall", &|k| f64::from(mesh.link(k).fraction >= 0.5))
        };
        Links {
            node,
            direction,
            fraction,
            point,
            normal,
            volume: scalar("thin volume", &|k| volumes[k]),
            far,
        }
    }

    /// The earlier name of [`Links::across_periodic_links`].
    #[deprecated = "use `across_periodic_links`"]
    pub fn across_seams(mesh: &Discretization, engine: &mut Engine) -> Index {
        Links::across_periodic_links(mesh, engine)
    }

    /// The earlier name of [`Links::join_periodic_links`].
    #[deprecated = "use `join_periodic_links`"]
    pub fn join_seams(
        law: Law,
        jumps: &[Expr],
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> Vec<PassId> {
        Links::join_periodic_links(law, jumps, mesh, engine)
    }

    /// From each periodic link to the node at its other end.
    pub fn across_periodic_links(mesh: &Discretization, engine: &mut Engine) -> Index {
        let nodes = (0..mesh.link_elements()).map(|element| mesh.link(element).seam.unwrap_or(0));
        engine.index(Domain::LINKS, Domain::NODES, nodes.collect())
    }

    /// The node beyond each wall of a link's cut cell.
    pub fn beyond_walls(mesh: &Discretization, engine: &mut Engine) -> Vec<Index> {
        let partners =
            |j: usize| (0..mesh.link_elements()).map(|k| mesh.cell(k).walls[j].partner).collect();
        (0..2 * (mesh.dim() - 1))
            .map(|j| engine.index(Domain::LINKS, Domain::NODES, partners(j)))
            .collect()
    }

    /// The area vector of each of those walls, in cells.
    pub fn wall_areas(mesh: &Discretization, engine: &mut Engine) -> Vec<Vector> {
        let area = |j: usize| {
            engine
                .field_from("wall area", Domain::LINKS, mesh.dim(), |k, axis| {
                    mesh.cell(k).walls[j].area[axis]
                })
                .vector()
        };
        (0..2 * (mesh.dim() - 1)).map(area).collect()
    }

    /// The area vector through which a node's own flux acts on the cut cell of its link: half of each
    /// wall, and the surface where no flux is given because one of the boundaries `fixed` has a value.
    pub fn own_area(fixed: u64, mesh: &Discretization, engine: &mut Engine) -> Vector {
        let area = |element: usize, axis: usize| {
            let cell = mesh.cell(element);
            let on_supports = cell.shares_of(fixed);
            let walls: f64 = cell.walls.iter().map(|wall| wall.area[axis]).sum();
            0.5 * walls
                + cell.remainder[axis]
                + on_supports.map(|share| share.area * share.normal[axis]).sum::<f64>()
        };
        engine.field_from("own area", Domain::LINKS, mesh.dim(), area).vector()
    }

    /// The passes that carry a law's populations through the periodic links, if there are any.
    /// Each row gains its `jump` on the way, an expression on the link through which it enters.
    pub fn join_periodic_links(
        law: Law,
        jumps: &[Expr],
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> Vec<PassId> {
        if mesh.periodic_links().is_empty() {
            return Vec::new();
        }
        let elements: FxHashMap<_, _> = mesh
            .periodic_links()
            .map(|k| ((mesh.link(k).node, mesh.link(k).direction), k as u32))
            .collect();
        let opposite = |k: usize| {
            let link = mesh.link(k);
            link.seam
                .and_then(|node| elements.get(&(node, link.direction.opposite())))
                .copied()
                .unwrap_or(0)
        };
        let other = engine.index(
            Domain::LINKS,
            Domain::LINKS,
            (0..mesh.link_elements()).map(opposite).collect(),
        );
        let leaving = engine.field("leaving populations", Domain::LINKS, law.row_count());
        let outgoing: Vec<Expr> = (0..law.row_count()).map(|row| law.outgoing(row)).collect();
        let incoming: Vec<Expr> = other
            .read_all(&leaving.rows())
            .into_iter()
            .zip(jumps)
            .map(|(f, &jump)| f + jump)
            .collect();
        let pass = || Pass::new("close links", Domain::LINKS).over(mesh.periodic_links());
        vec![
            engine.declare(pass().store(leaving, &outgoing)),
            engine.declare(pass().close(law, &incoming)),
        ]
    }

    /// The incoming population for which `incoming = sign * outgoing + source` holds at the cut
    /// point, by linear interpolation along the link.
    pub fn reflect(&self, law: Law, row: usize, sign: f64, source: Expr) -> Expr {
        let twice = 2.0 * self.fraction;
        let near_weight = self.far.select(1.0 / twice.max(1.0), twice);
        let partner_weight = (1.0 - near_weight) * self.far.select(1.0, sign);
        let source_weight = self.far.select(near_weight, 1.0);
        (sign * near_weight) * law.outgoing(row)
            + partner_weight * law.partner(row)
            + source_weight * source
    }
}
