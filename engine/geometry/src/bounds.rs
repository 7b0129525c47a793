//! Boxes along the axes.

use glam::DVec3;

/// A box along the axes. It is empty if `min` exceeds `max` on any axis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    /// The lowest corner.
    pub min: DVec3,
    /// The highest corner.
    pub max: DVec3,
}

impl Bounds {
    /// The box that holds nothing.
    pub(crate) const EMPTY: Bounds = Bounds { min: DVec3::INFINITY, max: DVec3::NEG_INFINITY };

    /// The smallest box that holds the points.
    pub(crate) fn around(points: impl IntoIterator<Item = DVec3>) -> Bounds {
        points.into_iter().fold(Bounds::EMPTY, |all, x| all.union(Bounds { min: x, max: x }))
    }

    /// The smallest box that holds both.
    pub(crate) fn union(self, other: Bounds) -> Bounds {
        Bounds { min: self.min.min(other.min), max: self.max.max(other.max) }
    }

    /// The part that both share.
    pub(crate) fn intersection(self, other: Bounds) -> Bounds {
        Bounds { min: self.min.max(other.min), max: self.max.min(other.max) }
    }

    /// The box with each face moved outwards.
    pub(crate) fn grown(self, by: f64) -> Bounds {
        Bounds { min: self.min - by, max: self.max + by }
    }

    /// Whether the box holds nothing.
    pub fn is_empty(self) -> bool {
        self.min.cmpgt(self.max).any()
    }

    /// Whether a point lies in the box or on it.
    pub fn contains(self, x: DVec3) -> bool {
        x.cmpge(self.min).all() && x.cmple(self.max).all()
    }

    /// The lengths of the sides.
    pub fn size(self) -> DVec3 {
        self.max - self.min
    }

    /// The middle.
    pub fn center(self) -> DVec3 {
        0.5 * (self.min + self.max)
    }
}

/// Evenly spread points that line up with no lattice (an additive recurrence).
pub(crate) fn scatter(bounds: Bounds, count: usize) -> impl Iterator<Item = DVec3> {
    const STRIDE: DVec3 = DVec3::new(0.819_172_513_396, 0.671_043_606_704, 0.549_700_477_902);
    (1..=count).map(move |k| bounds.min + (k as f64 * STRIDE + 0.5).fract() * bounds.size())
}
