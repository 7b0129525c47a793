//! The discrete problem on one space: which term acts at which points, and on which unknowns.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use glam::DVec3;
use piola_core::prelude::*;
use piola_geometry::Lattice;
use rustc_hash::FxHashMap;

use crate::element::{Beyond, Element, Sample};
use crate::extraction::Extraction;
use crate::faces::Faces;
use crate::parallel;
use crate::problem::{Equation, Problem, ROWS};
use crate::space::Space;
use crate::sparse::{Graph, Pattern};
use crate::terms::{Site, Term, Terms};
use crate::{basis, consistency};

/// Nitsche's penalty, over the modulus times an element's area over its volume.
const PENALTY: f64 = 12.0;
/// A sliver counts as having this share of its box for that, times the [`void_penalty`].
const LEAST_SHARE: f64 = 0.1;

/// The penalty on the curvature of the displacement in the empty part of a box of this side, over the shear modulus. It
/// holds the splines that barely reach the body, and is far below the bending stiffness of a wall of four cells.
pub(crate) fn void_penalty(side: f64) -> f64 {
    1e-4 * (4.0 / side).min(1.0).powi(3)
}

/// What the points of a patch are tied to.
#[derive(Clone, Debug)]
pub(crate) enum Partner {
    /// A leaf, and the way from the points to their places in it.
    Element(usize, DVec3),
    /// The two unknowns of a sleeve.
    Sleeve(Extraction),
}

/// One term on the points of one leaf.
#[derive(Debug)]
pub(crate) struct Patch {
    /// Its place among those of its system.
    pub number: Option<usize>,
    pub leaf: usize,
    pub site: Site,
    pub partner: Option<Partner>,
    pub penalty: f64,
    /// The surface of the leaf that it lies on, or its own points if it has only some of those.
    points: std::result::Result<usize, Vec<Sample>>,
}

pub(crate) struct System {
    pub problem: Arc<Problem>,
    pub space: Space,
    pub terms: Terms,
    pub patches: Vec<Patch>,
    /// The numbers of each spline.
    pub rows: usize,
    /// The area of each boundary.
    pub areas: [f64; 64],
    pub graph: Arc<Graph>,
    /// The middle of each spline.
    pub middles: Vec<DVec3>,
    pattern: OnceLock<Option<Arc<Pattern>>>,
    faces: OnceLock<Faces>,
    /// Those of the coarse quadrature and of the fine one.
    defects: [OnceLock<Vec<DVec3>>; 2],
    /// The volume of each spline.
    pub volumes: Vec<f64>,
    /// For each rigid mode, the forces that measure it.
    pub modes: Vec<Vec<f64>>,
    /// For each control, the leaves that hold points of its cavity, with the numbers of those.
    pub walls: Vec<BTreeMap<usize, Vec<usize>>>,
    /// [`basis::curvatures`].
    pub curvatures: Arc<[f64]>,
}

/// The points of a surface, sorted by the leaf that they are tied to.
fn ties(space: &Space, beyond: Beyond, samples: &[Sample]) -> Vec<(Partner, Vec<Sample>)> {
    let (medium, shift) = match beyond {
        Beyond::Void(_) | Beyond::Tying => return Vec::new(),
        Beyond::Medium(medium) => (Some(medium), DVec3::ZERO),
        Beyond::Image(axis) => (None, -DVec3::AXES[axis] * space.grid.period.as_dvec3()),
    };
    let mut sorted: BTreeMap<usize, Vec<Sample>> = BTreeMap::new();
    for sample in samples {
        let found = space.locate(sample.point + shift + 1e-6 * sample.normals[0], medium);
        found.into_iter().for_each(|leaf| sorted.entry(leaf).or_default().push(*sample));
    }
    sorted.into_iter().map(|(leaf, own)| (Partner::Element(leaf, shift), own)).collect()
}

fn wall(equation: &Equation, space: &Space) -> BTreeMap<usize, Vec<usize>> {
    let mut leaves = BTreeMap::<usize, Vec<usize>>::new();
    if let Equation::Volume { cavity, .. } = equation {
        for (k, &point) in cavity.points().iter().enumerate() {
            let found = space.locate(space.grid.in_cells(point), None);
            found.into_iter().for_each(|leaf| leaves.entry(leaf).or_default().push(k));
        }
    }
    leaves
}

impl System {
    /// It takes what it can from the `known` system. `None` if the memory runs out.
    pub fn new(
        problem: Arc<Problem>,
        space: Space,
        inputs: &FxHashMap<Expr, usize>,
        known: Option<&System>,
        mesh: &Discretization,
    ) -> Option<System> {
        let (grid, mut areas, mut patches) = (space.grid, [0.0; 64], Vec::new());
        let mut terms = known.map_or(BTreeMap::new(), |known| known.terms.clone());
        let mut term = |site: Site| {
            let new = || Arc::new(Term::new(&problem, site, &grid, inputs));
            terms.entry(site).or_insert_with(new).clone()
        };
        let mut cliques = Vec::new();
        for &leaf in &space.leaves {
            let (element, own) = (&space.elements[leaf], &space.extraction(leaf).unknowns);
            let area = |samples: &[Sample]| samples.iter().map(|it| it.weight).sum::<f64>();
            let whole: f64 = element.surfaces.iter().map(|it| area(&it.1)).sum();
            let volume = element.volume(&grid)
                * (LEAST_SHARE * void_penalty(grid.side(element.level)) / element.share(&grid))
                    .max(1.0);
            let penalty = PENALTY * (whole / volume).max(1.0 / grid.side(element.level));
            let mut add = |site: Site, partner: Option<Partner>, points| {
                let other = partner.as_ref().map(|partner| &partner.extraction(&space).unknowns);
                cliques.extend(other.map(|other| [&own[..], other].concat()));
                patches.push(Patch {
                    number: Some(patches.len()),
                    leaf,
                    site,
                    partner,
                    penalty,
                    points,
                });
            };
            term((element.medium, None));
            add((element.medium, None), None, Ok(usize::MAX));
            for (k, (beyond, samples)) in
                element.surfaces.iter().enumerate().filter(|it| it.1.0 != Beyond::Tying)
            {
                let site = (element.medium, Some(*beyond));
                let first = term(site).sleeve.map(|k| (space.unknowns() + 2 * k) as u32);
                if let Beyond::Void(bits) = *beyond {
                    (0..64).filter(|k| bits >> k & 1 == 1).for_each(|k| areas[k] += area(samples));
                    let sleeve = first.map(|first| Extraction::direct(vec![first, first + 1]));
                    add(site, sleeve.map(Partner::Sleeve), Ok(k));
                }
                for (partner, points) in ties(&space, *beyond, samples) {
                    add(site, Some(partner), Err(points));
                }
            }
            cliques.push(own.clone());
        }
        let mut points: Vec<DVec3> = (0..space.unknowns()).map(|it| space.middle(it)).collect();
        points
            .resize(points.len() + 2 * problem.sleeves.len() + problem.controls.len(), DVec3::NAN);
        let walls = problem.controls.iter().map(|it| wall(&it.equation, &space)).collect();
        let mut system = System {
            graph: Arc::new(Graph::new(&points, &cliques)?),
            rows: grid.dim + usize::from(problem.has_scalar()),
            curvatures: known
                .map_or_else(|| basis::curvatures(grid.dim).into(), |it| it.curvatures.clone()),
            middles: points,
            pattern: OnceLock::new(),
            faces: OnceLock::new(),
            defects: Default::default(),
            volumes: Vec::new(),
            modes: Vec::new(),
            walls,
            problem,
            space,
            terms,
            patches,
            areas,
        };
        system.weigh(mesh);
        Some(system)
    }

    fn weigh(&mut self, mesh: &Discretization) {
        let (grid, lattice): (_, &Lattice) = (self.space.grid, &mesh.lattice);
        self.volumes = self.integrate(1, |_, _| DVec3::X);
        let piece = |element: &Element| {
            let inner = element.nearest(element.moments.center, &grid);
            lattice.nearest_node(grid.in_scene(inner)).map(|node| mesh.pieces.of(node))
        };
        let is_single = mesh.pieces.sizes().len() == 1;
        let mode = |mode: &crate::RigidMode| {
            self.integrate(self.rows, |element, point| {
                let motion = mode.shift + mode.turn.cross(grid.in_scene(point) - mode.center);
                motion * f64::from(is_single || piece(element) == Some(mode.piece))
            })
        };
        self.modes = self.problem.rigid_modes.iter().map(mode).collect();
    }

    /// For each spline, the first `rows` of the integral of a vector times it.
    fn integrate(
        &self,
        rows: usize,
        vector: impl Fn(&Element, DVec3) -> DVec3 + std::marker::Sync,
    ) -> Vec<f64> {
        let (space, dim) = (&self.space, self.space.grid.dim);
        let of_leaf = |points: &mut Vec<Sample>, &leaf: &usize| {
            let (element, mut sums) =
                (&*space.elements[leaf], vec![[0.0; ROWS]; basis::count(dim)]);
            element.quadrature(false, &space.grid, points);
            for sample in points.iter() {
                let vector = vector(element, sample.point) * sample.weight;
                let values = basis::values(element.within(sample.point, &space.grid), dim);
                for (sum, value) in sums.iter_mut().zip(values) {
                    (0..dim).for_each(|i| sum[i] += value * vector[i]);
                }
            }
            sums
        };
        let parts: Vec<_> = parallel::map(&space.leaves, 16, of_leaf);
        let mut all = vec![0.0; rows * self.splines()];
        for (&leaf, sums) in space.leaves.iter().zip(parts) {
            space.extraction(leaf).scatter(&sums, &mut all, rows);
        }
        all
    }

    /// Those of the space, then two for each sleeve, and one for each control.
    pub fn splines(&self) -> usize {
        self.space.unknowns() + 2 * self.problem.sleeves.len() + self.problem.controls.len()
    }

    /// The number of its unknowns.
    pub fn size(&self) -> usize {
        self.rows * self.splines()
    }

    /// The unknown of a control.
    pub fn place_of(&self, control: usize) -> usize {
        self.rows * (self.splines() - self.problem.controls.len() + control)
    }

    pub fn volume(&self) -> f64 {
        self.volumes.iter().sum()
    }

    /// The displacements of some unknowns times the volumes of their splines: the lumped mass matrix of a unit density.
    pub fn lumped(&self, unknowns: &[f64]) -> Vec<f64> {
        let (rows, dim) = (self.rows, self.space.grid.dim);
        let each = unknowns.iter().enumerate();
        each.map(|(k, x)| if k % rows < dim { x * self.volumes[k / rows] } else { 0.0 }).collect()
    }

    pub fn pattern(&self) -> Option<&Arc<Pattern>> {
        self.pattern.get_or_init(|| Pattern::new(&self.graph, self.rows)).as_ref()
    }

    pub fn faces(&self) -> &Faces {
        self.faces.get_or_init(|| Faces::new(&self.space))
    }

    pub fn defects(&self, is_fine: bool) -> &[DVec3] {
        // Made outside the lock, since a thread of the pool may come back here while it waits.
        let known = &self.defects[usize::from(is_fine)];
        known.get().unwrap_or_else(|| {
            let found = consistency::defects(&self.space, is_fine);
            known.get_or_init(|| found)
        })
    }

    /// The multiplications and the entries of a factor.
    pub fn cost(&self) -> [f64; 2] {
        let rows = self.rows as f64;
        [self.graph.cost[0] * rows.powi(3), self.graph.cost[1] * rows.powi(2)]
    }
}

impl Partner {
    pub fn extraction<'a>(&'a self, space: &'a Space) -> &'a Extraction {
        match self {
            Partner::Element(leaf, _) => space.extraction(*leaf),
            Partner::Sleeve(extraction) => extraction,
        }
    }
}

impl Patch {
    /// Some points of its own in a leaf.
    pub fn of_points(leaf: usize, points: Vec<Sample>, space: &Space) -> Patch {
        let site = (space.elements[leaf].medium, None);
        Patch { number: None, leaf, site, partner: None, penalty: 0.0, points: Err(points) }
    }

    /// Its points, if it lies on a surface.
    pub fn surface<'a>(&'a self, space: &'a Space) -> Option<&'a [Sample]> {
        match &self.points {
            Ok(surface) => space.elements[self.leaf].surfaces.get(*surface).map(|it| &it.1[..]),
            Err(own) => Some(own),
        }
    }

    /// Its leaf and its surface, if it has all of that.
    pub fn key(&self) -> Option<(usize, usize)> {
        Some((self.leaf, *self.points.as_ref().ok()?))
    }

    /// Adds the forces on its splines to those on the unknowns, which have `rows` numbers each.
    pub fn scatter(&self, space: &Space, mut own: &[[f64; ROWS]], all: &mut [f64], rows: usize) {
        for extraction in self.extractions(space) {
            extraction.scatter(own, all, rows);
            own = &own[extraction.len()..];
        }
    }

    /// Those of its leaf and of its partner.
    pub fn extractions<'a>(&'a self, space: &'a Space) -> impl Iterator<Item = &'a Extraction> {
        let other = self.partner.as_ref().map(|partner| partner.extraction(space));
        [space.extraction(self.leaf)].into_iter().chain(other)
    }
}
