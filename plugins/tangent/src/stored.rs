//! A spline model in a checkpoint.

use std::sync::Arc;

use glam::Vec3;
use piola_geometry::Selection;
use serde::{Deserialize, Serialize};

use crate::batch::State;
use crate::detail::Detail;
use crate::fields::FieldValues;
use crate::inverse::Origin;
use crate::joint::Joint;
use crate::member::Member;
use crate::model::{Progress, SplineModel};

/// All that it takes to go on bit for bit from between two corrections.
#[derive(Debug, Serialize, Deserialize)]
pub struct Stored {
    progress: Progress,
    /// The [`Origin`] of its tangent.
    tangent: Option<(Vec<f64>, f64, FieldValues, Option<Vec<Vec3>>)>,
}

impl SplineModel {
    /// Its state.
    pub fn store(&self) -> Stored {
        let tangent = self.inverse.as_ref().filter(|_| !self.has_contact()).map(|inverse| {
            let Origin { unknowns, time, fields, detail } = &inverse.origin;
            (unknowns.clone(), *time, fields.store(), detail.as_ref().map(|it| it.values.clone()))
        });
        Stored { progress: self.progress.clone(), tangent }
    }

    /// A new model with the boxes of this one, but none under a side in cells. `None` if it has none so small.
    pub fn coarsened(
        &self,
        new: impl FnOnce() -> Option<SplineModel>,
        side: f64,
        selections: &[Selection<'_>],
    ) -> Option<SplineModel> {
        let (grid, keys) = (&self.system.space.grid, self.progress.refinements.concat());
        let kept: Vec<_> = keys.iter().copied().filter(|key| grid.side(key.0) > side).collect();
        (kept.len() < keys.len()).then(new)??.refined(kept, selections)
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
        if let Some((unknowns, time, fields, detail)) = stored.tangent {
            let lattice = &model.mesh.lattice;
            let fields = &model.fields.restore(fields, lattice)?;
            let detail = detail.map(|values| Arc::new(Detail::new(values, lattice)));
            let state = State {
                unknowns: &unknowns,
                time,
                fields,
                detail: detail.as_ref(),
                ..model.state()
            };
            let joint = Joint::alone(Member::alone(state, &model.mesh));
            model.inverse =
                state.tangent().and_then(|it| model.invert(it, &joint, 0.0)).map(Arc::new);
        }
        Some(model)
    }
}
