//! Whole fields on ranks. Each writes the cells of its own nodes, which an index joins, and gives a picture the values at their corners.

mod piece;

use std::io::{self, Write};
use std::path::Path;
use std::sync::OnceLock;

use glam::{IVec3, Vec3};
use piola_core::backend::Kept;
use piola_core::{Result, SurfaceState};
use piola_geometry::{LANES, Lattice, Node};

pub use self::piece::serve_piece;
use self::piece::{Geometry, Order, Wanted, garbled};
use crate::arriving::Arriving;
use crate::corners::{Samples, around};
use crate::grid::Grid;
use crate::untangle::untangle;
use crate::vtk;

/// The value at a corner of a node's cell comes from nodes within this many cells of it.
const REACH: i32 = 8;

/// The pieces of a body, which its ranks get when the first is needed.
pub(crate) struct Pieces {
    surface: Option<SurfaceState>,
    /// For each rank, the chunks and the links whose values it fetches.
    sources: OnceLock<Result<Vec<[Vec<u32>; 2]>>>,
}

/// The chunks that come within reach of the box around some.
fn reached(own: &[u32], lattice: &Lattice) -> Vec<u32> {
    let first = |&chunk: &u32| lattice.chunks()[chunk as usize].first;
    let reach = REACH + IVec3::AXES[lattice.lane_axis()] * (LANES as i32 - 1);
    let low = own.iter().map(first).fold(IVec3::MAX, IVec3::min) - reach;
    let high = own.iter().map(first).fold(IVec3::MIN, IVec3::max) + reach;
    (0..lattice.chunks().len() as u32)
        .filter(|it| first(it).clamp(low, high) == first(it))
        .collect()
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

/// Gives each rank its order, and then waits for the answers of all, since their values must stay until then.
fn ask(ranks: &dyn Kept, orders: impl Iterator<Item = Order>) -> Result<Vec<Vec<u8>>> {
    let start = |(rank, order)| postcard::to_stdvec(&order).map(|task| ranks.start(rank, task));
    let started: Vec<_> = orders.enumerate().map(start).collect();
    let answers: Vec<_> = started.into_iter().map(|wait| wait.map_err(|_| garbled())?()).collect();
    answers.into_iter().collect()
}

fn wanted(fields: &[&Arriving], [chunks, links]: &[Vec<u32>; 2]) -> Vec<Wanted> {
    let wanted = |field: &&Arriving| Wanted {
        name: field.name.clone(),
        columns: field.columns.clone(),
        at_nodes: field.values.ticket(chunks),
        on_skin: field.on_skin.as_ref().map(|it| (it.components.clone(), it.values.ticket(links))),
    };
    fields.iter().map(wanted).collect()
}

impl Pieces {
    pub fn new(surface: Option<SurfaceState>) -> Pieces {
        Pieces { surface, sources: OnceLock::new() }
    }

    fn hand_out(&self, grid: &Grid, ranks: &dyn Kept) -> Result<Vec<[Vec<u32>; 2]>> {
        let (mesh, untangled, mut sources) =
            (&grid.mesh, untangle(grid, &grid.mesh.skin), Vec::new());
        let geometry = |[own, vertices]: [Vec<u32>; 2]| {
            let chunks = reached(&own, &grid.lattice);
            let within = |node: Node| {
                let chunk = chunks.binary_search(&(node / LANES as Node)).ok()?;
                Some((chunk * LANES) as Node + node % LANES as Node)
            };
            let vertex = |&it: &u32| {
                (grid.corner(it), (grid.position(it), within(grid.node_of(it)).unwrap_or_default()))
            };
            let moved = untangled
                .iter()
                .filter_map(|it| Some((vertices.binary_search(&it.0).ok()? as u32, it.1)));
            let links = self.surface.as_ref().map(|surface| {
                let links: Vec<usize> =
                    mesh.links().filter(|&it| within(mesh.link(it).node).is_some()).collect();
                (
                    links.iter().map(|&it| it as u32).collect::<Vec<_>>(),
                    surface.cut_points(links.into_iter(), mesh),
                )
            });
            let geometry = Geometry {
                lattice: grid.lattice.subset(&chunks),
                is_owned: chunks.iter().map(|chunk| own.binary_search(chunk).is_ok()).collect(),
                vertices: vertices.iter().map(vertex).collect(),
                untangled: moved.collect(),
                links,
            };
            sources.push([chunks, geometry.links.as_ref().map_or(Vec::new(), |it| it.0.clone())]);
            Order::Keep(geometry.into())
        };
        ask(ranks, shares(grid, ranks).into_iter().map(geometry))?;
        Ok(sources)
    }

    fn sources(&self, grid: &Grid, ranks: &dyn Kept) -> Result<&[[Vec<u32>; 2]]> {
        self.sources.get_or_init(|| self.hand_out(grid, ranks)).as_deref().map_err(Clone::clone)
    }

    /// Has the ranks write their pieces to `<name>.pieces` in a folder, and then writes the index.
    pub fn write(
        &self,
        out: &mut dyn Write,
        grid: &Grid,
        fields: &[Arriving],
        (folder, name): (&Path, &str),
    ) -> io::Result<()> {
        let Some(ranks) = fields.iter().find_map(|field| field.values.on_ranks()) else {
            return Ok(());
        };
        let (folder, fields) = (std::path::absolute(folder)?, Vec::from_iter(fields));
        let files: Vec<String> =
            (0..ranks.ranks()).map(|rank| format!("{name}.pieces/{rank}.vtu")).collect();
        let sources = self.sources(grid, ranks).map_err(io::Error::other)?;
        let order = |(file, own): (&String, _)| {
            Order::Write(folder.clone().into(), file.clone(), wanted(&fields, own))
        };
        ask(ranks, files.iter().zip(sources).map(order)).map_err(io::Error::other)?;
        let described: Vec<_> =
            fields.iter().map(|it| (it.name.as_str(), &it.columns[..])).collect();
        vtk::write_index(out, &described, &files)
    }

    /// Some fields at some points of the grid. Where the fields lie on ranks, those find the values.
    pub fn sample(
        &self,
        grid: &Grid,
        fields: Vec<Arriving>,
        points: &[u32],
    ) -> Result<Vec<Samples>> {
        let Some(ranks) = fields.iter().find_map(|field| field.values.on_ranks()) else {
            return fields
                .into_iter()
                .map(|it| Ok(grid.sample(&it.wait()?, points.iter().copied())))
                .collect();
        };
        let (mut places, fields) = (vec![Vec::new(); ranks.ranks()], Vec::from_iter(&fields));
        points
            .iter()
            .enumerate()
            .for_each(|(k, &point)| places[ranks.owner(grid.node_of(point))].push(k));
        let order = |(own, sources): (&Vec<usize>, _)| {
            Order::Sample(
                own.iter().map(|&k| grid.corner(points[k])).collect(),
                wanted(&fields, sources),
            )
        };
        let answers = ask(ranks, places.iter().zip(self.sources(grid, ranks)?).map(order))?;
        let blank =
            |_| Samples { vectors: vec![Vec3::ZERO; points.len()], is_never_negative: true };
        let mut all: Vec<Samples> = fields.iter().map(blank).collect();
        for (places, answer) in places.iter().zip(answers) {
            for (whole, own) in all
                .iter_mut()
                .zip(postcard::from_bytes::<Vec<Samples>>(&answer).map_err(|_| garbled())?)
            {
                places.iter().zip(own.vectors).for_each(|(&k, vector)| whole.vectors[k] = vector);
                whole.is_never_negative &= own.is_never_negative;
            }
        }
        Ok(all)
    }
}
