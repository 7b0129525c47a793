//! The rigid motions that a piece's supports leave free.

use glam::DVec3;

/// Supports that resist a motion less than this, beside the piece's size, leave it free.
const WEAKEST: f64 = 1e-4;

/// A shift, and a turn times the piece's size.
type Twist = [DVec3; 2];

fn dot(a: Twist, b: Twist) -> f64 {
    a[0].dot(b[0]) + a[1].dot(b[1])
}

#[derive(Clone, Debug)]
pub(super) struct Freedom {
    center: DVec3,
    size: f64,
    /// Orthonormal motions that are resisted. In the plane the first three are those that leave it.
    resisted: Vec<Twist>,
    inherent: usize,
}

impl Freedom {
    /// A piece with no support.
    pub fn new(center: DVec3, size: f64, dim: usize) -> Freedom {
        let flat = [[DVec3::Z, DVec3::ZERO], [DVec3::ZERO, DVec3::X], [DVec3::ZERO, DVec3::Y]];
        let resisted = flat[..3 * (3 - dim)].to_vec();
        Freedom { center, size, inherent: resisted.len(), resisted }
    }

    /// The same for the section of a ring, which can only slide along the axis.
    pub fn revolved(mut self) -> Freedom {
        self.prescribe(self.center, DVec3::X);
        self.prescribe_turn(DVec3::Z);
        Freedom { inherent: self.resisted.len(), ..self }
    }

    pub fn is_revolved(&self) -> bool {
        self.inherent > 3
    }

    pub fn is_whole(&self) -> bool {
        self.resisted.len() == self.inherent
    }

    pub fn is_none(&self) -> bool {
        self.resisted.len() >= 6
    }

    fn free_part(&self, twist: Twist) -> Twist {
        self.resisted.iter().fold(twist, |rest, &prescribed| {
            [0, 1].map(|k| rest[k] - prescribed[k] * dot(rest, prescribed))
        })
    }

    fn resist(&mut self, twist: Twist) {
        let rest = self.free_part(twist);
        if dot(rest, rest) > WEAKEST * WEAKEST {
            self.resisted.push(rest.map(|part| part / dot(rest, rest).sqrt()));
        }
    }

    /// Keeps a point from moving along a direction.
    pub fn prescribe(&mut self, point: DVec3, direction: DVec3) {
        self.resist([direction, (point - self.center).cross(direction) / self.size]);
    }

    /// Keeps the piece from turning about an axis.
    pub fn prescribe_turn(&mut self, axis: DVec3) {
        self.resist([DVec3::ZERO, axis]);
    }

    /// Independent free motions: each a shift of the centre, and a turn.
    pub fn modes(&self) -> Vec<[DVec3; 2]> {
        let mut all = self.clone();
        DVec3::AXES.into_iter().for_each(|axis| all.prescribe(self.center, axis));
        DVec3::AXES.into_iter().for_each(|axis| all.prescribe_turn(axis));
        all.resisted[self.resisted.len()..].iter().map(|it| [it[0], it[1] / self.size]).collect()
    }

    /// The free part of a shift of the centre and a turn.
    pub fn free_motion(&self, shift: DVec3, turn: DVec3) -> [DVec3; 2] {
        let [shift, turn] = self.free_part([shift, turn * self.size]);
        [shift, turn / self.size]
    }

    /// The force, and the moment over the piece's size, that no support can take up.
    pub fn unresisted(&self, force: DVec3, moment: DVec3, about: DVec3) -> [DVec3; 2] {
        self.free_part([force, (moment + (about - self.center).cross(force)) / self.size])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_roller_leaves_a_slide_and_a_second_one_across_it_nothing() {
        let mut block = Freedom::new(DVec3::ZERO, 1.0, 2);
        assert!(block.is_whole());
        [-1.0, 0.0, 1.0]
            .into_iter()
            .for_each(|x| block.prescribe(DVec3::new(x, -1.0, 0.0), DVec3::Y));
        let [shift, turn] = block.free_motion(DVec3::new(2.0, 3.0, 4.0), DVec3::ONE);
        assert!(
            shift.abs_diff_eq(2.0 * DVec3::X, 1e-12) && turn.length() < 1e-12 && !block.is_none()
        );
        block.prescribe(DVec3::X, DVec3::X);
        assert!(block.is_none());
    }

    #[test]
    fn a_pin_bears_any_force_through_it_and_no_moment() {
        let (mut lever, pin) = (Freedom::new(DVec3::ZERO, 1.0, 2), DVec3::X);
        [DVec3::X, DVec3::Y].into_iter().for_each(|direction| lever.prescribe(pin, direction));
        let left = |force, about| {
            lever.unresisted(force, DVec3::ZERO, about).map(DVec3::length).iter().sum::<f64>()
        };
        assert!(left(DVec3::new(1.0, 2.0, 0.0), pin) < 1e-12 && left(DVec3::Y, DVec3::ZERO) > 0.5);
    }
}
