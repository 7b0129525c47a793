//! Building the lattice of the body and sorting its cut links by boundary.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use glam::DVec3;
use piola_geometry::{
    LANES, Lattice, Link, Node, Occupancy, Pieces, Selection, Skin, Solid, SurfacePoint, ThinCell,
};

use super::cells::Cells;
use super::{Blank, Body, Boundary, BoundaryBit, Footprint, Links, memory};
use crate::backend::{Layout, OpenBackend};
use crate::compute::Spares;
use crate::{Context, Engine, Error, Options, Outcome, Quantities, Quantity, Report, Result};

/// The cut links that belong to one set of boundaries.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LinkGroup {
    /// The [`BoundaryBit`]s of that set. Zero is the rest of the surface.
    pub boundaries: u64,
    /// Their elements in [`Domain::LINKS`](crate::Domain::LINKS).
    pub range: Range<usize>,
}

/// The body on its lattice, from [`SetupSet::Discretize`](crate::SetupSet::Discretize) on.
#[derive(Resource, Clone)]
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
    /// The elements of the links that only join a periodic cell to the next. They are in no group.
    pub seams: Range<usize>,
    /// The thin cell of each of the skin's links.
    pub(super) cells: Cells,
    /// For each element of the link domain, its link in the skin. Groups are padded with repeats.
    pub(super) order: Arc<[u32]>,
}

impl Discretization {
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

    /// The thin cell of that link. The first call after set-up, or on a copy, makes them all again.
    pub fn cell(&self, element: usize) -> &ThinCell {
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

    /// The node and the volume in cells of each thin cell.
    pub fn thin_volumes(&self) -> impl Iterator<Item = (Node, f64)> + '_ {
        self.links().map(|element| (self.link(element).node, self.cell(element).volume))
    }

    /// The same for the whole body: first the cell of each node, and then the thin ones.
    pub fn volumes(&self) -> impl Iterator<Item = (Node, f64)> + '_ {
        self.lattice.nodes().map(|node| (node, 1.0)).chain(self.thin_volumes())
    }

    /// A point as users write it.
    pub fn describe(&self, point: DVec3) -> String {
        describe(&self.lattice, point)
    }

    fn new(
        solid: Arc<Solid>,
        lattice: Lattice,
        pieces: Pieces,
        skin: Arc<Skin>,
        selections: &[Selection<'_>],
    ) -> Discretization {
        let classify = |at: &SurfacePoint| {
            selections
                .iter()
                .zip(0..)
                .map(|(selection, k)| u64::from(selection.contains(at)) << k)
                .sum::<u64>()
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
        Discretization { solid, lattice, skin, pieces, groups, seams, cells, order: order.into() }
    }

    fn area(&self, bit: u64) -> f64 {
        let shares = self.cells.all(self).iter().flat_map(|cell| cell.shares_of(bit));
        shares.map(|share| share.area).sum::<f64>() * self.face_area()
    }
}

/// A point with the digits that the lattice resolves.
pub(super) fn describe(lattice: &Lattice, point: DVec3) -> String {
    let digits = (1.0 - lattice.spacing().log10().floor()).clamp(0.0, 16.0) as usize;
    let coordinates: Vec<_> =
        (0..lattice.dim()).map(|axis| format!("{:.digits$}", point[axis])).collect();
    format!("({})", coordinates.join(", "))
}

pub(crate) fn discretize(
    mut commands: Commands,
    mut blank: ResMut<Blank>,
    mut report: ResMut<Report>,
    (context, options, footprint): (Res<Context>, Res<Options>, Res<Footprint>),
    (open, spares): (Res<OpenBackend>, Res<Spares>),
    body: Single<(Entity, &Name), With<Body>>,
    boundaries: Query<(Entity, &Name, &Boundary)>,
    mut quantities: Query<&mut Quantities>,
) -> Outcome {
    let Some(solid) = blank.solid.take() else { return Ok(()) };
    let (spacing, dim, bytes) = (blank.spacing, solid.dim(), footprint.bytes(options.precision));
    memory::check(memory::estimate_nodes(&solid, spacing), dim, spacing, bytes)?;
    let occupancy =
        Occupancy::new(&solid, spacing).map_err(|e| context.reader::<Body>(body.1).blame(e))?;
    memory::check(occupancy.count() as f64, dim, spacing, bytes)?;
    if occupancy.count() == 0 {
        let size = solid.bounds().size().max_element().max(0.0);
        let message = format!(
            "no node lies in {:?}, which is {size:.3e} long, at a spacing of {spacing:e}",
            body.1.as_str()
        );
        let help = "lower the spacing, and check that the shape is not empty and that a file has its `unit`";
        return Err(Error::input(message, help).of_part("lattice").into());
    }
    let (lattice, pieces) =
        super::specks::lattice_without_specks(occupancy, blank.period, &mut report);
    if (0..dim).any(|axis| (1..lattice.size()[axis]).contains(&blank.period[axis])) {
        let reader = context.reader::<super::Periodic>(body.1);
        return Err(reader
            .error(
                "nodes lie on the faces of the cell",
                "move the cell so that a corner is at the origin",
            )
            .into());
    }
    let solid = Arc::new(match blank.period == glam::IVec3::ZERO {
        true => solid,
        false => solid.repeating(blank.period.as_dvec3() * spacing),
    });
    let skin = Arc::new(Skin::new(&solid, &lattice));
    super::warnings::warn(&solid, &lattice, &skin, &pieces, &mut report);

    let mut boundaries: Vec<_> = boundaries.iter().collect();
    boundaries.sort_by_key(|boundary| boundary.0.index());
    if let Some((_, name, _)) = boundaries.get(u64::BITS as usize) {
        let help = "merge boundaries that have the same conditions";
        return Err(context
            .reader::<Boundary>(name)
            .error("a scene can have 64 boundaries", help)
            .into());
    }
    let select = |(_, name, boundary): &(Entity, &Name, &Boundary)| {
        Selection::new(&boundary.on, &solid, &lattice, &skin, context.scope())
            .map_err(|error| context.reader::<Boundary>(name).blame(error))
    };
    let selections = boundaries.iter().map(select).collect::<Result<Vec<_>>>()?;
    let mut mesh = Discretization::new(solid.clone(), lattice, pieces, skin.clone(), &selections);
    drop(selections);
    drop(skin);
    Arc::get_mut(&mut mesh.skin).into_iter().for_each(Skin::forget_contacts);

    let mut set = |entity: Entity, name: &str, value: f64| {
        if let Ok(mut quantities) = quantities.get_mut(entity) {
            quantities.set(Quantity::new(name, [value]));
        }
    };
    set(body.0, "volume", mesh.skin.volume());
    for (k, &(entity, name, _)) in boundaries.iter().enumerate() {
        let links = mesh.links_of(1 << k).count();
        if links == 0 {
            let [min, max] = [mesh.skin.bounds.min, mesh.skin.bounds.max].map(|x| mesh.describe(x));
            let help = format!(
                "the body spans {min} to {max}; Side needs a flat face there, and a part \
                 narrower than the spacing needs a finer lattice"
            );
            return Err(context
                .reader::<Boundary>(name)
                .error("this selects no part of the surface", help)
                .into());
        }
        set(entity, "area", mesh.area(1 << k));
        set(entity, "links", links as f64);
        commands.entity(entity).insert(BoundaryBit(1 << k));
    }
    report.note("spacing", spacing);

    let links = (0..mesh.link_elements()).map(|element| *mesh.link(element));
    let layout = Arc::new(Layout::new(mesh.lattice.clone(), links, *spares));
    let backend = open.0(layout.clone(), &options, bytes * mesh.lattice.capacity())?;
    let mut engine = Engine::new(backend, &layout);
    commands.insert_resource(Links::new(&mesh, &mut engine));
    commands.insert_resource(engine);
    commands.insert_resource(mesh);
    Ok(())
}
