//! Shapes that move, repeat or sweep another.

use crate::offset::Offset;
use std::f64::consts::{PI, TAU};

use glam::{DAffine3, DMat3, DVec2, DVec3, UVec3};
use piola_expr::{Dimension, Number};

use super::{Builder, Built, intersect};
use crate::region::{Block, Map, Mapped, Polygon, Region, Repeat};
use crate::{Bounds, Shape, ShapeError, Solid};

/// The most copies that nested repeats may make.
const MOST_COPIES: f64 = 1e6;

pub(super) fn placed(inner: Box<dyn Region>, frame: DAffine3) -> Box<dyn Region> {
    if frame == DAffine3::IDENTITY {
        inner
    } else {
        Box::new(Mapped { map: Map::Affine(frame, frame.inverse()), inner })
    }
}

impl Builder<'_> {
    /// `shape` under a linear map that leaves the point `about` in place.
    pub(super) fn about(
        &mut self,
        linear: DMat3,
        about: &Option<Vec<Number>>,
        shape: &Shape,
        frame: DAffine3,
    ) -> Built {
        let about = about.as_ref().map_or(Ok(DVec3::ZERO), |about| self.point("about", about))?;
        let frame = frame * DAffine3::from_mat3_translation(linear, about - linear * about);
        if !(frame.is_finite() && frame.inverse().is_finite()) {
            return Err(ShapeError::invalid(
                "Scale",
                "the shape is scaled to nothing or beyond all bounds",
                "check the factors",
            ));
        }
        self.region(shape, frame)
    }

    pub(super) fn turn(
        &mut self,
        angle: &Number,
        axis: &Option<Vec<Number>>,
    ) -> Result<DMat3, ShapeError> {
        let axis = axis
            .as_ref()
            .map_or(Ok(DVec3::Z), |axis| crate::vectors::direction("axis", axis, 3, self.scope))?;
        if axis.truncate() != DVec2::ZERO {
            self.require(3, "axis")?;
        }
        Ok(DMat3::from_axis_angle(axis, self.scope.constant(angle, Dimension::NONE)?))
    }

    pub(super) fn factors(&mut self, by: &[Number]) -> Result<DMat3, ShapeError> {
        let mut factors = DVec3::ONE;
        self.require(by.len(), "by")?;
        for (axis, factor) in by.iter().enumerate() {
            factors[axis] = self.scope.constant(factor, Dimension::NONE)?;
        }
        Ok(DMat3::from_diagonal(factors))
    }

    pub(super) fn reflection(&mut self, normal: &[Number]) -> Result<DMat3, ShapeError> {
        self.require(normal.len(), "normal")?;
        let n = crate::vectors::direction("normal", normal, normal.len(), self.scope)?;
        Ok(DMat3::IDENTITY - DMat3::from_cols(n * n.x, n * n.y, n * n.z) * 2.0)
    }

    /// A plane shape inside a solid one.
    fn profile(&mut self, near: &str, shape: &Shape) -> Built {
        self.require(3, near)?;
        self.dim = Some(2);
        let profile = self.region(shape, DAffine3::IDENTITY)?;
        self.dim = Some(3);
        Ok(profile)
    }

    pub(super) fn extrude(&mut self, from: &Number, to: &Number, shape: &Shape) -> Built {
        let [from, to] = [
            self.scope.constant(from, Dimension::LENGTH)?,
            self.scope.constant(to, Dimension::LENGTH)?,
        ];
        if from == to {
            return Err(ShapeError::invalid(
                "Extrude",
                "an extrusion has `from` equal to `to`",
                "give it a height",
            ));
        }
        Ok(prism(self.profile("Extrude", shape)?, [from.min(to), from.max(to)]))
    }

    pub(super) fn revolve(&mut self, angle: &Option<Number>, shape: &Shape) -> Built {
        let angle =
            angle.as_ref().map_or(Ok(TAU), |angle| self.scope.constant(angle, Dimension::NONE))?;
        let whole: Box<dyn Region> =
            Box::new(Mapped { map: Map::Revolution, inner: self.profile("Revolve", shape)? });
        let (bounds, reach) = (whole.bounds(), 4.0 * whole.bounds().max.x);
        if !(angle > 0.0 && angle <= TAU * (1.0 + 1e-9) && reach > 0.0) {
            let message =
                "a revolution needs an angle of up to a full turn, and a profile at positive X";
            return Err(ShapeError::invalid("Revolve", message, "write the angle like \"90 deg\""));
        }
        if angle >= TAU * (1.0 - 1e-9) {
            return Ok(whole);
        }
        let steps = (angle / (PI / 2.0)).ceil() + 1.0;
        let rim =
            (0..=steps as u32).map(|k| reach * DVec2::from_angle(angle * f64::from(k) / steps));
        let sector = Polygon::new([DVec2::ZERO].into_iter().chain(rim).collect())?;
        Ok(intersect(whole, prism(Box::new(sector), [bounds.min.z - reach, bounds.max.z + reach])))
    }

    pub(super) fn offset(&mut self, by: &Number, shape: &Shape) -> Built {
        let by = self.scope.constant(by, Dimension::LENGTH)?;
        // Each level multiplies the cost of asking about a point.
        if self.offsets == 2 {
            return Err(ShapeError::invalid(
                "Offset",
                "offsets are nested more than two deep",
                "add up their distances",
            ));
        }
        self.offsets += 1;
        let inner = self.region(shape, DAffine3::IDENTITY)?;
        self.offsets -= 1;
        Ok(if by == 0.0 {
            inner
        } else {
            Box::new(Offset { inner: Solid::of_region(inner, self.dim.unwrap_or(3))?, by })
        })
    }

    pub(super) fn repeat(&mut self, count: &[Number], step: &[Number], shape: &Shape) -> Built {
        let (mut step, mut counts, outer) = (self.point("step", step)?, UVec3::ONE, self.copies);
        self.require(count.len(), "count")?;
        for (axis, number) in count.iter().enumerate() {
            let count = self
                .scope
                .reading(piola_expr::Reading::Discrete)
                .constant(number, Dimension::NONE)?;
            self.copies *= count;
            if count < 1.0
                || count.fract() != 0.0
                || self.copies > MOST_COPIES
                || (count > 1.0 && step[axis] <= 0.0)
            {
                let message = "a repeat needs whole counts from 1 with positive steps, and at most a million copies";
                return Err(ShapeError::invalid("Repeat", message, "check `count` and `step`"));
            }
            counts[axis] = count as u32;
        }
        step = DVec3::select(counts.cmpgt(UVec3::ONE), step, DVec3::ONE);
        let inner = self.region(shape, DAffine3::IDENTITY)?;
        self.copies = outer;
        Ok(Box::new(Repeat::new(inner, step, counts)))
    }
}

fn prism(profile: Box<dyn Region>, heights: [f64; 2]) -> Box<dyn Region> {
    let walls = Mapped { map: Map::Extrusion(heights), inner: profile };
    let wide = walls.bounds().grown(walls.bounds().size().length());
    let slab = Bounds { min: wide.min.with_z(heights[0]), max: wide.max.with_z(heights[1]) };
    intersect(Box::new(walls), Box::new(Block { bounds: slab, dim: 3 }))
}
