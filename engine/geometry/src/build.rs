//! Checking a [`Shape`] and turning it into regions.

use glam::DVec3;
use piola_expr::{Dimension, Number, Scope};

use crate::region::{
    Ball, Block, Combination, Cylinder, LevelSet, Named, Operation, Polygon, Region,
};
use crate::{Bounds, Shape, ShapeError};

type Built = Result<Box<dyn Region>, ShapeError>;

pub(crate) struct Builder<'a> {
    scope: &'a Scope,
    /// Set by the first point.
    pub dim: Option<usize>,
    /// The names given to parts of the surface.
    pub names: Vec<String>,
}

impl<'a> Builder<'a> {
    pub fn new(scope: &'a Scope) -> Builder<'a> {
        Builder { scope, dim: None, names: Vec::new() }
    }

    pub fn region(&mut self, shape: &Shape) -> Built {
        Ok(match shape {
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
            Shape::Polygon(corners) => Box::new(self.polygon(corners)?),
            Shape::LevelSet { phi, min, max } => {
                let block = self.block("LevelSet", min, max)?;
                let level_set = LevelSet::new(self.scope.level_set(phi, min.len())?, block.bounds);
                level_set.check_defined()?;
                let parts: Vec<Box<dyn Region>> = vec![Box::new(block), Box::new(level_set)];
                Box::new(Combination::new(Operation::Intersection, parts))
            }
            Shape::Union(parts) => self.combine(Operation::Union, parts)?,
            Shape::Intersection(parts) => self.combine(Operation::Intersection, parts)?,
            Shape::Difference(parts) => self.combine(Operation::Difference, parts)?,
            Shape::Named(name, inner) => {
                self.names.push(name.clone());
                Box::new(Named { name: name.clone(), inner: self.region(inner)? })
            }
        })
    }

    fn combine(&mut self, operation: Operation, parts: &[Shape]) -> Built {
        if parts.is_empty() {
            let name = format!("{operation:?}");
            return Err(ShapeError::invalid(
                &name,
                format!("`{name}` is empty"),
                "list its shapes",
            ));
        }
        let parts = parts.iter().map(|part| self.region(part)).collect::<Result<_, _>>()?;
        Ok(Box::new(Combination::new(operation, parts)))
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
            let help = "give each corner two coordinates";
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
        let found = numbers.len();
        if !(2..=3).contains(&found) || *self.dim.get_or_insert(found) != found {
            let help = match self.dim {
                Some(dim) => format!("give {dim}, as the points before it do"),
                None => "give 2 for a plane problem, or 3".to_string(),
            };
            return Err(ShapeError::invalid(
                field,
                format!("`{field}` has {found} coordinates"),
                help,
            ));
        }
        let mut point = DVec3::ZERO;
        for (axis, number) in numbers.iter().enumerate() {
            point[axis] = self.scope.constant(number, Dimension::LENGTH)?;
        }
        Ok(point)
    }
}
