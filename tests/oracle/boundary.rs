//! The closures of cut links.

use glam::{DMat3, DVec3};
use piola::geometry::Link;

use super::{Algorithm, Oracle, Rows, ZERO, outer};

impl Oracle {
    /// The population that enters through link number `k`.
    pub(super) fn incoming(&mut self, k: usize, collided: &[[Rows; 6]], states: &[Rows]) -> Rows {
        let (link, c, later) =
            (&self.skin.links[k].clone(), self.lattice_speed, self.time() + self.dt / 2.0);
        let inward = -link.direction.vector();
        if (self.problem.is_supported)(link.cut.point) {
            let [_, velocity] = (self.problem.support)(link.cut.point, later);
            return self.interpolate(
                link,
                collided,
                -1.0,
                Rows { v: velocity / self.dim, f: outer(velocity, inward) / -c },
            );
        }
        let outgoing = collided[link.node as usize][link.direction.index()];
        let reflects = self.problem.algorithm == Algorithm::Default;
        let flux = outer(states[link.node as usize].v, link.direction.vector());
        let f = self.surface_gradient(
            k,
            if reflects {
                self.dim * (2.0 * outgoing.f + flux * (1.0 / c))
            } else {
                self.tangents(link, states)
            },
            (self.problem.traction)(link.cut.point, later) / self.moving_density,
        );
        let mut incoming = self.interpolate(
            link,
            collided,
            1.0,
            Rows { v: self.stress(f) * inward / -c, f: f / self.dim },
        );
        if !self.problem.is_papers() {
            incoming.v = outgoing.v + self.face_force(k, states) / c;
        }
        if reflects {
            incoming.f = f / self.dim - outgoing.f;
        }
        incoming
    }

    /// `sign` is that of the velocity rows in the reflection; the gradient's rows have the other.
    fn interpolate(&self, link: &Link, collided: &[[Rows; 6]], sign: f64, source: Rows) -> Rows {
        let (m, out, eta) = (link.node as usize, link.direction, link.fraction);
        let reflect = |rows: Rows| Rows { v: sign * rows.v, f: -sign * rows.f }.plus(1.0, source);
        if eta >= 0.5 {
            return ZERO
                .plus(0.5 / eta, reflect(collided[m][out.index()]))
                .plus(1.0 - 0.5 / eta, collided[m][out.opposite().index()]);
        }
        let behind =
            self.lattice.neighbour(link.node, out.opposite()).unwrap_or(link.node) as usize;
        reflect(
            ZERO.plus(2.0 * eta, collided[m][out.index()])
                .plus(1.0 - 2.0 * eta, collided[behind][out.index()]),
        )
    }

    /// Whether the surface turns by less than 60 degrees within √5 cells of a link.
    fn is_smooth(&self, link: &Link) -> bool {
        let is_near = |other: &&Link| {
            (self.lattice.cell(other.node) - self.lattice.cell(link.node)).length_squared() <= 5
        };
        self.skin
            .links
            .iter()
            .filter(is_near)
            .all(|other| other.cut.normal.dot(link.cut.normal) > 0.5)
    }

    /// The gradient that gives the surface its tangents.
    fn tangents(&self, link: &Link, states: &[Rows]) -> DMat3 {
        if self.problem.is_papers() {
            let taps = self.lattice.quadratic_fit(link.cut.point, link.node, 3.08);
            let slope: DMat3 =
                taps.iter().map(|tap| outer(self.travel[tap.node as usize], tap.slope)).sum();
            return DMat3::IDENTITY + slope / self.problem.spacing;
        }
        let behind = |node| self.lattice.neighbour(node, link.direction.opposite());
        let inner =
            behind(link.node).filter(|&node| behind(node).is_some() && self.is_smooth(link));
        let [own, inner] =
            [link.node, inner.unwrap_or(link.node)].map(|node| states[node as usize].f);
        own + link.fraction * (own - inner)
    }

    /// Newton's method for the image of the normal, from where the last step left it.
    fn surface_gradient(&mut self, k: usize, base: DMat3, traction: DVec3) -> DMat3 {
        let normal = self.skin.links[k].cut.normal;
        let residual =
            |correction: DVec3| self.stress(base + outer(correction, normal)) * normal - traction;
        let mut correction = self.corrections[k];
        for _ in 0..if self.problem.is_papers() { 3 } else { 1 } {
            let column = |axis: usize| match (axis < self.lattice.dim(), 1e-5 * DVec3::AXES[axis]) {
                (true, step) => (residual(correction + step) - residual(correction - step)) / 2e-5,
                (false, _) => DVec3::Z,
            };
            correction -=
                DMat3::from_cols(column(0), column(1), column(2)).inverse() * residual(correction);
        }
        self.corrections[k] = correction;
        base + outer(correction, normal)
    }

    /// The balance of the cut cell, per area of a face.
    fn face_force(&self, k: usize, states: &[Rows]) -> DVec3 {
        let (cell, stress) = (&self.cells[k], |node: u32| self.stress(states[node as usize].f));
        let own = stress(self.skin.links[k].node);
        let walls: DVec3 =
            cell.walls.iter().map(|wall| (own + stress(wall.partner)) * wall.area / 2.0).sum();
        let on_patch =
            cell.shares.iter().map(|share| match (self.problem.is_supported)(share.point) {
                true => own * share.normal * share.area,
                false => {
                    (self.problem.traction)(share.point, self.time() + self.dt / 2.0)
                        / self.moving_density
                        * share.area
                }
            });
        let weight = self.weight() * cell.volume * self.problem.spacing;
        on_patch.sum::<DVec3>() + own * cell.remainder + walls + weight
    }
}
