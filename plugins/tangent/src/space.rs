//! Truncated hierarchical B-splines on the elements of a body.
//!
//! Elements that are not joined get splines of their own, so the two sides of a slot move apart, and so do
//! two media. A spline of a finer level is an unknown if all its support is refined. The others follow their parents.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use glam::{DVec3, IVec3};
use piola_geometry::{DisjointSets, Lattice};
use rustc_hash::FxHashMap;

use crate::basis::{self, block, digits, ones};
use crate::element::{Element, Geometry, Grid};
use crate::extraction::Extraction;
use crate::parallel;
use crate::problem::ROWS;
use crate::vectors::add;

/// A level, and the place of a box in it.
pub(crate) type Key = (usize, [i32; 3]);

/// A coefficient as a weighted sum of unknowns.
type Row = Vec<(u32, f64)>;

#[derive(Clone, Debug)]
pub(crate) struct Space {
    pub grid: Grid,
    /// Those of all levels. Parents come first.
    pub elements: Vec<Arc<Element>>,
    parents: Vec<usize>,
    /// The elements of each box that has been cut, and whether its halves have.
    boxes: FxHashMap<Key, (Range<usize>, bool)>,
    /// The elements whose boxes are not refined.
    pub leaves: Vec<usize>,
    /// That of each element that is a leaf.
    extractions: Vec<Option<Extraction>>,
    /// For each spline of each element, its row.
    splines: Vec<u32>,
    rows: Vec<Row>,
    /// For each unknown, a spline of an element that it is the coefficient of.
    owners: Vec<(usize, usize)>,
}

/// The boxes of level 0 that hold nodes.
pub(crate) fn occupied(grid: &Grid, lattice: &Lattice) -> BTreeSet<[i32; 3]> {
    let mut places: Vec<[i32; 3]> = Vec::new();
    for node in lattice.nodes() {
        let place = grid.place(grid.node(lattice.cell(node)), 0).to_array();
        places.extend((places.last() != Some(&place)).then_some(place));
    }
    places.into_iter().collect()
}

impl Space {
    /// Level 0 alone. It leaves out specks that hold no node.
    pub fn new(geometry: &Geometry<'_>, lattice: &Lattice) -> Space {
        let (grid, mut space) = (geometry.grid, Space::empty(geometry.grid));
        let mut next = occupied(&grid, lattice);
        while !next.is_empty() {
            let first = space.elements.len();
            space.cut(next.iter().map(|&place| (0, place)).collect(), geometry);
            let beside = |element: &Element| -> Vec<[i32; 3]> {
                let sides = (0..2 * grid.dim).filter(|&it| element.is_open(it) || element.is_tied);
                sides.map(|side| beside(element.place, side).to_array()).collect()
            };
            next = space.elements[first..].iter().flat_map(|element| beside(element)).collect();
            next.retain(|&place| !space.boxes.contains_key(&(0, place)));
        }

        let mut sets = DisjointSets::new(space.elements.len());
        space.for_each_pair(|low, high, _| sets.join(low as u32, high as u32));
        let mut is_held = vec![false; space.elements.len()];
        for (element, k) in space.elements.iter().zip(0..) {
            let has_node = |middle: DVec3| lattice.node_at(grid.cell(middle));
            let held = &mut is_held[sets.root(k) as usize];
            *held =
                *held || element.is_tied || element.middles(&grid).any(|it| has_node(it).is_some());
        }
        let mut kept = Space::empty(grid);
        for (element, k) in space.elements.into_iter().zip(0..) {
            if is_held[sets.root(k) as usize] {
                kept.push(element, 0);
            }
        }
        kept.number();
        kept
    }

    fn empty(grid: Grid) -> Space {
        let (elements, parents, boxes, leaves) = Default::default();
        let (extractions, splines, rows, owners) = Default::default();
        Space { grid, elements, parents, boxes, leaves, extractions, splines, rows, owners }
    }

    fn push(&mut self, element: Arc<Element>, parent: usize) {
        let (key, next) = ((element.level, element.place.to_array()), self.elements.len());
        let (range, _) = self.boxes.entry(key).or_default();
        *range = if Range::is_empty(range) { next } else { range.start }..next + 1;
        self.elements.push(element);
        self.parents.push(parent);
    }

    fn in_box(&self, level: usize, place: IVec3) -> Range<usize> {
        self.boxes.get(&(level, place.to_array())).map_or(0..0, |it| it.0.clone())
    }

    /// Of some elements, the one of a medium that comes nearest to a point.
    fn choose(
        &self,
        among: impl Iterator<Item = usize>,
        point: DVec3,
        medium: Option<usize>,
    ) -> Option<usize> {
        let distance = |&k: &usize| self.elements[k].nearest(point, &self.grid).distance(point);
        let fits = |&k: &usize| medium.is_none_or(|medium| self.elements[k].medium == medium);
        among.filter(fits).min_by(|a, b| distance(a).total_cmp(&distance(b)))
    }

    fn cut(&mut self, keys: Vec<Key>, geometry: &Geometry<'_>) {
        let cut = |&(level, place): &Key| geometry.cut(level, place.into());
        let all: Vec<Vec<Element>> = parallel::map(&keys, 1, |(), key| cut(key));
        for ((level, place), elements) in keys.into_iter().zip(all) {
            self.boxes.insert((level, place), (0..0, false));
            for element in elements {
                let parent = level.checked_sub(1).map_or(Some(0), |level| {
                    let among = self.in_box(level, element.place >> 1);
                    self.choose(among, element.moments.center, Some(element.medium))
                });
                if let Some(parent) = parent {
                    self.push(Arc::new(element), parent);
                }
            }
        }
    }

    /// This space with some boxes halved, and those that hold them.
    pub fn refined(&self, keys: &[Key], geometry: &Geometry<'_>) -> Space {
        let (elements, parents) = (self.elements.clone(), self.parents.clone());
        let mut space =
            Space { elements, parents, boxes: self.boxes.clone(), ..Space::empty(self.grid) };
        let ancestors = |&(level, place): &Key| {
            (0..=level).map(move |up| (level - up, (IVec3::from(place) >> up as i32).to_array()))
        };
        let wanted: Vec<Key> =
            keys.iter().flat_map(ancestors).collect::<BTreeSet<_>>().into_iter().collect();
        for same_level in wanted.chunk_by(|a, b| a.0 == b.0) {
            let mut halves = Vec::new();
            for key in same_level {
                if let Some((_, is_refined @ false)) = space.boxes.get_mut(key) {
                    *is_refined = true;
                    let half =
                        |half: IVec3| (key.0 + 1, (2 * IVec3::from(key.1) + half).to_array());
                    halves.extend(block(2, self.grid.dim).map(half));
                }
            }
            space.cut(halves, geometry);
        }
        space.number();
        space
    }

    /// Each two elements of one level that meet, with the axis along which they do.
    fn for_each_pair(&self, mut take: impl FnMut(usize, usize, usize)) {
        for (k, element) in self.elements.iter().enumerate() {
            for axis in 0..self.grid.dim {
                let next = self.in_box(element.level, element.place + IVec3::AXES[axis]);
                next.filter(|&it| element.meets(&self.elements[it], axis))
                    .for_each(|next| take(k, next, axis));
            }
        }
    }

    /// Finds the splines, and the unknowns among them.
    fn number(&mut self) {
        let (dim, each) = (self.grid.dim, basis::count(self.grid.dim));
        let mut sets = DisjointSets::new(each * self.elements.len());
        self.for_each_pair(|low, high, axis| {
            for spline in (0..each).filter(|&spline| digits(spline)[axis] > 0) {
                let beyond = spline - 3usize.pow(axis as u32);
                sets.join((low * each + spline) as u32, (high * each + beyond) as u32);
            }
        });
        let mut follows = vec![false; each * self.elements.len()];
        for (k, element) in self.elements.iter().enumerate().filter(|it| it.1.level > 0) {
            let is_coarser = |&side: &usize| {
                let key = (element.level, beside(element.place, side).to_array());
                element.is_open(side) && !self.boxes.contains_key(&key)
            };
            for side in (0..2 * dim).filter(is_coarser) {
                let reaches = |&spline: &usize| digits(spline)[side / 2] != [2, 0][side % 2];
                for spline in (0..each).filter(reaches) {
                    follows[sets.root((k * each + spline) as u32) as usize] = true;
                }
            }
        }

        // A root is the first of its set, so its row is made before any other member asks for it.
        let (mut splines, mut rows) = (Vec::<u32>::new(), Vec::<Row>::new());
        let mut owners = Vec::new();
        for (k, spline) in (0..follows.len()).map(|member| (member / each, member % each)) {
            let root = sets.root(splines.len() as u32) as usize;
            if root < splines.len() {
                splines.push(splines[root]);
                continue;
            }
            let row = if follows[root] {
                let terms = basis::parents(spline, self.elements[k].place, dim).flat_map(|it| {
                    let parent = &rows[splines[self.parents[k] * each + it.0] as usize];
                    parent.iter().map(move |term| (term.0, term.1 * it.1))
                });
                let mut row: Row = terms.collect();
                row.sort_by_key(|term| term.0);
                row.dedup_by(|term, sum| (term.0 == sum.0).then(|| sum.1 += term.1).is_some());
                row.shrink_to_fit();
                row
            } else {
                vec![(rows.len() as u32, 1.0)]
            };
            splines.push(rows.len() as u32);
            rows.push(row);
            owners.push((k, spline));
        }

        let is_leaf = |it: &Element| !self.boxes[&(it.level, it.place.to_array())].1;
        self.leaves = (0..self.elements.len()).filter(|&k| is_leaf(&self.elements[k])).collect();
        let mut numbers = vec![u32::MAX; rows.len()];
        self.owners.clear();
        for spline in self.leaves.iter().flat_map(|&k| &splines[k * each..][..each]) {
            for &(row, _) in &rows[*spline as usize] {
                if numbers[row as usize] == u32::MAX {
                    numbers[row as usize] = self.owners.len() as u32;
                    self.owners.push(owners[row as usize]);
                }
            }
        }
        for row in &mut rows {
            row.iter_mut().for_each(|term| term.0 = numbers[term.0 as usize]);
            row.retain(|term| term.0 != u32::MAX);
        }
        (self.splines, self.rows) = (splines, rows);
        self.extractions = vec![None; self.elements.len()];
        for &k in &self.leaves {
            self.extractions[k] = Some(self.extract(k));
        }
    }

    fn row(&self, element: usize, spline: usize) -> &Row {
        &self.rows[self.splines[element * basis::count(self.grid.dim) + spline] as usize]
    }

    fn extract(&self, element: usize) -> Extraction {
        let rows = || (0..basis::count(self.grid.dim)).map(|spline| self.row(element, spline));
        let mut unknowns: Vec<u32> = rows().flatten().map(|term| term.0).collect();
        if rows().all(|row| row.len() == 1) {
            return Extraction::direct(unknowns);
        }
        unknowns.sort_unstable();
        unknowns.dedup();
        let mut weights = Vec::new();
        for (row, spline) in rows().zip(0..) {
            let place = |unknown: u32| unknowns.partition_point(|&k| k < unknown) as u16;
            weights.extend(row.iter().map(|term| (spline, place(term.0), term.1)));
        }
        Extraction { unknowns, weights }
    }

    /// The coefficient of every spline, from unknowns that have `rows` numbers each. Many leaves share one that follows others.
    pub fn coefficients(&self, all: &[f64], rows: usize) -> Vec<[f64; ROWS]> {
        let of_row = |row: &Row| {
            let mut sum = [0.0; ROWS];
            for &(unknown, weight) in row {
                add(&mut sum, weight, &all[rows * unknown as usize..][..rows]);
            }
            sum
        };
        self.rows.iter().map(of_row).collect()
    }

    /// Adds the transpose of that.
    pub fn scatter(&self, forces: &[[f64; ROWS]], all: &mut [f64], rows: usize) {
        for (row, force) in self.rows.iter().zip(forces) {
            for &(unknown, weight) in row {
                add(&mut all[rows * unknown as usize..][..rows], weight, force);
            }
        }
    }

    /// The numbers of an element's splines among those.
    pub fn splines_of(&self, element: usize) -> impl Iterator<Item = usize> {
        let count = basis::count(self.grid.dim);
        self.splines[element * count..][..count].iter().map(|&it| it as usize)
    }

    pub fn extraction(&self, leaf: usize) -> &Extraction {
        static NONE: Extraction = Extraction { unknowns: Vec::new(), weights: Vec::new() };
        self.extractions[leaf].as_ref().unwrap_or(&NONE)
    }

    pub fn unknowns(&self) -> usize {
        self.owners.len()
    }

    /// An element that an unknown belongs to.
    pub fn owner(&self, unknown: usize) -> &Element {
        &self.elements[self.owners[unknown].0]
    }

    /// The middle of its spline's support.
    pub fn middle(&self, unknown: usize) -> DVec3 {
        let (element, digits) = (self.owner(unknown), digits(self.owners[unknown].1));
        let within =
            (DVec3::from(digits.map(|it| it as f64)) - 0.5) * ones(self.grid.dim).as_dvec3();
        element.low(&self.grid) + within * self.grid.side(element.level)
    }

    /// The unknowns of a function of the space that this was [refined](Space::refined) from.
    pub fn inherit(&self, old: &Space, values: &[f64], rows: usize) -> Vec<f64> {
        let each = |&(element, spline): &(usize, usize)| {
            (0..rows).map(move |row| {
                self.coefficient(old, element, spline, &|unknown| values[rows * unknown + row])
            })
        };
        self.owners.iter().flat_map(each).collect()
    }

    fn coefficient(
        &self,
        old: &Space,
        element: usize,
        spline: usize,
        value: &dyn Fn(usize) -> f64,
    ) -> f64 {
        if element < old.elements.len() {
            return old.row(element, spline).iter().map(|it| it.1 * value(it.0 as usize)).sum();
        }
        let parents = basis::parents(spline, self.elements[element].place, self.grid.dim);
        parents.map(|it| it.1 * self.coefficient(old, self.parents[element], it.0, value)).sum()
    }

    /// Gives the elements that a list lacks the values of their parents, unless it is empty.
    pub fn hand_down(&self, values: &mut Vec<f64>) {
        for element in (values.len()..self.elements.len()).take_while(|&it| it > 0) {
            values.push(values[self.parents[element]]);
        }
    }

    /// The elements of the smallest box around a point.
    pub fn leaves_at(&self, point: DVec3) -> Range<usize> {
        let found = (0..).map(|it| self.boxes.get(&(it, self.grid.place(point, it).to_array())));
        found.map_while(|it| it).last().map_or(0..0, |it| it.0.clone())
    }

    /// The leaf that holds a point, or that comes nearest to it in its box.
    pub fn holder(&self, point: DVec3) -> Option<usize> {
        self.choose(self.leaves_at(point), point, None).filter(|&it| self.extractions[it].is_some())
    }

    /// The unknowns whose splines reach a point, each with the value there.
    pub fn values_at(&self, point: DVec3) -> Option<Vec<(u32, f64)>> {
        let leaf = self.locate(point, None)?;
        let (extraction, within) =
            (self.extraction(leaf), self.elements[leaf].within(point, &self.grid));
        let splines: Vec<f64> = basis::values(within, self.grid.dim).collect();
        let mut values: Vec<(u32, f64)> = extraction.unknowns.iter().map(|&it| (it, 0.0)).collect();
        extraction.for_each(|spline, unknown, weight| {
            let own = values.iter_mut().find(|it| it.0 as usize == unknown);
            own.into_iter().for_each(|it| it.1 += weight * splines[spline]);
        });
        Some(values)
    }

    /// The leaf that holds a point, or else one nearby.
    pub fn locate(&self, point: DVec3, medium: Option<usize>) -> Option<usize> {
        let dim = self.grid.dim;
        self.choose(self.leaves_at(point), point, medium).or_else(|| {
            [0.02, 0.2, 0.6, 1.2, 2.0].into_iter().find_map(|reach| {
                let around = block(3, dim).map(|step| (step - ones(dim)).as_dvec3() * reach);
                let near: BTreeSet<usize> =
                    around.flat_map(|step| self.leaves_at(point + step)).collect();
                self.choose(near.into_iter(), point, medium)
            })
        })
    }
}

fn beside(place: IVec3, side: usize) -> IVec3 {
    place + IVec3::AXES[side / 2] * [-1, 1][side % 2]
}
