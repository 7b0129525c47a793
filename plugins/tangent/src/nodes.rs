//! Between the splines and the nodes of the lattice. Values of nodes stand side by side for each place in storage.

use std::sync::Arc;

use glam::{DMat3, DVec3, Mat3, Vec3};
use piola_geometry::Node;
use rayon::prelude::*;

use crate::basis;
use crate::batch::{Jet, State};
use crate::detail::Detail;
use crate::element_matrix::ElementMatrix;
use crate::model::SplineModel;
use crate::parallel;
use crate::problem::ROWS;
use crate::sparse::{Pattern, Symmetric};
use crate::vectors::{add, sum};

/// What a fit pays for curvature, in cells. It decides the splines that reach no node.
const SMOOTHNESS: f64 = 1e-2;
const RIDGE: f64 = 1e-10;
/// The weight in a fit of a node that an interface crosses. The lattice blurs the kink there.
const MIXED_WEIGHT: f64 = 0.02;

/// A state at the nodes.
#[derive(Debug)]
#[non_exhaustive]
pub struct NodeState {
    /// The displacement.
    pub displacements: Vec<DVec3>,
    /// Its gradient. Where an interface crosses a cell, that of the laminate.
    pub gradients: Vec<DMat3>,
    /// The scalar of each medium, if any has one.
    pub scalars: Vec<f64>,
}

impl SplineModel {
    fn point(&self, node: Node) -> DVec3 {
        self.system.space.grid.node(self.mesh.lattice.cell(node))
    }

    /// Each leaf that holds nodes, with them.
    fn members(&self) -> Vec<(usize, Vec<Node>)> {
        let (space, problem, lattice) =
            (&self.system.space, &self.system.problem, &self.mesh.lattice);
        let home = |node: Node| {
            let x = lattice.is_inside(node).then(|| lattice.position(node))?;

            let find = |medium| space.locate(self.point(node), medium);
            find(Some(problem.medium_at(x))).or_else(|| find(None))
        };
        let homes: Vec<_> = (0..lattice.capacity() as Node).into_par_iter().map(home).collect();
        let mut members = vec![Vec::new(); space.elements.len()];
        for (leaf, node) in homes.into_iter().zip(0..) {
            leaf.into_iter().for_each(|leaf| members[leaf].push(node));
        }
        members.into_iter().enumerate().filter(|it| !it.1.is_empty()).collect()
    }

    fn vector(&self, rows: &[f64]) -> DVec3 {
        self.system.space.grid.vector(rows)
    }

    /// Hands each node the value and the slopes of a state.
    fn for_each(
        &self,
        state: State<'_>,
        members: &[(usize, Vec<Node>)],
        mut take: impl FnMut(usize, Jet),
    ) {
        let of_leaf = |(leaf, nodes): &(usize, Vec<Node>)| {
            let at = state.sampler(*leaf);
            nodes.iter().map(|&node| (node as usize, at(self.point(node)))).collect::<Vec<_>>()
        };
        for few in members.chunks(256) {
            let found: Vec<_> = parallel::map(few, 8, |(), it| of_leaf(it));
            found.into_iter().flatten().for_each(|(node, jet)| take(node, jet));
        }
    }

    /// The unknowns that fit the values of the nodes best.
    fn fit(
        &self,
        values: &[DVec3],
        members: &[(usize, Vec<Node>)],
        mixed: &[Node],
    ) -> Option<Vec<f64>> {
        let (system, space) = (&*self.system, &self.system.space);
        let (grid, count, rows) = (&space.grid, basis::count(space.grid.dim), system.rows);
        let (mut matrix, mut all) =
            (Symmetric::zeros(&Pattern::new(&system.graph, 1)?), vec![0.0; self.size()]);
        let of_leaf = |own: &mut ElementMatrix, leaf: usize, matrix: &Symmetric| {
            let element = &space.elements[leaf];
            let stiffness = SMOOTHNESS * grid.side(element.level).powi(grid.dim as i32 - 4);
            own.reset(count, 1);
            own.add_to_row(0, stiffness, &system.curvatures, count);
            let mut sums = vec![[0.0; ROWS]; count];
            let nodes =
                members.binary_search_by_key(&leaf, |it| it.0).map_or(&[][..], |k| &members[k].1);
            for &node in nodes {
                let weight = if mixed.binary_search(&node).is_ok() { MIXED_WEIGHT } else { 1.0 };
                let splines: Vec<f64> =
                    basis::values(element.within(self.point(node), grid), grid.dim).collect();
                for ((line, sum), value) in own.columns(0, 0).zip(&mut sums).zip(&splines) {
                    add(line, weight * value, &splines);
                    (0..grid.dim).for_each(|i| sum[i] += weight * value * values[node as usize][i]);
                }
            }
            (own.blocks([(space.extraction(leaf), 0)].into_iter(), matrix), sums)
        };
        for few in space.leaves.chunks(1024) {
            let parts: Vec<_> = parallel::map(few, 16, |own, &leaf| of_leaf(own, leaf, &matrix));
            let (blocks, sums): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
            matrix.add(&blocks, 1.0);
            few.iter()
                .zip(sums)
                .for_each(|(&leaf, sums)| space.extraction(leaf).scatter(&sums, &mut all, rows));
        }
        (0..system.splines()).for_each(|k| *matrix.diagonal(k) += RIDGE);
        let factor = matrix.factor()?;
        let mut components: Vec<Vec<f64>> =
            (0..grid.dim).map(|row| all[row..].iter().step_by(rows).copied().collect()).collect();
        factor.solve_all(&mut components);
        for (row, own) in components.into_iter().enumerate() {
            all[row..].iter_mut().step_by(rows).zip(own).for_each(|(to, value)| *to = value);
        }
        Some(all)
    }

    /// The unknowns that come nearest to a displacement of the lattice.
    fn nearest(
        &self,
        displacement: &[f64],
        members: &[(usize, Vec<Node>)],
        mixed: &[Node],
    ) -> Option<Vec<f64>> {
        let mut values: Vec<DVec3> =
            displacement.chunks(self.mesh.dim()).map(|it| self.vector(it)).collect();
        self.for_each(self.plain(&self.progress.unknowns), members, |node, jet| {
            values[node] -= self.vector(&jet[0])
        });
        Some(sum(&self.fit(&values, members, mixed)?, 1.0, &self.progress.unknowns))
    }

    /// Puts the splines where the lattice is.
    pub fn take_smooth(&mut self, displacement: &[f64]) {
        if let Some(smooth) = self.nearest(displacement, &self.members(), &self.parts.mixed_nodes())
        {
            (self.progress.unknowns, self.inverse, self.detail) = (smooth, None, None);
        }
    }

    /// Takes from the lattice's displacement and its gradient, row by row, what the splines cannot hold.
    pub fn take_detail(&mut self, [displacement, gradient]: [&[f64]; 2]) {
        let (members, mixed, dim) = (self.members(), self.parts.mixed_nodes(), self.mesh.dim());
        let Some(smooth) = self.nearest(displacement, &members, &mixed) else { return };
        let (mut values, mut slopes) = (
            vec![Vec3::ZERO; displacement.len() / dim],
            vec![Mat3::ZERO; displacement.len() / dim],
        );
        self.for_each(self.plain(&smooth), &members, |node, jet| {
            let row = |i: usize| {
                if i < dim { self.vector(&gradient[dim * (dim * node + i)..]) } else { DVec3::ZERO }
            };
            values[node] =
                (self.vector(&displacement[dim * node..]) - self.vector(&jet[0])).as_vec3();
            slopes[node] = (DMat3::from_cols(row(0), row(1), row(2)).transpose()
                - self.gradient(&jet))
            .as_mat3();
        });
        mixed.iter().for_each(|&node| values[node as usize] = Vec3::ZERO);
        (self.detail, self.slopes) =
            (Some(Arc::new(Detail::new(values, &self.mesh.lattice))), slopes.into());
    }

    /// Goes back to the splines alone.
    pub fn forget_detail(&mut self) {
        (self.detail, self.slopes) = (None, [].into());
    }

    fn gradient(&self, jet: &Jet) -> DMat3 {
        DMat3::from_cols(self.vector(&jet[1]), self.vector(&jet[2]), self.vector(&jet[3]))
    }

    /// The state at the nodes.
    pub fn nodes(&self) -> NodeState {
        let (problem, places) = (&self.system.problem, self.mesh.lattice.capacity());
        let media = problem.media.len() * usize::from(problem.has_scalar());
        let mut state = NodeState {
            displacements: vec![DVec3::ZERO; places],
            gradients: vec![DMat3::ZERO; places],
            scalars: vec![0.0; media * places],
        };
        let (mut members, space, unknowns) =
            (self.members(), &self.system.space, &self.progress.unknowns);
        self.for_each(self.state(), &members, |node, jet| {
            (state.displacements[node], state.gradients[node]) =
                (self.vector(&jet[0]), self.gradient(&jet));
            state.scalars[media * node..][..media].fill(jet[0][self.mesh.dim()]);
        });
        // In large boxes the lattice knows the slope of its detail better than differences of it do.
        members.retain(|it| {
            self.detail.is_some() && space.grid.side(space.elements[it.0].level) > 2.0
        });
        self.for_each(self.plain(unknowns), &members, |node, jet| {
            state.gradients[node] = self.gradient(&jet) + self.slopes[node].as_dmat3();
        });
        let mixed = self.parts.mixed_nodes();
        let laminates: Vec<_> = mixed.par_iter().map(|&node| self.laminate(node)).collect();
        for (node, laminate) in mixed.into_iter().map(|node| node as usize).zip(laminates) {
            if let Some((gradient, scalars)) = laminate {
                state.gradients[node] = gradient;
                state.scalars[media * node..][..media].copy_from_slice(&scalars[..media]);
            }
        }
        state
    }

    /// That of some other unknowns, with no detail.
    pub(crate) fn nodes_of(&self, unknowns: &[f64]) -> NodeState {
        let mut model = SplineModel { detail: None, ..self.clone() };
        model.progress.unknowns = unknowns.to_vec();
        model.nodes()
    }

    /// The mean gradient of a node that several media share, and the scalar of each.
    fn laminate(&self, node: Node) -> Option<(DMat3, Vec<f64>)> {
        let (space, problem, point) = (&self.system.space, &self.system.problem, self.point(node));
        let (mut sums, mut scalars) = ([(DMat3::ZERO, 0.0); 2], vec![0.0; problem.media.len()]);
        for (part, &medium) in problem.medium_of.iter().enumerate() {
            let share = self.parts.fraction(node, part);
            // In a periodic cell it may lie beyond a face.
            let (dim, period) = (space.grid.dim, space.grid.period);
            let images = basis::block(3, dim)
                .map(|step| (step + 1) % 3 - 1)
                .map(|step| point + (step * period).as_dvec3());
            let mut found = images
                .filter(|_| share > 0.0)
                .filter_map(|it| Some((space.locate(it, Some(medium))?, it)));
            let Some((leaf, point)) = found.next() else { continue };
            let inner = space.elements[leaf].nearest(point, &space.grid);
            let at = if space.grid.cell(inner) == space.grid.cell(point) && share >= 0.5 {
                point
            } else {
                inner
            };
            let jet = self.plain(&self.progress.unknowns).sampler(leaf)(at);
            scalars[medium] = jet[0][self.mesh.dim()];
            // They share the stretch along the interface, and an error in it costs the stiffer one more.
            for (sum, weight) in
                sums.iter_mut().zip([share, share * problem.media[medium].moduli[1]])
            {
                *sum = (sum.0 + self.gradient(&jet) * weight, sum.1 + weight);
            }
        }
        let [mean, along] = sums.map(|(sum, weight)| sum / weight);
        let normal = self.parts.normal_at(node);
        let across = DMat3::from_cols(normal * normal.x, normal * normal.y, normal * normal.z);
        Some((along + (mean - along) * across, scalars)).filter(|it| it.0.is_finite())
    }
}
