//! The compatibility projection and the repair.

use glam::{DMat3, DVec3};
use piola::geometry::{Direction, Node};

use super::{Oracle, Rows};

impl Oracle {
    pub(super) fn project(&self, mut moved: Vec<DVec3>, states: &[Rows]) -> Vec<DVec3> {
        let (sweeps, relaxation, weight) =
            if self.problem.is_papers() { (10, 2.0 / 3.0, 1.0) } else { (1, 0.85, 1e4) };
        let (dx, h) =
            (self.problem.spacing, |node: Node| states[node as usize].f - DMat3::IDENTITY);
        for _ in 0..sweeps {
            let mut sums = vec![[(DVec3::ZERO, 0.0); 2]; moved.len()];
            let mut add = |node: Node, is_support: bool, wanted: DVec3| {
                let (sum, weight) = (
                    &mut sums[node as usize][usize::from(is_support)],
                    if is_support { weight } else { 1.0 },
                );
                *sum = (sum.0 + weight * wanted, sum.1 + weight);
            };
            for (m, q) in self.lattice.nodes().flat_map(|m| self.directions().map(move |q| (m, q)))
            {
                if let Some(k) = self.lattice.neighbour(m, q) {
                    add(m, false, moved[k as usize] - dx / 2.0 * (h(m) + h(k)) * q.vector());
                }
            }
            for link in
                self.skin.links.iter().filter(|link| (self.problem.is_supported)(link.cut.point))
            {
                let [prescribed, _] = (self.problem.support)(link.cut.point, self.time());
                add(
                    link.node,
                    true,
                    prescribed - link.fraction * dx * h(link.node) * link.direction.vector(),
                );
            }
            for m in self.lattice.nodes() {
                let ([free, supported], k) = (sums[m as usize], m as usize);
                let pull = |(sum, total): (DVec3, f64)| sum - total * moved[k];
                let pulls = self.shares(m)[1] * pull(free) + pull(supported);
                moved[k] += relaxation * pulls / (free.1 + supported.1).max(1e-9);
            }
        }
        moved
    }

    /// By differences of second order. Along an axis with no neighbour, `f` stands.
    pub(super) fn gradient(&self, node: Node, moved: &[DVec3], mut f: DMat3) -> DMat3 {
        for axis in 0..self.lattice.dim() {
            let line = |up: bool| {
                let next = |node: &Node| self.lattice.neighbour(*node, Direction::new(axis, up));
                std::iter::successors(Some(node), next)
                    .take(3)
                    .map(|k| moved[k as usize])
                    .collect::<Vec<_>>()
            };
            let slope = match (&line(true)[..], &line(false)[..]) {
                (&[_, up, ..], &[_, down, ..]) => (up - down) / 2.0,
                (&[own, near, far], _) => (-3.0 * own + 4.0 * near - far) / 2.0,
                (_, &[own, near, far]) => (3.0 * own - 4.0 * near + far) / 2.0,
                (&[own, up], _) => up - own,
                (_, &[own, down]) => own - down,
                _ => continue,
            };
            *f.col_mut(axis) = slope / self.problem.spacing;
        }
        f
    }
}
