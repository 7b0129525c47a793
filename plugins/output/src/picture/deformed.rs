//! The deformed body in colour: one picture, or an animation with one camera and one scale.

use std::io::{self, Write};

use glam::Vec3;

use super::canvas::{Canvas, INK, colour_scale, write_png};
use super::raster::View;
use super::revolved::Sweep;
use super::skin::{Facets, Frame};
use super::{EYE, GREY};
use crate::corners::Samples;
use crate::grid::Grid;

/// A corner at which the body is cracked further than this lies in the crack. It has the mean of its nodes, of which only one need be broken.
const OPEN: f32 = 0.8;

/// The undeformed facets: a plane body's cells and its outline, or a 3D body whole and cut in half.
pub(crate) struct Stage {
    parts: [Facets; 2],
    dim: usize,
    size: f64,
    /// Whether Y is drawn upright in space, as the axis of a body of revolution.
    is_revolved: bool,
}

/// The body at one time: for each of the stage's parts, where its corners are and their values. Those in a crack are infinite.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Shot {
    parts: [(Vec<Vec3>, Vec<f32>); 2],
    title: String,
}

impl Shot {
    /// Several bodies at one time, under the first one's title.
    pub fn join(all: &[&Shot]) -> Shot {
        let part = |k: usize| {
            all.iter().flat_map(|shot| shot.parts[k].0.iter().zip(&shot.parts[k].1)).unzip()
        };
        Shot { parts: [0, 1].map(part), title: all[0].title.clone() }
    }
}

impl Stage {
    pub fn new(grid: &Grid, frame: Frame) -> Stage {
        let parts = match grid.mesh.dim() {
            2 => [Facets::plane(grid, frame), Facets::surface(grid, frame)],
            _ => [Facets::surface(grid, frame), Facets::cut_open(grid, frame, EYE)],
        };
        Stage { parts, dim: grid.mesh.dim(), size: frame.size, is_revolved: false }
    }

    /// A rigid part or a fluid. In space it is cut open in both views, or it might hide a body.
    pub fn cut_open(grid: &Grid, frame: Frame) -> Stage {
        let mut stage = Stage::new(grid, frame);
        if stage.dim == 3 {
            stage.parts[0] = stage.parts[1].clone();
        }
        stage
    }

    /// Several bodies in one frame, in the order of [`Shot::join`].
    pub fn join(all: &[Stage]) -> Stage {
        Stage {
            parts: [0, 1].map(|k| Facets::join(all.iter().map(|stage| &stage.parts[k]))),
            ..all[0]
        }
    }

    /// The points of the grid at the corners of its parts, one part after the other.
    pub fn points(&self) -> impl Iterator<Item = u32> {
        self.parts.iter().flat_map(|part| part.points.iter().copied())
    }

    /// The body moved by `magnify` times a displacement, with the values of `colour`, or else grey, and without what lies in a crack.
    /// All are given at its [points](Stage::points).
    pub fn shoot(
        &self,
        [colour, displacement, cracked]: [Option<&Samples>; 3],
        magnify: f32,
        title: String,
    ) -> Shot {
        let scale = magnify / self.size as f32;
        // A field that is never negative stays so, whatever extrapolation to the surface gives.
        let floor =
            if colour.is_some_and(|it| it.is_never_negative) { 0.0 } else { f32::NEG_INFINITY };
        let corner = |(&rest, k): (&Vec3, usize)| {
            let value = match cracked.is_some_and(|it| it.vectors[k].x > OPEN) {
                true => f32::INFINITY,
                false => colour.map_or(f32::NAN, |it| it.vectors[k].x.max(floor)),
            };
            (rest + displacement.map_or(Vec3::ZERO, |it| scale * it.vectors[k]), value)
        };
        let part = |k: usize| {
            self.parts[k].positions.iter().zip(k * self.parts[0].points.len()..).map(corner).unzip()
        };
        Shot { parts: [0, 1].map(part), title }
    }

    /// [`Stage::draw`] for the body that a section stands for.
    pub fn draw_revolved(
        &self,
        out: &mut dyn Write,
        (shots, frame): (&[Shot], Frame),
        scale: (&str, Option<[f32; 2]>),
    ) -> io::Result<()> {
        let radius = (0.5 * (frame.min.x + frame.max.x) / frame.size) as f32;
        let sweeps = [0, 1].map(|view| Sweep { view, radius });
        let turned = |Shot { parts: [section, outline], title }: &Shot| {
            let part = |it: Sweep| {
                (
                    it.positions([&section.0, &outline.0]),
                    it.corners([&section.1, &outline.1], |value, _| value),
                )
            };
            Shot { parts: sweeps.map(part), title: title.clone() }
        };
        let stage = Stage {
            parts: sweeps.map(|it| it.facets(&self.parts)),
            dim: 3,
            size: self.size,
            is_revolved: true,
        };
        stage.draw(out, &shots.iter().map(turned).collect::<Vec<_>>(), scale)
    }

    /// With the label of the colour scale, and its range if that is given.
    pub fn draw(
        &self,
        out: &mut dyn Write,
        shots: &[Shot],
        (label, range): (&str, Option<[f32; 2]>),
    ) -> io::Result<()> {
        let values = || {
            shots
                .iter()
                .flat_map(|shot| &shot.parts)
                .flat_map(|part| part.1.iter().copied())
                .filter(|value| value.is_finite())
        };
        let shades = colour_scale(range.is_some_and(|[low, high]| low == -high));
        let range = range.unwrap_or_else(|| {
            [values().fold(f32::MAX, f32::min), values().fold(f32::MIN, f32::max)]
        });
        let scale = (shades.len() - 1) as f32 / (range[1] - range[0]).max(f32::MIN_POSITIVE);
        let shade = |value: f32| match value.is_nan() {
            true => GREY,
            false => shades[(((value - range[0]) * scale) as usize).min(shades.len() - 1)],
        };

        let (panels, outline) = (self.dim - 1, &self.parts[1]);
        let mut blank = Canvas::new(panels);
        let outer = || shots.iter().flat_map(|shot| &shot.parts[3 - self.dim].0);
        let view = |k: usize| match self.dim {
            2 => View::flat(outer().chain(&outline.positions), blank.panel(k)),
            _ => View::from(EYE, outer(), blank.panel(k)),
        };
        let views: Vec<View> = (0..panels).map(view).collect();
        blank.colour_bar(range.map(f64::from), &shades, label)?;
        let frame = |(shot, mut canvas): (&Shot, Canvas)| {
            for (k, view) in views.iter().enumerate() {
                let (positions, values) = &shot.parts[k];
                view.fill(&mut canvas, &self.parts[k], positions, |_, point| values[point], shade);
                if self.dim == 2 {
                    view.outline(&mut canvas, outline, &outline.positions, 0.5, |_| {
                        [150, 150, 150]
                    });
                    let (positions, values) = &shot.parts[1];
                    let mut whole = outline.clone();
                    whole.quads.retain(|quad| quad.iter().all(|&it| !values[it].is_infinite()));
                    view.outline(&mut canvas, &whole, positions, 0.7, |_| INK);
                }
                let [x, y, z] = view.axes();
                canvas.axes(k, if self.is_revolved { [x, z, -y] } else { [x, y, z] }, self.dim)?;
            }
            canvas.title(&shot.title)
        };
        write_png(out, shots.iter().zip(std::iter::repeat_n(blank, shots.len())).map(frame))
    }
}
