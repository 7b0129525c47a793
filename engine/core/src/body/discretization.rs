//! A body on its lattice, with its cut links sorted by boundary.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use bevy_ecs::prelude::*;
use glam::DVec3;
use piola_expr::{Expr, Vector};
use piola_geometry::{
    CutCell, LANES, Lattice, Link, Node, Occupancy, Pieces, Selection, Skin, Solid, SurfacePoint,
};

use piola_expr::Scope;
use piola_geometry::{Selector, ShapeError};

use super::cells::Cells;

/// The cut links that belong to one set of boundaries.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LinkGroup {
    /// The [`BoundaryBit`](crate::BoundaryBit)s of that set. Zero is the rest of the surface.
    pub boundaries: u64,
    /// Their elements in [`Domain::LINKS`](crate::Domain::LINKS).
    pub range: Range<usize>,
}

/// A body on its lattice, from [`SetupSet::Discretize`](crate::SetupSet::Discretize) on.
#[derive(Component, Clone)]
#[non_exhaustive]
pub struct Discretization {
    /// The true shape.
    pub solid: Arc<Solid>,
    /// The nodes.
    pub lattice: Arc<Lattice>,
    /// The cut links and the corners of their faces.
    pub skin: Arc<Skin>,
    /// The connected pieces.
    pub pieces: Arc<Pieces>,
    /// The links by boundary.
    pub groups: Vec<LinkGroup>,
    /// The earlier name of [`Discretization::periodic_links`].
    #[deprecated = "use `periodic_links`"]
    pub seams: Range<usize>,
    /// The cut cell of each of the skin's links.
    pub(super) cells: Cells,
    /// For each element of the link domain, its link in the skin. Groups are padded with repeats.
    pub(super) order: Arc<[u32]>,
    /// What selects its [`CuttingPlane`](crate::CuttingPlane)s.
    pub(super) cuts: Arc<[Selector]>,
    pub(super) is_resolved: bool,
    pub(super) is_axisymmetric: bool,
}

impl Resource for Discretization {}

impl Discretization {
    /// The elements of the links that only join a periodic cell to the next. They are in no group.
    #[allow(deprecated)]
    pub fn periodic_links(&self) -> Range<usize> {
        self.seams.clone()
    }

    /// A part of the surface, as a boundary of this body would select it.
    pub fn select(&self, selector: &Selector, scope: &Scope) -> Result<Selection<'_>, ShapeError> {
        self.select_on(&self.solid, selector, scope)
    }

    /// The same on a solid that differs from its own by far less than a cell.
    pub fn select_on<'a>(
        &'a self,
        solid: &'a Solid,
        selector: &Selector,
        scope: &Scope,
    ) -> Result<Selection<'a>, ShapeError> {
        Selection::between(&self.cuts, selector, solid, &self.lattice, &self.skin, scope)
    }

    /// 2 or 3.
    pub fn dim(&self) -> usize {
        self.lattice.dim()
    }

    /// The distance between nodes.
    pub fn spacing(&self) -> f64 {
        self.lattice.spacing()
    }

    /// The area of a cell's face.
    pub fn face_area(&self) -> f64 {
        self.spacing().powi(self.dim() as i32 - 1)
    }

    /// The volume of a cell.
    pub fn cell_volume(&self) -> f64 {
        self.face_area() * self.spacing()
    }

    /// Whether it is the section of a body of revolution.
    pub fn is_axisymmetric(&self) -> bool {
        self.is_axisymmetric
    }

    /// What an area or a volume of the lattice must be multiplied by at a point: the length of its ring in a body of
    /// revolution, and else 1.
    pub fn weight(&self, point: DVec3) -> f64 {
        if self.is_axisymmetric { TAU * point.x } else { 1.0 }
    }

    /// The same as an expression.
    pub fn weight_at(&self, point: Vector) -> Expr {
        if self.is_axisymmetric { TAU * point[0] } else { Expr::one() }
    }

    /// The longest side of the box around the body.
    pub fn length(&self) -> f64 {
        self.skin.bounds.size().max_element().max(self.spacing())
    }

    /// The length of [`Domain::LINKS`](crate::Domain::LINKS), with the padding between groups.
    pub fn link_elements(&self) -> usize {
        self.order.len()
    }

    /// The link of an element of [`Domain::LINKS`](crate::Domain::LINKS).
    pub fn link(&self, element: usize) -> &Link {
        &self.skin.links[self.order[element] as usize]
    }

    /// The cut cell of that link. The first call after set-up, or on a copy, makes them all again.
    pub fn cell(&self, element: usize) -> &CutCell {
        &self.cells.all(self)[self.order[element] as usize]
    }

    /// The elements of all links that cut the surface, with no padding.
    pub fn links(&self) -> impl Iterator<Item = usize> + '_ {
        self.groups.iter().flat_map(|group| group.range.clone())
    }

    /// The elements of the links that belong to any of these boundaries.
    pub fn links_of(&self, boundaries: u64) -> impl Iterator<Item = usize> + '_ {
        let chosen = self.groups.iter().filter(move |group| group.boundaries & boundaries != 0);
        chosen.flat_map(|group| group.range.clone())
    }

    /// The node and the volume in cells of each cut cell.
    pub fn cut_volumes(&self) -> impl Iterator<Item = (Node, f64)> + '_ {
        self.links().map(|element| (self.link(element).node, self.cell(element).volume))
    }

    /// The earlier name of [`Discretization::cut_volumes`].
    #[deprecated = "use `cut_volumes`"]
    pub fn thin_volumes(&self) -> impl Iterator<Item = (Node, f64)> + '_ {
        self.cut_volumes()
    }

    /// The same for the whole body: first the cell of each node, and then the cut ones. Each has its [weight](Discretization::weight).
    pub fn volumes(&self) -> impl Iterator<Item = (Node, f64)> + '_ {
        let all = self.lattice.nodes().map(|node| (node, 1.0)).chain(self.cut_volumes());
        all.map(|(node, size)| (node, size * self.weight(self.lattice.position(node))))
    }

    /// Whether the lattice is true to the shape: no wall, gap or region is too thin for it.
    pub fn is_resolved(&self) -> bool {
        self.is_resolved
    }

    /// Whether a point lies in the undeformed body or, but for rounding, on its surface.
    pub fn holds(&self, point: DVec3) -> bool {
        let spacing = self.spacing();
        self.solid.contains(point)
            || !self.solid.closest_points(point, 0.25 * spacing, spacing).is_empty()
    }

    /// A point as users write it.
    pub fn describe(&self, point: DVec3) -> String {
        describe(&self.lattice, point)
    }

    /// A shape that is only to be shown. `None` if no node lies in it.
    pub fn of_shape(solid: Solid, spacing: f64) -> Option<Discretization> {
        let occupancy = Occupancy::new(&solid, spacing).ok().filter(|it| it.count() > 0)?;
        let lattice = Lattice::new(&occupancy);
        let (pieces, skin) = (Pieces::new(&lattice), Skin::new(&solid, &lattice));
        Some(Discretization::new(Arc::new(solid), lattice, pieces, Arc::new(skin), &[], 0))
    }

    pub(super) fn new(
        solid: Arc<Solid>,
        lattice: Lattice,
        pieces: Pieces,
        skin: Arc<Skin>,
        selections: &[Selection<'_>],
        axis: u64,
    ) -> Discretization {
        let classify = |at: &SurfacePoint| {
            let bits = selections
                .iter()
                .zip(0..)
                .map(|(selection, k)| u64::from(selection.contains(at)) << k)
                .sum::<u64>();
            if bits & axis == 0 { bits } else { axis }
        };
        let (cells, sets) = Cells::new(&skin, &lattice, &solid, classify);
        let mut members: BTreeMap<Option<u64>, Vec<u32>> = BTreeMap::new();
        for (link, &set) in sets.iter().enumerate() {
            members.entry(set).or_default().push(link as u32);
        }
        let (mut order, mut groups, mut seams) = (Vec::new(), Vec::new(), 0..0);
        for (boundaries, links) in members {
            let range = order.len()..order.len() + links.len();
            match boundaries {
                Some(boundaries) => groups.push(LinkGroup { boundaries, range }),
                None => seams = range,
            }
            order.extend(&links);
            order.resize(order.len().next_multiple_of(LANES), links[0]);
        }
        let pieces = Arc::new(pieces);
        let lattice = Arc::new(lattice);
        #[allow(deprecated)]
        Discretization {
            solid,
            lattice,
            skin,
            pieces,
            groups,
            seams,
            cells,
            order: order.into(),
            cuts: Arc::default(),
            is_resolved: true,
            is_axisymmetric: false,
        }
    }

    pub(super) fn area(&self, bit: u64) -> f64 {
        let shares = self.cells.all(self).iter().flat_map(|cell| cell.shares_of(bit));
        shares.map(|share| share.area * self.weight(share.point)).sum::<f64>() * self.face_area()
    }
}

/// A point with the digits that the lattice resolves.
pub(super) fn describe(lattice: &Lattice, point: DVec3) -> String {
    let digits = (1.0 - lattice.spacing().log10().floor()).clamp(0.0, 16.0) as usize;
    let coordinates: Vec<_> =
        (0..lattice.dim()).map(|axis| format!("{:.digits$}", point[axis])).collect();
    format!("({})", coordinates.join(", "))
}
