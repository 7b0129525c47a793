//! The undeformed bodies, with each boundary in a colour of its own.

use std::io::{self, Write};

use rustc_hash::{FxHashMap, FxHashSet};

use super::canvas::{Canvas, Colour, distinct_colour, write_png};
use super::raster::View;
use super::skin::{Facets, Frame};
use super::{EYE, GREY};
use crate::grid::Grid;

const PALE: Colour = [232, 234, 237];
/// The views of single boundaries in a row.
const ROW: usize = 4;

/// A body, with the bit and the name of each of its boundaries.
type Named<'a> = (&'a Grid, &'a [(u64, String)]);

/// The facets of all bodies, and for each the place of its boundary in the legend.
fn labelled(
    bodies: &[Named<'_>],
    facets_of: impl Fn(&Grid) -> Facets,
) -> (Facets, Vec<Option<usize>>) {
    let (mut all, mut labels, mut first) = (Vec::new(), Vec::new(), 0);
    for &(grid, names) in bodies {
        let (mesh, facets) = (&grid.mesh, facets_of(grid));
        // Where boundaries overlap, the smallest is shown.
        let mut ranked: Vec<usize> = (0..names.len()).collect();
        ranked.sort_by_cached_key(|&k| mesh.links_of(names[k].0).count());
        let mut shown = FxHashMap::default();
        for group in &mesh.groups {
            let label =
                ranked.iter().find(|&&k| names[k].0 & group.boundaries != 0).map(|k| first + k);
            shown.extend(
                group.range.clone().map(|element| {
                    ((mesh.link(element).node, mesh.link(element).direction), label)
                }),
            );
        }
        labels.extend((0..facets.quads.len()).map(|quad| *shown.get(facets.faces.get(quad)?)?));
        first += names.len();
        all.push(facets);
    }
    (Facets::join(all.iter()), labels)
}

/// Each boundary by itself, in front of the pale bodies, so that none is hidden by the body or by another.
fn draw_each(canvas: &mut Canvas, bodies: &[Named<'_>], frame: Frame) -> io::Result<()> {
    let is_plane = bodies[0].0.mesh.dim() == 2;
    let surfaces: Vec<_> = bodies.iter().map(|body| Facets::surface(body.0, frame)).collect();
    let whole = Facets::join(surfaces.iter());
    let boundaries = bodies.iter().zip(&surfaces).flat_map(|(&(grid, names), surface)| {
        names.iter().map(move |(bit, name)| (&grid.mesh, surface, *bit, name))
    });
    for row in boundaries.enumerate().collect::<Vec<_>>().chunks(ROW) {
        let mut strip = canvas.strip(ROW);
        for (panel, &(number, (mesh, surface, bit, name))) in row.iter().enumerate() {
            let faces = mesh.links_of(bit).map(|it| (mesh.link(it).node, mesh.link(it).direction));
            let faces: FxHashSet<_> = faces.collect();
            let quads = surface.quads.iter().zip(&surface.faces).filter(|it| faces.contains(it.1));
            let own = Facets { quads: quads.map(|it| *it.0).collect(), ..Facets::default() };
            let colour = distinct_colour(number);
            if is_plane {
                let view = View::flat(&whole.positions, strip.panel(panel));
                view.outline(&mut strip, &whole, &whole.positions, 0.7, |_| GREY);
                view.outline(&mut strip, &own, &surface.positions, 2.0, |_| colour);
            } else {
                let view = View::from(EYE, &whole.positions, strip.panel(panel));
                view.fill(&mut strip, &whole, &whole.positions, |_, _| 0.0, |_| PALE);
                view.fill(&mut strip, &own, &surface.positions, |_, _| 0.0, |_| colour);
            }
            strip.caption(panel, name)?;
        }
        canvas.append(strip);
    }
    Ok(())
}

/// Bodies in space are shown from two opposite sides, and cut in half.
pub(crate) fn draw(out: &mut dyn Write, bodies: &[Named<'_>]) -> io::Result<()> {
    let meshes = || bodies.iter().map(|body| &body.0.mesh);
    let (frame, first) = (Frame::around(meshes()), &bodies[0].0.mesh);
    let colour = |label: Option<usize>| label.map_or(GREY, distinct_colour);
    let whole = labelled(bodies, |grid| Facets::surface(grid, frame));
    let (surface, mut canvas) = (&whole.0, Canvas::new(if first.dim() == 2 { 1 } else { 3 }));
    if first.dim() == 2 {
        let view = View::flat(&surface.positions, canvas.panel(0));
        let (cells, _) = labelled(bodies, |grid| Facets::plane(grid, frame));
        view.fill(&mut canvas, &cells, &cells.positions, |_, _| 0.0, |_| PALE);
        view.outline(&mut canvas, surface, &surface.positions, 2.5, |quad| {
            whole.1[quad].map_or([160, 163, 168], distinct_colour)
        });
        canvas.axes(0, view.axes(), 2)?;
    } else {
        let halves = labelled(bodies, |grid| Facets::cut_open(grid, frame, EYE));
        for (k, (eye, (facets, labels))) in
            [(EYE, &whole), (-EYE, &whole), (EYE, &halves)].into_iter().enumerate()
        {
            let view = View::from(eye, &surface.positions, canvas.panel(k));
            let code = |quad: usize, _| labels[quad].map_or(-1.0, |label| label as f32);
            view.fill(&mut canvas, facets, &facets.positions, code, |code| {
                colour((code > -0.5).then(|| code.round() as usize))
            });
            canvas.axes(k, view.axes(), 3)?;
        }
    }
    let names = bodies.iter().flat_map(|body| body.1);
    canvas.legend(
        names
            .enumerate()
            .map(|(k, name)| (colour(Some(k)), name.1.as_str()))
            .chain([(GREY, "free")]),
    )?;
    let [min, max] = [frame.min, frame.max].map(|corner| first.describe(corner));
    let nodes: usize = meshes().map(|mesh| mesh.lattice.node_count()).sum();
    let mut canvas = canvas.title(&format!("{nodes} nodes from {min} to {max}"))?;
    draw_each(&mut canvas, bodies, frame)?;
    write_png(out, [Ok(canvas)].into_iter())
}
