//! The pixels of a picture, and its lettering.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Once;

use glam::Vec2;
use plotters::coord::Shift;
use plotters::prelude::{
    BitMapBackend, DrawingArea, FontStyle, IntoDrawingArea, IntoFont, PathElement, RGBColor,
};
use plotters::style::text_anchor::{HPos, Pos, VPos};

pub(super) type Colour = [u8; 3];

pub(super) const INK: Colour = [30, 30, 35];

/// The room for the title, and at the right for a colour bar or a legend.
const TOP: usize = 48;
const SIDE: usize = 190;

/// The part of a canvas that one view may fill.
#[derive(Clone, Copy)]
pub(super) struct Panel {
    pub center: Vec2,
    pub size: Vec2,
}

#[derive(Clone)]
pub(super) struct Canvas {
    width: usize,
    height: usize,
    panels: usize,
    pixels: Vec<Colour>,
}

/// The colours of a field, from its least to its largest value.
pub(super) fn colour_scale(is_diverging: bool) -> [Colour; 256] {
    std::array::from_fn(|k| match is_diverging {
        true => colorous::RED_BLUE.eval_rational(255 - k, 256).as_array(),
        false => colorous::VIRIDIS.eval_rational(k, 256).as_array(),
    })
}

/// Colours that are easy to tell apart, none of them grey.
pub(super) fn distinct_colour(number: usize) -> Colour {
    match [0, 1, 2, 3, 4, 5, 6, 8, 9].get(number) {
        Some(&k) => colorous::CATEGORY10[k].as_array(),
        None => colorous::SINEBOW.eval_continuous((number as f64 * 0.618).fract()).as_array(),
    }
}

/// A number to about four digits.
pub(crate) fn short(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e5).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

fn load_font() {
    static FONT: Once = Once::new();
    FONT.call_once(|| {
        _ = plotters::style::register_font("sans-serif", FontStyle::Normal, dejavu::sans::regular())
    });
}

impl Canvas {
    /// A white canvas with room for some views side by side.
    pub fn new(panels: usize) -> Canvas {
        let (width, height) = [(770, 640), (1090, 600), (1290, 500)][panels.clamp(1, 3) - 1];
        Canvas::sized(width + SIDE, height, panels)
    }

    pub fn sized(width: usize, height: usize, panels: usize) -> Canvas {
        load_font();
        Canvas { width, height, panels, pixels: vec![[255; 3]; width * height] }
    }

    /// Adds another canvas of the same width below.
    pub fn append(&mut self, other: Canvas) {
        self.height += other.height;
        self.pixels.extend(other.pixels);
    }

    /// A white canvas as wide as this one, for a row of small views.
    pub fn strip(&self, panels: usize) -> Canvas {
        Canvas::sized(self.width, 330, panels)
    }

    /// Writes under a panel.
    pub fn caption(&mut self, panel: usize, text: &str) -> io::Result<()> {
        let Panel { center, size } = self.panel(panel);
        let text: String = text.chars().take(28).collect();
        self.text(&text, center + Vec2::Y * (0.5 * size.y + 22.0), 18, HPos::Center)
    }

    pub fn panel(&self, number: usize) -> Panel {
        let size =
            Vec2::new((self.width - SIDE) as f32 / self.panels as f32, (self.height - TOP) as f32);
        Panel {
            center: size * Vec2::new(number as f32 + 0.5, 0.5) + Vec2::new(10.0, TOP as f32 - 24.0),
            size: size - Vec2::new(70.0, 80.0),
        }
    }

    /// The columns and the rows of the pixels whose centres lie in a box.
    pub fn spans(&self, min: Vec2, max: Vec2) -> (Range<usize>, Range<usize>) {
        let span = |from: f32, to: f32, limit: usize| {
            (from + 0.499) as usize..((to + 0.501) as usize).min(limit)
        };
        (span(min.x, max.x, self.width), span(min.y, max.y, self.height))
    }

    /// Those pixels.
    pub fn within(&self, min: Vec2, max: Vec2) -> impl Iterator<Item = (usize, usize)> + use<> {
        let (columns, rows) = self.spans(min, max);
        rows.flat_map(move |y| columns.clone().map(move |x| (x, y)))
    }

    pub fn row(&mut self, y: usize) -> &mut [Colour] {
        &mut self.pixels[y * self.width..][..self.width]
    }

    pub fn set(&mut self, x: usize, y: usize, colour: Colour) {
        self.pixels[y * self.width + x] = colour;
    }

    pub fn blend(&mut self, x: usize, y: usize, colour: Colour, cover: f32) {
        let (old, cover) = (self.pixels[y * self.width + x], cover.clamp(0.0, 1.0));
        self.set(
            x,
            y,
            std::array::from_fn(|k| {
                (f32::from(old[k]) * (1.0 - cover) + f32::from(colour[k]) * cover) as u8
            }),
        );
    }

    pub fn area(&mut self) -> DrawingArea<BitMapBackend<'_>, Shift> {
        BitMapBackend::with_buffer(
            self.pixels.as_flattened_mut(),
            (self.width as u32, self.height as u32),
        )
        .into_drawing_area()
    }

    fn text(&mut self, text: &str, at: Vec2, size: u32, side: HPos) -> io::Result<()> {
        let style = ("sans-serif", size)
            .into_font()
            .color(&RGBColor(INK[0], INK[1], INK[2]))
            .pos(Pos::new(side, VPos::Center));
        let printable: String =
            text.chars().map(|c| if c.is_control() { ' ' } else { c }).take(120).collect();
        self.area()
            .draw_text(&printable, &style, at.as_ivec2().into())
            .map_err(|error| io::Error::other(error.to_string()))
    }

    fn rectangle(&mut self, corner: Vec2, size: Vec2, colour: Colour) {
        self.within(corner, corner + size).for_each(|(x, y)| self.set(x, y, colour));
    }

    /// Shows in a panel's corner which way the axes point.
    pub fn axes(&mut self, panel: usize, directions: [Vec2; 3], dim: usize) -> io::Result<()> {
        let panel = self.panel(panel);
        let origin = Vec2::new(
            panel.center.x - 0.5 * panel.size.x - if dim == 2 { 28.0 } else { 0.0 },
            self.height as f32 - if dim == 2 { 16.0 } else { 42.0 },
        );
        for (direction, name) in directions.into_iter().zip(["X", "Y", "Z"]).take(dim) {
            let line = [origin, origin + 26.0 * direction].map(|end| end.as_ivec2().into());
            self.area()
                .draw(&PathElement::new(line, RGBColor(90, 90, 95)))
                .map_err(|error| io::Error::other(error.to_string()))?;
            self.text(
                name,
                origin + 26.0 * direction + 9.0 * direction.normalize_or_zero(),
                15,
                HPos::Center,
            )?;
        }
        Ok(())
    }

    pub fn colour_bar(
        &mut self,
        [low, high]: [f64; 2],
        shades: &[Colour; 256],
        label: &str,
    ) -> io::Result<()> {
        let (corner, height) = (
            Vec2::new((self.width - SIDE + 40) as f32, TOP as f32 + 44.0),
            self.height as f32 - TOP as f32 - 100.0,
        );
        for row in 0..height as usize {
            self.rectangle(
                corner + Vec2::new(0.0, row as f32),
                Vec2::new(24.0, 1.0),
                shades[255 - row * 256 / height as usize],
            );
        }
        for tick in 0..=5 {
            let at = corner + Vec2::new(24.0, height * tick as f32 / 5.0);
            self.rectangle(at - Vec2::Y * 0.4, Vec2::new(5.0, 1.0), INK);
            self.text(
                &short(high + (low - high) * f64::from(tick) / 5.0),
                at + Vec2::X * 9.0,
                17,
                HPos::Left,
            )?;
        }
        self.text(label, Vec2::new(self.width as f32 - 14.0, corner.y - 28.0), 18, HPos::Right)
    }

    pub fn legend<'a>(
        &mut self,
        entries: impl Iterator<Item = (Colour, &'a str)> + Clone,
    ) -> io::Result<()> {
        let pitch = ((self.height - TOP - 30) as f32 / entries.clone().count() as f32).min(28.0);
        for (k, (colour, name)) in entries.enumerate() {
            let at =
                Vec2::new((self.width - SIDE + 12) as f32, TOP as f32 + 20.0 + pitch * k as f32);
            self.rectangle(at - Vec2::Y * 0.3 * pitch, Vec2::new(22.0, 0.6 * pitch), colour);
            self.text(name, at + Vec2::X * 30.0, (0.9 * pitch).min(18.0) as u32, HPos::Left)?;
        }
        Ok(())
    }

    pub fn title(mut self, title: &str) -> io::Result<Canvas> {
        self.text(title, Vec2::new(18.0, 22.0), 21, HPos::Left)?;
        Ok(self)
    }
}

/// Writes canvases of one size as a PNG file, which is animated if there are several.
pub(super) fn write_png(
    out: &mut dyn Write,
    mut frames: impl ExactSizeIterator<Item = io::Result<Canvas>>,
) -> io::Result<()> {
    let count = frames.len() as u32;
    let first = frames.next().ok_or(io::ErrorKind::InvalidInput)??;
    let mut encoder = png::Encoder::new(out, first.width as u32, first.height as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Fastest);
    if count > 1 {
        encoder.set_animated(count, 0)?;
        encoder.set_frame_delay(1, 15)?;
    }
    let mut writer = encoder.write_header()?;
    for frame in [Ok(first)].into_iter().chain(frames) {
        writer.write_image_data(frame?.pixels.as_flattened())?;
    }
    Ok(writer.finish()?)
}
