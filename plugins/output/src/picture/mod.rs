//! Pictures of the body, drawn with no graphics device.

mod canvas;
mod raster;
mod skin;

use std::io::{self, Write};

use glam::Vec3;

pub(crate) use self::canvas::short;
use self::canvas::{Canvas, Colour, INK};
use self::raster::View;
use self::skin::Facets;
use crate::grid::{Grid, NodeField};

const GREY: Colour = [205, 208, 212];

/// Where a 3D body is seen from, with Z up.
const EYE: Vec3 = Vec3::new(0.55, -0.70, 0.45);

/// The body moved by `magnify` times a displacement, coloured by a field. A 3D body is shown whole
/// and cut in half.
pub(crate) fn deformed(
    out: &mut dyn Write,
    grid: &Grid,
    colour: &NodeField,
    displacement: Option<&NodeField>,
    magnify: f32,
    title: &str,
) -> io::Result<()> {
    let moved =
        |point: u32| displacement.map_or(Vec3::ZERO, |field| magnify * grid.vector(field, point));
    let mut panels = match grid.mesh.dim() {
        2 => vec![Facets::plane(grid, moved)],
        _ => vec![Facets::surface(grid, moved), Facets::cut_open(grid, EYE, moved)],
    };
    panels.retain(|panel| !panel.quads.is_empty());
    // A field that is never negative stays so, whatever extrapolation to the surface gives.
    let floor =
        if colour.values.iter().all(|&value| value >= 0.0) { 0.0 } else { f32::NEG_INFINITY };
    let values = |panel: &Facets| {
        panel.points.iter().map(|&point| grid.vector(colour, point).x.max(floor)).collect()
    };
    let values: Vec<Vec<f32>> = panels.iter().map(values).collect();
    let finite = || values.iter().flatten().copied().filter(|value| value.is_finite());
    let range = [finite().fold(f32::MAX, f32::min), finite().fold(f32::MIN, f32::max)];
    let shades = canvas::colour_scale();
    let scale = (shades.len() - 1) as f32 / (range[1] - range[0]).max(f32::MIN_POSITIVE);

    let rest = Facets::surface(grid, |_| Vec3::ZERO);
    let mut canvas = Canvas::new(panels.len());
    for (k, (panel, values)) in panels.iter().zip(&values).enumerate() {
        let view = match grid.mesh.dim() {
            2 => View::flat(panel.positions.iter().chain(&rest.positions), canvas.panel(k)),
            _ => View::from(EYE, &panels[0].positions, canvas.panel(k)),
        };
        view.fill(
            &mut canvas,
            panel,
            |_, point| values[point],
            |value| shades[(((value - range[0]) * scale) as usize).min(shades.len() - 1)],
        );
        if grid.mesh.dim() == 2 {
            view.outline(&mut canvas, &rest, 0.5, |_| [150, 150, 150]);
            view.outline(&mut canvas, &Facets::surface(grid, moved), 0.7, |_| INK);
        }
        canvas.axes(k, view.axes(), grid.mesh.dim())?;
    }
    canvas.colour_bar(range.map(f64::from), &colour.name)?;
    canvas.finish(out, title)
}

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
    let still = |_| Vec3::ZERO;
    let surface = Facets::surface(grid, still);
    let mut canvas = Canvas::new(if mesh.dim() == 2 { 1 } else { 3 });
    if mesh.dim() == 2 {
        let view = View::flat(&surface.positions, canvas.panel(0));
        view.fill(&mut canvas, &Facets::plane(grid, still), |_, _| 0.0, |_| [232, 234, 237]);
        view.outline(&mut canvas, &surface, 2.5, |quad| {
            number(&surface, quad).map_or([160, 163, 168], canvas::distinct_colour)
        });
        canvas.axes(0, view.axes(), 2)?;
    } else {
        for (k, (eye, facets)) in
            [(EYE, &surface), (-EYE, &surface), (EYE, &Facets::cut_open(grid, EYE, still))]
                .into_iter()
                .enumerate()
        {
            let view = View::from(eye, &surface.positions, canvas.panel(k));
            let code = |quad: usize, _| number(facets, quad).map_or(-1.0, |number| number as f32);
            view.fill(&mut canvas, facets, code, |code| {
                colour((code > -0.5).then(|| code.round() as usize))
            });
            canvas.axes(k, view.axes(), 3)?;
        }
    }
    let legend = names.iter().enumerate().map(|(k, name)| (colour(Some(k)), name.1.as_str()));
    canvas.legend(legend.chain([(GREY, "free")]))?;
    let [min, max] = [mesh.skin.bounds.min, mesh.skin.bounds.max].map(|x| mesh.describe(x));
    canvas.finish(out, &format!("{} nodes from {min} to {max}", mesh.lattice.node_count()))
}
