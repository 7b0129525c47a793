//! Quadrature from the moments of a set.

use glam::{DMat3, DVec3, Vec3Swizzles};

/// The moments up to second order of a volume, an area or a length.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Moments {
    /// Its measure.
    pub size: f64,
    /// Its centroid.
    pub center: DVec3,
    /// The covariance about that.
    spread: DMat3,
}

fn dyad(v: DVec3) -> DMat3 {
    DMat3::from_cols(v * v.x, v * v.y, v * v.z)
}

impl Moments {
    /// Those of the empty set.
    pub const EMPTY: Moments = Moments { size: 0.0, center: DVec3::ZERO, spread: DMat3::ZERO };

    /// Those of a square or a cube.
    #[inline]
    pub fn of_cube(low: DVec3, side: f64, dim: usize) -> Moments {
        let sides = DVec3::new(side, side, if dim == 3 { side } else { 0.0 });
        Moments {
            size: side.powi(dim as i32),
            center: low + 0.5 * sides,
            spread: DMat3::from_diagonal(sides * sides / 12.0),
        }
    }

    /// Takes in another set.
    #[inline]
    pub fn add(&mut self, other: Moments) {
        if other.size > 0.0 {
            self.size += other.size;
            let (share, apart) = (other.size / self.size, other.center - self.center);
            self.spread =
                (self.spread + dyad(apart) * share) * (1.0 - share) + other.spread * share;
            self.center += apart * share;
        }
    }

    /// The `2^rank` points of equal weight that have these moments, for a set of `rank` dimensions. For
    /// a cube they are Gauss's.
    #[inline]
    pub fn rule(&self, rank: usize) -> Rule {
        // Cholesky's factor, with the widest direction first.
        let (mut rest, mut arms) = (self.spread, [DVec3::ZERO; 3]);
        for arm in &mut arms[..rank] {
            let diagonal = DVec3::new(rest.x_axis.x, rest.y_axis.y, rest.z_axis.z);
            let widest = diagonal.max_element();
            let axis = (0..3).find(|&axis| diagonal[axis] > 0.5 * widest);
            *arm = axis.map_or(DVec3::ZERO, |axis| rest.col(axis) / diagonal[axis].sqrt());
            rest -= dyad(*arm);
        }
        Rule { center: self.center, arms, weight: self.size / f64::from(1 << rank), rank }
    }
}

/// A quadrature rule whose points are the corners of a parallelepiped.
#[derive(Clone, Copy, Debug)]
pub struct Rule {
    center: DVec3,
    arms: [DVec3; 3],
    weight: f64,
    rank: usize,
}

impl Rule {
    /// The mean of its points.
    pub fn center(&self) -> DVec3 {
        self.center
    }

    /// Each point with its weight.
    #[inline]
    pub fn points(self) -> impl ExactSizeIterator<Item = (DVec3, f64)> {
        let Rule { center, arms, weight, rank } = self;
        (0..1 << rank).map(move |signs: usize| {
            let arm = |k: usize| if signs >> k & 1 == 0 { -arms[k] } else { arms[k] };
            (center + arm(0) + arm(1) + arm(2), weight)
        })
    }
}

/// The moments of some simplices, as sums about a point among them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Simplices {
    origin: DVec3,
    size: f64,
    first: DVec3,
    /// The diagonal, and then the entries of each axis with the next.
    second: [DVec3; 2],
}

impl Simplices {
    /// The measure of a triangle or a tetrahedron.
    #[inline(always)]
    pub fn size_of(corners: &[DVec3]) -> f64 {
        let edge = |k: usize| corners[k] - corners[0];
        match corners.len() {
            3 => edge(1).cross(edge(2)).length() / 2.0,
            _ => edge(1).cross(edge(2)).dot(edge(3)).abs() * (1.0 / 6.0),
        }
    }

    /// Takes in one of that measure.
    #[inline(always)]
    pub fn add(&mut self, corners: &[DVec3], size: f64) {
        if self.size == 0.0 {
            self.origin = corners[0];
        }
        let (mut sum, mut second) = (DVec3::ZERO, [DVec3::ZERO; 2]);
        for arm in corners.iter().map(|&corner| corner - self.origin) {
            (sum, second) = (sum + arm, [second[0] + arm * arm, second[1] + arm * arm.yzx()]);
        }
        let count = corners.len() as f64;
        let share = size * (1.0 / (count * (count + 1.0)));
        self.size += size;
        self.first += sum * (size * (1.0 / count));
        self.second[0] += (second[0] + sum * sum) * share;
        self.second[1] += (second[1] + sum * sum.yzx()) * share;
    }

    pub fn moments(&self) -> Moments {
        let (size, mean) = (self.size, self.first / self.size);
        let [own, next] = self.second.map(|it| it / size);
        let squares = DMat3::from_cols_array(&[
            own.x, next.x, next.z, next.x, own.y, next.y, next.z, next.y, own.z,
        ]);
        Moments { size, center: self.origin + mean, spread: squares - dyad(mean) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_points_of_two_triangles_integrate_a_quadratic_over_their_square() {
        let [mut square, other] = [DVec3::ZERO, DVec3::X + DVec3::Y].map(|apex| {
            let (mut half, corners) = (Simplices::default(), [apex, DVec3::X, DVec3::Y]);
            half.add(&corners, Simplices::size_of(&corners));
            half.moments()
        });
        square.add(other);
        let sum: f64 = square.rule(2).points().map(|(x, weight)| weight * x.x * (x.x + x.y)).sum();
        assert!((sum - (1.0 / 3.0 + 1.0 / 4.0)).abs() < 1e-14);
    }
}
