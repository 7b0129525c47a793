//! The courses that a ramp can take.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use piola_compute::driver::{Drive, Polyline};
use piola_expr::{Dimension, Expr, Number, Variables};
use serde::Deserialize;

use crate::{Engine, Reader, Result, inputs};

/// The course of a [`Ramp`](crate::Ramp).
#[derive(Clone, Debug, Deserialize, crate::Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub enum Curve {
    /// From 0 to 1 at a steady rate, then constant.
    Linear {
        /// The time at which it reaches 1.
        duration: Number,
    },
    /// From 0 to 1 as `sin²(πt / 2 duration)`, then constant.
    Smooth {
        /// The time at which it reaches 1.
        duration: Number,
    },
    /// `sin(2π frequency t)`.
    Sine {
        /// The cycles in a unit of time.
        frequency: Number,
    },
    /// From 0 to 1 and back as a sine squared, then zero.
    Pulse {
        /// The time at which it is back at zero.
        duration: Number,
    },
    /// A formula in `t`.
    Formula(Number),
    /// Straight lines between the rows of a CSV file, and constant beyond them.
    Table {
        /// The file, with the columns `t` and `factor`.
        path: String,
    },
    /// Another curve, started later.
    After(Number, Box<Curve>),
}

/// A curve with its numbers evaluated.
#[derive(Clone, Debug)]
pub(crate) enum Course {
    Formula(Expr),
    Table(Polyline),
}

fn read_table(path: &str, reader: Reader<'_>) -> Result<Polyline> {
    let table = reader.table(
        path,
        &[(&["t", "time"], Dimension::TIME), (&["factor", "value", "amplitude"], Dimension::NONE)],
    )?;
    if let Some(k) = table.rows.windows(2).position(|pair| pair[1][0] <= pair[0][0]) {
        let message = format!("{path}:{}: the time does not rise", table.lines[k + 1]);
        return Err(reader.error(message, "sort the rows by time, with each time once"));
    }
    Ok(table.rows.iter().map(|row| (row[0], row[1])).collect())
}

/// A sine squared from 0 to 1 as `share` goes from 0 to 1.
pub(super) fn smooth(share: Expr) -> Expr {
    (FRAC_PI_2 * share.min(1.0)).sin().pow(2.0)
}

impl Curve {
    pub(super) fn course(&self, reader: Reader<'_>) -> Result<Course> {
        let time = inputs::time();
        let share = |duration| {
            reader.positive("duration", duration, Dimension::TIME).map(|whole| time / whole)
        };
        Ok(Course::Formula(match self {
            Curve::Linear { duration } => share(duration)?.min(1.0),
            Curve::Smooth { duration } => smooth(share(duration)?),
            Curve::Sine { frequency }
                if ["rpm", "rad/s"].iter().any(|unit| frequency.to_string().ends_with(unit)) =>
            {
                return Err(reader
                    .error(
                        "this unit counts radians, but a frequency counts cycles",
                        "write it in Hz",
                    )
                    .near("frequency"));
            }
            Curve::Sine { frequency } => {
                (TAU * reader.positive("frequency", frequency, Dimension::RATE)? * time).sin()
            }
            Curve::Pulse { duration } => (PI * share(duration)?.min(1.0)).sin().pow(2.0),
            // With load steps a static run has a `t` too, here alone.
            Curve::Formula(formula) => reader
                .constants()
                .expression(formula, Dimension::NONE, Variables::Time)
                .map_err(|error| reader.blame(error))?,
            Curve::Table { path } => return Ok(Course::Table(read_table(path, reader)?)),
            Curve::After(delay, curve) => {
                let delay = reader.constant(delay, Dimension::TIME)?;
                match curve.course(reader)? {
                    Course::Formula(formula) => {
                        formula.replace(&[time], &[(time - delay).max(0.0)])
                    }
                    Course::Table(rows) => return Ok(Course::Table(rows.delayed(delay))),
                }
            }
        }))
    }
}

impl Course {
    pub fn at(&self, time: f64) -> f64 {
        match self {
            Course::Formula(formula) => formula.evaluate(|_| time),
            Course::Table(rows) => rows.at(time),
        }
    }

    pub fn expr(&self, engine: &mut Engine) -> Expr {
        match self {
            Course::Formula(formula) => *formula,
            Course::Table(rows) => engine.timeline(rows.clone()),
        }
    }
}
