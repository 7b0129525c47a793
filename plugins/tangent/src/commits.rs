//! Committing the internal variables, and the length of the strides that they allow.

use std::sync::Arc;

use piola_core::prelude::*;

use crate::batch::{Batch, State};
use crate::fields::Fields;
use crate::lanes::{LANES, Lanes};
use crate::model::SplineModel;
use crate::newton::Stride;
use crate::parallel;
use crate::system::Patch;
use crate::variables::{Commit, Variables};
use crate::vectors::{dot, sum};

/// While a body flows, a stride is at most this share of the run, and changes the gradient by at most so much.
const FLOW: (f64, f64) = (1.0 / 12.0, 0.08);
/// The loads go on as they did if the cosine between their changes is above this.
const SAME_WAY: f64 = 0.9;

impl State<'_> {
    /// The variables of each patch at this state.
    fn updated(&self) -> Vec<Vec<Lanes>> {
        let bound = self.bind(|term| &term.updates);
        let of_patch = |batch: &mut Batch, patch: &Patch| {
            let (mut all, count) =
                (Vec::new(), self.system.problem.variables_of(patch.site.0).len());
            let Some(updates) = bound.get(&patch.site) else { return all };
            batch.run(patch, self, false, |batch| {
                let first = all.len();
                all.resize(first + count, [0.0; LANES]);
                for (number, values) in updates.run(&batch.inputs, &mut batch.registers) {
                    all[first + number] = *values;
                }
            });
            all
        };
        parallel::map(&self.system.patches, 16, of_patch)
    }

    /// Those with this state committed. One that changes nothing is not kept, unless time matters.
    fn committed(&self) -> Variables {
        let (values, before) = (self.updated(), self.variables);
        let is_same = match before.values.is_empty() {
            true => values.iter().flatten().all(|it| *it == [0.0; LANES]),
            false => values == *before.values,
        };
        if is_same && !self.system.problem.any(|it| it.conductance.is_some()) {
            return before.clone();
        }
        let commit = Commit {
            unknowns: self.unknowns.to_vec(),
            time: self.time,
            fields: self.fields.clone(),
        };
        let commits = [&before.commits[..], &[Arc::new(commit)]].concat();
        Variables { commits, values: Arc::new(values), since: self.slow_time() }
    }

    /// The values that some fields have at the points of each patch.
    fn sampled(&self, fields: &Fields) -> Vec<Vec<Lanes>> {
        let (space, mut inside) = (&self.system.space, Vec::new());
        let of_patch = |patch: &Patch| {
            let own = self.system.problem.variables_of(patch.site.0);
            let samples = patch.surface(space).unwrap_or_else(|| {
                space.elements[patch.leaf].quadrature(false, &space.grid, &mut inside);
                &inside
            });
            let mut all = vec![[0.0; LANES]; samples.len().div_ceil(LANES) * own.len()];
            for (rows, samples) in all.chunks_mut(own.len().max(1)).zip(samples.chunks(LANES)) {
                for lane in 0..LANES {
                    let point = samples.get(lane).unwrap_or(&samples[0]).point;
                    let values = fields.at(point, &space.grid, self.lattice).skip(own.start);
                    rows.iter_mut().zip(values).for_each(|(row, value)| row[lane] = value);
                }
            }
            all
        };
        self.system.patches.iter().map(of_patch).collect()
    }
}

impl SplineModel {
    /// Takes what an earlier stage has left in the fields of the variables.
    pub(crate) fn start_variables(&mut self, engine: &mut Engine) -> Result {
        let mut start = Fields::of_nodes(self.system.problem.variables());
        start.read(&self.mesh.lattice, engine)?;
        self.past.start = Some(start).filter(|it| !it.is_zero());
        self.replay(Vec::new(), 0);
        Ok(())
    }

    /// Its commits with other unknowns.
    pub(crate) fn carried_commits(&self, carry: impl Fn(&[f64]) -> Vec<f64>) -> Vec<Commit> {
        let carried = |it: &Arc<Commit>| Commit {
            unknowns: carry(&it.unknowns),
            time: it.time,
            fields: it.fields.clone(),
        };
        self.past.latest.commits.iter().map(carried).collect()
    }

    /// Finds the variables from the start. So many of the commits belong to earlier load steps.
    pub(crate) fn replay(&mut self, commits: Vec<Commit>, settled: usize) {
        let values = self.past.start.as_ref().map_or(Vec::new(), |it| self.state().sampled(it));
        self.past.latest = Variables { values: Arc::new(values), ..Variables::default() };
        self.past.settled = self.past.latest.clone();
        for (k, commit) in commits.into_iter().enumerate() {
            let state =
                State { fields: &commit.fields, ..self.state_of(&commit.unknowns, commit.time) };
            let (values, since) = (state.updated(), state.slow_time());
            let latest = &mut self.past.latest;
            (latest.values, latest.since) = (Arc::new(values), since);
            latest.commits.push(Arc::new(commit));
            if k + 1 == settled {
                self.past.settled = latest.clone();
            }
        }
    }

    fn bodies_mut(&mut self, mut act: impl FnMut(&mut SplineModel)) {
        act(self);
        self.others.iter_mut().for_each(act);
    }

    /// Commits the equilibrium of a stride, in the bodies that allow that.
    pub(crate) fn commit_stride(&mut self, stride: &Stride<'_>) {
        let members = self.joint_in(&self.progress.unknowns, stride).members;
        let all = members
            .iter()
            .map(|it| it.state.system.problem.pace.has_strides.then(|| it.state.committed()));
        let mut all = all.collect::<Vec<_>>().into_iter();
        self.bodies_mut(|body| {
            all.next().flatten().into_iter().for_each(|it| body.past.latest = it)
        });
    }

    /// Goes back to the variables of the last load step.
    pub(crate) fn forget_strides(&mut self) {
        self.bodies_mut(|it| it.past.latest = it.past.settled.clone());
    }

    /// Makes the present state the end of a load step.
    pub fn settle(&mut self) {
        if self.has_variables() {
            self.past.latest = self.state().committed();
            self.past.settled = self.past.latest.clone();
        }
    }

    /// Whether variables have been committed within this load step.
    pub fn has_strides(&self) -> bool {
        self.bodies().any(|it| it.past.latest.commits.len() > it.past.settled.commits.len())
    }

    /// The time of each of those commits, and the model in its state.
    pub fn strides(&self) -> impl Iterator<Item = (f64, SplineModel)> {
        let own = &self.past.latest.commits[self.past.settled.commits.len()..];
        own.iter().map(|it| (it.time, self.at(&it.unknowns)))
    }

    /// The error of integrating the variables since their last commit, over its tolerance.
    pub fn step_error(&self) -> f64 {
        self.step_error_in(&Stride::at(self.progress.time, 0.0), |_| true)
    }

    fn step_error_in(&self, stride: &Stride<'_>, counts: fn(&State<'_>) -> bool) -> f64 {
        let of_body = |state: State<'_>| {
            let all = state.integrals(&state.bind(|term| &term.step_error));
            let [error, size] = [0, 1].map(|k| all.iter().filter_map(|it| it.get(k)).sum::<f64>());
            (error / size).sqrt()
        };
        let members = self.joint_in(&self.progress.unknowns, stride).members;
        // With no stress this is no number, which the maximum passes over.
        members.iter().map(|it| it.state).filter(counts).map(of_body).fold(0.0, f64::max)
    }

    /// The longest stride in which a body may flow, as a share of a load step.
    pub(crate) fn longest_flow(&self) -> f64 {
        let pace = self.system.problem.pace;
        if self.flows() && pace.has_strides { FLOW.0 * pace.steps as f64 } else { f64::INFINITY }
    }

    /// How many times too long a stride has been, which has come from some unknowns.
    pub(crate) fn excess(&self, from: &[f64], length: f64, stride: &Stride<'_>) -> f64 {
        let of_time = self.step_error_in(stride, |it| it.system.problem.pace.has_strides).sqrt();
        let has_flowed = |state: State<'_>| {
            state.system.problem.any(|it| it.flows)
                && state.committed().commits.len() > state.variables.commits.len()
        };
        let members = self.joint_in(&self.progress.unknowns, stride).members;
        if self.longest_flow().is_infinite() || !members.iter().any(|it| has_flowed(it.state)) {
            return of_time;
        }
        let slope = self.slope(&sum(&self.progress.unknowns, -1.0, from));
        of_time.max(0.8 * length / self.longest_flow()).max(slope / FLOW.1)
    }

    /// Lets a body that has just flowed go on as it did, if its loads do. An elastic guess would take many more iterations.
    pub(crate) fn go_on_flowing(&mut self, stride: &Stride<'_>) {
        let [.., before, last] = &self.past.latest.commits[..] else { return };
        if !self.flows() || last.unknowns != self.progress.unknowns {
            return;
        }
        let behind = State { fields: &before.fields, ..self.state_of(&last.unknowns, before.time) }
            .residual()
            .0;
        let ahead = self.forces(&last.unknowns, stride).0;
        let (product, square) = (-dot(&ahead, &behind), dot(&behind, &behind));
        if product > SAME_WAY * (square * dot(&ahead, &ahead)).sqrt() {
            let change = sum(&last.unknowns, -1.0, &before.unknowns);
            let factor = (product / square).min(FLOW.1 / self.slope(&change));
            (self.progress.unknowns, self.inverse) = (sum(&last.unknowns, factor, &change), None);
        }
    }
}
