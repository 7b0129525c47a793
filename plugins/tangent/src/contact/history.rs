//! What contact remembers of a body.

use std::collections::{BTreeMap, BTreeSet};

use glam::{DAffine3, DVec3};
use rstar::RTree;
use rstar::primitives::GeomWithData;
use serde::{Deserialize, Serialize};

use super::{Contact, Placement};
use crate::batch::State;
use crate::member::Member;
use crate::surroundings::Party;
use crate::system::System;

/// A new point takes the history of an old one within this many cells.
const INHERITED: f64 = 0.6;

/// The friction of each point over the most that it could be, by its number and what it touches.
pub(crate) type Trial = BTreeMap<(usize, Party), DVec3>;

/// The history of one point.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Grip {
    /// The point, in cells.
    point: DVec3,
    /// That of its springs along the undeformed target.
    pub stretch: DVec3,
    pub slip: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct History {
    /// What its springs are multiplied by, so that the overlap stays small.
    pub stiffening: f64,
    /// The depth of its deepest point when friction last took stock.
    pub(super) depth: f64,
    /// The unknowns and the poses of the obstacles then.
    earlier: Option<(Vec<f64>, Vec<DAffine3>)>,
    /// By the number of the point, and what it touches.
    grips: BTreeMap<(usize, Party), Grip>,
    /// That of the last iteration.
    pub trial: Trial,
    /// For each fluid, the points that it reaches.
    pub(super) wet: Vec<BTreeSet<usize>>,
}

impl Default for History {
    fn default() -> History {
        History {
            stiffening: 1.0,
            depth: 0.0,
            earlier: None,
            grips: BTreeMap::new(),
            trial: Trial::new(),
            wet: Vec::new(),
        }
    }
}

impl History {
    pub fn has_begun(&self) -> bool {
        self.earlier.is_some()
    }

    pub(super) fn placement<'a>(&'a self, member: Member<'a>) -> Option<Placement<'a>> {
        let (unknowns, poses) = self.earlier.as_ref()?;
        let state = State { unknowns, ..member.state };
        Some(Placement::with_poses(Member { state, ..member }, poses.clone()))
    }

    pub(super) fn grip(&self, number: usize, party: Party) -> Grip {
        self.grips.get(&(number, party)).copied().unwrap_or_default()
    }

    /// Makes the springs stiffer, with the same forces along the surface.
    pub fn stiffen(&mut self, factor: f64) {
        (self.stiffening, self.depth) = (self.stiffening * factor, self.depth / factor);
        self.grips.values_mut().for_each(|grip| grip.stretch /= factor);
    }

    /// The same on the points of another system. `carry` gives its unknowns for those of the present one.
    pub fn carried(&self, system: &System, carry: impl Fn(&[f64]) -> Vec<f64>) -> History {
        let mut grips = BTreeMap::new();
        for party in self.grips.keys().map(|key| key.1).collect::<BTreeSet<_>>() {
            let own = self.grips.iter().filter(|it| it.0.1 == party).map(|it| *it.1);
            let tree = RTree::bulk_load(
                own.map(|it| GeomWithData::new(it.point.to_array(), it)).collect(),
            );
            for (number, &crate::element::Sample { point, .. }, _) in
                system.faces().points(&system.space)
            {
                let nearest = tree.nearest_neighbor(point.to_array()).map(|it| it.data);
                let nearest = nearest.filter(|it| it.point.distance(point) < INHERITED);
                grips.extend(nearest.map(|it| ((number, party), Grip { point, ..it })));
            }
        }
        let earlier = self.earlier.as_ref().map(|(all, poses)| (carry(all), poses.clone()));
        History { earlier, grips, trial: Trial::new(), wet: Vec::new(), ..*self }
    }
}

impl Contact<'_> {
    /// The history of each body once the present slips are permanent.
    pub fn committed(&self) -> Vec<History> {
        let start = |(placement, history): (&Placement<'_>, &&History)| {
            let mut history = (*history).clone();
            history.grips.values_mut().for_each(|grip| grip.stretch = DVec3::ZERO);
            let earlier = (placement.member.state.unknowns.to_vec(), placement.poses.clone());
            History { earlier: Some(earlier), depth: 0.0, ..history }
        };
        let mut all: Vec<History> = self.bodies.iter().zip(self.histories).map(start).collect();
        for gap in self.gaps(0.0) {
            if let Some(response) = self.respond(&gap) {
                all[gap.body].depth = all[gap.body].depth.max(gap.depth);
                let grip = all[gap.body].grips.entry((gap.number, gap.party(self))).or_default();
                *grip = Grip {
                    point: gap.point,
                    stretch: response.stretch,
                    slip: grip.slip + response.slip,
                };
            }
        }
        all
    }
}
