//! Shapes as a scene describes them.

use piola_expr::Number;
use serde::Deserialize;

/// The undeformed shape of a body. Points with two coordinates make a plane problem.
#[derive(Clone, Debug, Deserialize, piola_derive::Explain)]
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
    /// A ring around the Z axis.
    Torus {
        /// The centre.
        center: Vec<Number>,
        /// The radius of the ring's middle line.
        radius: Number,
        /// The radius of its section.
        tube: Number,
    },
    /// The solids of a STEP, 3MF, STL, OBJ or PLY file.
    #[non_exhaustive]
    Mesh {
        /// The file.
        path: String,
        /// The unit of length of the file, such as `"mm"`. By default the one that it states, else the scene's.
        #[serde(default)]
        unit: Option<String>,
        /// The name of the solid, part or object to take; by default all are.
        #[serde(default)]
        solid: Option<String>,
    },
    /// The smoothed voxels of a NIfTI, DICOM, TIFF, NumPy or PNG file, or of a folder of slices.
    #[non_exhaustive]
    Voxels {
        /// The file or the folder.
        path: String,
        /// The number or the description of a DICOM series, if the folder has several.
        #[serde(default)]
        series: Option<String>,
        /// The least value that is solid.
        #[serde(default)]
        threshold: Option<Number>,
        /// In place of a threshold, the one value that is solid.
        #[serde(default)]
        label: Option<Number>,
        /// The sides of a voxel, in place of the size and placement in the file.
        #[serde(default)]
        voxel: Option<Vec<Number>>,
        /// Where the outer corner of the first voxel lies.
        #[serde(default)]
        origin: Option<Vec<Number>>,
        /// The unit of length of the file, such as `"mm"`. By default the one that it states, else the scene's.
        #[serde(default)]
        unit: Option<String>,
    },
    /// A box filled with a gyroid.
    Gyroid {
        /// The side of a cell.
        cell: Number,
        /// The share of the volume that is solid.
        fraction: Number,
        /// The lowest corner of the box, where a cell starts.
        min: Vec<Number>,
        /// The highest corner of the box.
        max: Vec<Number>,
        /// Whether the solid is a sheet around the surface, and not one side of it.
        #[serde(default)]
        sheet: bool,
    },
    /// A box filled with Schwarz's primitive surface.
    Schwarz {
        /// The side of a cell.
        cell: Number,
        /// The share of the volume that is solid.
        fraction: Number,
        /// The lowest corner of the box, where a cell starts.
        min: Vec<Number>,
        /// The highest corner of the box.
        max: Vec<Number>,
        /// Whether the solid is a sheet around the surface, and not one side of it.
        #[serde(default)]
        sheet: bool,
    },
    /// A box filled with round struts.
    Struts {
        /// How they run.
        pattern: StrutPattern,
        /// The side of a cell.
        cell: Number,
        /// The share of the volume that is solid.
        fraction: Number,
        /// The lowest corner of the box, where a cell starts.
        min: Vec<Number>,
        /// The highest corner of the box.
        max: Vec<Number>,
    },
    /// A shape, moved.
    Translate {
        /// The shift.
        by: Vec<Number>,
        /// The shape.
        shape: Box<Shape>,
    },
    /// A shape, turned.
    Rotate {
        /// The angle, anticlockwise about the axis.
        angle: Number,
        /// The axis, with three components; Z by default.
        #[serde(default)]
        axis: Option<Vec<Number>>,
        /// The point that stays in place; the origin by default.
        #[serde(default)]
        about: Option<Vec<Number>>,
        /// The shape.
        shape: Box<Shape>,
    },
    /// A shape, stretched along the axes.
    Scale {
        /// The factor along each axis.
        by: Vec<Number>,
        /// The point that stays in place; the origin by default.
        #[serde(default)]
        about: Option<Vec<Number>>,
        /// The shape.
        shape: Box<Shape>,
    },
    /// The mirror image of a shape.
    Mirror {
        /// The normal of the mirror.
        normal: Vec<Number>,
        /// The point that stays in place; the origin by default.
        #[serde(default)]
        about: Option<Vec<Number>>,
        /// The shape.
        shape: Box<Shape>,
    },
    /// A plane shape, drawn out along Z.
    Extrude {
        /// The height of one end.
        from: Number,
        /// The height of the other.
        to: Number,
        /// The shape.
        shape: Box<Shape>,
    },
    /// A plane shape, turned about Z. Its X becomes the radius and its Y the height.
    Revolve {
        /// How far it turns from +X towards +Y; all the way by default.
        #[serde(default)]
        angle: Option<Number>,
        /// The shape.
        shape: Box<Shape>,
    },
    /// A shape, grown by a distance or shrunk by a negative one.
    Offset {
        /// The distance.
        by: Number,
        /// The shape.
        shape: Box<Shape>,
    },
    /// Copies of a shape on a grid.
    Repeat {
        /// The copies along each axis.
        count: Vec<Number>,
        /// The distance between them along each axis.
        step: Vec<Number>,
        /// The shape.
        shape: Box<Shape>,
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

/// How the struts of a cell run.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq, piola_derive::Explain)]
#[non_exhaustive]
pub enum StrutPattern {
    /// Along its edges.
    Cubic,
    /// From its corners to its centre.
    BodyCentred,
    /// Along the diagonals of its faces, and between their centres.
    Octet,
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

    /// [`Shape::Mesh`] in the unit of the file.
    pub fn mesh(path: impl Into<String>) -> Shape {
        Shape::Mesh { path: path.into(), unit: None, solid: None }
    }

    /// [`Shape::Voxels`] above a threshold, where the file places them.
    pub fn voxels(path: impl Into<String>, threshold: impl Into<Number>) -> Shape {
        let (path, threshold) = (path.into(), Some(threshold.into()));
        Shape::Voxels {
            path,
            series: None,
            threshold,
            label: None,
            voxel: None,
            origin: None,
            unit: None,
        }
    }

    /// This shape under a name.
    pub fn named(self, name: impl Into<String>) -> Shape {
        Shape::Named(name.into(), Box::new(self))
    }
}
