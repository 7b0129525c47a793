//! The smooth traction of contact: its forces on each spline, over that spline's area.
//!
//! Stiff springs at single points scatter, as point loads do. This mean keeps their sum, and is never a tension.

use std::collections::BTreeMap;

use glam::DVec3;

use super::Contact;
use super::gaps::Gap;
use crate::batch::Tractions;
use crate::surroundings::{Interface, Party, Touch};

/// The points within this many cells of a surface that they face take part.
const NEAR: f64 = 1.0;
/// They face it if the cosine between the normals is below this.
const FACING: f64 = -0.3;
/// A point touches within so many times its box times the strain of its pressure. The splines cannot follow the edge of a contact more closely.
const TOUCHING: f64 = 1.5;

/// What presses on one body.
#[derive(Clone, Debug, Default)]
pub(crate) struct Interfaces {
    pub by_party: BTreeMap<Party, Interface>,
    /// Their sum, in the body's units.
    pub tractions: Tractions,
    /// The work of the springs, all of which is an error, in those units too.
    pub work: f64,
}

impl Interface {
    fn bear(&mut self, force: DVec3, position: DVec3) {
        self.force += force;
        self.moment += position.cross(force);
    }
}

impl Contact<'_> {
    /// What presses on each body.
    pub fn interfaces(&self) -> Vec<Interfaces> {
        let mut all = vec![Interfaces::default(); self.bodies.len()];
        let gaps = self.gaps(NEAR * self.cell());
        // For each spline the force, and then the area.
        let mut sums = BTreeMap::<(usize, Party), Vec<f64>>::new();
        let mut deposit =
            |(body, leaf, point): (usize, usize, DVec3), party, force: DVec3, area| {
                let placement = &self.bodies[body];
                let new = || vec![0.0; 4 * placement.member.space().unknowns()];
                let own = sums.entry((body, party)).or_insert_with(new);
                placement.spread(leaf, point, &force.extend(area).to_array(), own, 4);
            };
        let mut near = Vec::new();
        for gap in &gaps {
            let (response, party, member) =
                (self.respond(gap), gap.party(self), &self.bodies[gap.body].member);
            let cosine = gap
                .slope()
                .normalize_or_zero()
                .dot(gap.placed.area(gap.own_normal).normalize_or_zero());
            if response.is_none() && cosine > FACING {
                continue;
            }
            let (force, slip) =
                response.as_ref().map_or((DVec3::ZERO, 0.0), |it| (it.force, it.slip));
            near.push((gap, slip, response.is_some()));
            deposit((gap.body, gap.leaf, gap.point), party, force, gap.area);
            let Some(response) = response else { continue };
            let depth = gap.depth.max(gap.partner.distance(gap.placed.position));
            all[gap.body].work += force.length_squared() / self.spring(gap) / member.energy_unit();
            let mut sides = vec![(gap.body, party, force)];
            if let Some(site) = gap.master(self) {
                let own = Party::Body(member.surroundings().body);
                deposit(site, own, -force, 0.0);
                sides.push((site.0, own, -force));
            }
            for (body, party, force) in sides {
                let interface = all[body].by_party.entry(party).or_default();
                interface.bear(force, gap.placed.position);
                interface.normal_force += response.push * gap.slope().length();
                interface.depth = interface.depth.max(depth / gap.slope().length());
            }
        }
        let mut tractions = vec![BTreeMap::<usize, DVec3>::new(); all.len()];
        for (gap, slip, is_pressed) in near {
            let (party, member) = (gap.party(self), &self.bodies[gap.body].member);
            let traction = self.mean(gap, &sums[&(gap.body, party)]);
            let area = gap.placed.area(gap.own_normal);
            let side = member.grid().side(member.space().elements[gap.leaf].level);
            let pressure = -traction.dot(area) / area.length_squared();
            let is_level = -gap.depth
                < TOUCHING * side * member.spacing() * pressure / member.modulus(gap.leaf)
                && self.fluid_force(gap) == 0.0;
            let interface = all[gap.body].by_party.entry(party).or_default();
            let is_closed = is_pressed || is_level;
            interface.area += gap.area * area.length() * f64::from(is_closed);
            interface.touches.push(Touch {
                point: member.grid().in_scene(gap.point),
                normal: gap.own_normal,
                traction,
                pressure,
                slip: slip + self.histories[gap.body].grip(gap.number, party).slip,
                is_closed,
            });
            *tractions[gap.body].entry(gap.number).or_default() += traction;
        }
        for wet in self.wetted() {
            let interface = all[wet.body].by_party.entry(Party::Fluid(wet.bit)).or_default();
            let (traction, normal) = (wet.force() / wet.area, wet.sample.normals[1]);
            let point = self.bodies[wet.body].member.grid().in_scene(wet.sample.point);
            interface.bear(wet.force(), wet.placed.position);
            interface.area += wet.area * wet.placed.area(normal).length();
            interface.touches.push(Touch {
                point,
                normal,
                traction,
                pressure: wet.pressure,
                slip: 0.0,
                is_closed: false,
            });
            *tractions[wet.body].entry(wet.number).or_default() += traction;
        }
        for (body, by_number) in tractions.iter().enumerate() {
            all[body].tractions = self.by_surface(body, by_number);
        }
        all
    }

    /// The traction at a point, from the force and the area of each spline.
    fn mean(&self, gap: &Gap, sums: &[f64]) -> DVec3 {
        let (placement, mut traction) = (&self.bodies[gap.body], DVec3::ZERO);
        let values = placement.values(gap.leaf, gap.point);
        placement.member.space().extraction(gap.leaf).for_each(|spline, unknown, weight| {
            let own = &sums[4 * unknown..];
            if own[3] > 0.0 {
                traction += DVec3::from_slice(own) * (weight * values[spline] / own[3]);
            }
        });
        traction
    }

    fn by_surface(&self, body: usize, by_number: &BTreeMap<usize, DVec3>) -> Tractions {
        let (member, mut all) = (&self.bodies[body].member, Tractions::default());
        for face in &member.state.system.faces().0 {
            let count = member.space().elements[face.leaf].surfaces[face.surface].1.len();
            for (number, traction) in by_number.range(face.first..face.first + face.members.len()) {
                let own = all
                    .entry((face.leaf, face.surface))
                    .or_insert_with(|| vec![DVec3::ZERO; count]);
                own[face.members[number - face.first] as usize] =
                    traction / member.state.system.problem.stress_unit;
            }
        }
        all
    }
}
