//! The ways from a node to its neighbours.

use glam::{DVec3, IVec3};
use serde::{Deserialize, Serialize};

/// The directions along the axes, and those along the diagonals of the faces of a cell.
pub(crate) const AXIAL: usize = 6;
pub(crate) const DIAGONAL: usize = 12;

/// The two axes of each four diagonals.
const PLANES: [[usize; 2]; 3] = [[0, 1], [0, 2], [1, 2]];

/// One of the directions `+X, -X, +Y, -Y, +Z, -Z`, or a diagonal between two of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Direction(u8);

impl Direction {
    /// The direction along an axis.
    pub fn new(axis: usize, positive: bool) -> Direction {
        Direction(2 * axis as u8 + u8::from(!positive))
    }

    /// The `2 * dim` directions, in the order of their indices.
    pub fn all(dim: usize) -> impl Iterator<Item = Direction> + Clone {
        (0..2 * dim as u8).map(Direction)
    }

    /// Those and the diagonals: 8 in the plane, and 18 in space. Opposite ones follow each other.
    pub fn with_diagonals(dim: usize) -> impl Iterator<Item = Direction> + Clone {
        Direction::all(dim).chain((AXIAL..AXIAL + 2 * dim * (dim - 1)).map(|k| Direction(k as u8)))
    }

    /// The two directions that a diagonal lies between.
    #[inline]
    pub fn legs(self) -> Option<[Direction; 2]> {
        let number = self.index().checked_sub(AXIAL)?;
        let [first, second] = *PLANES.get(number / 4)?;
        let is_up = self.sign() > 0;
        Some([Direction::new(first, is_up), Direction::new(second, is_up == (number % 4 < 2))])
    }

    /// A number below 6, or for a diagonal below 18.
    pub fn index(self) -> usize {
        self.0.into()
    }

    /// The axis. That of a diagonal is 3 or more.
    #[inline]
    pub fn axis(self) -> usize {
        self.index() / 2
    }

    /// 1 or -1, along the first axis that it has.
    #[inline]
    pub fn sign(self) -> i32 {
        1 - 2 * i32::from(self.0 % 2)
    }

    /// The other direction on the same axis.
    pub fn opposite(self) -> Direction {
        Direction(self.0 ^ 1)
    }

    /// One cell in this direction.
    #[inline]
    pub fn step(self) -> IVec3 {
        let along = |way: Direction| IVec3::AXES[way.axis()] * way.sign();
        match self.legs() {
            None => along(self),
            Some([first, second]) => along(first) + along(second),
        }
    }

    /// The same as a vector, which along an axis is a unit vector.
    pub fn vector(self) -> DVec3 {
        self.step().as_dvec3()
    }
}

#[cfg(test)]
mod tests {
    use super::Direction;

    #[test]
    fn the_directions_are_all_steps_of_at_most_two_legs() {
        for (dim, count) in [(2, 8), (3, 18)] {
            let all = || Direction::with_diagonals(dim);
            let steps: std::collections::BTreeSet<_> =
                all().map(|it| it.step().to_array()).collect();
            assert_eq!(steps.len(), count);
            assert!(all().all(|it| (1..=2).contains(&it.step().length_squared())));
            assert!(
                all()
                    .all(|it| it.opposite().step() == -it.step() && (dim == 3 || it.step().z == 0))
            );
        }
    }
}
