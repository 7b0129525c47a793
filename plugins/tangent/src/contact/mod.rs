//! Contact with obstacles, between bodies, and of a body with itself.
//!
//! Each quadrature point of a surface is traced back into the undeformed shape of whatever it has entered. Its depth there has
//! the energy of a stiff spring. Both surfaces of a pair are treated so, and each force acts on both at one point in space.
//! Everything here is in the units of the scene.

mod candidates;
mod fluid;
mod gaps;
mod history;
mod law;
mod placement;
mod pressure;
mod stiffness;

pub(crate) use gaps::Gap;
use glam::{DMat3, DVec3};
pub(crate) use history::History;
pub(crate) use placement::Placement;
pub(crate) use pressure::Interfaces;
pub(crate) use stiffness::Coupling;

use crate::member::Member;

/// Some bodies where they are.
pub(crate) struct Contact<'a> {
    bodies: Vec<Placement<'a>>,
    histories: &'a [&'a History],
    /// Each body when friction last took stock, if it has any.
    earlier: Vec<Option<Placement<'a>>>,
    /// An overlap that does not count yet.
    allowance: f64,
}

impl<'a> Contact<'a> {
    pub fn new(
        members: &[Member<'a>],
        histories: &'a [&'a History],
        allowance: f64,
    ) -> Contact<'a> {
        let earlier = members.iter().zip(histories).map(|(member, it)| it.placement(*member));
        let bodies = members.iter().map(|&it| Placement::new(it)).collect();
        Contact { bodies, histories, earlier: earlier.collect(), allowance }
    }

    /// The least spacing.
    pub fn cell(&self) -> f64 {
        self.bodies.iter().map(|it| it.member.spacing()).fold(f64::MAX, f64::min)
    }

    /// How far its obstacles and its allowance move beside the bodies on the way to another, in cells.
    pub fn travel_to(&self, other: &Contact<'_>) -> f64 {
        let mut farthest = 0.0;
        for (own, other) in self.bodies.iter().zip(&other.bodies) {
            let bounds = own.member.mesh.skin.bounds;
            for (from, to) in own.poses.iter().zip(&other.poses) {
                let moved = |x: DVec3| (*to * from.inverse()).transform_point3(x).distance(x);
                farthest = moved(bounds.min).max(moved(bounds.max)).max(farthest);
            }
        }
        (farthest + (self.allowance - other.allowance).abs()) / self.cell()
    }

    /// The first body's unit of energy.
    fn energy_unit(&self) -> f64 {
        self.bodies[0].member.energy_unit()
    }

    /// Takes a force on a point of a body off a residual.
    fn apply(
        &self,
        (body, leaf, point): (usize, usize, DVec3),
        force: DVec3,
        residual: &mut [f64],
    ) {
        let member = &self.bodies[body].member;
        let force = force * (-member.spacing() / self.energy_unit());
        let (own, rows) = (&mut residual[member.range()], member.state.system.rows);
        self.bodies[body].spread(leaf, point, &force.to_array()[..member.grid().dim], own, rows);
    }

    /// The unknown that shifts the target of a gap, and the direction in which it does.
    fn guide(&self, gap: &Gap) -> Option<(usize, DVec3)> {
        let (symbol, direction) = gap.obstacle(self)?.guide?;
        Some((self.bodies[gap.body].member.control(symbol)?, direction))
    }

    /// Takes a force on the point of a gap off a residual, and its reaction.
    fn act(&self, gap: &Gap, force: DVec3, residual: &mut [f64]) {
        self.apply((gap.body, gap.leaf, gap.point), force, residual);
        gap.master(self).into_iter().for_each(|site| self.apply(site, -force, residual));
        if let Some((place, direction)) = self.guide(gap) {
            residual[place] += force.dot(direction) / self.energy_unit();
        }
    }

    /// How far a change of the unknowns moves the point of a gap from its target.
    fn parting(&self, gap: &Gap, change: &[f64]) -> DVec3 {
        let moved = |(body, leaf, point): (usize, usize, DVec3)| {
            let (placement, mut sum) = (&self.bodies[body], DVec3::ZERO);
            let (member, values) = (&placement.member, placement.values(leaf, point));
            member.space().extraction(leaf).for_each(|spline, unknown, weight| {
                let own = &change[member.first + member.state.system.rows * unknown..];
                sum += member.grid().vector(own) * (weight * values[spline]);
            });
            sum * member.spacing()
        };
        let shift = self.guide(gap).map(|(place, direction)| direction * change[place]);
        moved((gap.body, gap.leaf, gap.point))
            - gap.master(self).map(moved).or(shift).unwrap_or_default()
    }

    /// The product of a change with what the tangent lacks of friction, if any point slips.
    pub fn skew_product<'b>(
        &'b self,
        gaps: &'b [Gap],
    ) -> Option<impl Fn(&[f64]) -> Vec<f64> + use<'a, 'b>> {
        let skew =
            |gap: &'b Gap| Some((gap, self.respond(gap)?.skew)).filter(|it| it.1 != DMat3::ZERO);
        let slipping: Vec<_> = gaps.iter().filter_map(skew).collect();
        (!slipping.is_empty()).then_some(move |change: &[f64]| {
            let mut product = vec![0.0; change.len()];
            slipping.iter().for_each(|(gap, skew)| {
                self.act(gap, -*skew * self.parting(gap, change), &mut product)
            });
            product
        })
    }

    /// Adds its forces to a residual. It returns the sum of their sizes, in the first body's units.
    pub fn add_forces(&self, gaps: &[Gap], residual: &mut [f64]) -> f64 {
        let mut size = 0.0;
        for (gap, force) in gaps.iter().filter_map(|it| Some((it, self.respond(it)?.force))) {
            self.act(gap, force, residual);
            size += force.length();
        }
        for wet in self.wetted() {
            self.apply((wet.body, wet.leaf, wet.sample.point), wet.force(), residual);
        }
        size * self.bodies[0].member.spacing() / self.energy_unit()
    }
}
