//! The spline model of one body, with its state.

use std::ops::Range;
use std::sync::Arc;

use glam::{DMat3, DVec3, IVec3};
use piola_core::prelude::*;
use piola_geometry::{Lattice, Selection};
use serde::{Deserialize, Serialize};

use crate::batch::State;
use crate::contact::{Coupling, History};
use crate::detail::Detail;
use crate::element::{BLOCK_SIDE, Geometry, Grid};
use crate::fields::Fields;
use crate::inverse::Inverse;
use crate::joint::Joint;
use crate::member::Member;
use crate::problem::{Inelasticity, Problem};
use crate::space::{self, Key, Space};
use crate::system::System;
use crate::terms::{Terms, input_rows};
use crate::variables::Past;
use crate::vectors::dot;

/// The most boxes of level 0, in 2D and 3D: so many, and so many more for each node.
const MOST_BOXES: [[f64; 2]; 2] = [[1500.0, 5e-3], [500.0, 1e-3]];

/// Quadratic B-splines on boxes of several cells, refined where the error is. Its displacement is theirs plus the
/// detail of the lattice's. A copy is cheap. Bodies that may touch are [joined](SplineModel::join) into one.
#[derive(Clone)]
pub struct SplineModel {
    pub(crate) mesh: Discretization,
    pub(crate) parts: Parts,
    pub(crate) system: Arc<System>,
    /// Other terms than those of the system.
    pub(crate) terms: Option<Arc<Terms>>,
    pub(crate) fields: Fields,
    pub(crate) detail: Option<Arc<Detail>>,
    /// The tangent of some earlier state.
    pub(crate) inverse: Option<Arc<Inverse>>,
    pub(crate) progress: Progress,
    /// The unknowns of an earlier state to go back to.
    pub(crate) start: Arc<[f64]>,
    /// The number of neutral modes then, and their stiffness.
    pub(crate) neutral_at_start: (usize, f64),
    /// Where it has lost its stability since then.
    pub(crate) instabilities: Vec<Instability>,
    /// That of contact then.
    pub(crate) history_at_start: History,
    /// That of its internal variables.
    pub(crate) past: Past,
    /// For each element, the least share of its stiffness that cracks have left. There may be none.
    pub(crate) integrity: Arc<[f64]>,
    /// The bodies that are joined to it. Their unknowns follow its own.
    pub(crate) others: Vec<SplineModel>,
    /// Its time is the first of these plus the second times that of the body which it is joined to.
    pub(crate) pace: [f64; 2],
    pub(crate) coupling: Option<Arc<Coupling>>,
}

/// A loss of stability.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Instability {
    /// The time of the loads at which it came.
    pub time: f64,
    /// Whether the path ended there, so that the body snapped. Else it branched.
    pub is_limit_point: bool,
}

/// The modes that take no energy once a round body has buckled to one side. Only the splines would prefer a side, so they are held.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Neutral {
    pub shapes: Vec<Vec<f64>>,
    /// About the stiffness of the first critical mode with no load; zero until the body has buckled.
    pub stiffness: f64,
}

/// What a model has found so far.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// The boxes that each refinement has halved.
    pub(crate) refinements: Vec<Vec<Key>>,
    pub(crate) unknowns: Vec<f64>,
    pub(crate) time: f64,
    /// The largest norm of the unknowns so far, and the largest work. A body that is unloaded again is judged by them.
    pub(crate) largest: [f64; 2],
    /// The direction of a path, across which an equilibrium is sought. With none its load factor is held.
    pub(crate) heading: Option<Vec<f64>>,
    pub(crate) neutral: Neutral,
    /// Whether contact is among its terms. That of a body with itself is not until it has been seen.
    pub(crate) has_contact: bool,
    pub(crate) history: History,
    /// For each element, a penalty on its curvature that keeps it from folding, over the shear modulus. There may be none.
    pub(crate) bracing: Vec<f64>,
}

pub(crate) fn grid(lattice: &Lattice) -> Grid {
    let (dim, cells) = (lattice.dim(), || lattice.nodes().map(|node| lattice.cell(node)));
    let (low, high) = (cells().fold(IVec3::MAX, IVec3::min), cells().fold(IVec3::MIN, IVec3::max));
    let (spacing, period) = (lattice.spacing(), lattice.period());
    let size =
        IVec3::select(period.cmpgt(IVec3::ZERO), period, high - low + crate::basis::ones(dim));
    let origin = low.as_dvec3() + 0.5 * size.as_dvec3();
    let nodes = lattice.node_count() as f64;
    let most = MOST_BOXES[dim - 2][0] + MOST_BOXES[dim - 2][1] * nodes;
    // The lattice finds waves that are shorter than a block at once.
    let mut grid = Grid { dim, origin, spacing, width: BLOCK_SIDE, period, is_axisymmetric: false };
    while nodes > most * grid.side(0).powi(dim as i32)
        || space::occupied(&grid, lattice).len() as f64 > most
    {
        grid.width *= 2;
    }
    grid
}

impl SplineModel {
    /// The cells along a box of level 0 on a lattice.
    pub fn width_on(lattice: &Lattice) -> usize {
        grid(lattice).width as usize
    }

    /// The model of an undeformed body. `selections` has the boundaries in the order of their bits. `None`
    /// if the memory runs out.
    pub fn new(
        problem: Problem,
        (mesh, parts): (&Discretization, &Parts),
        selections: &[Selection<'_>],
    ) -> Option<SplineModel> {
        let (fields, problem) = (Fields::new(&problem), Arc::new(problem));
        let grid = Grid { is_axisymmetric: mesh.is_axisymmetric(), ..grid(&mesh.lattice) };
        let geometry = Geometry::new(grid, &problem, mesh, selections);
        let space = Space::new(&geometry, &mesh.lattice);
        let system = System::new(problem.clone(), space, &input_rows(&fields.symbols), None, mesh)?;
        let (unknowns, around) = (vec![0.0; system.size()], &problem.surroundings);
        let has_contact = !(around.obstacles.is_empty() && around.fluids.is_empty());
        Some(SplineModel {
            mesh: mesh.clone(),
            parts: parts.clone(),
            system: Arc::new(system),
            terms: None,
            fields,
            detail: None,
            inverse: None,
            start: unknowns[..].into(),
            neutral_at_start: (0, 0.0),
            instabilities: Vec::new(),
            history_at_start: History::default(),
            past: Past::default(),
            integrity: [].into(),
            others: Vec::new(),
            pace: [0.0, 1.0],
            coupling: None,
            progress: Progress { unknowns, has_contact, ..Progress::default() },
        })
    }

    /// The same state with some boxes halved.
    pub(crate) fn refined(
        &self,
        keys: Vec<Key>,
        selections: &[Selection<'_>],
    ) -> Option<SplineModel> {
        let System { problem, space: old, rows, .. } = &*self.system;
        let space = old.refined(&keys, &Geometry::new(old.grid, problem, &self.mesh, selections));
        let mut model = SplineModel { inverse: None, coupling: None, ..self.clone() };
        let inputs = input_rows(&self.fields.symbols);
        let system = System::new(problem.clone(), space, &inputs, Some(&self.system), &self.mesh)?;
        let inherit = |all: &[f64]| {
            [&system.space.inherit(old, all, *rows), &all[rows * old.unknowns()..]].concat()
        };
        (model.progress.unknowns, model.start) =
            (inherit(&self.progress.unknowns), inherit(&self.start).into());
        model.progress.heading = self.progress.heading.as_deref().map(inherit);
        model.progress.neutral.shapes.iter_mut().for_each(|shape| *shape = inherit(shape));
        model.detail = self.detail.as_ref().and_then(|it| it.carried(inherit)).map(Arc::new);
        model.progress.refinements.push(keys);
        system.space.hand_down(&mut model.progress.bracing);
        (model.progress.history, model.history_at_start) = (
            self.progress.history.carried(&system, inherit),
            self.history_at_start.carried(&system, inherit),
        );
        let commits = self.carried_commits(inherit);
        model.system = Arc::new(system);
        model.replay(commits, self.past.settled.commits.len());
        model.find_integrity();
        Some(model)
    }

    /// Takes the present values of the uniforms and the node fields that its terms read, at a time.
    pub fn read(&mut self, time: f64, engine: &mut Engine) -> Result {
        if self.progress.time == 0.0 {
            self.start_variables(engine)?;
        }
        self.progress.time = time;
        self.fields.read(&self.mesh.lattice, engine)?;
        self.find_integrity();
        Ok(())
    }

    /// Goes back to the splines alone.
    pub fn forget_detail(&mut self) {
        self.detail = None;
    }

    /// The number of its unknowns.
    pub fn size(&self) -> usize {
        self.progress.unknowns.len()
    }

    /// The value of each control.
    pub fn controls(&self) -> Vec<f64> {
        self.progress.unknowns[self.system.place_of(0)..]
            .iter()
            .step_by(self.system.rows)
            .copied()
            .collect()
    }

    /// Sets them.
    pub fn set_controls(&mut self, values: &[f64]) {
        let all =
            self.progress.unknowns[self.system.place_of(0)..].iter_mut().step_by(self.system.rows);
        all.zip(values).for_each(|(own, &value)| *own = value);
    }

    fn of_sleeves(&self) -> Range<usize> {
        self.system.rows * self.system.space.unknowns()..self.system.place_of(0)
    }

    /// The shift and the rotation vector of each sleeve.
    pub fn sleeves(&self) -> Vec<[DVec3; 2]> {
        let (rows, grid) = (self.system.rows, &self.system.space.grid);
        let motion = |own: &[f64]| {
            [
                grid.vector(own),
                if grid.dim == 2 { DVec3::Z * own[rows] } else { grid.vector(&own[rows..]) },
            ]
        };
        self.progress.unknowns[self.of_sleeves()].chunks(2 * rows).map(motion).collect()
    }

    /// Sets them.
    pub fn set_sleeves(&mut self, motions: &[[DVec3; 2]]) {
        let (rows, dim, range) = (self.system.rows, self.system.space.grid.dim, self.of_sleeves());
        let all = self.progress.unknowns[range].chunks_mut(2 * rows);
        for (own, [shift, turn]) in all.zip(motions) {
            own[..dim].copy_from_slice(&shift.to_array()[..dim]);
            own[rows..][..2 * dim - 3].copy_from_slice(&turn.to_array()[6 - 2 * dim..]);
        }
    }

    /// The root mean square of the displacement of some unknowns.
    pub(crate) fn reach(&self, unknowns: &[f64]) -> f64 {
        (dot(unknowns, &self.lumped(unknowns)) / self.volume()).sqrt()
    }

    /// That displacement in the middle of a leaf, and its gradient.
    pub(crate) fn in_middle(&self, leaf: usize, unknowns: &[f64]) -> (DVec3, DMat3) {
        self.plain(unknowns).in_middle(leaf)
    }

    /// The size of the gradient of a change where it is largest, but for single corners.
    pub(crate) fn slope(&self, change: &[f64]) -> f64 {
        let mut sums = [0.0; 2];
        for (size, _, gradient) in self.middles(change) {
            let square = dot(&gradient.to_cols_array(), &gradient.to_cols_array());
            sums = [sums[0] + size * square.powi(3), sums[1] + size];
        }
        (sums[0] / sums[1]).powf(1.0 / 6.0)
    }

    /// The largest [reach](SplineModel::reach) so far.
    pub(crate) fn largest_reach(&self) -> f64 {
        self.progress.largest[0] / self.volume().sqrt()
    }

    /// The forces that measure the motions that are held: the rigid ones, and then the neutral ones.
    pub(crate) fn held(&self) -> Vec<Vec<f64>> {
        [self.joint().rigid_modes(), self.neutral()].concat()
    }

    /// The forces that measure the neutral ones.
    pub(crate) fn neutral(&self) -> Vec<Vec<f64>> {
        self.progress.neutral.shapes.iter().map(|shape| self.lumped(shape)).collect()
    }

    /// Whether contact is among its terms. The lattice's detail then has no part.
    pub fn has_contact(&self) -> bool {
        self.progress.has_contact
    }

    /// Whether some body has internal variables or cracks. The lattice's detail then has no part either.
    pub fn is_inelastic(&self) -> bool {
        self.has_variables() || self.any(|it| it.weakening.is_some())
    }

    pub(crate) fn has_variables(&self) -> bool {
        self.any(|it| !it.variables.is_empty())
    }

    pub(crate) fn flows(&self) -> bool {
        self.any(|it| it.flows)
    }

    fn any(&self, has: fn(&Inelasticity) -> bool) -> bool {
        self.bodies().any(|it| it.system.problem.any(has))
    }

    /// Itself, and the bodies that are joined to it.
    pub(crate) fn bodies(&self) -> impl Iterator<Item = &SplineModel> {
        [self].into_iter().chain(&self.others)
    }

    /// All of those, with some unknowns at a time.
    pub(crate) fn joint_at<'a>(&'a self, unknowns: &'a [f64], time: f64) -> Joint<'a> {
        let mut members: Vec<Member<'a>> = Vec::new();
        for body in self.bodies() {
            let first = members.last().map_or(0, |it| it.range().end);
            let (unknowns, time) =
                (&unknowns[first..][..body.system.size()], body.pace[0] + body.pace[1] * time);
            let alone = Member::alone(body.state_of(unknowns, time), &body.mesh);
            members.push(members.last().map_or(alone, |last| alone.after(last, &members[0])));
        }
        let histories = self.bodies().filter(|_| self.has_contact()).map(|it| &it.progress.history);
        Joint {
            members,
            unknowns,
            histories: histories.collect(),
            allowance: 0.0,
            is_settled: true,
        }
    }

    pub(crate) fn joint(&self) -> Joint<'_> {
        self.joint_at(&self.progress.unknowns, self.progress.time)
    }

    pub(crate) fn lumped(&self, unknowns: &[f64]) -> Vec<f64> {
        self.joint().lumped(unknowns)
    }

    pub(crate) fn volume(&self) -> f64 {
        self.joint().volume()
    }

    /// The multiplications and the entries of a factor, less those that contact adds.
    pub(crate) fn cost(&self) -> [f64; 2] {
        [0, 1].map(|k| self.bodies().map(|it| it.system.cost()[k]).sum())
    }

    /// Whether every load derives from an energy, as far as its form shows.
    pub(crate) fn is_conservative(&self) -> bool {
        self.bodies().all(|it| it.system.problem.is_conservative(self.mesh.dim()))
    }

    /// For each leaf of each body, its volume, and the displacement of some unknowns in its middle with their gradient. Lengths are
    /// in the first body's cells. The gradient within a crack does not count.
    pub(crate) fn middles(&self, unknowns: &[f64]) -> Vec<(f64, DVec3, DMat3)> {
        let mut all = Vec::new();
        for (body, member) in self.bodies().zip(self.joint().members) {
            let (space, scale) = (member.space(), member.spacing() / self.mesh.spacing());
            body.plain(&unknowns[member.range()]).expanded(|state| {
                all.extend(space.leaves.iter().map(|&leaf| {
                    let (moved, gradient) = state.in_middle(leaf);
                    let gradient =
                        body.integrity.get(leaf).map_or(gradient, |&share| gradient * share);
                    (space.elements[leaf].moments.size * member.volume, moved * scale, gradient)
                }))
            });
        }
        all
    }

    /// The state of some unknowns with no detail.
    pub(crate) fn plain<'a>(&'a self, unknowns: &'a [f64]) -> State<'a> {
        State { detail: None, ..self.state_of(unknowns, self.progress.time) }
    }

    /// That of its own body.
    pub(crate) fn state(&self) -> State<'_> {
        self.state_of(&self.progress.unknowns[..self.system.size()], self.progress.time)
    }

    pub(crate) fn state_of<'a>(&'a self, unknowns: &'a [f64], time: f64) -> State<'a> {
        State {
            system: &self.system,
            terms: self.terms.as_deref().unwrap_or(&self.system.terms),
            unknowns,
            coefficients: None,
            detail: self.detail.as_ref(),
            fields: &self.fields,
            variables: &self.past.latest,
            lattice: &self.mesh.lattice,
            time,
            tractions: None,
            bracing: &self.progress.bracing,
        }
    }
}
