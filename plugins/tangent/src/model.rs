//! The spline model of one body, with its state.

use std::sync::Arc;

use glam::{DMat3, DVec3, IVec3};
use piola_core::prelude::*;
use piola_geometry::{Lattice, Selection};
use serde::{Deserialize, Serialize};

use crate::batch::State;
use crate::detail::Detail;
use crate::element::{Geometry, Grid};
use crate::fields::Fields;
use crate::inverse::{Inverse, dot};
use crate::problem::Problem;
use crate::space::{self, Key, Space};
use crate::system::System;
use crate::terms::input_rows;

/// The least cells along a box of level 0. The lattice finds shorter waves at once.
const LEAST_WIDTH: i32 = 4;
/// The most boxes of that level, in 2D and 3D: so many, and so many more for each node.
const MOST_BOXES: [[f64; 2]; 2] = [[1500.0, 5e-3], [500.0, 1e-3]];

/// Quadratic B-splines on boxes of several cells, refined where the error is. Its displacement is theirs plus the
/// detail of the lattice's. A copy is cheap.
#[derive(Clone)]
pub struct SplineModel {
    pub(crate) mesh: Discretization,
    pub(crate) parts: Parts,
    pub(crate) system: Arc<System>,
    pub(crate) fields: Fields,
    pub(crate) detail: Option<Arc<Detail>>,
    /// The gradient of that detail at the nodes, as the lattice itself has it.
    pub(crate) slopes: Arc<[glam::Mat3]>,
    /// The tangent of some earlier state.
    pub(crate) inverse: Option<Arc<Inverse>>,
    pub(crate) progress: Progress,
    /// The unknowns of an earlier state to go back to.
    pub(crate) start: Arc<[f64]>,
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
    let mut grid = Grid { dim, origin, spacing, width: LEAST_WIDTH, period };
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
        let geometry = Geometry::new(grid(&mesh.lattice), &problem, mesh, selections);
        let space = Space::new(&geometry, &mesh.lattice);
        let system = System::new(problem.clone(), space, &input_rows(&fields.symbols), None, mesh)?;
        let unknowns = vec![0.0; system.rows * system.splines()];
        Some(SplineModel {
            mesh: mesh.clone(),
            parts: parts.clone(),
            system: Arc::new(system),
            fields,
            detail: None,
            slopes: [].into(),
            inverse: None,
            start: unknowns[..].into(),
            progress: Progress { unknowns, ..Progress::default() },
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
        let mut model = SplineModel { inverse: None, ..self.clone() };
        let inherit =
            |all: &[f64]| [&space.inherit(old, all, *rows), &all[rows * old.unknowns()..]].concat();
        (model.progress.unknowns, model.start) =
            (inherit(&self.progress.unknowns), inherit(&self.start).into());
        model.progress.refinements.push(keys);
        let inputs = input_rows(&self.fields.symbols);
        let system = System::new(problem.clone(), space, &inputs, Some(&self.system), &self.mesh)?;
        Some(SplineModel { system: Arc::new(system), ..model })
    }

    /// Takes the present values of the uniforms and the node fields that its terms read, at a time.
    pub fn read(&mut self, time: f64, engine: &mut Engine) -> Result {
        self.progress.time = time;
        self.fields.read(&self.mesh.lattice, engine)
    }

    /// The cells along a box of level 0.
    pub fn width(&self) -> usize {
        self.system.space.grid.width as usize
    }

    /// The number of its unknowns.
    pub fn size(&self) -> usize {
        self.progress.unknowns.len()
    }

    /// The shift and the rotation vector of each sleeve.
    pub fn sleeves(&self) -> Vec<[DVec3; 2]> {
        let (rows, dim) = (self.system.rows, self.system.space.grid.dim);
        let vector =
            |own: &[f64]| DVec3::from(std::array::from_fn(|i| if i < dim { own[i] } else { 0.0 }));
        let motion = |own: &[f64]| {
            [vector(own), if dim == 2 { DVec3::Z * own[rows] } else { vector(&own[rows..]) }]
        };
        self.progress.unknowns[rows * self.system.space.unknowns()..]
            .chunks(2 * rows)
            .map(motion)
            .collect()
    }

    /// Sets them.
    pub fn set_sleeves(&mut self, motions: &[[DVec3; 2]]) {
        let (rows, dim) = (self.system.rows, self.system.space.grid.dim);
        let all =
            self.progress.unknowns[rows * self.system.space.unknowns()..].chunks_mut(2 * rows);
        for (own, [shift, turn]) in all.zip(motions) {
            own[..dim].copy_from_slice(&shift.to_array()[..dim]);
            own[rows..][..2 * dim - 3].copy_from_slice(&turn.to_array()[6 - 2 * dim..]);
        }
    }

    /// The root mean square of the displacement of some unknowns.
    pub(crate) fn reach(&self, unknowns: &[f64]) -> f64 {
        let (dim, volumes) = (self.mesh.dim(), &self.system.volumes);
        let each = unknowns
            .chunks(self.system.rows)
            .zip(volumes)
            .map(|(x, size)| size * dot(&x[..dim], &x[..dim]));
        (each.sum::<f64>() / volumes.iter().sum::<f64>()).sqrt()
    }

    /// Its gradient in the middle of a leaf.
    pub(crate) fn gradient_in(&self, leaf: usize, unknowns: &[f64]) -> DMat3 {
        let (space, grid) = (&self.system.space, &self.system.space.grid);
        let (element, own) =
            (&space.elements[leaf], space.extraction(leaf).gather(unknowns, self.system.rows));
        let (within, side) =
            (element.within(element.moments.center, grid), grid.side(element.level));
        let jet =
            crate::basis::evaluate(|[i, j, k]| own[i + 3 * j + 9 * k], within, side, grid.dim);
        DMat3::from_cols_array(&std::array::from_fn(|k| {
            if k % 3 < grid.dim { jet[1 + k / 3][k % 3] } else { 0.0 }
        }))
    }

    /// The largest [reach](SplineModel::reach) so far.
    pub(crate) fn largest_reach(&self) -> f64 {
        self.progress.largest[0] / self.system.volumes.iter().sum::<f64>().sqrt()
    }

    pub(crate) fn state(&self) -> State<'_> {
        State {
            system: &self.system,
            unknowns: &self.progress.unknowns,
            detail: self.detail.as_ref(),
            fields: &self.fields,
            lattice: &self.mesh.lattice,
            time: self.progress.time,
        }
    }
}
