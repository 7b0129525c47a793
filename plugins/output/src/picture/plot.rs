//! A history as curves against time.

use std::io::{self, Write};

use plotters::prelude::*;

use super::canvas::{Canvas, distinct_colour, short, write_png};

/// The most curves in one chart. The table has them all.
const MOST_CURVES: usize = 12;

/// One chart: its axis's label, and the name and column of each curve.
pub(crate) type Chart = (String, Vec<(String, usize)>);

/// Charts one above the other. Column 0 of `rows` is the time.
pub(crate) fn history(
    out: &mut dyn Write,
    time_label: &str,
    charts: &[Chart],
    rows: &[Vec<f64>],
) -> io::Result<()> {
    let mut canvas = Canvas::sized(960, 300 * charts.len().max(1), 1);
    let draw = |area: &DrawingArea<BitMapBackend<'_>, _>,
                (label, curves): &Chart|
     -> Result<(), Box<dyn std::error::Error>> {
        let curves = &curves[..curves.len().min(MOST_CURVES)];
        let span = |columns: &[usize], margin: f64| {
            let values = rows
                .iter()
                .flat_map(|row| columns.iter().filter_map(|&k| row.get(k)))
                .filter(|value| value.abs() < 1e300);
            let (low, high) = values.fold((0.0, 0.0), |(low, high): (f64, f64), &value| {
                (low.min(value), high.max(value))
            });
            if high - low > 1e-290 {
                low - margin * (high - low)..high + margin * (high - low)
            } else {
                -1.0..1.0
            }
        };
        let columns: Vec<usize> = curves.iter().map(|curve| curve.1).collect();
        let mut chart = ChartBuilder::on(area)
            .margin(14)
            .margin_right(30)
            .x_label_area_size(44)
            .y_label_area_size(86)
            .build_cartesian_2d(span(&[0], 0.0), span(&columns, 0.05))?;
        let (number, font) = (|value: &f64| short(*value), ("sans-serif", 17));
        chart
            .configure_mesh()
            .max_light_lines(0)
            .y_labels(7)
            .x_desc(time_label)
            .y_desc(label)
            .x_label_formatter(&number)
            .y_label_formatter(&number)
            .label_style(font)
            .draw()?;
        for (k, (name, column)) in curves.iter().enumerate() {
            let [red, green, blue] = distinct_colour(k);
            let style = RGBColor(red, green, blue).stroke_width(2);
            let points = rows.iter().filter_map(|row| {
                Some((row[0], *row.get(*column).filter(|value| value.abs() < 1e300)?))
            });
            chart
                .draw_series(LineSeries::new(points, style))?
                .label(name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
        }
        Ok(chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperRight)
            .background_style(WHITE.mix(0.85))
            .label_font(font)
            .draw()?)
    };
    for (area, chart) in canvas.area().split_evenly((charts.len().max(1), 1)).iter().zip(charts) {
        draw(area, chart).map_err(|error| io::Error::other(error.to_string()))?;
    }
    write_png(out, [Ok(canvas)].into_iter())
}
