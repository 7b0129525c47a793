//! The displacement gradient at cut points, before the traction corrects it.

use glam::{DVec3, IVec3};
use piola_core::Gather;
use piola_core::prelude::*;
use rayon::prelude::*;

use super::Builder;

/// The cosine of the most that the surface may turn near a link that extrapolates.
const SMOOTH: f64 = 0.5;
/// Halves the extrapolation where springs press with a tenth of the shear modulus.
const CONTACT_FADING: f64 = 100.0;

/// Whether the surface around a link is smooth, and the material there is uniform. `normals` is
/// sorted by node.
fn is_calm(element: usize, mesh: &Discretization, normals: &[(u32, DVec3)], mixed: &[u32]) -> bool {
    let (link, lattice) = (mesh.link(element), &*mesh.lattice);
    let depth = if mesh.dim() == 3 { 2 } else { 0 };
    let cube = (-depth..=depth)
        .flat_map(|z| (-2..=2).flat_map(move |y| (-2..=2).map(move |x| IVec3::new(x, y, z))));
    let shifts = cube.filter(|shift| shift.length_squared() <= 5);
    shifts.filter_map(|shift| lattice.node_at(lattice.cell(link.node) + shift)).all(|node| {
        let first = normals.partition_point(|other| other.0 < node);
        let mut others = normals[first..].iter().take_while(|other| other.0 == node);
        mixed.binary_search(&node).is_err()
            && others.all(|other| other.1.dot(link.cut.normal) > SMOOTH)
    })
}

impl Builder<'_> {
    /// The gradient carried along each link from the two nodes within, which a thin part needs in
    /// bending. Near an edge that would be unstable, and the node's own gradient stands.
    pub fn extrapolated_gradient(&mut self) -> Matrix {
        self.model.gradient.matrix().map_all(self.extrapolation())
    }

    /// What carries any node expressions so.
    pub fn extrapolation(&mut self) -> impl Fn(&[Expr]) -> Vec<Expr> + use<> {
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
        let mut normals: Vec<_> =
            elements.map(|k| (mesh.link(k).node, mesh.link(k).cut.normal)).collect();
        normals.sort_by_key(|entry| entry.0);
        let behind = |element: usize| {
            let (link, back) = (mesh.link(element), mesh.link(element).direction.opposite());
            let next = mesh.lattice.neighbour(link.node, back);
            next.filter(|&next| {
                mesh.lattice.neighbour(next, back).is_some()
                    && is_calm(element, mesh, &normals, &mixed)
            })
            .unwrap_or(link.node)
        };
        let nodes = (0..mesh.link_elements()).into_par_iter().map(behind).collect();
        let (inner, own) =
            (self.engine.index(Domain::LINKS, Domain::NODES, nodes), self.links.node);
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
