//! Joining the models of bodies that may touch, and taking them apart again.

use glam::DVec3;

use crate::contact::{History, Placement};
use crate::joint::Joint;
use crate::member::Member;
use crate::model::SplineModel;

/// An overlap at the start is sought down to this share of the smallest body's length.
const DEEPEST_START: f64 = 0.2;

impl SplineModel {
    /// Lets its time run from one value to another while that of the first model that it is joined to does.
    pub fn keep_pace(&mut self, own: [f64; 2], first: [f64; 2]) {
        let rate = (own[1] - own[0]) / (first[1] - first[0]);
        self.pace = [own[0] - rate * first[0], rate];
    }

    /// Some bodies as one model, with contact between them. Its time is that of the first.
    pub fn join(bodies: Vec<SplineModel>) -> Option<SplineModel> {
        let mut bodies = bodies.into_iter();
        let mut all = bodies.next()?;
        for mut other in bodies {
            let mass = (other.mesh.spacing() / all.mesh.spacing()).powi(all.mesh.dim() as i32 + 2);
            all.progress.largest[0] =
                all.progress.largest[0].max(other.progress.largest[0] * mass.sqrt());
            all.progress.unknowns.append(&mut other.progress.unknowns);
            all.start = [&all.start[..], &other.start].concat().into();
            (other.inverse, other.detail, all.inverse, all.detail) = (None, None, None, None);
            (all.progress.has_contact, all.coupling) = (true, None);
            (all.progress.neutral.shapes, all.neutral_at_start.0) = (Vec::new(), 0);
            all.others.push(other);
        }
        Some(all)
    }

    /// Each of its bodies alone. The first has all that has happened to them together.
    pub fn split(&self) -> Vec<SplineModel> {
        if self.others.is_empty() {
            return vec![self.clone()];
        }
        let alone = |(body, member): (&SplineModel, Member<'_>)| {
            let mut own =
                SplineModel { others: Vec::new(), inverse: None, coupling: None, ..body.clone() };
            (own.progress.unknowns, own.start) =
                (member.state.unknowns.to_vec(), self.start[member.range()].into());
            (own.progress.neutral.shapes, own.neutral_at_start.0) = (Vec::new(), 0);
            (own.progress.has_contact, own.progress.time) = (true, member.state.time);
            own.progress.largest[0] = self.progress.largest[0] / member.mass.sqrt();
            own.pace = body.pace;
            own
        };
        self.bodies().zip(self.joint().members).map(alone).collect()
    }

    /// Hands over the history of each body, with its number.
    pub(crate) fn for_each_history(&mut self, mut take: impl FnMut(usize, &mut History)) {
        take(0, &mut self.progress.history);
        self.others.iter_mut().zip(1..).for_each(|(it, k)| take(k, &mut it.progress.history));
    }

    /// The box around all the places that its surface has at the [start](SplineModel::mark_start) and now, in the scene.
    pub fn swept_bounds(&self) -> [DVec3; 2] {
        let bounds =
            |unknowns| Placement::new(Member::alone(self.plain(unknowns), &self.mesh)).bounds();
        let [before, now] = [&self.start[..], &self.progress.unknowns].map(bounds);
        [before[0].min(now[0]), before[1].max(now[1])]
    }

    /// The deepest overlap of its present state at a time, as a length.
    pub(crate) fn overlap(&self, time: f64) -> f64 {
        let allowance =
            DEEPEST_START * self.bodies().map(|it| it.mesh.length()).fold(f64::MAX, f64::min);
        let joint = Joint { allowance, ..self.joint_at(&self.progress.unknowns, time) };
        joint.contact().map_or(0.0, |it| it.overlap())
    }
}
