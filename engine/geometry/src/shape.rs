//! Shapes as a scene describes them.

use piola_expr::Number;
use serde::Deserialize;

/// The undeformed shape of a body. Points with two coordinates make a plane problem.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub enum Shape {
    /// A rectangle or a box along the axes.
    Box {
        /// The lowest corner.
        min: Vec<Number>,
        /// The highest corner.
        max: Vec<Number>,
    },
    /// A disc or a ball.
    Ball {
        /// The centre.
        center: Vec<Number>,
        /// The radius.
        radius: Number,
    },
    /// A cylinder with flat ends. In the plane it is a rectangle.
    Cylinder {
        /// The centre of one end.
        from: Vec<Number>,
        /// The centre of the other end.
        to: Vec<Number>,
        /// The radius.
        radius: Number,
    },
    /// A plane polygon through these corners, in either order.
    Polygon(Vec<Vec<Number>>),
    /// The part of a box where a formula is not positive.
    LevelSet {
        /// A formula in `X`, `Y` and `Z`. It need not be a distance.
        phi: Number,
        /// The lowest corner of the box.
        min: Vec<Number>,
        /// The highest corner of the box.
        max: Vec<Number>,
    },
    /// What lies in any of the shapes.
    Union(Vec<Shape>),
    /// What lies in all of the shapes.
    Intersection(Vec<Shape>),
    /// The first shape without the others.
    Difference(Vec<Shape>),
    /// A shape whose surface a boundary can select by name.
    Named(String, Box<Shape>),
}

impl Shape {
    /// [`Shape::Box`] from plain numbers.
    pub fn block<const D: usize>(min: [f64; D], max: [f64; D]) -> Shape {
        Shape::Box { min: Number::list(min), max: Number::list(max) }
    }

    /// [`Shape::Ball`] from plain numbers.
    pub fn ball<const D: usize>(center: [f64; D], radius: f64) -> Shape {
        Shape::Ball { center: Number::list(center), radius: radius.into() }
    }

    /// This shape under a name.
    pub fn named(self, name: impl Into<String>) -> Shape {
        Shape::Named(name.into(), Box::new(self))
    }
}
