//! Choosing a part of the surface.

use glam::DVec3;
use piola_expr::{Dimension, Number, Scope, Tape, Variables, suggest};
use serde::Deserialize;

use crate::{Bounds, ShapeError, Solid, SurfacePoint};

/// A face of the box around a body.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
pub enum Side {
    /// The lowest X.
    XMin,
    /// The highest X.
    XMax,
    /// The lowest Y.
    YMin,
    /// The highest Y.
    YMax,
    /// The lowest Z.
    ZMin,
    /// The highest Z.
    ZMax,
}

/// A part of a body's surface, as a scene describes it.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub enum Selector {
    /// What is left of the surface of a [`Shape::Named`](crate::Shape::Named).
    Surface(String),
    /// The part that lies in a face of the box around the body.
    Side(Side),
    /// The part where a condition in `X`, `Y` and `Z` holds.
    Where(Number),
}

/// A [`Selector`] made ready for one solid.
pub struct Selection<'a> {
    solid: &'a Solid,
    spacing: f64,
    test: Test,
}

enum Test {
    Name(String),
    InPlane { normal: DVec3, level: f64 },
    Condition(Tape),
}

impl<'a> Selection<'a> {
    /// Checks a selector. `bounds` is the smallest box around the solid's surface.
    pub fn new(
        selector: &Selector,
        solid: &'a Solid,
        bounds: Bounds,
        spacing: f64,
        scope: &Scope,
    ) -> Result<Selection<'a>, ShapeError> {
        let test = match selector {
            Selector::Surface(name) if solid.names.contains(name) => Test::Name(name.clone()),
            Selector::Surface(name) => {
                let known = suggest(name, solid.names.iter().map(String::as_str));
                let help = format!("name a shape with Named(\"…\", shape); {known}");
                return Err(ShapeError::invalid(name, format!("no shape is named `{name}`"), help));
            }
            Selector::Side(side) if *side as usize / 2 >= solid.dim() => {
                let message = format!("a plane body has no side {side:?}");
                return Err(ShapeError::invalid("Side", message, "choose a side along X or Y"));
            }
            Selector::Side(side) => {
                let (axis, high) = (DVec3::AXES[*side as usize / 2], *side as usize % 2 == 1);
                let (normal, corner) = if high { (axis, bounds.max) } else { (-axis, bounds.min) };
                Test::InPlane { normal, level: normal.dot(corner) }
            }
            Selector::Where(condition) => {
                let condition =
                    scope.expression(condition, Dimension::NONE, Variables::Position)?;
                Test::Condition(Tape::new(&[condition], |_| false))
            }
        };
        Ok(Selection { solid, spacing, test })
    }

    /// Whether a point of the surface is selected.
    pub fn contains(&self, at: &SurfacePoint) -> bool {
        match &self.test {
            Test::Name(name) => at.face.is_some_and(|face| self.solid.region.is_named(face, name)),
            Test::InPlane { normal, level } => {
                at.normal.dot(*normal) > 0.9999
                    && level - at.point.dot(*normal) < 1e-2 * self.spacing
            }
            Test::Condition(tape) => {
                let mut registers = Vec::new();
                // Just outside too, so that `X >= 1` does not hang on round-off.
                [at.point, at.point + 1e-9 * self.spacing * at.normal].iter().any(|x| {
                    tape.evaluate(&mut registers, |symbol| x[symbol.0 as usize]);
                    registers[tape.outputs[0] as usize] > 0.0
                })
            }
        }
    }
}
