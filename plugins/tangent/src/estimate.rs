//! The error of a state, and refining where it is.
//!
//! The error of an elastic body is largest at its corners and in its thin walls, and shows there as a traction that
//! the surface should not have, or as a gap at a support. The energy of that misfit, over the work of the stress, is
//! about the relative error of the body's stiffness.

use std::collections::{BTreeMap, BTreeSet};

use glam::{DMat3, DVec3, IVec3};
use piola_geometry::Selection;

use crate::basis::{self, block};
use crate::batch::State;
use crate::contact::Interfaces;
use crate::element::Beyond;
use crate::inverse::Inverse;
use crate::krylov::gmres;
use crate::model::SplineModel;
use crate::newton::Stride;
use crate::parallel;
use crate::problem::Medium;
use crate::space::Key;
use crate::surroundings::{Interface, Party};
use crate::system::Patch;
use crate::terms::{COLUMNS, ENERGY, GAP, MISFIT, MOVED, PLACE, STRESS, WORK, WRENCHES};
use crate::vectors::{add, dot};

/// A refinement takes the boxes that have this share of the error.
const BULK: f64 = 0.75;
/// There is none unless the boxes that can be halved have this share.
const WORTHWHILE: f64 = 0.3;
/// A box with no more than this side in cells is not halved above this strain, since a corner would fold, unless it is in tension.
const FOLDING: (f64, f64) = (0.25, 0.35);
/// The points that get an error of their own. Each costs a few solves.
const MOST_POINTS: usize = 4;
/// One that moves less than this share of the mean is not refined for any further.
const SMALL: f64 = 0.25;
/// The change of the displacement in a difference of the misfit.
const NUDGE: f64 = 1e-6;
/// Where the stress does no work, this share of what it could do counts; and this of the most so far.
const IDLE_WORK: f64 = 1e-6;
/// So does this of the work of its displacement taken as a strain, or a rigid motion would be judged by its noise.
const RIGID_WORK: f64 = 1e-7;

/// A body that has flowed or broken may keep some misfit when its load is gone. It counts as doing this share of its most work.
const RELEASED_WORK: f64 = 0.2;

/// The answer to a force at a point is found to this share, in at most so many products.
const ANSWER: (f64, usize) = (0.2, 8);
/// That is worth its cost where the symmetric part of the tangent gives a point this many times the error of the whole.
const SUSPECT: f64 = 3.0;
/// Among several bodies, one is refined if it has this share of the largest error.
const LAGGING: f64 = 0.3;

/// A body with no load counts as having moved by this share of its length.
const LEAST_SLOPE: f64 = 1e-9;

/// How far a model may be refined.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The least side of a box, in cells.
    pub side: f64,
    /// The most multiplications that it may take to factor the tangent.
    pub work: f64,
    /// The most entries of that factor.
    pub entries: f64,
    /// Whether to try boxes in which a pressed corner may fold.
    pub may_fold: bool,
}

/// What acts on a boundary, in the units of the terms. The arm of the moment is in those of the scene.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Resultant {
    /// The force.
    pub force: DVec3,
    /// Its moment about the origin.
    pub moment: DVec3,
    /// The mean displacement.
    pub displacement: DVec3,
}

/// What a state gives as a whole.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Totals {
    /// What acts on each boundary, by its bit.
    pub boundaries: BTreeMap<u64, Resultant>,
    /// The integral of the stress.
    pub stress: DMat3,
}

/// What a state gives, and how good it is.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Assessment {
    /// The energy of the misfit over the work of the stress.
    pub error: f64,
    /// The point of the scene where most of it is.
    pub worst: DVec3,
    /// Its integrals.
    pub totals: Totals,
    /// For each of the points that were asked for, the error of its displacement by the same measure.
    pub at_points: Vec<f64>,
    /// The largest of those relative to that displacement, or else `error`.
    pub largest: f64,
    /// Each leaf that has some of that, with its share and the middle of its misfit, from the largest down.
    leaves: Vec<(usize, f64, DVec3)>,
    /// The leaves whose mean stress is a tension.
    taut: BTreeSet<usize>,
    /// What presses on the body.
    pub interfaces: BTreeMap<Party, Interface>,
    /// The relative error that the springs of contact add, which no refinement lowers.
    pub yielding: f64,
    /// The work of the stress, in the units of the scene.
    work: f64,
    /// That of each body, if there are several.
    bodies: Vec<Assessment>,
}

impl Assessment {
    /// That of each body. Their errors are those of the whole.
    pub fn split(self) -> Vec<Assessment> {
        let Assessment { error, largest, yielding, worst, .. } = self;
        match self.bodies.is_empty() {
            true => vec![self],
            false => self
                .bodies
                .into_iter()
                .map(|it| Assessment { error, largest, yielding, worst, ..it })
                .collect(),
        }
    }
}

impl AsRef<Assessment> for Assessment {
    fn as_ref(&self) -> &Assessment {
        self
    }
}

/// The sums of a patch, which end with the last that is not zero.
fn sum(sums: &[f64], k: usize) -> f64 {
    sums.get(k).copied().unwrap_or(0.0)
}

fn vector(sums: &[f64], first: usize) -> DVec3 {
    DVec3::new(sum(sums, first), sum(sums, first + 1), sum(sums, first + 2))
}

impl SplineModel {
    /// The energy of the misfit on each patch.
    fn energies(&self, measures: &[Vec<f64>]) -> Vec<f64> {
        let space = &self.system.space;
        let of_patch = |(patch, sums): (&Patch, &Vec<f64>)| {
            let side = space.grid.side(space.elements[patch.leaf].level);
            ENERGY * (sum(sums, MISFIT) * side + sum(sums, GAP)) * f64::from(patch.site.1.is_some())
        };
        self.system.patches.iter().zip(measures).map(of_patch).collect()
    }

    /// The change that a force makes. Under a follower load the symmetric part of the tangent may be all but singular where
    /// the whole is not.
    fn answer(&self, inverse: &Inverse, force: &[f64]) -> Vec<f64> {
        let plain = inverse.apply(force);

        let (model, stride) =
            (self.at(&self.progress.unknowns), Stride::at(self.progress.time, 0.0));
        let (norm, residual) = (model.norm(), model.forces(&self.progress.unknowns, &stride).0);
        let product =
            |along: &[f64]| inverse.apply(&model.derivative(along, &residual, &stride, &norm));
        let solve = |tolerance: f64| gmres(product, &plain, &norm.weights, tolerance, ANSWER.1).0;
        let first = solve(ANSWER.0);
        let share = norm.of(&first) / norm.of(&plain);
        if share < 0.5 { solve(ANSWER.0 * share) } else { first }
    }

    /// The size of the displacement at a point of the scene, and each patch's share of its error. That is the misfit
    /// weighted by the one that a force at the point would make: the dual-weighted residual.
    fn influence(
        &self,
        point: DVec3,
        energies: &[f64],
        answers: impl Fn(&Inverse, &[Vec<f64>]) -> Vec<Vec<f64>>,
    ) -> Option<(f64, Vec<f64>)> {
        let (space, rows, inverse) = (&self.system.space, self.system.rows, self.inverse.as_ref()?);
        let (point, dim) = (space.grid.in_cells(point), space.grid.dim);
        let leaf = space.locate(point, None)?;
        let values = basis::values(space.elements[leaf].within(point, &space.grid), dim);
        let (mut size, mut squares) = (0.0, vec![0.0; energies.len()]);
        let force = |axis: usize| {
            let own = values
                .clone()
                .map(|value| std::array::from_fn(|row| value * f64::from(row == axis)));
            let mut force = vec![0.0; self.size()];
            space.extraction(leaf).scatter(&own.collect::<Vec<_>>(), &mut force, rows);
            force
        };
        let forces: Vec<Vec<f64>> = (0..dim).map(force).collect();
        for (force, answer) in forces.iter().zip(answers(inverse, &forces)) {
            size += dot(force, &self.progress.unknowns).powi(2);
            let mut unknowns = self.progress.unknowns.clone();
            let nudge = NUDGE * self.reach(&unknowns) / self.reach(&answer);
            add(&mut unknowns, nudge, &answer);
            let measures =
                State { unknowns: &unknowns, ..self.state() }.measures(|site| site.1.is_some());
            for ((square, after), before) in
                squares.iter_mut().zip(self.energies(&measures)).zip(energies)
            {
                *square += (0.5 * (after - before) / nudge).powi(2);
            }
        }
        Some((size.sqrt(), squares.into_iter().map(f64::sqrt).collect()))
            .filter(|it: &(_, Vec<_>)| it.1.iter().all(|x| x.is_finite()))
    }

    fn totals(&self, measures: &[Vec<f64>]) -> Totals {
        let mut totals = Totals { boundaries: BTreeMap::new(), stress: DMat3::ZERO };
        for (patch, sums) in self.system.patches.iter().zip(measures) {
            if patch.site.1.is_none() {
                totals.stress +=
                    DMat3::from_cols_array(&std::array::from_fn(|k| sum(sums, COLUMNS + k)));
            }
            let Some(Beyond::Void(bits)) = patch.site.1 else { continue };
            for (k, bit) in (0..64).filter(|bit| bits >> bit & 1 == 1).enumerate() {
                let own = totals.boundaries.entry(1 << bit).or_default();
                own.force += vector(sums, WRENCHES + 6 * k);
                own.moment += vector(sums, WRENCHES + 6 * k + 3);
                own.displacement += vector(sums, MOVED) / self.system.areas[bit];
            }
        }
        totals
    }

    /// Measures the present state and, unless it has contact, the error of its displacement at the first few of some points of the scene.
    pub fn assess(&mut self, points: &[DVec3]) -> Assessment {
        let Some(mut interfaces) = self.joint().contact().map(|it| it.interfaces()) else {
            return self.assess_alone(points, Interfaces::default());
        };
        if self.others.is_empty() {
            return self.assess_alone(&[], interfaces.swap_remove(0));
        }
        let mut models = self.split();
        let mut bodies: Vec<Assessment> =
            models.iter_mut().zip(interfaces).map(|(it, own)| it.assess_alone(&[], own)).collect();
        self.progress.largest[1] = models[0].progress.largest[1];
        self.others
            .iter_mut()
            .zip(&models[1..])
            .for_each(|(it, own)| it.progress.largest = own.progress.largest);
        let work: f64 = bodies.iter().map(|it| it.work).sum();
        for it in &mut bodies {
            (it.error, it.yielding) = (it.error * it.work / work, it.yielding * it.work / work);
        }
        let worst = bodies
            .iter()
            .max_by(|a, b| a.error.total_cmp(&b.error))
            .map_or(DVec3::ZERO, |it| it.worst);
        let (error, yielding) =
            (bodies.iter().map(|it| it.error).sum(), bodies.iter().map(|it| it.yielding).sum());
        Assessment { worst, yielding, work, bodies, ..self.locate(error, std::iter::empty()) }
    }

    fn assess_alone(&mut self, points: &[DVec3], interfaces: Interfaces) -> Assessment {
        let state = State { tractions: Some(&interfaces.tractions), ..self.state() };
        let (patches, measures) = (&self.system.patches, state.measures(|_| true));
        let inside = patches.iter().zip(&measures).filter(|it| it.0.site.1.is_none());
        let of_patch = |(patch, sums): (&Patch, &Vec<f64>)| {
            let Medium { moduli, inelastic, .. } = &self.system.problem.media[patch.site.0];
            match inelastic.flows {
                // The energy of a misfit is elastic, so the work that it stands beside must be too.
                true => sum(sums, STRESS) * moduli[0] / (3.0 * moduli[1]),
                false => sum(sums, WORK) + IDLE_WORK * sum(sums, STRESS),
            }
        };
        let work: f64 = inside.map(of_patch).sum();
        self.progress.largest[1] = self.progress.largest[1].max(work);

        let slope = self.reach(&self.progress.unknowns) / self.state().length();
        let slope = slope.max(LEAST_SLOPE);
        let moved =
            RIGID_WORK * self.system.problem.softest() * slope * slope * self.system.volume();
        let remembered = if self.is_inelastic() { RELEASED_WORK } else { IDLE_WORK };
        let work =
            work.max(remembered * self.progress.largest[1]).max(moved).max(f64::MIN_POSITIVE);

        let energies = self.energies(&measures);
        let stabilizing: Vec<f64> = self.state().expanded(|state| {
            parallel::map(patches, 64, |(), it| state.stabilizing_work(it) / work)
        });
        let mut shares: Vec<f64> =
            energies.iter().zip(&stabilizing).map(|(energy, more)| energy / work + more).collect();
        let stabilizing: f64 = stabilizing.iter().sum();
        // The penalty on the pressure softens what the splines stiffen, so the two errors do not add up.
        let (error, mut at_points) =
            ((energies.iter().sum::<f64>() / work).max(stabilizing), Vec::new());
        let least = SMALL * self.reach(&self.progress.unknowns).max(self.largest_reach());
        let mut largest = error;
        let influence = |&point: &DVec3| {
            let (size, own) =
                self.influence(point, &energies, |inverse, all| inverse.apply_all(all))?;
            match self.is_conservative()
                || own.iter().sum::<f64>() <= SUSPECT * error * size.max(least)
            {
                true => Some((size, own)),
                false => self.influence(point, &energies, |inverse, all| {
                    all.iter().map(|force| self.answer(inverse, force)).collect()
                }),
            }
        };
        for (size, own) in points.iter().take(MOST_POINTS).map_while(influence) {
            let (whole, size) = (own.iter().sum::<f64>().max(stabilizing * size), size.max(least));
            shares.iter_mut().zip(own).for_each(|(share, own)| *share = share.max(own / size));
            largest = largest.max(whole / size);
            at_points.push(whole);
        }

        let place = |sums: &Vec<f64>| vector(sums, PLACE) / (sum(sums, MISFIT) + sum(sums, GAP));
        let located = self.locate(largest, shares.into_iter().zip(measures.iter().map(place)));
        let is_taut = |(patch, sums): &(&Patch, &Vec<f64>)| {
            let f = DMat3::IDENTITY + self.in_middle(patch.leaf, &self.progress.unknowns).1;
            dot(&f.to_cols_array(), sums.get(COLUMNS..).unwrap_or_default()) > 0.0
        };
        let taut = patches
            .iter()
            .zip(&measures)
            .filter(|it| it.0.site.1.is_none())
            .filter(is_taut)
            .map(|it| it.0.leaf)
            .collect();
        let (mut totals, unit) =
            (self.totals(&measures), self.system.problem.stress_unit * self.mesh.face_area());
        for (party, interface) in &interfaces.by_party {
            if let Party::Obstacle(bit) | Party::Fluid(bit) = party {
                let own = totals.boundaries.entry(*bit).or_default();
                (own.force, own.moment) =
                    (own.force + interface.force / unit, own.moment + interface.moment / unit);
            }
        }
        let (yielding, work) = (interfaces.work / work, work * unit * self.mesh.spacing());
        Assessment {
            error,
            totals,
            at_points,
            taut,
            interfaces: interfaces.by_party,
            yielding,
            work,
            ..located
        }
    }

    /// The assessment of an error from each patch's share of it, and the middle of that if it lies on a surface.
    pub(crate) fn locate(
        &self,
        error: f64,
        shares: impl Iterator<Item = (f64, DVec3)>,
    ) -> Assessment {
        let (space, mut leaves) = (&self.system.space, BTreeMap::<usize, (f64, DVec3)>::new());
        for (patch, (share, place)) in self.system.patches.iter().zip(shares) {
            let middle = space.grid.in_scene(space.elements[patch.leaf].moments.center);
            let place = if patch.site.1.is_some() { place } else { middle };
            if share > 0.0 && place.is_finite() {
                let own = leaves.entry(patch.leaf).or_default();
                *own = (own.0 + share, own.1 + place * share);
            }
        }
        let mut leaves: Vec<_> =
            leaves.into_iter().map(|(leaf, it)| (leaf, it.0, it.1 / it.0)).collect();
        leaves.sort_by(|a, b| b.1.total_cmp(&a.1));
        let worst = leaves.first().map_or(self.mesh.skin.bounds.center(), |leaf| leaf.2);
        Assessment {
            error,
            worst,
            totals: Totals::default(),
            at_points: Vec::new(),
            largest: error,
            leaves,
            taut: BTreeSet::new(),
            interfaces: BTreeMap::new(),
            yielding: 0.0,
            work: 0.0,
            bodies: Vec::new(),
        }
    }

    /// The size of the Green strain of the splines in the middle of a leaf.
    fn strain(&self, leaf: usize) -> f64 {
        let h = self.in_middle(leaf, &self.progress.unknowns).1;
        let strain = (0.5 * (h + h.transpose() + h.transpose() * h)).to_cols_array();
        dot(&strain, &strain).sqrt()
    }

    /// The boxes around the corners that are nearest to most of the error. A single box would gain no spline.
    fn mark(&self, assessment: &Assessment, bulk: f64, limits: Limits) -> Vec<Key> {
        let (space, grid) = (&self.system.space, &self.system.space.grid);
        let can_halve = |it: &&(usize, f64, DVec3)| {
            let side = grid.side(space.elements[it.0].level);
            side > limits.side
                && (side > FOLDING.0
                    || limits.may_fold
                    || assessment.taut.contains(&it.0)
                    || self.strain(it.0) < FOLDING.1)
        };
        let open = || assessment.leaves.iter().filter(can_halve);
        let within_reach: f64 = open().map(|leaf| leaf.1).sum();
        let whole: f64 = assessment.leaves.iter().map(|leaf| leaf.1).sum();
        let mut left = bulk * within_reach;
        let last = open().find(|leaf| {
            left -= leaf.1;
            left <= 0.0
        });
        // Mirror images differ by round-off, and are taken together.
        let least =
            last.filter(|_| within_reach > WORTHWHILE * whole).map_or(f64::MAX, |it| 0.9 * it.1);
        let mut keys = BTreeSet::new();
        for &(leaf, _, place) in open().take_while(|leaf| leaf.1 >= least) {
            let element = &space.elements[leaf];
            let within = element.within(grid.in_cells(place), grid);
            let low = IVec3::from(within.cmplt(DVec3::splat(0.57)));
            let high = IVec3::from(within.cmpgt(DVec3::splat(0.43)));
            let steps = block(3, grid.dim).map(|step| step - basis::ones(grid.dim));
            let steps = steps.filter(|step| step.cmpge(-low).all() && step.cmple(high).all());
            keys.extend(steps.map(|step| (element.level, (element.place + step).to_array())));
        }
        keys.into_iter().collect()
    }

    /// The same state with smaller boxes where the error is. `None` if they would pass the limits. `selections` has those of each body.
    pub fn refine(
        &self,
        assessment: &Assessment,
        limits: Limits,
        selections: &[&[Selection<'_>]],
    ) -> Option<SplineModel> {
        if self.others.is_empty() {
            return self.refine_alone(assessment, limits, selections[0]);
        }
        let most = assessment.bodies.iter().map(|it| it.error).fold(0.0, f64::max);
        let each = self.split().into_iter().zip(&assessment.bodies).zip(selections);
        let refined = each.map(|((model, own), selections)| {
            let finer =
                (own.error > LAGGING * most).then(|| model.refine_alone(own, limits, selections));
            finer.flatten().unwrap_or(model)
        });
        SplineModel::join(refined.collect())
            .filter(|it| it.size() > self.size() && it.cost()[0] <= limits.work)
    }

    fn refine_alone(
        &self,
        assessment: &Assessment,
        limits: Limits,
        selections: &[Selection<'_>],
    ) -> Option<SplineModel> {
        let is_cheap = |model: &SplineModel| {
            let [work, entries] = model.system.cost();
            work <= limits.work && entries <= limits.entries
        };
        // A refinement seldom costs less than half as much again.
        [BULK, 0.5 * BULK]
            .into_iter()
            .filter(|_| 1.5 * self.system.cost()[0] <= limits.work)
            .find_map(|bulk| {
                let keys =
                    Some(self.mark(assessment, bulk, limits)).filter(|keys| !keys.is_empty())?;
                self.refined(keys, selections).filter(is_cheap)
            })
    }
}
