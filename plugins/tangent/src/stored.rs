//! A spline model in a checkpoint.

use std::sync::Arc;

use glam::Vec3;
use piola_geometry::Selection;
use serde::{Deserialize, Serialize};

use crate::batch::State;
use crate::fields::{FieldValues, Fields};
use crate::inverse::Origin;
use crate::joint::Joint;
use crate::member::Member;
use crate::model::{Progress, SplineModel};
use crate::variables::{Commit, Past};

/// All that it takes to go on bit for bit from between two corrections.
#[derive(Debug, Serialize, Deserialize)]
pub struct Stored {
    progress: Progress,
    /// The [`Origin`] of its tangent. The last part is only in earlier checkpoints, and is not used.
    tangent: Option<(Vec<f64>, f64, FieldValues, Option<Vec<Vec3>>)>,
}

/// The same of its internal variables.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct StoredVariables {
    start: Option<FieldValues>,
    /// The unknowns, the time and the fields of each commit, and how many belong to earlier load steps.
    commits: Vec<(Vec<f64>, f64, FieldValues)>,
    settled: usize,
    stride: f64,
    stays: bool,
}

impl SplineModel {
    /// Those.
    pub fn store_variables(&self) -> StoredVariables {
        let Past { start, settled, latest, stride, stays } = &self.past;
        StoredVariables {
            start: start.as_ref().map(Fields::store),
            commits: latest
                .commits
                .iter()
                .map(|it| (it.unknowns.clone(), it.time, it.fields.store()))
                .collect(),
            settled: settled.commits.len(),
            stride: *stride,
            stays: *stays,
        }
    }

    /// The same with stored variables. `None` if they do not fit it.
    pub fn restore_variables(mut self, stored: StoredVariables) -> Option<SplineModel> {
        let lattice = &self.mesh.lattice;
        let commit = |(unknowns, time, fields): (Vec<f64>, f64, FieldValues)| {
            Some(Commit { fields: self.fields.restore(fields, lattice)?, time, unknowns })
                .filter(|it| it.unknowns.len() == self.size())
        };
        let commits = stored.commits.into_iter().map(commit).collect::<Option<_>>()?;
        let start = match stored.start {
            Some(values) => {
                Some(Fields::of_nodes(self.system.problem.variables()).restore(values, lattice)?)
            }
            None => None,
        };
        self.past = Past { start, stride: stored.stride, stays: stored.stays, ..Past::default() };
        self.replay(commits, stored.settled);
        Some(self)
    }

    /// Its state.
    pub fn store(&self) -> Stored {
        let tangent =
            self.inverse.as_ref().filter(|_| !self.has_contact() && !self.has_variables()).map(
                |inverse| {
                    let Origin { unknowns, time, fields } = &inverse.origin;
                    (unknowns.clone(), *time, fields.store(), None)
                },
            );
        Stored { progress: self.progress.clone(), tangent }
    }

    /// A new model with the boxes of this one, but none under a side in cells. `None` if it has none so small, or if
    /// it is inelastic, since larger boxes could not hold its past.
    pub fn coarsened(
        &self,
        new: impl FnOnce() -> Option<SplineModel>,
        side: f64,
        selections: &[Selection<'_>],
    ) -> Option<SplineModel> {
        let (grid, keys) = (&self.system.space.grid, self.progress.refinements.concat());
        let kept: Vec<_> = keys.iter().copied().filter(|key| grid.side(key.0) > side).collect();
        (kept.len() < keys.len() && !self.is_inelastic()).then(new)??.refined(kept, selections)
    }

    /// Goes on with what contact remembers in another model of the same body, which this has just been put beside.
    pub fn take_history(&mut self, other: &SplineModel) {
        let history =
            other.history_at_start.carried(&self.system, |_| self.progress.unknowns.clone());
        (self.progress.history, self.progress.has_contact) = (history, other.has_contact());
    }

    /// A new model in a stored state. `None` if that does not fit it.
    pub fn restore(self, stored: Stored, selections: &[Selection<'_>]) -> Option<SplineModel> {
        let mut refinements = stored.progress.refinements.iter();
        let mut model =
            refinements.try_fold(self, |it, keys| it.refined(keys.clone(), selections))?;
        model.progress = Some(stored.progress).filter(|it| it.unknowns.len() == model.size())?;
        if let Some((unknowns, time, fields, _)) = stored.tangent {
            let fields = &model.fields.restore(fields, &model.mesh.lattice)?;
            let state = State { unknowns: &unknowns, time, fields, ..model.state() };
            let joint = Joint::alone(Member::alone(state, &model.mesh));
            model.inverse =
                state.tangent().and_then(|it| model.invert(it, &joint, 0.0)).map(Arc::new);
        }
        Some(model)
    }
}
