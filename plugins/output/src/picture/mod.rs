//! Pictures of the body, drawn with no graphics device.

mod canvas;
mod deformed;
mod plot;
mod raster;
mod skin;

use std::io::{self, Write};

use glam::Vec3;

pub(crate) use self::canvas::short;
use self::canvas::{Canvas, Colour, write_png};
pub(crate) use self::deformed::{Shot, Stage};
pub use self::plot::Chart;
use self::raster::View;
use self::skin::Facets;
use crate::grid::Grid;

const GREY: Colour = [205, 208, 212];

/// Where a 3D body is seen from, with Z up.
const EYE: Vec3 = Vec3::new(0.55, -0.70, 0.45);

/// The undeformed body with each boundary, given by its bit and name, in a colour of its own. A 3D
/// body is shown from two opposite sides, and cut in half.
pub(crate) fn boundaries(
    out: &mut dyn Write,
    grid: &Grid,
    names: &[(u64, String)],
) -> io::Result<()> {
    let mesh = &grid.mesh;
    // Where boundaries overlap, the smallest is shown.
    let mut ranked: Vec<usize> = (0..names.len()).collect();
    ranked.sort_by_cached_key(|&k| mesh.links_of(names[k].0).count());
    let mut shown = rustc_hash::FxHashMap::default();
    for group in &mesh.groups {
        let number = ranked.iter().copied().find(|&k| names[k].0 & group.boundaries != 0);
        shown.extend(
            group
                .range
                .clone()
                .map(|element| ((mesh.link(element).node, mesh.link(element).direction), number)),
        );
    }
    let number = |facets: &Facets, quad: usize| {
        facets.faces.get(quad).and_then(|face| shown.get(face).copied().flatten())
    };
    let colour = |number: Option<usize>| number.map_or(GREY, canvas::distinct_colour);
    let surface = Facets::surface(grid);
    let mut canvas = Canvas::new(if mesh.dim() == 2 { 1 } else { 3 });
    if mesh.dim() == 2 {
        let view = View::flat(&surface.positions, canvas.panel(0));
        let cells = Facets::plane(grid);
        view.fill(&mut canvas, &cells, &cells.positions, |_, _| 0.0, |_| [232, 234, 237]);
        view.outline(&mut canvas, &surface, &surface.positions, 2.5, |quad| {
            number(&surface, quad).map_or([160, 163, 168], canvas::distinct_colour)
        });
        canvas.axes(0, view.axes(), 2)?;
    } else {
        for (k, (eye, facets)) in
            [(EYE, &surface), (-EYE, &surface), (EYE, &Facets::cut_open(grid, EYE))]
                .into_iter()
                .enumerate()
        {
            let view = View::from(eye, &surface.positions, canvas.panel(k));
            let code = |quad: usize, _| number(facets, quad).map_or(-1.0, |number| number as f32);
            view.fill(&mut canvas, facets, &facets.positions, code, |code| {
                colour((code > -0.5).then(|| code.round() as usize))
            });
            canvas.axes(k, view.axes(), 3)?;
        }
    }
    let legend = names.iter().enumerate().map(|(k, name)| (colour(Some(k)), name.1.as_str()));
    canvas.legend(legend.chain([(GREY, "free")]))?;
    let [min, max] = [mesh.skin.bounds.min, mesh.skin.bounds.max].map(|x| mesh.describe(x));
    write_png(
        out,
        [canvas.title(&format!("{} nodes from {min} to {max}", mesh.lattice.node_count()))]
            .into_iter(),
    )
}
