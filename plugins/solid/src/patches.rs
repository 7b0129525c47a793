//! The pieces of true surface that belong to boundaries.

use std::collections::BTreeMap;
use std::ops::Range;

use glam::DVec3;
use piola_core::prelude::*;
use piola_geometry::{LANES, Share};

use crate::feet::Feet;

use crate::model::Model;
use crate::spot::Spot;

/// A smaller patch, in cells, is too thin for its corners to tell its stretch.
const SLIVER: f64 = 0.02;

/// The shares of thin cells, grouped by the boundaries that they belong to.
#[derive(Clone, Debug)]
pub(crate) struct Patches {
    pub domain: Domain,
    pub groups: Vec<(u64, Range<usize>)>,
    /// The link of each patch.
    pub links: Vec<u32>,
    pub shares: Vec<Share>,
    pub spot: Spot,
    /// In cells.
    pub area: Expr,
    /// From the node to the patch, in cells.
    pub offset: Vector,
    /// Moves the corners of the patches, if a load follows them.
    pub follow: Option<PassId>,
}

impl Patches {
    pub fn new(model: &Model, mesh: &Discretization, engine: &mut Engine) -> Patches {
        let mut members = BTreeMap::<u64, Vec<(usize, Share)>>::new();
        for element in mesh.links() {
            for share in mesh.cell(element).shares.iter().filter(|share| share.boundaries != 0) {
                members.entry(share.boundaries).or_default().push((element, *share));
            }
        }
        let (mut all, mut groups) = (Vec::new(), Vec::new());
        for (boundaries, shares) in members {
            groups.push((boundaries, all.len()..all.len() + shares.len()));
            all.extend(&shares);
            all.resize(all.len().next_multiple_of(LANES), shares[0]);
        }
        let (domain, link) = (engine.list(all.len()), |k: usize| mesh.link(all[k].0));
        let node =
            engine.index(domain, Domain::NODES, (0..all.len()).map(|k| link(k).node).collect());
        let offset =
            |k: usize| (all[k].1.point - mesh.lattice.position(link(k).node)) / mesh.spacing();
        let offset = engine
            .field_from("patch offset", domain, model.dim, |k, axis| offset(k)[axis])
            .vector();
        let point = engine
            .field_from("patch point", domain, model.dim, |k, axis| all[k].1.point[axis])
            .vector();
        let normal = engine
            .field_from("patch normal", domain, model.dim, |k, axis| all[k].1.normal[axis])
            .vector();
        let area = engine.field_from("patch area", domain, 1, |k, _| all[k].1.area).row(0);

        let gradient = node.read_matrix(model.gradient.matrix());
        let displacement =
            (node.read_vector(model.travel.vector()) + gradient * offset) * model.scale.length;
        let spot = Spot { node, point, normal, gradient, displacement, sleeves: None };
        let (links, shares) = all.iter().map(|patch| (patch.0 as u32, patch.1)).unzip();
        Patches { domain, groups, links, shares, spot, area, offset, follow: None }
    }

    /// The patch with the displacement of a sync.
    pub fn observed(&self, model: &Model) -> Spot {
        let node = self.spot.node;
        let moved = node.read_vector(model.displacement.vector())
            + node.read_matrix(model.gradient.matrix()) * self.offset;
        Spot { displacement: moved * model.scale.length, ..self.spot }
    }

    /// The traction that the stress of the node puts on the patch, in some directions.
    pub fn own_traction(&self, directions: Matrix, model: &Model) -> Vector {
        self.spot.matrix(directions)
            * (self.spot.node.read_matrix(model.stress(model.gradient.matrix())) * self.spot.normal)
    }

    /// Takes the stretch of each patch from its moved corners. That of the node within is only
    /// first order, and would not give a closed surface zero net area.
    pub fn follow_corners(
        &mut self,
        boundaries: u64,
        correction: Field,
        model: &Model,
        mesh: &Discretization,
        engine: &mut Engine,
    ) {
        let (dim, corners) = (model.dim, |k: usize| mesh.link(self.links[k] as usize).corners());
        let follows = |k: usize| self.shares[k].boundaries & boundaries != 0;
        let mut vertices: Vec<u32> =
            (0..self.links.len()).filter(|&k| follows(k)).flat_map(corners).copied().collect();
        vertices.sort_unstable();
        vertices.dedup();
        let feet = Feet::new(&vertices, model.travel, correction, model, mesh, engine);
        let moved = engine.field("foot displacement", feet.domain, dim);
        self.follow = Some(engine.declare(
            Pass::new("loads", feet.domain).store(moved, &feet.displacement.entries(dim)),
        ));

        // The diagonals of a patch; in the plane, the patch itself and the thickness.
        let foot =
            |k: usize, j: usize| mesh.skin.vertices[corners(k)[j] as usize].foot() / mesh.spacing();
        let span = |k: usize, j: usize| {
            if j + 1 < dim { foot(k, j + dim - 1) - foot(k, j) } else { DVec3::Z }
        };
        let dual = |k: usize, j: usize| {
            let across = span(k, j).cross(span(k, 1 - j));
            let whole = follows(k)
                && mesh.cell(self.links[k] as usize).shares.len() == 1
                && across.length() > SLIVER;
            if whole { span(k, 1 - j).cross(across) / across.length_squared() } else { DVec3::ZERO }
        };
        let within = self.spot.gradient;
        for j in 0..dim - 1 {
            let [from, to] = [j, j + dim - 1].map(|end| {
                let numbers = (0..self.links.len())
                    .map(|k| vertices.binary_search(&corners(k)[end]).unwrap_or(0) as u32);
                engine
                    .index(self.domain, feet.domain, numbers.collect())
                    .read_vector(moved.vector())
            });
            let span = engine
                .field_from("patch span", self.domain, dim, |k, axis| span(k, j)[axis])
                .vector();
            let dual = engine
                .field_from("patch dual", self.domain, dim, |k, axis| dual(k, j)[axis])
                .vector();
            self.spot.gradient = self.spot.gradient + (to - from - within * span).outer(dual);
        }
    }
}
