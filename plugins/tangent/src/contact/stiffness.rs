//! The share of contact in the tangent.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use glam::{DMat3, DVec3};

use super::Contact;
use super::fluid::Wet;
use super::gaps::{Gap, Target, depth_in};
use super::law::{Response, dyad};
use crate::basis::{self, digits};
use crate::element_matrix::ElementMatrix;
use crate::parallel;
use crate::sparse::{Graph, Pattern, Symmetric};

/// Leaves whose surfaces come within this many cells get entries in the matrix, so that its pattern serves for a while.
const NEAR: f64 = 0.5;
/// The step of the differences that give a curvature, in cells.
const PROBE: f64 = 1e-3;

/// A body, and a leaf of it.
type Leaf = (usize, usize);

/// Which leaves of some bodies meet, and the pattern of their matrix.
#[derive(Debug)]
pub(crate) struct Coupling {
    pairs: BTreeSet<[Leaf; 2]>,
    pub pattern: Arc<Pattern>,
}

/// Adds `w_a w_b C`, and the symmetric sum of `w_a E_b`, for the splines `a` and `b`.
fn add_springs(matrix: &mut ElementMatrix, weights: &[f64], stiffness: DMat3, turning: &[DMat3]) {
    let dim = matrix.rows();
    for (i, j) in (0..dim).flat_map(|j| (0..=j).map(move |i| (i, j))) {
        let mirrored: Vec<f64> = turning.iter().map(|it| it.col(i)[j]).collect();
        for (b, column) in matrix.columns(i, j).enumerate() {
            let factor = weights[b] * stiffness.col(j)[i] + turning[b].col(j)[i];
            for (entry, (weight, mirrored)) in column.iter_mut().zip(weights.iter().zip(&mirrored))
            {
                *entry += weight * factor + weights[b] * mirrored;
            }
        }
    }
}

fn leaves(gap: &Gap) -> Vec<Leaf> {
    match gap.target {
        Target::Obstacle(_) => vec![(gap.body, gap.leaf)],
        Target::Body(body, leaf) => vec![(gap.body, gap.leaf), (body, leaf)],
    }
}

impl Contact<'_> {
    fn splines(&self, leaves: &[Leaf]) -> Vec<u32> {
        let own = |&(body, leaf): &Leaf| {
            let member = &self.bodies[body].member;
            member.space().extraction(leaf).unknowns.iter().map(|it| member.first_spline + it)
        };
        leaves.iter().flat_map(own).collect()
    }

    /// One that has room for some gaps: the `known` one if that has. `None` if the memory runs out.
    pub fn coupling(&self, gaps: &[Gap], known: Option<&Arc<Coupling>>) -> Option<Arc<Coupling>> {
        let paired = |gap: &Gap| {
            let [a, b] = leaves(gap)[..] else { return None };
            Some([a.min(b), a.max(b)])
        };
        let mut pairs: BTreeSet<[Leaf; 2]> = gaps.iter().filter_map(paired).collect();
        if let Some(known) = known.filter(|it| pairs.is_subset(&it.pairs)) {
            return Some(known.clone());
        }
        let systems = || self.bodies.iter().map(|it| it.member.state.system);
        if pairs.is_empty() && self.bodies.len() == 1 {
            return Some(Arc::new(Coupling {
                pairs,
                pattern: systems().next()?.pattern()?.clone(),
            }));
        }
        pairs.extend(self.gaps(NEAR * self.cell()).iter().filter_map(paired));
        pairs.extend(known.iter().flat_map(|it| &it.pairs));
        let cliques: Vec<Vec<u32>> = pairs.iter().map(|it| self.splines(it)).collect();
        let points = systems().flat_map(|it| it.middles.iter().map(|&x| it.space.grid.in_scene(x)));
        let graphs: Vec<&Graph> = systems().map(|it| &*it.graph).collect();
        let graph = Arc::new(Graph::joined(&graphs, &points.collect::<Vec<_>>(), &cliques)?);
        let rows: Vec<usize> = systems().flat_map(|it| vec![it.rows; it.splines()]).collect();
        Some(Arc::new(Coupling { pairs, pattern: Pattern::padded(&graph, &rows)? }))
    }

    /// The gradient in space of each spline of a leaf at a point, for a unit of its unknown.
    fn slopes(&self, (body, leaf, point): (usize, usize, DVec3), gradient: DMat3) -> Vec<DVec3> {
        let member = &self.bodies[body].member;
        let (grid, element) = (member.grid(), &member.space().elements[leaf]);
        let (within, inverse) = (element.within(point, grid), gradient.inverse().transpose());
        let along = [0, 1, 2]
            .map(|k| if k < grid.dim { basis::along(within[k]) } else { [[1.0; 3], [0.0; 3]] });
        let slope = |spline: usize| {
            let factor =
                |axis: usize, k: usize| along[k][usize::from(axis == k)][digits(spline)[k]];
            inverse * DVec3::from([0, 1, 2].map(|axis| (0..3).map(|k| factor(axis, k)).product()))
                / grid.side(element.level)
        };
        (0..basis::count(grid.dim)).map(slope).collect()
    }

    /// The second derivative of the height above the target by the position, along its surface.
    fn curvature(&self, gap: &Gap) -> DMat3 {
        let master = gap.master(self);
        let member = &self.bodies[master.map_or(gap.body, |it| it.0)].member;
        let solid = gap.obstacle(self).map_or(&member.mesh.solid, |it| &it.solid);
        let (cell, slope) = (member.spacing(), gap.slope());
        let (first, second) = match member.grid().dim {
            2 => (gap.normal.cross(DVec3::Z), None),
            _ => {
                let (first, second) = gap.normal.any_orthonormal_pair();
                (first, Some(second))
            }
        };
        let along = |tangent: DVec3| {
            let reach = [gap.depth.abs() + self.allowance + cell; 2];
            let beside = depth_in(solid, gap.rest + tangent * (PROBE * cell), reach, cell);
            let turn = beside.map_or(DVec3::ZERO, |it| (it.1 - gap.normal) / PROBE);
            let bend = master.map_or(DVec3::ZERO, |(body, leaf, point)| {
                let next = self.bodies[body].at(leaf, point + tangent * PROBE).gradient;
                (next - gap.gradient).transpose() * slope / PROBE
            });
            // An edge is no curvature.
            let turn = if turn.length() > 2.0 { DVec3::ZERO } else { turn };
            dyad((turn - bend).reject_from_normalized(gap.normal) / cell, tangent)
        };
        let (sum, inverse) =
            ([first].into_iter().chain(second).map(along).sum::<DMat3>(), gap.gradient.inverse());
        inverse.transpose() * ((sum + sum.transpose()) * 0.5) * inverse
    }

    fn add_gap(&self, gap: &Gap, is_settled: bool, blocks: &mut ElementMatrix) {
        let Some(response) = self.respond(gap) else { return };
        let weights = |(body, leaf, point): (usize, usize, DVec3), sign: f64| {
            let placement = &self.bodies[body];
            let values = placement.values(leaf, point).into_iter();
            values.map(move |it| sign * it * placement.member.spacing())
        };
        let mut all: Vec<f64> = weights((gap.body, gap.leaf, gap.point), 1.0).collect();
        let (mut turning, (stiffness, push)) =
            (vec![DMat3::ZERO; all.len()], self.stiffness(gap, &response, is_settled));
        if let Some(site) = gap.master(self) {
            all.extend(weights(site, -1.0));
            let pushed = gap.slope() * push;
            turning.extend(self.slopes(site, gap.gradient).into_iter().map(|it| dyad(it, pushed)));
        }
        add_springs(blocks, &all, stiffness, &turning);
    }

    /// That of a point against its target, and the force that turns with the normal.
    fn stiffness(&self, gap: &Gap, response: &Response, is_settled: bool) -> (DMat3, f64) {
        let most =
            if is_settled { f64::MAX } else { self.spring(gap) * self.histories[gap.body].depth };
        // In a crease the surfaces turn within a box, and the splines know nothing of their curvature.
        match response.push.min(most) * f64::from(gap.share == 1.0) {
            0.0 => (response.stiffness, 0.0),
            push => (response.stiffness - self.curvature(gap) * push, push),
        }
    }

    /// The column of the tangent for an unknown that shifts an obstacle, among so many.
    pub fn column(&self, place: usize, size: usize, is_settled: bool) -> Vec<f64> {
        let mut column = vec![0.0; size];
        for gap in self.gaps(0.0) {
            if let Some(((_, direction), response)) =
                self.guide(&gap).filter(|it| it.0 == place).zip(self.respond(&gap))
            {
                self.act(
                    &gap,
                    self.stiffness(&gap, &response, is_settled).0 * direction,
                    &mut column,
                );
            }
        }
        column
    }

    fn add_wet(&self, wet: &Wet<'_>, blocks: &mut ElementMatrix) {
        let (placement, point) = (&self.bodies[wet.body], wet.sample.point);
        let (cell, grid) = (placement.member.spacing(), placement.member.grid());
        let weights: Vec<f64> =
            placement.values(wet.leaf, point).iter().map(|it| it * cell).collect();
        let (area, slopes) =
            (-0.5 * wet.force(), self.slopes((wet.body, wet.leaf, point), wet.placed.gradient));
        let turning: Vec<DMat3> =
            slopes.into_iter().map(|it| dyad(area, it) - dyad(it, area)).collect();
        let hoop = DVec3::X * if grid.is_axisymmetric { 1.0 / wet.placed.position.x } else { 0.0 };
        add_springs(blocks, &weights, dyad(area, hoop) + dyad(hoop, area), &turning);
    }

    /// Adds the symmetric part of the derivative of its forces to a matrix of a [`Coupling`] for these gaps.
    /// Unless the state `is_settled`, the turn of a normal counts no deeper overlap than the last equilibrium had: that would pass for an instability.
    pub fn add_stiffness(&self, gaps: &[Gap], is_settled: bool, matrix: &mut Symmetric) {
        let (wetted, dim) = (self.wetted(), self.bodies[0].member.grid().dim);
        let mut groups: BTreeMap<Vec<Leaf>, (Vec<&Gap>, Vec<&Wet<'_>>)> = BTreeMap::new();
        gaps.iter().for_each(|it| groups.entry(leaves(it)).or_default().0.push(it));
        wetted.iter().for_each(|it| groups.entry(vec![(it.body, it.leaf)]).or_default().1.push(it));
        for few in groups.into_iter().collect::<Vec<_>>().chunks(64) {
            let of_group = |own: &mut ElementMatrix, (leaves, (gaps, wetted)): &(Vec<Leaf>, (Vec<&Gap>, Vec<&Wet<'_>>))| {
                own.reset(leaves.len() * basis::count(dim), dim);
                gaps.iter().for_each(|gap| self.add_gap(gap, is_settled, own));
                wetted.iter().for_each(|wet| self.add_wet(wet, own));
                let extraction = |&(body, leaf): &Leaf| {
                    let member = &self.bodies[body].member;
                    (member.space().extraction(leaf), member.first_spline)
                };
                own.blocks(leaves.iter().map(extraction), matrix)
            };
            let parts: Vec<_> = parallel::map(few, 8, of_group);
            matrix.add(&parts, 1.0 / self.energy_unit());
        }
    }
}
