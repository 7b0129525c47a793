//! The links that leave a fluid, along the axes and the diagonals, each with the rule that closes it.

use glam::{DVec3, IVec3};
use piola_core::prelude::*;
use piola_geometry::{Direction, Node, Selection};
use piola_solid::Symmetry;
use rayon::prelude::*;

use crate::collision::VelocitySet;
use crate::problem::{Prescribed, Problem};

/// How a link is closed. A diagonal through an edge takes the first rule of the two faces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rule {
    /// With the number of its condition.
    Velocity(usize),
    Wall,
    Pressure(usize),
    /// With the axis across the plane.
    Symmetry(usize),
    Periodic,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct CutLink {
    pub node: Node,
    /// The row that leaves through it.
    pub row: usize,
    pub fraction: f64,
    pub normal: DVec3,
    pub boundaries: u64,
    pub rule: Rule,
    /// The other node that its rule reads, and the weight of that.
    pub other: Node,
    pub weight: f64,
    /// At an edge with a wall, the axis across that. No velocity is prescribed along it.
    pub wall_axis: Option<usize>,
    /// Whether the collision's own pass can close it.
    pub is_plain_wall: bool,
}

/// The weight in Bouzidi's interpolation: if positive that of the node behind, and else that of the node's own backward population.
pub(crate) fn interpolation_weight(fraction: f64) -> f64 {
    if fraction < 0.5 { 1.0 - 2.0 * fraction } else { 0.5 / fraction - 1.0 }
}

/// Round-off in a fraction.
const TOLERANCE: f64 = 1e-6;

/// The rule, the boundaries, the fraction and the normal where a link meets the surface.
type Cut = (Rule, u64, f64, DVec3);

pub(crate) struct Cutter<'a> {
    pub mesh: &'a Discretization,
    pub set: &'a VelocitySet,
    pub problem: &'a Problem,
    pub context: &'a Context,
    /// Each boundary's bit, and what it selects.
    pub selections: Vec<(u64, Selection<'a>)>,
}

impl Cutter<'_> {
    /// All links, in the order of their nodes.
    pub fn links(&self) -> Result<Vec<CutLink>> {
        let lattice = &*self.mesh.lattice;
        let beside_links = self.mesh.skin.links.iter().map(|link| link.node);
        let mut nodes: Vec<Node> =
            beside_links.flat_map(|node| lattice.neighbours(node).chain([node])).collect();
        nodes.sort_unstable();
        nodes.dedup();
        let leaving = |&node: &Node| {
            let rows = self.set.directions.iter().enumerate();
            rows.filter(move |it| lattice.neighbour(node, *it.1).is_none())
                .map(move |it| (node, it.0))
        };
        let all: Vec<_> = nodes
            .par_iter()
            .flat_map_iter(leaving)
            .map(|(node, row)| self.link(node, row))
            .collect();
        all.into_iter().collect()
    }

    fn rule(&self, boundaries: u64, point: DVec3, normal: DVec3) -> Result<Rule> {
        let mut all =
            self.problem.conditions.iter().enumerate().filter(|it| it.1.bit & boundaries != 0);
        let Some((number, condition)) = all.next() else { return Ok(Rule::Wall) };
        if let Some((_, other)) = all.next() {
            let message = format!(
                "this and {:?} both set a condition at {}",
                condition.name,
                self.mesh.describe(point)
            );
            return Err(self
                .context
                .reader::<Boundary>(&other.name)
                .error(message, "select each part of the surface once"));
        }
        let axis = normal.abs().max_position();
        let cells = point[axis] / self.mesh.spacing();
        match condition.value {
            Prescribed::Velocity(_) => Ok(Rule::Velocity(number)),
            Prescribed::Pressure(_) => Ok(Rule::Pressure(number)),
            Prescribed::Symmetry
                if normal[axis].abs() > 1.0 - TOLERANCE && (cells - cells.round()).abs() < 1e-2 =>
            {
                Ok(Rule::Symmetry(axis))
            }
            Prescribed::Symmetry => {
                let message = format!(
                    "a fluid's plane of symmetry must lie between cells, and this does not at {}",
                    self.mesh.describe(point)
                );
                let help = "put it across an axis, at zero or at a multiple of the spacing";
                Err(self.context.reader::<Symmetry>(&condition.name).error(message, help))
            }
        }
    }

    fn cut(&self, node: Node, way: Direction) -> Result<Cut> {
        let (inside, step) = (self.mesh.lattice.position(node), way.vector() * self.mesh.spacing());
        let cut = self.mesh.solid.exit(inside, inside + step);
        let fraction = ((cut.point - inside).dot(step) / step.length_squared()).clamp(0.0, 1.0);
        let boundaries =
            self.selections.iter().filter(|it| it.1.contains(&cut)).map(|it| it.0).sum();
        Ok((self.rule(boundaries, cut.point, cut.normal)?, boundaries, fraction, cut.normal))
    }

    /// [`Cutter::cut`], with no chance in which face a diagonal through an edge belongs to; and the axis across the other, if that is a wall.
    fn cut_at_edges(&self, node: Node, way: Direction) -> Result<(Cut, Option<usize>)> {
        let leaves = |leg: &Direction| self.mesh.lattice.across(node, *leg).is_none();
        if let Some([first, second]) = way.legs().filter(|legs| legs.iter().all(leaves)) {
            let cuts = [self.cut(node, first)?, self.cut(node, second)?];
            let is_square =
                cuts[0].3.dot(first.vector()).min(cuts[1].3.dot(second.vector())) > 1.0 - TOLERANCE;
            if is_square {
                let is_tie = (cuts[0].2 - cuts[1].2).abs() < TOLERANCE;
                let own =
                    usize::from(if is_tie { cuts[1].0 < cuts[0].0 } else { cuts[1].2 < cuts[0].2 });
                let is_at_wall = is_tie && cuts[1 - own].0 == Rule::Wall;
                return Ok((cuts[own], is_at_wall.then(|| [second, first][own].axis())));
            }
        }
        Ok((self.cut(node, way)?, None))
    }

    fn link(&self, node: Node, row: usize) -> Result<CutLink> {
        let (lattice, way) = (&*self.mesh.lattice, self.set.directions[row]);
        let image = lattice.across(node, way);
        let ((rule, boundaries, fraction, normal), wall_axis) = match image {
            Some(_) => ((Rule::Periodic, 0, 0.5, DVec3::ZERO), None),
            None => self.cut_at_edges(node, way)?,
        };
        let ghost = lattice.cell(node) + way.step();
        let (other, weight) = match rule {
            Rule::Wall | Rule::Velocity(_) if (fraction - 0.5).abs() < TOLERANCE => None,
            Rule::Wall | Rule::Velocity(_) => {
                lattice.across(node, way.opposite()).map(|it| (it, interpolation_weight(fraction)))
            }
            Rule::Pressure(_) => {
                self.opposite_ghost(ghost, (1.0 - fraction) * way.vector().dot(normal), normal)
            }
            Rule::Symmetry(axis) => {
                lattice.image(ghost - way.step() * IVec3::AXES[axis]).map(|it| (it, 1.0))
            }
            Rule::Periodic => image.map(|it| (it, 1.0)),
        }
        .unwrap_or((node, 0.0));
        let is_plain_wall = rule == Rule::Wall
            && (weight == 0.0 || lattice.neighbour(node, way.opposite()).is_some());
        Ok(CutLink {
            node,
            row,
            fraction,
            normal,
            boundaries,
            rule,
            other,
            weight,
            wall_axis,
            is_plain_wall,
        })
    }

    /// The node that lies most nearly across the surface from a cell outside, and at least as deep; and the ratio of their distances from it.
    fn opposite_ghost(&self, ghost: IVec3, height: f64, normal: DVec3) -> Option<(Node, f64)> {
        let offsets = (0..5i32.pow(self.set.dim as u32))
            .map(|k| IVec3::new(k % 5 - 2, k / 5 % 5 - 2, (k / 25 + 2) % 5 - 2));
        let depth = |offset: &IVec3| -offset.as_dvec3().dot(normal) - height;
        let cost =
            |offset: &IVec3| offset.as_dvec3().reject_from(normal).length() + 0.1 * depth(offset);
        let deep = offsets.filter(|it| depth(it) >= height.max(0.05) - TOLERANCE);
        let nodes = deep.filter_map(|it| Some((it, self.mesh.lattice.image(ghost + it)?)));
        nodes
            .min_by(|a, b| cost(&a.0).total_cmp(&cost(&b.0)))
            .map(|(it, node)| (node, height.max(0.0) / depth(&it)))
    }
}
