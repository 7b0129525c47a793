//! How far the spline model of a body is refined.

use glam::DVec3;
use piola_core::prelude::*;
use piola_core::{Accuracy, BoundaryBit, available_bytes};
use piola_geometry::Selection;
use piola_tangent::{Assessment, Inelasticity, Limits, Problem, SplineModel};

use crate::errors::{LARGE, relative_error};

/// The error to aim at in 2D and 3D, times the cells across a mean wall. So a finer lattice gives a better answer.
const GOAL: [f64; 2] = [0.058, 0.044];
/// It is at least this in a body that flows. The misfit that a flow leaves behind hardly falls with later refinement.
const GOAL_IN_FLOW: f64 = 0.01;
/// A model with fewer unknowns, in 2D and 3D, costs next to nothing, and aims lower in proportion, down to this share.
const FEW: [f64; 2] = [2500.0, 1.0];
const CHEAP_SHARE: f64 = 0.3;
/// The lattice's detail may raise the estimate a little, which is no reason to refine again below this many goals.
pub(crate) const SLACK: f64 = 1.4;
/// A refinement that leaves more than this share of the error has gained nothing.
const GAIN: f64 = 0.97;
/// The least side of a box in cells, in 2D and 3D; and where an accuracy is asked for.
const LEAST_SIDE: [f64; 3] = [0.125, 0.5, 1.0 / 256.0];
/// Smaller boxes could strain a ligament that lies between the nodes, and which then never breaks.
const LEAST_SIDE_IN_CRACKS: f64 = 0.5;
/// The work of a factor: so much for each node up to so much in all, shared among the load steps, and then so much more for each.
const WORK: [f64; 3] = [1.1e7, 9e10, 4e4];
/// Its entries: so many, and so many more for each node.
const ENTRIES: [f64; 2] = [7e7, 10.0];
/// Where an accuracy is asked for, the most work, and the bytes of memory for each entry.
const MOST_WORK: f64 = 1e12;
const ENTRY_BYTES: f64 = 40.0;
/// Splines with a larger error may lock, and would be a poor start for finer ones.
pub(crate) const LOCKED: f64 = 0.07;
/// Those that follow the loads are factored many times, and may take this share of the work. So may those whose error is
/// not [large](LARGE), unless an accuracy is asked for.
const EARLY_SHARE: f64 = 0.1;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Refinement {
    /// The relative error to aim at.
    pub goal: f64,
    dim: usize,
    few: f64,
    pub limits: Limits,
    early_work: f64,
    wants_accuracy: bool,
}

pub(crate) type Boundaries<'w, 's> = Attached<'w, 's, (&'static Boundary, &'static BoundaryBit)>;

/// The boundaries of a body, in the order of their bits.
pub(crate) fn selections<'a>(
    body: Entity,
    boundaries: &Boundaries<'_, '_>,
    (mesh, context): (&'a Discretization, &Context),
) -> Vec<Selection<'a>> {
    let mut own: Vec<_> = boundaries.of(body).collect();
    own.sort_by_key(|boundary| boundary.1.0);
    // Set-up has refused any that fails.
    own.into_iter().filter_map(|it| mesh.select(&it.0.on, context.scope()).ok()).collect()
}

/// What a refinement needs to know of the scene.
#[derive(Clone, Copy)]
pub(crate) struct Places<'a> {
    pub boundaries: &'a [Selection<'a>],
    pub probes: &'a [DVec3],
}

impl Refinement {
    /// For a run of so many load `steps`.
    pub fn new(accuracy: Option<&Accuracy>, steps: u64, mesh: &Discretization) -> Refinement {
        let (nodes, dim) = (mesh.lattice.node_count() as f64, mesh.dim());
        let work = (WORK[0] * nodes).min(WORK[1]) / steps as f64 + WORK[2] * nodes;
        let (goal, limits) = match accuracy {
            Some(Accuracy(wanted)) => {
                let entries = available_bytes() / ENTRY_BYTES;
                // A corner that is near to folding would stop the next load step.
                let (work, may_fold) = (work.max(MOST_WORK), steps == 1);
                (wanted / SLACK, Limits { side: LEAST_SIDE[2], work, entries, may_fold })
            }
            None => {
                let cells = 2.0 * nodes / mesh.skin.links.len().max(1) as f64;
                let entries = ENTRIES[0] + ENTRIES[1] * nodes;
                let side = LEAST_SIDE[dim - 2];
                (GOAL[dim - 2] / cells, Limits { side, work, entries, may_fold: false })
            }
        };
        Refinement {
            goal,
            dim,
            few: FEW[dim - 2],
            limits,
            wants_accuracy: accuracy.is_some(),
            early_work: EARLY_SHARE * work + WORK[2] * nodes,
        }
    }

    /// The same for a problem that may be inelastic.
    pub fn suited_to(self, problem: &Problem) -> Refinement {
        let any =
            |has: fn(&Inelasticity) -> bool| problem.media.iter().any(|it| has(&it.inelastic));
        let own =
            self.down_to(if any(|it| it.weakening.is_some()) { LEAST_SIDE_IN_CRACKS } else { 0.0 });
        match any(|it| it.flows) && !self.wants_accuracy {
            true => Refinement { goal: own.goal.max(GOAL_IN_FLOW), few: 1.0, ..own },
            false => own,
        }
    }

    /// The estimated error over the goal.
    pub fn excess(&self, model: &SplineModel, assessment: &Assessment) -> f64 {
        let share = (model.size() as f64 / self.few).clamp(CHEAP_SHARE, 1.0);
        relative_error(assessment.largest, self.dim) / (share * self.goal)
    }

    /// The same with no box under a side in cells.
    pub fn down_to(self, side: f64) -> Refinement {
        Refinement { limits: Limits { side: side.max(self.limits.side), ..self.limits }, ..self }
    }

    /// The same with no box in which a corner may fold, which would give the tangent modes of its own.
    pub fn short_of_folds(self) -> Refinement {
        Refinement { limits: Limits { may_fold: false, ..self.limits }, ..self }
    }

    /// The one that comes before the loads are followed.
    pub fn early(self) -> Refinement {
        Refinement {
            goal: self.goal.max(LOCKED),
            few: 1.0,
            limits: Limits { work: self.early_work, ..self.limits },
            ..self
        }
    }

    /// Refines a model of which something has been `found` until that meets the goal or the limits, or until `solve` fails.
    /// `boundaries` has those of each of its bodies.
    pub fn run<T: AsRef<Assessment>>(
        &self,
        model: &mut SplineModel,
        mut found: T,
        boundaries: &[&[Selection<'_>]],
        solve: impl Fn(&mut SplineModel) -> Option<T>,
    ) -> T {
        let mut setback: Option<(SplineModel, T)> = None;
        while self.excess(model, found.as_ref()) > 1.0 {
            let (from, assessment) =
                setback.as_ref().map_or((&*model, found.as_ref()), |it| (&it.0, it.1.as_ref()));
            let misfit = found.as_ref().largest;
            tracing::debug!(unknowns = from.size(), misfit = assessment.largest, "refining");
            let is_urgent = self.wants_accuracy || relative_error(misfit, self.dim) > LARGE;
            let work = if is_urgent { self.limits.work } else { self.early_work };
            let finer = from.refine(assessment, Limits { work, ..self.limits }, boundaries);
            let Some((next, finer)) = finer.and_then(|mut it| Some((solve(&mut it)?, it))) else {
                break;
            };
            let &Assessment { error, largest, .. } = next.as_ref();
            // One refinement may gain nothing by chance. More than that, or no number, means a corner that folds.
            if !(error + largest).is_finite() {
                break;
            } else if largest < GAIN * misfit {
                (*model, found, setback) = (finer, next, None);
            } else if setback.replace((finer, next)).is_some() {
                break;
            }
        }
        found
    }
}
