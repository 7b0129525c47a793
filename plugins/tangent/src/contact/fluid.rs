//! Pressure penetration: a fluid wets a surface from its source on, until contact presses harder than it does.

use std::collections::BTreeSet;

use glam::DVec3;
use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::gaps::Gap;
use super::placement::Placed;
use super::{Contact, History};
use crate::element::Sample;
use crate::surroundings::Fluid;

/// The fluid passes between points within this many cells, unless the cosine between their normals is below the second figure.
const NEIGHBOURS: (f64, f64) = (1.0, -0.5);

/// A point that a fluid presses on.
pub(super) struct Wet<'a> {
    pub body: usize,
    pub leaf: usize,
    pub number: usize,
    pub sample: &'a Sample,
    pub placed: Placed,
    pub bit: u64,
    pub pressure: f64,
    /// Its undeformed area.
    pub area: f64,
}

impl Wet<'_> {
    pub fn force(&self) -> DVec3 {
        self.placed.area(self.sample.normals[0]) * (-self.pressure * self.area)
    }
}

impl<'a> Contact<'a> {
    pub(super) fn wetted(&self) -> Vec<Wet<'a>> {
        let mut all = Vec::new();
        for (body, (placement, history)) in self.bodies.iter().zip(self.histories).enumerate() {
            let member = &placement.member;
            let fluids = member.surroundings().fluids.iter().zip(&placement.pressures);
            for ((&Fluid { bit, .. }, &pressure), wet) in fluids.zip(&history.wet) {
                let points = member.state.system.faces().points(member.space());
                all.extend(points.filter(|it| wet.contains(&it.0)).map(
                    |(number, sample, face)| Wet {
                        body,
                        leaf: face.leaf,
                        number,
                        sample,
                        placed: placement.at(face.leaf, sample.point),
                        bit,
                        pressure,
                        area: placement.area(sample),
                    },
                ));
            }
        }
        all
    }

    fn force_of(&self, pressure: f64, gap: &Gap) -> f64 {
        let share = if gap.master(self).is_some() { 0.5 } else { 1.0 };
        share * pressure.max(0.0) * gap.area * gap.placed.area(gap.own_normal).length()
    }

    /// The share of a point's spring that fluids bear.
    pub(super) fn fluid_force(&self, gap: &Gap) -> f64 {
        let fluids = self.bodies[gap.body].pressures.iter().zip(&self.histories[gap.body].wet);
        fluids.filter(|it| it.1.contains(&gap.number)).map(|it| self.force_of(*it.0, gap)).sum()
    }

    /// The points that one fluid of a body reaches.
    fn flood(
        &self,
        body: usize,
        (fluid, pressure): (&Fluid, f64),
        gaps: &[Gap],
    ) -> BTreeSet<usize> {
        let member = &self.bodies[body].member;
        let seals = |it: &&Gap| {
            let push = self.spring(it) * it.depth * it.slope().length();
            it.body == body && (it.pairing.is_tied || push > self.force_of(pressure, it))
        };
        let sealed: BTreeSet<usize> = gaps.iter().filter(seals).map(|it| it.number).collect();
        let points = member.state.system.faces().points(member.space());
        let points = points.filter(|it| it.2.bits & fluid.bit != 0);
        let tree = RTree::bulk_load(
            points
                .map(|it| GeomWithData::new(it.1.point.to_array(), (it.0, it.1.normals[1])))
                .collect(),
        );
        let source = tree.nearest_neighbor(member.grid().in_cells(fluid.source).to_array());
        let (mut wet, mut front) = (BTreeSet::new(), Vec::from_iter(source));
        while let Some(next) = front.pop() {
            let (number, normal) = next.data;
            if wet.insert(number) && !sealed.contains(&number) {
                let near = tree.locate_within_distance(*next.geom(), NEIGHBOURS.0.powi(2));
                front.extend(near.filter(|it| {
                    !wet.contains(&it.data.0) && it.data.1.dot(normal) > NEIGHBOURS.1
                }));
            }
        }
        wet
    }

    /// For each body and each of its fluids, the points that this reaches now.
    pub fn floods(&self) -> Vec<Vec<BTreeSet<usize>>> {
        let gaps = std::cell::LazyCell::new(|| self.gaps(0.0));
        let of_body = |(body, placement): (usize, &super::Placement<'_>)| {
            let fluids = placement.member.surroundings().fluids.iter();
            fluids
                .zip(placement.pressures.iter().copied())
                .map(|it| self.flood(body, it, &gaps))
                .collect()
        };
        self.bodies.iter().enumerate().map(of_body).collect()
    }
}

impl History {
    pub fn set_floods(&mut self, wet: Vec<BTreeSet<usize>>) {
        self.wet = wet;
    }
}
