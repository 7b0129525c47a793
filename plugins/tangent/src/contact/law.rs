//! The force at a point: a spring across the surfaces, and Coulomb's friction along them.

use glam::{DMat3, DVec3};

use super::Contact;
use super::gaps::{Gap, Target};
use super::history::Trial;

/// The springs' stiffness for each area, over the longitudinal modulus of the softer side and over a cell. Stiffer ones take more
/// iterations, so this is only where they start.
const SPRING: f64 = 3.0;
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
    /// The rest of that: how friction follows the depth.
    pub skew: DMat3,
    /// Its friction over the most that it could be.
    pub grip: DVec3,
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
        SPRING * self.histories[gap.body].stiffening * modulus / cell * gap.area * gap.share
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
            skew: DMat3::ZERO,
            grip: DVec3::ZERO,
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
        let (history, key) = (self.histories[gap.body], (gap.number, gap.party(self)));
        let held = history.grip(key.0, key.1).stretch;
        // A point that was apart has no stretch, and has rubbed for only the last part of its way.
        let (depth, may_be_new) = (gap.depth.max(f64::MIN_POSITIVE), rubs && held == DVec3::ZERO);
        let approach = if may_be_new { depth.max(-travel.dot(gap.normal)) } else { depth };
        let rubbed = depth / approach;
        let stretch = (held + travel * rubbed).reject_from_normalized(gap.normal);
        let (moved, along) = (gap.gradient * stretch, ALONG * spring);
        let (size, limit) =
            (moved.length(), gap.pairing.friction * response.force.length() / along);
        let share = if size > limit { limit / size } else { f64::from(rubs) };
        let sliding = moved.normalize_or_zero() * f64::from(size > limit);
        // A slip that has just begun or turned round keeps its secant stiffness, or Newton's method would leap to and fro.
        let steady = history.trial.get(&key).map_or(0.0, |it| it.dot(sliding).max(0.0));
        let plane = DMat3::IDENTITY
            - dyad(normal, normal)
            - dyad(sliding, sliding) * (steady * (1.0 - SLIPPING));
        let (stiffness, rate) = (along * share, (1.0 - rubbed) / approach);
        let skew = match size > limit {
            true => dyad(sliding, slope) * (-gap.pairing.friction * spring * slope.length()),
            false => {
                dyad(gap.gradient * travel.reject_from_normalized(gap.normal), slope)
                    * (-stiffness * rate)
            }
        };
        Some(Response {
            force: response.force - moved * stiffness,
            stiffness: response.stiffness + plane * (stiffness * rubbed),
            skew,
            grip: moved / size.max(limit).max(f64::MIN_POSITIVE),
            stretch: stretch * share,
            slip: size * (1.0 - share),
            push,
        })
    }

    /// The work of the springs, in the first body's unit.
    pub fn work(&self, gaps: &[Gap]) -> f64 {
        let work = |it: &Gap| Some(self.respond(it)?.force.length_squared() / self.spring(it));
        gaps.iter().filter_map(work).sum::<f64>() / self.energy_unit()
    }

    /// For each point with a force, its body, its number and whether it sticks.
    pub fn active_set(&self, gaps: &[Gap]) -> Vec<(usize, usize, bool)> {
        let state = |it: &Gap| {
            Some((it.body, it.number, it.pairing.friction > 0.0 && self.respond(it)?.slip == 0.0))
        };
        gaps.iter().filter(|it| self.respond(it).is_some()).filter_map(state).collect()
    }

    /// For each body, the friction of each point over the most that it could be.
    pub fn grips(&self, gaps: &[Gap]) -> Vec<Trial> {
        let mut all = vec![Trial::new(); self.bodies.len()];
        for gap in gaps.iter().filter(|it| it.pairing.friction > 0.0) {
            all[gap.body]
                .extend(self.respond(gap).map(|it| ((gap.number, gap.party(self)), it.grip)));
        }
        all
    }
}
