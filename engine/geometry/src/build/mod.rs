//! Checking a [`Shape`] and turning it into regions.

mod cellular;
mod imported;
mod placement;

use glam::{DAffine3, DVec3};
use piola_expr::{Dimension, Number, Reading, Scope};

use self::imported::ImageOptions;
use crate::region::{
    Ball, Block, Combination, Cylinder, LevelSet, Map, Mapped, Named, Operation, Polygon, Region,
};
use crate::{Bounds, Scan, Shape, ShapeError, Solid};

type Built = Result<Box<dyn Region>, ShapeError>;

pub(crate) struct Builder<'a> {
    scope: &'a Scope,
    /// Set by the first point.
    pub dim: Option<usize>,
    /// The names given to parts of the surface.
    pub names: Vec<String>,
    pub warnings: Vec<String>,
    /// If this is a list, images are put in it, and their shapes are not built.
    scans: Option<Vec<Scan>>,
    /// The copies and the offsets that the shapes around the current one make.
    copies: f64,
    offsets: usize,
}

fn intersect(a: Box<dyn Region>, b: Box<dyn Region>) -> Box<dyn Region> {
    Box::new(Combination::new(Operation::Intersection, vec![a, b]))
}

impl<'a> Builder<'a> {
    pub fn new(scope: &'a Scope) -> Builder<'a> {
        Builder {
            scope,
            dim: None,
            names: Vec::new(),
            warnings: Vec::new(),
            scans: None,
            copies: 1.0,
            offsets: 0,
        }
    }

    /// The region of a shape, placed by `frame`. The frame is handed down to the primitives, so that
    /// a mesh can move its vertices once.
    pub fn region(&mut self, shape: &Shape, frame: DAffine3) -> Built {
        let earlier_scans = self.scans.as_ref().map_or(0, Vec::len);
        let unplaced: Box<dyn Region> = match shape {
            Shape::Union(parts) => return self.combine(Operation::Union, parts, frame),
            Shape::Intersection(parts) => {
                return self.combine(Operation::Intersection, parts, frame);
            }
            Shape::Difference(parts) => return self.combine(Operation::Difference, parts, frame),
            Shape::Named(name, inner) => {
                self.names.push(name.clone());
                return Ok(Box::new(Named {
                    name: name.clone(),
                    inner: self.region(inner, frame)?,
                }));
            }
            Shape::Translate { by, shape } => {
                let shift = DAffine3::from_translation(self.point("by", by)?);
                return self.region(shape, frame * shift);
            }
            Shape::Rotate { angle, axis, about, shape } => {
                return self.turn(angle, axis).and_then(|map| self.about(map, about, shape, frame));
            }
            Shape::Scale { by, about, shape } => {
                return self.factors(by).and_then(|map| self.about(map, about, shape, frame));
            }
            Shape::Mirror { normal, about, shape } => {
                return self
                    .reflection(normal)
                    .and_then(|map| self.about(map, about, shape, frame));
            }
            Shape::Mesh { path, unit, solid } => return self.mesh(path, unit, solid, frame),

            Shape::Box { min, max } => Box::new(self.block("Box", min, max)?),
            Shape::Ball { center, radius } => Box::new(Ball {
                center: self.point("center", center)?,
                radius: self.size("radius", radius)?,
            }),
            Shape::Cylinder { from, to, radius } => {
                let (from, to) = (self.point("from", from)?, self.point("to", to)?);
                let cylinder = Cylinder::new(from, to, self.size("radius", radius)?);
                let flat = "a cylinder has `from` equal to `to`";
                Box::new(cylinder.ok_or(ShapeError::invalid("Cylinder", flat, "move one end"))?)
            }
            Shape::Torus { center, radius, tube } => {
                self.require(3, "Torus")?;
                let section = Ball {
                    center: DVec3::X * self.size("radius", radius)?,
                    radius: self.size("tube", tube)?,
                };
                let ring = Box::new(Mapped { map: Map::Revolution, inner: Box::new(section) });
                placement::placed(ring, DAffine3::from_translation(self.point("center", center)?))
            }
            Shape::Polygon(corners) => Box::new(self.polygon(corners)?),
            Shape::LevelSet { phi, min, max } => {
                let block = self.block("LevelSet", min, max)?;
                let level_set = LevelSet::new(self.scope.level_set(phi, min.len())?, block.bounds);
                level_set.check_defined()?;
                intersect(Box::new(block), Box::new(level_set))
            }
            Shape::Voxels { path, series, threshold, label, voxel, origin, unit } => {
                self.voxels(path, ImageOptions { series, threshold, label, voxel, origin, unit })?
            }
            Shape::Gyroid { cell, fraction, min, max, sheet } => {
                self.cellular(cellular::gyroid(*sheet), [cell, fraction], min, max)?
            }
            Shape::Schwarz { cell, fraction, min, max, sheet } => {
                self.cellular(cellular::schwarz(*sheet), [cell, fraction], min, max)?
            }
            Shape::Struts { pattern, cell, fraction, min, max } => {
                self.cellular(cellular::struts(*pattern), [cell, fraction], min, max)?
            }
            Shape::Extrude { from, to, shape } => self.extrude(from, to, shape)?,
            Shape::Revolve { angle, shape } => self.revolve(angle, shape)?,
            Shape::Offset { by, shape } => self.offset(by, shape)?,
            Shape::Repeat { count, step, shape } => self.repeat(count, step, shape)?,
        };
        if let Some(scans) = &mut self.scans {
            if matches!(shape, Shape::Revolve { .. } | Shape::Repeat { .. }) {
                scans.truncate(earlier_scans);
            }
            scans[earlier_scans..].iter_mut().for_each(|scan| scan.place(frame));
        }
        Ok(placement::placed(unplaced, frame))
    }

    fn combine(&mut self, operation: Operation, parts: &[Shape], frame: DAffine3) -> Built {
        if parts.is_empty() {
            let name = format!("{operation:?}");
            return Err(ShapeError::invalid(
                &name,
                format!("`{name}` is empty"),
                "list its shapes",
            ));
        }
        let parts = parts.iter().map(|part| self.region(part, frame)).collect::<Result<_, _>>()?;
        Ok(Box::new(Combination::new(operation, parts)))
    }

    /// Fixes the dimension, or checks it against that of the shapes so far.
    fn require(&mut self, found: usize, field: &str) -> Result<(), ShapeError> {
        if (2..=3).contains(&found) && *self.dim.get_or_insert(found) == found {
            return Ok(());
        }
        let help = match self.dim {
            Some(dim) => format!(
                "the shapes around it have {dim}; Extrude and Revolve make solids of plane shapes"
            ),
            None => "give 2 for a plane problem, or 3".to_string(),
        };
        Err(ShapeError::invalid(field, format!("`{field}` has {found} coordinates"), help))
    }

    fn block(&mut self, near: &str, min: &[Number], max: &[Number]) -> Result<Block, ShapeError> {
        let bounds = Bounds { min: self.point("min", min)?, max: self.point("max", max)? };
        match (0..min.len()).find(|&axis| bounds.min[axis] >= bounds.max[axis]) {
            Some(axis) => Err(ShapeError::invalid(
                near,
                format!("`min` is not below `max` along {}", ["X", "Y", "Z"][axis]),
                "give the lowest corner as `min` and the highest as `max`",
            )),
            None => Ok(Block { bounds, dim: min.len() }),
        }
    }

    fn polygon(&mut self, corners: &[Vec<Number>]) -> Result<Polygon, ShapeError> {
        let corners = corners.iter().map(|corner| Ok(self.point("Polygon", corner)?.truncate()));
        let corners = corners.collect::<Result<_, ShapeError>>()?;
        if self.dim == Some(3) {
            let help = "give each corner two coordinates, and Extrude it";
            return Err(ShapeError::invalid("Polygon", "a polygon is a plane shape", help));
        }
        Polygon::new(corners)
    }

    fn size(&self, field: &str, number: &Number) -> Result<f64, ShapeError> {
        match self.scope.constant(number, Dimension::LENGTH)? {
            size if size > 0.0 => Ok(size),
            size => {
                Err(ShapeError::invalid(field, format!("`{field}` is {size}"), "make it positive"))
            }
        }
    }

    fn point(&mut self, field: &str, numbers: &[Number]) -> Result<DVec3, ShapeError> {
        self.require(numbers.len(), field)?;
        let mut point = DVec3::ZERO;
        for (axis, number) in numbers.iter().enumerate() {
            point[axis] = self.scope.constant(number, Dimension::LENGTH)?;
        }
        Ok(point)
    }
}

impl Solid {
    /// Checks a shape and evaluates its numbers.
    pub fn new(shape: &Shape, scope: &Scope) -> Result<Solid, ShapeError> {
        let scope = scope.reading(Reading::Shape);
        let mut builder = Builder::new(&scope);
        let region = builder.region(shape, glam::DAffine3::IDENTITY)?;
        let solid = Solid::of_region(region, builder.dim.unwrap_or(3))?;
        Ok(Solid { names: builder.names, warnings: builder.warnings, ..solid })
    }
}

impl Scan {
    /// The first image in a shape, which needs no `threshold`. One that is revolved or repeated does not count.
    pub fn new(shape: &Shape, scope: &Scope) -> Result<Scan, ShapeError> {
        let mut builder = Builder { scans: Some(Vec::new()), ..Builder::new(scope) };
        builder.region(shape, DAffine3::IDENTITY)?;
        let mut scan = builder.scans.into_iter().flatten().next().ok_or_else(|| {
            let message = "the shape has no image, or revolves or repeats it";
            ShapeError::invalid("image", message, "give `image: Voxels(path: …)`")
        })?;
        scan.warnings = builder.warnings;
        Ok(scan)
    }
}
