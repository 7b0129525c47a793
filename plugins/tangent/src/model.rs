//! The size of the spline model, and what it does with forces and stiffnesses.

use std::sync::Arc;

use glam::{DMat3, DVec3};
use piola_core::Index;
use piola_core::prelude::*;
use piola_geometry::{Direction, Lattice};

use crate::samples::Samples;
use crate::space::Space;
use crate::sparse::{Factor, Pattern, Symmetric};
use crate::stiffness::{self, Spring};

/// The least cells along a box. The lattice damps shorter waves at once.
const LEAST_WIDTH: usize = 4;

/// The multiplications that factoring may take for each node and each cell along a box, in 2D and 3D.
/// That is a small part of a correction, whose steps go with the box.
const BUDGET: [f64; 2] = [150.0, 600.0];

/// Nor more than these in all, since one thread does them.
const MOST_COST: f64 = 4e9;

/// The entries that the factor may have: so many a node, and so many more.
const ENTRIES: [f64; 2] = [4.0, 2e6];

/// Weak springs keep loose pieces in place. This is their frequency over that of a compact body.
const TETHER: f64 = 0.1;

/// The share by which the diagonal is raised, since splines that barely reach the body are nearly alike.
const RIDGE: f64 = 1e-11;

/// The splines that reach a body beyond its own share of its bounds, as a factor.
const FRINGE: f64 = 1.5;
/// The band of the stiffness, in layers of splines across the body: each overlaps two, and a little.
const BAND: f64 = 2.2;
/// A ragged body may cost this many budgets before its boxes are widened.
const OVERRUN: f64 = 3.0;

/// What the spline model needs to know of a body.
pub struct Linearization<'a> {
    /// The node field of the displacement gradient.
    pub gradient: Field,
    /// For an index of nodes, a gradient and a change of it: the change of the stress.
    pub stress_change: &'a dyn Fn(Index, Matrix, Matrix) -> Matrix,
    /// Each link that has a support, with the projector on the directions that it prescribes.
    pub supports: Vec<(usize, DMat3)>,
    /// For each piece of the body, whether it can move freely.
    pub is_loose: Vec<bool>,
    /// The rate at which shear waves cross the body: about the lowest frequency of a compact one.
    pub crossing: f64,
}

/// Quadratic B-splines on boxes of several cells, with the means to assemble their stiffness.
#[derive(Debug)]
pub struct SplineModel {
    lattice: Arc<Lattice>,
    crossing: f64,
    space: Space,
    pattern: Arc<Pattern>,
    samples: Samples,
    springs: Vec<Vec<Spring>>,
    /// The mass of each unknown, and the part of it in pieces that can move freely.
    masses: [Vec<f64>; 2],
}

/// A displacement of the nodes.
#[derive(Debug)]
#[non_exhaustive]
pub struct Shift {
    /// The components for each place in storage.
    pub values: Vec<f32>,
    /// The sum of its squares.
    pub size: f64,
    /// The largest difference between neighbours.
    pub slope: f64,
}

fn budget(lattice: &Lattice, width: usize) -> f64 {
    (BUDGET[lattice.dim() - 2] * (lattice.node_count() * width) as f64).min(MOST_COST)
}

/// The cells along a box for which time and memory are likely to be within their budgets.
pub fn likely_width(lattice: &Lattice) -> usize {
    let (dim, size) = (lattice.dim(), lattice.size().as_dvec3());
    let filled = (FRINGE * lattice.node_count() as f64 / size.element_product()).min(1.0);
    let fits = |&width: &usize| {
        let splines = (size / width as f64).ceil() + 2.0;
        let unknowns = dim as f64 * filled * splines.to_array()[..dim].iter().product::<f64>();
        let band = BAND * unknowns / splines.max_element();
        0.5 * unknowns * band * band <= budget(lattice, width)
            && unknowns * band <= ENTRIES[0] * lattice.node_count() as f64 + ENTRIES[1]
    };
    let most = lattice.size().max_element() as usize;
    (LEAST_WIDTH..most).find(fits).unwrap_or(most.max(LEAST_WIDTH))
}

impl SplineModel {
    /// `None` if the body is too ragged for any that is cheap.
    pub fn new(
        body: &Linearization<'_>,
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> Option<SplineModel> {
        let (lattice, likely) = (&*mesh.lattice, likely_width(&mesh.lattice));
        let is_loose = &body.is_loose;
        let mut spaces =
            [2, 3, 4].into_iter().map(|halves| Space::new(lattice, likely * halves / 2));
        let space = spaces.find(|space| space.cost() <= OVERRUN * budget(lattice, space.width))?;
        Some(SplineModel {
            pattern: Arc::new(Pattern::new(&space)?),
            samples: Samples::new(&space, body.gradient, body.stress_change, mesh, engine),
            springs: stiffness::springs(&space, &body.supports, mesh),
            masses: [
                space.restrict(|_| DVec3::ONE),
                space.restrict(|node| DVec3::splat(is_loose[mesh.pieces.of(node as u32)].into())),
            ],
            lattice: mesh.lattice.clone(),
            crossing: body.crossing,
            space,
        })
    }

    /// The cells along a box.
    pub fn width(&self) -> usize {
        self.space.width
    }

    /// [`Linearization::crossing`].
    pub fn crossing(&self) -> f64 {
        self.crossing
    }

    /// The field that keeps the material's tangent from one linearisation to the next.
    pub fn tangents(&self) -> Field {
        self.samples.field
    }

    /// Takes the tangent of the state in the fields.
    pub(crate) fn linearize(&self, engine: &mut Engine) {
        engine.record_all(&self.samples.passes);
    }

    /// The stiffness of the last linearisation.
    pub(crate) fn stiffness(&self, engine: &mut Engine) -> Result<Symmetric> {
        Ok(stiffness::assemble(
            &self.pattern,
            &self.space,
            &self.samples,
            &engine.read(self.tangents())?,
            &self.springs,
        ))
    }

    /// The factor of a stiffness with springs of this frequency on all of the body, if that is stable.
    pub(crate) fn factor(&self, mut stiffness: Symmetric, frequency: f64) -> Option<Factor> {
        let [steadying, tether] =
            [frequency, TETHER * self.crossing].map(|frequency| frequency * frequency);
        for (row, (mass, loose)) in self.masses[0].iter().zip(&self.masses[1]).enumerate() {
            let diagonal = stiffness.diagonal(row);
            *diagonal += RIDGE * *diagonal + steadying * mass + tether * loose;
        }
        stiffness.factor()
    }

    /// The force on each unknown, from those on the nodes.
    pub fn forces(&self, on_nodes: &[f32]) -> Vec<f64> {
        self.space.restrict(|node| self.space.vector(on_nodes, node))
    }

    /// The displacement for some values of the unknowns.
    pub(crate) fn shift(&self, unknowns: &[f64]) -> Shift {
        let (lattice, dim, mut size) = (&*self.lattice, self.space.dim, 0.0);
        let mut values = vec![0.0; dim * lattice.capacity()];
        self.space.prolong(unknowns, |node, moved| {
            size += moved.length_squared();
            (0..dim).for_each(|i| values[dim * node + i] = moved[i] as f32);
        });
        // It is smooth, so the ends of the lines show its steepest slope well enough.
        let ends =
            self.space.elements.iter().flat_map(|element| &element.lines).map(|line| line.first);
        let rise = |node: u32, axis: usize| {
            let next = lattice.neighbour(node, Direction::new(axis, true)).unwrap_or(node);
            (0..dim)
                .map(|i| {
                    (values[dim * next as usize + i] - values[dim * node as usize + i]).powi(2)
                })
                .sum::<f32>()
        };
        let steepest =
            ends.flat_map(|node| (0..dim).map(move |axis| rise(node, axis))).fold(0.0, f32::max);
        Shift { values, size, slope: steepest.sqrt().into() }
    }
}
