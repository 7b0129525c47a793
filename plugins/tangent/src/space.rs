//! Smooth displacements with few unknowns: quadratic B-splines on boxes of several cells.
//!
//! Parts of a box that are not joined get splines of their own, so that they can move apart.
//! Coordinates here have the lane axis first.

use std::ops::Range;

use glam::{DVec3, IVec3};
use piola_geometry::{Direction, DisjointSets, Lattice, Node};
use rayon::prelude::*;

/// Nodes that follow each other in storage.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Line {
    pub first: Node,
    pub length: u16,
    /// The cell of the first within its box.
    pub start: [u16; 3],
}

/// Joined nodes within one box.
#[derive(Debug)]
pub(crate) struct Element {
    pub place: IVec3,
    /// Plane by plane.
    pub lines: Vec<Line>,
    /// The number of each spline that reaches it, with the first axis running fastest.
    pub splines: Vec<usize>,
}

#[derive(Debug)]
pub(crate) struct Space {
    pub dim: usize,
    /// The cells along a box.
    pub width: usize,
    /// The axis of space of each coordinate.
    pub axes: [usize; 3],
    pub elements: Vec<Element>,
    /// For each spline, the first one that it overlaps.
    pub firsts: Vec<usize>,
    /// The splines' values at each cell along a box.
    values: Vec<[f64; 3]>,
}

impl Line {
    pub fn nodes(self) -> Range<usize> {
        self.first as usize..self.first as usize + usize::from(self.length)
    }
}

/// The lines of the lattice, each with its box.
fn lines(lattice: &Lattice, axes: [usize; 3], width: i32) -> Vec<(IVec3, Line)> {
    let low = lattice.nodes().fold(IVec3::MAX, |low, node| low.min(lattice.cell(node)));
    let (mut all, mut last): (Vec<(IVec3, Line)>, _) = (Vec::new(), IVec3::MIN);
    for node in lattice.nodes() {
        let cell = IVec3::from_array(axes.map(|axis| lattice.cell(node)[axis] - low[axis]));
        match all.last_mut() {
            Some((_, line))
                if cell == last + IVec3::X && i32::from(line.start[0] + line.length) < width =>
            {
                line.length += 1
            }
            _ => all.push((
                cell / width,
                Line { first: node, length: 1, start: (cell % width).as_u16vec3().to_array() },
            )),
        }
        last = cell;
    }
    all
}

/// The elements, and each pair of them that touch with the coordinate along which they do.
fn elements(
    lattice: &Lattice,
    axes: [usize; 3],
    width: i32,
) -> (Vec<Element>, Vec<(usize, usize, usize)>) {
    let lines = lines(lattice, axes, width);
    let mut line_of = vec![0; lattice.capacity()];
    lines.iter().zip(0u32..).for_each(|((_, line), k)| line_of[line.nodes()].fill(k));
    let (mut sets, mut touching) = (DisjointSets::new(lines.len()), Vec::new());
    for (k, &(place, line)) in lines.iter().enumerate() {
        for coordinate in 0..lattice.dim() {
            let (way, mut last) = (Direction::new(axes[coordinate], true), k);
            for next in line.nodes().filter_map(|node| lattice.neighbour(node as Node, way)) {
                match std::mem::replace(&mut last, line_of[next as usize] as usize) {
                    before if before == last => {}
                    _ if lines[last].0 == place => sets.join(k as u32, last as u32),
                    _ => touching.push((k, last, coordinate)),
                }
            }
        }
    }
    let (mut all, mut element_of) = (Vec::new(), vec![0; lines.len()]);
    for (k, &(place, line)) in lines.iter().enumerate() {
        let root = sets.root(k as u32) as usize;
        element_of[k] = if root == k { all.len() } else { element_of[root] };
        if element_of[k] == all.len() {
            all.push(Element { place, lines: Vec::new(), splines: Vec::new() });
        }
        all[element_of[k]].lines.push(line);
    }
    touching.iter_mut().for_each(|pair| *pair = (element_of[pair.0], element_of[pair.1], pair.2));
    touching.sort_unstable();
    touching.dedup();
    (all, touching)
}

/// The values and the slopes per cell of the three splines, at `x` cells from the side of a box.
pub(crate) fn splines_at(x: f64, width: usize) -> [[f64; 3]; 2] {
    let t = x / width as f64;
    [
        [0.5 * (1.0 - t) * (1.0 - t), 0.5 + t - t * t, 0.5 * t * t],
        [t - 1.0, 1.0 - 2.0 * t, t].map(|slope| slope / width as f64),
    ]
}

/// Which of three it is along each coordinate, for a spline of an element.
pub(crate) fn digits(spline: usize) -> [usize; 3] {
    [spline % 3, spline / 3 % 3, spline / 9]
}

impl Space {
    pub fn new(lattice: &Lattice, width: usize) -> Space {
        let (dim, axes) = (lattice.dim(), lattice.axes());
        let ((mut elements, touching), each) =
            (elements(lattice, axes, width as i32), 3usize.pow(dim as u32));
        let count = each * elements.len();
        let mut sets = DisjointSets::new(count);
        for (low, high, coordinate) in touching {
            for spline in (0..each).filter(|&spline| digits(spline)[coordinate] > 0) {
                let beyond = spline - 3usize.pow(coordinate as u32);
                sets.join((low * each + spline) as u32, (high * each + beyond) as u32);
            }
        }
        // Numbered across the body first, so that those that overlap have near numbers.
        let mut longest = [0, 1, 2];
        longest.sort_by_key(|&coordinate| -lattice.size()[axes[coordinate]]);
        let mut root = |k: usize| sets.root(k as u32) as usize;
        let mut roots: Vec<usize> = (0..count).filter(|&k| root(k) == k).collect();
        roots.sort_by_key(|&k| {
            longest.map(|along| elements[k / each].place[along] + digits(k % each)[along] as i32)
        });
        let (mut numbers, mut firsts) = (vec![0; count], vec![usize::MAX; roots.len()]);
        roots.iter().enumerate().for_each(|(number, &root)| numbers[root] = number);
        for (k, element) in elements.iter_mut().enumerate() {
            element.splines = (0..each).map(|spline| numbers[root(k * each + spline)]).collect();
            let first = element.splines.iter().copied().min().unwrap_or(0);
            element.splines.iter().for_each(|&spline| firsts[spline] = firsts[spline].min(first));
        }
        let values = (0..width).map(|cell| splines_at(cell as f64 + 0.5, width)[0]).collect();
        Space { dim, width, axes, elements, firsts, values }
    }

    /// About the multiplications that it takes to factor a stiffness.
    pub fn cost(&self) -> f64 {
        let widths =
            self.firsts.iter().enumerate().map(|(spline, first)| (spline + 1 - first) as f64);
        0.5 * self.dim.pow(3) as f64 * widths.map(|width| width * width).sum::<f64>()
    }

    /// For each three splines that differ only along a line, their common factor on it.
    fn across(&self, line: Line) -> [f64; 9] {
        let [y, z] = [1, 2].map(|coordinate| self.values[usize::from(line.start[coordinate])]);
        let z = if self.dim == 2 { [1.0; 3] } else { z };
        std::array::from_fn(|k| y[k % 3] * z[k / 3])
    }

    /// For each spline, the sum over the nodes of its value times a vector.
    pub fn restrict(&self, vector: impl Fn(usize) -> DVec3 + Sync) -> Vec<f64> {
        let of_element = |element: &Element| {
            let mut sums = vec![[DVec3::ZERO; 3]; element.splines.len() / 3];
            for &line in &element.lines {
                let mut along = [DVec3::ZERO; 3];
                for (vector, values) in
                    line.nodes().map(&vector).zip(&self.values[line.start[0].into()..])
                {
                    (0..3).for_each(|k| along[k] += vector * values[k]);
                }
                for (sums, factor) in sums.iter_mut().zip(self.across(line)) {
                    (0..3).for_each(|k| sums[k] += along[k] * factor);
                }
            }
            sums
        };
        let mut all = vec![0.0; self.dim * self.firsts.len()];
        let parts: Vec<_> = self.elements.par_iter().with_min_len(64).map(of_element).collect();
        for (element, sums) in self.elements.iter().zip(parts) {
            for (&spline, sum) in element.splines.iter().zip(sums.as_flattened()) {
                (0..self.dim).for_each(|i| all[self.dim * spline + i] += sum[i]);
            }
        }
        all
    }

    /// Hands each node the displacement that some coefficients give it.
    pub fn prolong(&self, coefficients: &[f64], mut take: impl FnMut(usize, DVec3)) {
        for element in &self.elements {
            let own: Vec<DVec3> =
                element.splines.iter().map(|&spline| self.vector(coefficients, spline)).collect();
            for &line in &element.lines {
                let mut along = [DVec3::ZERO; 3];
                for (own, factor) in own.chunks(3).zip(self.across(line)) {
                    (0..3).for_each(|k| along[k] += own[k] * factor);
                }
                for (node, values) in line.nodes().zip(&self.values[line.start[0].into()..]) {
                    take(node, along[0] * values[0] + along[1] * values[1] + along[2] * values[2]);
                }
            }
        }
    }

    /// One of some vectors whose components stand side by side.
    pub fn vector<T: Copy + Into<f64>>(&self, all: &[T], number: usize) -> DVec3 {
        DVec3::from_array(std::array::from_fn(|i| {
            if i < self.dim { all[self.dim * number + i].into() } else { 0.0 }
        }))
    }
}
