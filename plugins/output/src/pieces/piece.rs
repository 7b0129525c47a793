//! A rank's piece of a body: the cells of its own nodes. It finds their stencils, writes them, and gives the values at their corners.

use std::ffi::OsString;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use glam::{DVec3, IVec3};
use piola_core::backend::{Fetch, TaskStore, Ticket};
use piola_core::{CutPoints, Error, Result, write_whole};
use piola_geometry::{LANES, Node, Subset};
use serde::{Deserialize, Serialize};

use crate::corners::{Corners, Moved, NodeField, block};
use crate::folder::LOCK;
use crate::skin_values::{self, SkinValues, Stencils};
use crate::vtk::{self, Due};

/// Nodes and vertices are numbered within the piece.
#[derive(Serialize, Deserialize)]
pub(super) struct Geometry {
    /// The rank's own chunks, and those that the values at their corners may come from.
    pub lattice: Subset,
    pub is_owned: Vec<bool>,
    /// For each vertex of the skin, its corner of the lattice, its place, and a node beside it.
    pub vertices: Vec<(IVec3, (DVec3, Node))>,
    /// The places that some of those have in files.
    pub untangled: Vec<(u32, DVec3)>,
    /// The links of the lattice in ascending order, with their cut points, if the surface has values of its own.
    pub links: Option<(Vec<u32>, CutPoints)>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Wanted {
    pub name: String,
    pub columns: Vec<String>,
    pub at_nodes: Ticket,
    /// Some components at the links.
    pub on_skin: Option<(Vec<usize>, Ticket)>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Order {
    /// Comes once, before all others.
    Keep(Box<Geometry>),
    /// A folder, the file in it, and the fields for that.
    Write(OsString, String, Vec<Wanted>),
    /// Gives the [`Samples`](crate::corners::Samples) of each field at some corners of the lattice.
    Sample(Vec<IVec3>, Vec<Wanted>),
}

struct Piece {
    corners: Corners,
    nodes: Vec<Node>,
    untangled: Moved,
    link_stencils: Stencils,
}

pub(super) fn garbled() -> Error {
    Error::run("a piece of a frame makes no sense", "start the same program on every rank")
}

impl Piece {
    fn new(Geometry { lattice, is_owned, vertices, untangled, links }: Geometry) -> Option<Piece> {
        let lattice = Arc::new(lattice.lattice()?);
        let nodes: Vec<Node> =
            lattice.nodes().filter(|&node| is_owned[node as usize / LANES]).collect();
        let mut is_needed = vec![false; lattice.capacity()];
        let around = nodes.iter().flat_map(|&node| block(&lattice, node, true)).flatten();
        around.for_each(|it| is_needed[it as usize] = true);
        let outline = vertices.iter().map(|it| it.1).unzip();
        let corners = Corners::new(lattice, vertices.into_iter().map(|it| it.0), outline, |it| {
            is_needed[it as usize]
        });
        let link_stencils = links.map(|(links, cuts)| {
            skin_values::stencils(&cuts, &corners.outline, |link| {
                links.partition_point(|&it| it < link) as u32
            })
        });
        let link_stencils = Arc::new(link_stencils.map_or_else(OnceLock::new, OnceLock::from));
        Some(Piece { untangled: corners.moved(&untangled), corners, nodes, link_stencils })
    }

    fn fetch(
        &self,
        Wanted { name, columns, at_nodes, on_skin }: Wanted,
        fetch: Fetch<'_>,
    ) -> Result<NodeField> {
        let skin = |(components, ticket): (Vec<usize>, Ticket)| -> Result<SkinValues> {
            Ok(SkinValues {
                components,
                values: ticket.fetch(fetch)?,
                stencils: self.link_stencils.clone(),
            })
        };
        Ok(NodeField {
            name,
            columns,
            values: at_nodes.fetch(fetch)?,
            on_skin: on_skin.map(skin).transpose()?,
        })
    }

    fn write(
        &self,
        (folder, file): (&Path, &str),
        fields: Vec<Wanted>,
        fetch: Fetch<'_>,
    ) -> Result {
        if !folder.join(LOCK).exists() {
            let help = "choose a folder with --out that all machines share";
            return Err(Error::run(format!("there is no folder {}", folder.display()), help));
        }
        let due = |wanted: Wanted| Due {
            name: wanted.name.clone(),
            columns: wanted.columns.clone(),
            take: Box::new(move || self.fetch(wanted, fetch)),
        };
        let fields = fields.into_iter().map(due).collect();
        write_whole(&folder.join(file), false, |out| {
            vtk::write_cells(out, (&self.corners, &self.untangled), &self.nodes, fields)
        })
    }

    fn sample(&self, corners: &[IVec3], fields: Vec<Wanted>, fetch: Fetch<'_>) -> Result<Vec<u8>> {
        let points: Option<Vec<u32>> = corners.iter().map(|&it| self.corners.at(it)).collect();
        let points = points.ok_or_else(garbled)?;
        let sample =
            |wanted| Ok(self.corners.sample(&self.fetch(wanted, fetch)?, points.iter().copied()));
        postcard::to_stdvec(&fields.into_iter().map(sample).collect::<Result<Vec<_>>>()?)
            .map_err(|_| garbled())
    }
}

/// The [`Task`](piola_core::backend::Task) of a rank.
#[doc(hidden)]
pub fn serve_piece(task: &[u8], fetch: Fetch<'_>, store: &TaskStore) -> Result<Vec<u8>> {
    let piece = || store.get().and_then(|it| it.downcast_ref::<Piece>()).ok_or_else(garbled);
    match postcard::from_bytes(task).map_err(|_| garbled())? {
        Order::Keep(geometry) => store
            .set(Box::new(Piece::new(*geometry).ok_or_else(garbled)?))
            .map_err(|_| garbled())?,
        Order::Write(folder, file, fields) => {
            piece()?.write((folder.as_ref(), &file), fields, fetch)?
        }
        Order::Sample(corners, fields) => return piece()?.sample(&corners, fields, fetch),
    }
    Ok(Vec::new())
}
