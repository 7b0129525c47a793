//! Whole fields on ranks: each writes the cells of its own nodes, and an index joins those pieces.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use glam::{DVec3, IVec3};
use piola_core::backend::{Fetch, Kept, Ticket};
use piola_core::{Error, Result, write_whole};
use piola_geometry::{Direction, LANES, Lattice, NO_CHUNK, Node, Subset};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use crate::corners::{Corners, Moved, NodeField, Stencil, around, block};
use crate::desk::Arriving;
use crate::folder::LOCK;
use crate::grid::Grid;
use crate::skin_values::SkinValues;
use crate::vtk::{self, Due};

/// All that a rank needs to write its piece. Nodes, vertices and links are numbered within it.
#[derive(Serialize, Deserialize)]
struct Piece {
    folder: OsString,
    file: String,
    /// The rank's own chunks, and those that the values at their corners come from.
    lattice: Subset,
    is_owned: Vec<bool>,
    vertices: Vec<IVec3>,
    outline: Vec<(DVec3, Stencil)>,
    /// The links that carry their values to each vertex.
    link_stencils: Vec<Box<[(u32, f32)]>>,
    fields: Vec<Wanted>,
}

#[derive(Serialize, Deserialize)]
struct Wanted {
    name: String,
    columns: Vec<String>,
    at_nodes: Ticket,
    /// Some components at the links.
    on_skin: Option<(Vec<usize>, Ticket)>,
}

/// For each rank its chunks, and the vertices of the skin that their cells have.
fn shares(grid: &Grid, ranks: &dyn Kept) -> Vec<[Vec<u32>; 2]> {
    let (lattice, mut all) = (&*grid.lattice, vec![[Vec::new(), Vec::new()]; ranks.ranks()]);
    (0..lattice.chunks().len() as u32)
        .for_each(|chunk| all[ranks.owner(chunk * LANES as u32)][0].push(chunk));
    for (vertex, number) in grid.mesh.skin.vertices.iter().zip(0..) {
        for node in around(lattice, vertex.corner) {
            let own = &mut all[ranks.owner(node)][1];
            own.extend((own.last() != Some(&number)).then_some(number));
        }
    }
    all
}

/// Some chunks with those that share a corner with them, and some more, in order.
fn widened(own: &[u32], more: impl Iterator<Item = u32>, lattice: &Lattice) -> Vec<u32> {
    let mut all = FxHashSet::from_iter(own.iter().copied());
    for axis in 0..lattice.dim() {
        let beside = |&chunk: &u32| {
            [true, false].map(|up| {
                lattice.chunks()[chunk as usize].neighbours[Direction::new(axis, up).index()]
            })
        };
        let is_new = |chunk: &u32| *chunk != NO_CHUNK && !all.contains(chunk);
        all.extend(all.iter().flat_map(beside).filter(is_new).collect::<Vec<_>>());
    }
    all.extend(more);
    let mut all = Vec::from_iter(all);
    all.sort_unstable();
    all
}

fn piece(
    [own, vertices]: &[Vec<u32>; 2],
    grid: &Grid,
    fields: &[Arriving],
    folder: &Path,
    file: &str,
) -> Piece {
    let outline = || {
        vertices.iter().map(|it| grid.untangled().get(it).unwrap_or(&grid.outline[*it as usize]))
    };
    let chunks =
        widened(own, outline().flat_map(|it| &it.1).map(|tap| tap.0 / LANES as u32), &grid.lattice);
    let firsts: FxHashMap<u32, Node> = chunks.iter().copied().zip((0..).step_by(LANES)).collect();
    let within = |&(node, weight): &(Node, f32)| {
        (firsts[&(node / LANES as u32)] + node % LANES as u32, weight)
    };
    let (mut links, mut numbers) = (Vec::new(), FxHashMap::default());
    let mut number = |&(link, weight): &(u32, f32)| {
        let next = || {
            links.push(link);
            links.len() as u32 - 1
        };
        (*numbers.entry(link).or_insert_with(next), weight)
    };
    let stencils =
        fields.iter().find_map(|it| it.on_skin.as_ref()).map_or(&[][..], |it| it.stencils());
    let link_stencils = vertices.iter().filter_map(|&it| stencils.get(it as usize));
    let link_stencils = link_stencils.map(|it| it.iter().map(&mut number).collect()).collect();
    let wanted = |field: &Arriving| Wanted {
        name: field.name.clone(),
        columns: field.columns.clone(),
        at_nodes: field.values.ticket(&chunks),
        on_skin: field.on_skin.as_ref().map(|it| (it.components.clone(), it.values.ticket(&links))),
    };
    Piece {
        folder: folder.into(),
        file: file.into(),
        lattice: grid.lattice.subset(&chunks),
        is_owned: chunks.iter().map(|chunk| own.binary_search(chunk).is_ok()).collect(),
        vertices: vertices.iter().map(|&it| grid.mesh.skin.vertices[it as usize].corner).collect(),
        outline: outline().map(|(x, stencil)| (*x, stencil.iter().map(within).collect())).collect(),
        link_stencils,
        fields: fields.iter().map(wanted).collect(),
    }
}

/// Has the ranks write their pieces to `<name>.pieces` in a folder, and then writes the index.
pub(crate) fn write(
    out: &mut dyn Write,
    grid: &Grid,
    fields: &[Arriving],
    folder: &Path,
    name: &str,
) -> io::Result<()> {
    let Some(ranks) = fields.iter().find_map(|field| field.values.on_ranks()) else {
        return Ok(());
    };
    let (folder, mut started) = (std::path::absolute(folder)?, Vec::new());
    let files: Vec<String> =
        (0..ranks.ranks()).map(|rank| format!("{name}.pieces/{rank}.vtu")).collect();
    for (rank, share) in shares(grid, ranks).iter().enumerate() {
        let piece = piece(share, grid, fields, &folder, &files[rank]);
        started.push(ranks.start(rank, postcard::to_stdvec(&piece).map_err(io::Error::other)?));
    }
    // All must have ended before their values go.
    let outcomes: Vec<Result> = started.into_iter().map(|wait| wait()).collect();
    outcomes.into_iter().collect::<Result>().map_err(io::Error::other)?;
    let described: Vec<_> = fields.iter().map(|it| (it.name.as_str(), &it.columns[..])).collect();
    vtk::write_index(out, &described, &files)
}

/// The [`Task`](piola_core::backend::Task) of a rank: it writes its piece of a frame.
#[doc(hidden)]
pub fn write_piece(task: &[u8], fetch: Fetch<'_>) -> Result {
    let garbled =
        || Error::run("a piece of a frame makes no sense", "start the same program on every rank");
    let piece: Piece = postcard::from_bytes(task).map_err(|_| garbled())?;
    let folder = Path::new(&piece.folder);
    if !folder.join(LOCK).exists() {
        let help = "choose a folder with --out that all machines share";
        return Err(Error::run(format!("there is no folder {}", folder.display()), help));
    }
    let lattice = Arc::new(piece.lattice.lattice().ok_or_else(garbled)?);
    let nodes: Vec<Node> =
        lattice.nodes().filter(|&node| piece.is_owned[node as usize / LANES]).collect();
    let mut is_needed = vec![false; lattice.capacity()];
    nodes
        .iter()
        .flat_map(|&node| block(&lattice, node, true))
        .flatten()
        .for_each(|it| is_needed[it as usize] = true);
    let corners = Corners::new(lattice, piece.vertices.into_iter(), piece.outline, |node| {
        is_needed[node as usize]
    });

    let stencils = &Arc::new(OnceLock::from(piece.link_stencils));
    let due = |Wanted { name, columns, at_nodes, on_skin }| Due {
        name: name.clone(),
        columns: columns.clone(),
        take: Box::new(move || {
            let skin = |(components, ticket): (Vec<usize>, Ticket)| -> Result<SkinValues> {
                Ok(SkinValues {
                    components,
                    values: ticket.fetch(fetch)?,
                    stencils: stencils.clone(),
                })
            };
            Ok(NodeField {
                name,
                columns,
                values: at_nodes.fetch(fetch)?,
                on_skin: on_skin.map(skin).transpose()?,
            })
        }),
    };
    let unmoved = Moved::default();
    let fields = piece.fields.into_iter().map(due).collect();
    write_whole(&folder.join(&piece.file), false, |out| {
        vtk::write_cells(out, (&corners, &unmoved), nodes, fields)
    })
}
