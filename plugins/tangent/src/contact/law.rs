//! The force at a point: a spring across the surfaces, and Coulomb's friction along them.

use glam::{DMat3, DVec3};

use super::Contact;
use super::gaps::{Gap, Target};

/// The springs' stiffness for each area, over the longitudinal modulus of the softer side and over a cell.
const SPRING: f64 = 30.0;
/// That of those along the surface, over it.
const ALONG: f64 = 0.3;
/// The share of those that stays in the tangent along a slip, so that a body which slides as a whole has a finite step.
const SLIPPING: f64 = 1e-3;

pub(super) struct Response {
    /// On the point.
    pub force: DVec3,
    /// The derivative of the energy by the depth.
    pub push: f64,
    /// The symmetric part of how the force falls as the point moves, less the turn of the normal.
    pub stiffness: DMat3,
    /// The stretch of the springs along the undeformed target, and how far the point has slid since friction took stock.
    pub stretch: DVec3,
    pub slip: f64,
}

pub(super) fn dyad(a: DVec3, b: DVec3) -> DMat3 {
    DMat3::from_cols(a * b.x, a * b.y, a * b.z)
}

impl Contact<'_> {
    /// The stiffness of a point's spring.
    pub(super) fn spring(&self, gap: &Gap) -> f64 {
        let sides =
            [(gap.body, gap.leaf)].into_iter().chain(gap.master(self).map(|it| (it.0, it.1)));
        let (modulus, cell) = sides.fold((f64::MAX, f64::MAX), |(modulus, cell), (body, leaf)| {
            let member = &self.bodies[body].member;
            (modulus.min(member.modulus(leaf)), cell.min(member.spacing()))
        });
        SPRING * self.histories[gap.body].stiffening * modulus / cell * gap.area
    }

    /// How far a point has moved over its undeformed target since friction took stock.
    fn travel(&self, gap: &Gap) -> Option<DVec3> {
        let before = self.earlier[gap.body].as_ref()?;
        let own = before.at(gap.leaf, gap.point).position;
        let (partner, gradient) = match gap.target {
            Target::Obstacle(k) => {
                (before.poses[k].transform_point3(gap.rest), before.poses[k].matrix3)
            }
            Target::Body(..) => {
                let (body, leaf, point) = gap.master(self)?;
                let placed = self.earlier[body].as_ref()?.at(leaf, point);
                (placed.position, placed.gradient)
            }
        };
        Some(gradient.inverse() * (partner - own))
    }

    /// `None` if there is no force.
    pub(super) fn respond(&self, gap: &Gap) -> Option<Response> {
        let (spring, slope) = (self.spring(gap), gap.slope());
        let mut response = Response {
            force: (gap.partner - gap.placed.position) * spring,
            push: 0.0,
            stiffness: DMat3::IDENTITY * spring,
            stretch: DVec3::ZERO,
            slip: 0.0,
        };
        if gap.pairing.is_tied {
            return Some(response);
        }
        let normal = slope.try_normalize()?;
        // Where a fluid has got in, it bears the first part of the load.
        let push = spring * gap.depth - self.fluid_force(gap) / slope.length();
        if push <= 0.0 {
            return None;
        }
        (response.force, response.push) = (slope * push, push);
        response.stiffness = dyad(slope, slope) * spring;
        let rubs = gap.pairing.friction > 0.0;
        let Some(travel) = self.travel(gap) else { return Some(response) };
        let held = self.histories[gap.body].grip(gap.number, gap.party(self)).stretch;
        let stretch = (held + travel).reject_from_normalized(gap.normal);
        let (moved, along) = (gap.gradient * stretch, ALONG * spring);
        let (size, limit) =
            (moved.length(), gap.pairing.friction * response.force.length() / along);
        let share = if size > limit { limit / size } else { f64::from(rubs) };
        let sliding = moved.normalize_or_zero() * f64::from(size > limit);
        let plane =
            DMat3::IDENTITY - dyad(normal, normal) - dyad(sliding, sliding) * (1.0 - SLIPPING);
        Some(Response {
            force: response.force - moved * (along * share),
            stiffness: response.stiffness + plane * (along * share),
            stretch: stretch * share,
            slip: size * (1.0 - share),
            push,
        })
    }

    /// For each point with a force, its body, its number and whether it sticks.
    pub fn active_set(&self, gaps: &[Gap]) -> Vec<(usize, usize, bool)> {
        let state = |it: &Gap| {
            Some((it.body, it.number, it.pairing.friction > 0.0 && self.respond(it)?.slip == 0.0))
        };
        gaps.iter().filter(|it| self.respond(it).is_some()).filter_map(state).collect()
    }

    /// Whether the forces derive from an energy.
    pub fn is_conservative(&self, gaps: &[Gap]) -> bool {
        let slides = |it: &Gap| {
            it.pairing.friction > 0.0 && self.respond(it).is_some_and(|it| it.slip > 0.0)
        };
        self.bodies.iter().all(|it| it.member.surroundings().fluids.is_empty())
            && !gaps.iter().any(slides)
    }
}
