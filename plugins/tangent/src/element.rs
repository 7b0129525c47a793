//! The joined matter of one medium within a box, with its quadrature.
//!
//! Coordinates are in cells from the middle of the lattice, so that a symmetric body has symmetric boxes.

use std::collections::BTreeMap;

use glam::{DMat3, DVec3, IVec3};
use piola_core::prelude::*;
use piola_geometry::{
    DisjointSets, Dissection, FacetPoint, Fragment, Moments, Rule, Selection, Shape, Solid,
};

use crate::basis::{Jet, block, gauss, ones};
use crate::problem::Problem;

/// A facet within this many cells of the axis lies on it.
const ON_AXIS: f64 = 1e-6;

/// The cells along a block. A box with at least that side is large: it is made of whole blocks.
pub(crate) const BLOCK_SIDE: i32 = 4;
pub(crate) const LARGE_SIDE: f64 = BLOCK_SIDE as f64;

/// The place of the block around a point.
pub(crate) fn block_at(point: DVec3) -> IVec3 {
    (point / LARGE_SIDE).floor().as_ivec3()
}

/// The boxes of all levels.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Grid {
    pub dim: usize,
    /// The middle of the lattice, in its cells.
    pub origin: DVec3,
    pub spacing: f64,
    /// The cells along a box of level 0: a power of two. Each level halves it.
    pub width: i32,
    pub period: IVec3,
    pub is_axisymmetric: bool,
}

/// A quadrature point. Inside the body it has no normals.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sample {
    pub point: DVec3,
    pub weight: f64,
    pub normals: [DVec3; 2],
}

/// What lies beyond a part of an element's surface.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Beyond {
    /// Nothing; the surface belongs to these boundaries.
    Void(u64),
    /// A stiffer medium.
    Medium(usize),
    /// The next periodic cell along an axis.
    Image(usize),
    /// Matter whose own terms tie the two, or the axis.
    Tying,
}

#[derive(Debug)]
pub(crate) struct Element {
    pub level: usize,
    pub place: IVec3,
    pub medium: usize,
    pub moments: Moments,
    pub is_full: bool,
    /// Whether another medium holds it, or the next periodic cell.
    pub is_tied: bool,
    /// The cubes that it fills, and what it has of others. They are cells, or halves of a smaller box.
    whole: Vec<u32>,
    cut: Vec<Rule>,
    /// What it has of a few larger blocks.
    blocks: Vec<Rule>,
    pub surfaces: Vec<(Beyond, Vec<Sample>)>,
    /// For each side of the box, the cubes through which it goes on, numbered within that side.
    sides: [Vec<u32>; 6],
}

/// The shape of a body and of its media.
pub(crate) struct Geometry<'a> {
    pub grid: Grid,
    problem: &'a Problem,
    body: &'a Solid,
    /// A periodic cell.
    window: Option<Solid>,
    selections: &'a [Selection<'a>],
}

impl Grid {
    pub fn side(&self, level: usize) -> f64 {
        // A power of two, from its bits.
        f64::from(self.width) * f64::from_bits((1023 - level as u64) << 52)
    }

    /// The cubes along a box.
    fn cubes(&self, level: usize) -> i32 {
        (self.width >> level.min(30)).max(2)
    }

    pub fn place(&self, point: DVec3, level: usize) -> IVec3 {
        (point / self.side(level)).floor().as_ivec3()
    }

    pub fn in_scene(&self, point: DVec3) -> DVec3 {
        (self.origin + point) * self.spacing
    }

    /// The displacement among some rows.
    pub fn vector(&self, rows: &[f64]) -> DVec3 {
        DVec3::new(rows[0], rows[1], if self.dim == 3 { rows[2] } else { 0.0 })
    }

    /// The gradient of the displacement in a jet.
    pub fn gradient(&self, jet: &Jet) -> DMat3 {
        DMat3::from_cols(self.vector(&jet[1]), self.vector(&jet[2]), self.vector(&jet[3]))
    }

    /// What a unit of the plane stands for at a point.
    pub fn weight(&self, point: DVec3) -> f64 {
        if self.is_axisymmetric { std::f64::consts::TAU * self.in_scene(point).x } else { 1.0 }
    }

    /// A quadrature point inside the body, from its place and its size.
    #[inline(always)]
    pub fn sample(&self, (point, size): (DVec3, f64)) -> Sample {
        Sample { point, weight: size * self.weight(point), ..Sample::default() }
    }

    pub fn in_cells(&self, point: DVec3) -> DVec3 {
        point / self.spacing - self.origin
    }

    /// The node of a cell of the lattice.
    pub fn node(&self, cell: IVec3) -> DVec3 {
        cell.as_dvec3() + 0.5 * ones(self.dim).as_dvec3() - self.origin
    }

    /// The cell of the lattice that holds a point.
    pub fn cell(&self, point: DVec3) -> IVec3 {
        (point + self.origin).floor().as_ivec3()
    }
}

impl Element {
    pub fn low(&self, grid: &Grid) -> DVec3 {
        self.place.as_dvec3() * grid.side(self.level)
    }

    /// A point in the coordinates of the unit box.
    pub fn within(&self, point: DVec3, grid: &Grid) -> DVec3 {
        point / grid.side(self.level) - self.place.as_dvec3()
    }

    /// The sum of its weights.
    pub fn volume(&self, grid: &Grid) -> f64 {
        self.moments.size * grid.weight(self.moments.center)
    }

    /// The share of its box that it fills.
    pub fn share(&self, grid: &Grid) -> f64 {
        self.moments.size / grid.side(self.level).powi(grid.dim as i32)
    }

    fn cube_side(&self, grid: &Grid) -> f64 {
        grid.side(self.level) / f64::from(grid.cubes(self.level))
    }

    /// The lowest corner of each cube that it fills.
    pub fn whole_cubes(&self, grid: &Grid) -> impl Iterator<Item = DVec3> + '_ {
        let (count, low, side) = (grid.cubes(self.level), self.low(grid), self.cube_side(grid));
        let all = 0..if self.is_full { count.pow(grid.dim as u32) as u32 } else { 0 };
        let shifts = IVec3::new(0, 1, 2) * count.ilog2() as i32;
        let corner =
            move |k: u32| low + (IVec3::splat(k as i32) >> shifts & (count - 1)).as_dvec3() * side;
        all.chain(self.whole.iter().copied()).map(corner)
    }

    /// The middle of what it has of each cube.
    pub fn middles(&self, grid: &Grid) -> impl Iterator<Item = DVec3> + '_ {
        let half = 0.5 * self.cube_side(grid) * ones(grid.dim).as_dvec3();
        self.whole_cubes(grid).map(move |low| low + half).chain(self.cut.iter().map(Rule::center))
    }

    /// Its quadrature: cell by cell if that `is_fine`, else with enough points for its own splines.
    pub fn quadrature(&self, is_fine: bool, grid: &Grid, points: &mut Vec<Sample>) {
        let (side, dim) = (grid.side(self.level), grid.dim);
        let sample = |it| grid.sample(it);
        points.clear();
        if self.is_full && (!is_fine || side <= 1.0) {
            let (low, size) = (self.low(grid), self.moments.size);
            points.extend(gauss(dim).map(|it| sample((low + it.0 * side, it.1 * size))));
        } else if is_fine || self.blocks.is_empty() {
            self.add_cells(|_| true, grid, points);
        } else {
            self.blocks.iter().for_each(|block| points.extend(block.points().map(sample)));
        }
    }

    /// Appends the quadrature of its cut cubes, and of the whole ones whose lowest corner is `wanted`.
    pub fn add_cells(&self, wanted: impl Fn(DVec3) -> bool, grid: &Grid, points: &mut Vec<Sample>) {
        let whole = Moments::of_cube(DVec3::ZERO, self.cube_side(grid), grid.dim).rule(grid.dim);
        for low in self.whole_cubes(grid).filter(|&low| wanted(low)) {
            points.extend(whole.points().map(|it| grid.sample((low + it.0, it.1))));
        }
        self.cut.iter().for_each(|cube| points.extend(cube.points().map(|it| grid.sample(it))));
    }

    /// The middle of what it has of some cube, as near as possible to a point.
    pub fn nearest(&self, point: DVec3, grid: &Grid) -> DVec3 {
        let distance = |x: &DVec3| x.distance_squared(point);
        let centers = self.middles(grid);
        centers.min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(self.moments.center)
    }

    pub fn is_open(&self, side: usize) -> bool {
        self.is_full && self.surfaces.is_empty() || !self.sides[side].is_empty()
    }

    /// Whether it goes on into an element of the next box along an axis.
    pub fn meets(&self, next: &Element, axis: usize) -> bool {
        let [own, other] = [&self.sides[2 * axis + 1], &next.sides[2 * axis]];
        self.medium == next.medium
            && self.is_open(2 * axis + 1)
            && next.is_open(2 * axis)
            && (own.is_empty()
                || other.is_empty()
                || own.iter().any(|cube| other.binary_search(cube).is_ok()))
    }
}

impl<'a> Geometry<'a> {
    pub fn new(
        grid: Grid,
        problem: &'a Problem,
        mesh: &'a Discretization,
        selections: &'a [Selection<'a>],
    ) -> Geometry<'a> {
        let far = DVec3::splat(mesh.length() / grid.spacing + 16.0);
        let half = DVec3::select(grid.period.cmpgt(IVec3::ZERO), 0.5 * grid.period.as_dvec3(), far);
        let [min, max] =
            [-half, half].map(|x| Number::list(grid.in_scene(x).to_array()[..grid.dim].to_vec()));
        let window = (grid.period != IVec3::ZERO)
            .then(|| Solid::new(&Shape::Box { min, max }, &Default::default()).ok());
        Geometry { grid, problem, body: &mesh.solid, window: window.flatten(), selections }
    }

    /// The elements of a box.
    pub fn cut(&self, level: usize, place: IVec3) -> Vec<Element> {
        let (grid, problem) = (&self.grid, self.problem);
        // The next periodic cell counts as one more medium.
        let label = |x: DVec3| {
            let is_image = self.window.as_ref().is_some_and(|window| !window.contains(x));
            let medium = || if is_image { problem.media.len() } else { problem.medium_at(x) };
            self.body.contains(x).then(medium)
        };
        let regions = problem.regions.iter().map(|region| &**region);
        let dissection = Dissection {
            solids: [self.body].into_iter().chain(regions).chain(&self.window).collect(),
            label: &label,
            origin: grid.in_scene(DVec3::ZERO),
            spacing: grid.spacing,
        };
        let (side, count) = (grid.side(level), grid.cubes(level));
        let low = place.as_dvec3() * side;
        let blank = |medium: usize| Element {
            level,
            place,
            medium,
            moments: Moments::of_cube(low, side, grid.dim),
            is_full: true,
            is_tied: false,
            whole: Vec::new(),
            cut: Vec::new(),
            blocks: Vec::new(),
            surfaces: Vec::new(),
            sides: Default::default(),
        };
        let is_own = |medium: &usize| *medium < problem.media.len();
        if let Some(label) = dissection.uniform(low, side).filter(|_| side >= 1.0) {
            return label.filter(is_own).map(blank).into_iter().collect();
        }
        let depth = (f64::from(count) / side).log2().round() as u32;
        let places: Vec<IVec3> = block(count, grid.dim).map(|cube| place * count + cube).collect();
        let mut cubes = dissection.fragments_of_all(&places, depth);
        cubes.iter_mut().for_each(|all| all.retain(|it| is_own(&it.label)));
        let groups = join(&cubes, count, grid.dim).into_iter();
        groups.map(|members| self.fill(blank(members[0].1.label), &members)).collect()
    }

    /// Gives an element its fragments, each with the number of its cube.
    fn fill(&self, mut element: Element, members: &[(u32, &Fragment)]) -> Element {
        let (dim, count) = (self.grid.dim, self.grid.cubes(element.level));
        let cube_size = element.moments.size / f64::from(count.pow(dim as u32));
        let blocks = count.min([4, 2][dim - 2]);
        let mut surfaces: BTreeMap<Beyond, Vec<Sample>> = BTreeMap::new();
        element.moments = Moments::EMPTY;
        let mut sums = [Moments::EMPTY; 16];
        for &(number, fragment) in members {
            let steps = IVec3::new(1, count, count * count);
            let cube = IVec3::splat(number as i32) / steps % count;
            element.moments.add(fragment.moments);
            match fragment.moments.size > (1.0 - 1e-9) * cube_size {
                true => element.whole.push(number),
                false => element.cut.push(fragment.moments.rule(dim)),
            }
            let block = (cube * blocks / count).dot(IVec3::new(1, blocks, blocks * blocks));
            if blocks < count {
                sums[block as usize].add(fragment.moments);
            }
            for side in (0..2 * dim).filter(|&side| fragment.sides >> side & 1 == 1) {
                if cube[side / 2] == [0, count - 1][side % 2] {
                    element.sides[side].push(number - (cube * steps)[side / 2] as u32);
                }
            }
            for facet in &fragment.surface {
                element.is_tied |= facet.beyond.is_some();
                let normals = [facet.normal, facet.at.normal];
                let weight = facet.area * self.grid.weight(facet.point);
                let sample = Sample { point: facet.point, weight, normals };
                surfaces.entry(self.classify(facet, element.medium)).or_default().push(sample);
            }
        }
        element.surfaces = surfaces.into_iter().collect();
        element.is_full = element.whole.len() == count.pow(dim as u32) as usize;
        if element.is_full {
            element.whole = Vec::new();
        } else {
            element.blocks =
                sums.iter().filter(|it| it.size > 0.0).map(|it| it.rule(dim)).collect();
        }
        element
    }

    fn classify(&self, facet: &FacetPoint, own: usize) -> Beyond {
        let rank = |medium: usize| (self.problem.media[medium].moduli[1], medium);
        match facet.beyond {
            None if self.grid.is_axisymmetric && (facet.point + self.grid.origin).x < ON_AXIS => {
                Beyond::Tying
            }
            None => {
                let bits = self.selections.iter().zip(0..).filter(|it| it.0.contains(&facet.at));
                Beyond::Void(bits.map(|it| 1 << it.1).sum())
            }
            Some(other) if other == self.problem.media.len() => {
                (0..3).find(|&axis| facet.normal[axis] > 0.5).map_or(Beyond::Tying, Beyond::Image)
            }
            Some(other) if rank(own) < rank(other) => Beyond::Medium(other),
            Some(_) => Beyond::Tying,
        }
    }
}

/// The fragments of a block of cubes that go on into each other, with the numbers of their cubes.
fn join(cubes: &[Vec<Fragment>], count: i32, dim: usize) -> Vec<Vec<(u32, &Fragment)>> {
    let all: Vec<(u32, &Fragment)> =
        cubes.iter().zip(0..).flat_map(|(own, k)| own.iter().map(move |it| (k, it))).collect();
    let mut sets = DisjointSets::new(all.len());
    for (k, &(cube, fragment)) in all.iter().enumerate() {
        for side in (0..2 * dim).filter(|&side| fragment.sides >> side & 1 == 1) {
            let (step, way) = (count.pow(side as u32 / 2), [-1, 1][side % 2]);
            if (0..count).contains(&(cube as i32 / step % count + way)) {
                let next = (cube as i32 + way * step) as u32;
                let first = all.partition_point(|it| it.0 < next);
                let distance =
                    |k: &usize| all[*k].1.moments.center.distance(fragment.moments.center);
                let fits = |k: &usize| {
                    all[*k].1.label == fragment.label && all[*k].1.sides >> (side ^ 1) & 1 == 1
                };
                let others = (first..first + cubes[next as usize].len()).filter(fits);
                let nearest = others.min_by(|a, b| distance(a).total_cmp(&distance(b)));
                nearest.into_iter().for_each(|other| sets.join(k as u32, other as u32));
            }
        }
    }
    let mut groups: BTreeMap<u32, Vec<_>> = BTreeMap::new();
    all.into_iter().zip(0..).for_each(|(it, k)| groups.entry(sets.root(k)).or_default().push(it));
    groups.into_values().collect()
}
