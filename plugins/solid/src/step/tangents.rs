//! The displacement gradient at cut points, before the traction corrects it.

use glam::{DVec3, IVec3};
use piola_core::prelude::*;
use piola_core::{Gather, Index};
use piola_geometry::{Lattice, Link, Node};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::Builder;

/// The cosine of the most that the surface may turn near a link that extrapolates.
const SMOOTH: f64 = 0.5;
/// Halves the extrapolation where springs press with a tenth of the shear modulus.
const CONTACT_FADING: f64 = 100.0;
/// The nodes within this many cells, squared, are near a link's own.
const NEAR: i32 = 5;

/// For each row of cells along the lanes, the normals at its nodes' links in the order of the nodes. A node that an interface
/// crosses has one of zero, which is like no other.
struct Normals<'a> {
    lattice: &'a Lattice,
    rows: FxHashMap<IVec3, Vec<(i32, DVec3)>>,
}

impl<'a> Normals<'a> {
    fn new(lattice: &'a Lattice, all: impl Iterator<Item = (Node, DVec3)>) -> Normals<'a> {
        let mut normals = Normals { lattice, rows: FxHashMap::default() };
        for (node, normal) in all {
            let (row, along) = normals.split(lattice.cell(node));
            normals.rows.entry(row).or_default().push((along, normal));
        }
        normals.rows.values_mut().for_each(|row| row.sort_unstable_by_key(|it| it.0));
        normals
    }

    fn split(&self, mut cell: IVec3) -> (IVec3, i32) {
        let along = std::mem::take(&mut cell[self.lattice.lane_axis()]);
        (cell, along)
    }

    /// Whether the surface around a link is smooth, and the material there is uniform.
    fn is_calm(&self, link: &Link) -> bool {
        let ((own, along), [_, inner, outer]) =
            (self.split(self.lattice.cell(link.node)), self.lattice.axes());
        let shifts =
            (0..25).map(|k| IVec3::AXES[inner] * (k % 5 - 2) + IVec3::AXES[outer] * (k / 5 - 2));
        shifts.filter(|shift| shift.length_squared() <= NEAR).all(|shift| {
            let row = self.rows.get(&(own + shift)).map_or(&[][..], Vec::as_slice);
            let reach = (NEAR - shift.length_squared()).isqrt();
            let from = row[row.partition_point(|it| it.0 < along - reach)..].iter();
            from.take_while(|it| it.0 <= along + reach).all(|it| it.1.dot(link.cut.normal) > SMOOTH)
        })
    }
}

impl Builder<'_> {
    /// The gradient carried along each link from the two nodes within, which a thin part needs in
    /// bending. Near an edge that would be unstable, and the node's own gradient stands.
    pub fn extrapolated_gradient(&mut self) -> Matrix {
        self.model.gradient.matrix().map_all(self.extrapolation())
    }

    /// From each link to the node behind its own, or to its own where it does not extrapolate.
    fn nodes_behind(&mut self) -> Index {
        let (mesh, mixed) = (self.mesh, self.parts.mixed_nodes());
        // A plane of symmetry makes no edge with the surface that it cuts.
        let slides = |boundaries: u64| {
            self.surface.prescribed(boundaries).is_some_and(|prescribed| !prescribed.is_whole())
        };
        let elements = mesh
            .groups
            .iter()
            .filter(|group| !slides(group.boundaries))
            .flat_map(|group| group.range.clone());
        let cuts = elements.map(|k| (mesh.link(k).node, mesh.link(k).cut.normal));
        let normals =
            Normals::new(&mesh.lattice, cuts.chain(mixed.into_iter().map(|it| (it, DVec3::ZERO))));
        let behind = |element: usize| {
            let (link, back) = (mesh.link(element), mesh.link(element).direction.opposite());
            let next = mesh.lattice.neighbour(link.node, back);
            next.filter(|&next| {
                mesh.lattice.neighbour(next, back).is_some() && normals.is_calm(link)
            })
            .unwrap_or(link.node)
        };
        let nodes = (0..mesh.link_elements()).into_par_iter().map(behind).collect();
        self.engine.index(Domain::LINKS, Domain::NODES, nodes)
    }

    /// What carries any node expressions to the cut points.
    pub fn extrapolation(&mut self) -> impl Fn(&[Expr]) -> Vec<Expr> + use<> {
        let (inner, own) = (self.behind.unwrap_or_else(|| self.nodes_behind()), self.links.node);
        self.behind = Some(inner);
        // It would also be unstable where springs press about as hard as the shear modulus.
        let (scale, normal) = (self.model.scale, self.links.normal);
        let load = self.surface.eased.map_or(Expr::zero(), |field| {
            field.vector().dot(normal) * (scale.speed / scale.shear_speed).powi(2)
        });
        // And on a surface that is about to wrinkle.
        let calm =
            1.0 - self.model.bias.map_or(Expr::zero(), |bias| self.links.node.read(bias.row(0)));
        // And beside an axis.
        let calm = self.model.hoop.map_or(calm, |hoop| calm * (1.0 - own.read(hoop.nearness())));
        let share = self.links.fraction * calm * self.model.high_order.expr()
            / (1.0 + CONTACT_FADING * load * load);
        move |exprs| {
            let pairs = own.read_all(exprs).into_iter().zip(inner.read_all(exprs));
            pairs.map(|(own, inner)| own + (own - inner) * share).collect()
        }
    }

    /// The extrapolated gradient where there is dissipation to spare. Elsewhere it is the gradient of
    /// which the population that meets the wall is the equilibrium. The closure then reflects that
    /// population, which conserves energy exactly at a wall half-way between two nodes.
    pub fn blended_gradient(&mut self) -> Matrix {
        let (model, links) = (self.model, self.links);
        let (extrapolated, share) =
            (self.extrapolated_gradient(), model.dissipation.of_extrapolation());
        if share == Expr::one() || model.carries_stress() {
            return extrapolated;
        }
        let reflected = self.arriving() + links.node.read_matrix(model.base());
        reflected + (extrapolated - reflected) * links.node.read(share)
    }

    /// What the rows of the gradient carry, if the population that meets the wall is at equilibrium.
    pub fn arriving(&self) -> Matrix {
        let (model, links, dim) = (self.model, self.links, self.model.dim);
        let rows: Vec<Expr> = (0..dim * dim).map(|k| model.law.outgoing(dim + k)).collect();
        let flux = links.node.read_vector(model.velocity.vector()).outer(links.direction);
        (Matrix::from_slice(dim, &rows) * 2.0 + flux * model.step()) * dim as f64
    }

    /// The gradient from a quadratic fit of the displacement.
    pub fn fitted_gradient(&mut self) -> (Matrix, Vec<PassId>) {
        let (mesh, dim, radius) = (self.mesh, self.model.dim, self.settings.stencil_radius);
        let slopes = self.engine.field("fitted gradient", Domain::LINKS, dim * dim);
        let mut free = vec![false; mesh.link_elements()];
        for group in &mesh.groups {
            free[group.range.clone()].fill(!self.surface.is_fixed(group.boundaries));
        }
        let stencil = |element: usize| match (free[element], mesh.link(element)) {
            (true, link) => mesh.lattice.quadratic_fit(link.cut.point, link.node, radius),
            (false, _) => Vec::new(),
        };
        let mut gather = Gather::new("tangents", self.model.travel, slopes);
        for stencil in (0..free.len()).into_par_iter().map(stencil).collect::<Vec<_>>() {
            gather.push(stencil.iter().map(|tap| (tap.node, tap.slope.to_array())));
        }
        (slopes.matrix().transpose(), vec![self.engine.declare_gather(gather)])
    }
}
