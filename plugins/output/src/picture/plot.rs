//! Curves in charts.

use std::io::{self, Write};

use plotters::coord::Shift;
use plotters::prelude::*;

use super::canvas::{Canvas, distinct_colour, short, write_png};

/// The most curves in one chart.
const MOST_CURVES: usize = 12;

/// Curves with common axes.
#[derive(Clone, Debug, Default)]
pub struct Chart {
    labels: [String; 2],
    /// The name and the points of each, and whether they are drawn as dots.
    curves: Vec<(String, Vec<(f64, f64)>, bool)>,
}

impl Chart {
    /// An empty chart with these labels on its axes.
    pub fn new(x: impl Into<String>, y: impl Into<String>) -> Chart {
        Chart { labels: [x.into(), y.into()], curves: Vec::new() }
    }

    /// Adds a line through some points.
    pub fn line(&mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> &mut Chart {
        self.add(name, points.into_iter().collect(), false)
    }

    /// Adds points that are not joined.
    pub fn dots(&mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> &mut Chart {
        self.add(name, points.into_iter().collect(), true)
    }

    fn add(&mut self, name: &str, mut points: Vec<(f64, f64)>, dotted: bool) -> &mut Chart {
        points.retain(|point| point.0.abs() < 1e300 && point.1.abs() < 1e300);
        if self.curves.len() < MOST_CURVES && !points.is_empty() {
            self.curves.push((name.to_string(), points, dotted));
        }
        self
    }

    /// Writes charts as a PNG picture, one above the other or, from four on, in two columns.
    pub fn draw(charts: &[Chart], out: &mut dyn Write) -> io::Result<()> {
        let columns = if charts.len() > 3 { 2 } else { 1 };
        let rows = charts.len().div_ceil(columns).max(1);
        let mut canvas = Canvas::sized([960, 1400][columns - 1], (320 * rows).max(480), 1);
        for (area, chart) in canvas.area().split_evenly((rows, columns)).iter().zip(charts) {
            chart.paint(area).map_err(|error| io::Error::other(error.to_string()))?;
        }
        write_png(out, [Ok(canvas)].into_iter())
    }

    fn paint(
        &self,
        area: &DrawingArea<BitMapBackend<'_>, Shift>,
    ) -> Result<(), Box<dyn std::error::Error>> {
        let span = |value: fn(&(f64, f64)) -> f64, margin: f64| {
            let values = self.curves.iter().flat_map(|curve| &curve.1).map(value);
            let (low, high) = values
                .fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
            let (low, high) = if low > high { (0.0, 0.0) } else { (low, high) };
            let room = (margin * (high - low)).max(1e-4 * high.abs() - (high - low));
            if high - low + room > 1e-290 { low - room..high + room } else { -1.0..1.0 }
        };
        let spans = [span(|point| point.0, 0.0), span(|point| point.1, 0.05)];
        // A tick at zero comes out as round-off.
        let [across, up] = spans.clone().map(|span| {
            move |value: &f64| {
                short(if value.abs() < 1e-9 * (span.end - span.start) { 0.0 } else { *value })
            }
        });
        let ([x, y], font) = (spans, ("sans-serif", 17));
        let mut chart = ChartBuilder::on(area)
            .margin(14)
            .margin_right(30)
            .x_label_area_size(44)
            .y_label_area_size(92)
            .build_cartesian_2d(x, y)?;

        chart
            .configure_mesh()
            .max_light_lines(0)
            .x_labels(8)
            .y_labels(7)
            .x_desc(&self.labels[0])
            .y_desc(&self.labels[1])
            .x_label_formatter(&across)
            .y_label_formatter(&up)
            .label_style(font)
            .draw()?;
        for (k, (name, points, dotted)) in self.curves.iter().enumerate() {
            let [red, green, blue] = distinct_colour(k);
            let style = RGBColor(red, green, blue).stroke_width(2);
            let series = match dotted {
                true => chart.draw_series(
                    points.iter().map(|&point| Circle::new(point, 3, style.filled())),
                )?,
                // One line each, since a mitre where the curve turns back would be a long spike.
                false => {
                    chart.draw_series(points.windows(2).map(|it| PathElement::new(it, style)))?
                }
            };
            series.label(name).legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
        }
        let legend = SeriesLabelPosition::UpperLeft;
        Ok(chart
            .configure_series_labels()
            .position(legend)
            .background_style(WHITE.mix(0.8))
            .label_font(font)
            .draw()?)
    }
}
