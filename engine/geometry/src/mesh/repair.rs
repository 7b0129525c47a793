//! From loose triangles to closed shells. Only the parity of edges counts, so winding does not.

use glam::{DVec3, I64Vec3};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Soup, Triangle};
use crate::{Bounds, ShapeError};

/// Open edges are joined to vertices within this share of the mesh's size.
const WELD: f64 = 1e-5;

/// Holes are bridged up to this share of their shell's area. Beyond it the shell is a sheet.
const LARGEST_HOLE: f64 = 0.25;

/// A sheet is dropped up to this share of the whole area, and refused beyond it.
const LARGEST_SCRAP: f64 = 0.01;

type Edge = [u32; 2];

/// Each edge with the number of its triangle, sorted by edge.
pub(super) fn edges(triangles: &[Triangle]) -> Vec<(Edge, u32)> {
    let of = |(triangle, k): (&Triangle, u32)| {
        let [a, b, c] = triangle.corners;
        [[a, b], [b, c], [c, a]].map(|[p, q]| ([p.min(q), p.max(q)], k))
    };
    let mut all: Vec<(Edge, u32)> = triangles.iter().zip(0..).flat_map(of).collect();
    all.par_sort_unstable();
    all
}

fn open_edges(triangles: &[Triangle]) -> Vec<Edge> {
    edges(triangles)
        .chunk_by(|a, b| a.0 == b.0)
        .filter(|uses| uses.len() % 2 == 1)
        .map(|uses| uses[0].0)
        .collect()
}

/// The sets of triangles that are joined by edges with a number of uses that `joins`.
fn components(triangles: &[Triangle], joins: impl Fn(usize) -> bool) -> Vec<Vec<Triangle>> {
    let mut sets = crate::pieces::DisjointSets::new(triangles.len());
    for uses in edges(triangles).chunk_by(|a, b| a.0 == b.0).filter(|uses| joins(uses.len())) {
        uses.iter().for_each(|other| sets.join(uses[0].1, other.1));
    }
    let mut sorted: Vec<(u32, Triangle)> =
        (0..).zip(triangles).map(|(k, &triangle)| (sets.root(k), triangle)).collect();
    sorted.sort_by_key(|entry| entry.0);
    sorted
        .chunk_by(|a, b| a.0 == b.0)
        .map(|set| set.iter().map(|entry| entry.1).collect())
        .collect()
}

fn renumber(triangles: &mut Vec<Triangle>, new: impl Fn(u32) -> u32) {
    triangles.iter_mut().for_each(|triangle| triangle.corners = triangle.corners.map(&new));
    triangles.retain(|&Triangle { corners: [a, b, c], .. }| a != b && b != c && c != a);
}

/// Closed shells, with the object that each belongs to.
pub(super) struct Shells {
    pub closed: Vec<(u32, Vec<Triangle>)>,
    pub warnings: Vec<String>,
}

impl Soup {
    fn area(&self, triangles: &[Triangle]) -> f64 {
        triangles.iter().map(|triangle| 0.5 * self.normal(triangle).length()).sum()
    }

    /// Whether a closed shell's triangles face outwards, if they all agree.
    pub(super) fn faces_outwards(&self, shell: &[Triangle]) -> Option<bool> {
        let mut seen = FxHashSet::default();
        let directed = |&Triangle { corners: [a, b, c], .. }: &Triangle| [[a, b], [b, c], [c, a]];
        let apex = self.corners(shell.first()?)[0];
        let cone =
            |triangle: &Triangle| self.normal(triangle).dot(self.corners(triangle)[0] - apex);
        let agree = shell.iter().flat_map(directed).all(|edge| seen.insert(edge));
        agree.then(|| shell.iter().map(cone).sum::<f64>() > 0.0)
    }

    /// Sorts the triangles into closed shells. `file` names them in warnings and errors.
    pub(super) fn shells(&mut self, file: &str) -> Result<Shells, ShapeError> {
        let mut first = FxHashMap::default();
        let same = |(point, k): (&DVec3, u32)| {
            *first.entry((*point + 0.0).to_array().map(f64::to_bits)).or_insert(k)
        };
        let merged: Vec<u32> = self.points.iter().zip(0..).map(same).collect();
        let mut triangles = std::mem::take(&mut self.triangles);
        renumber(&mut triangles, |corner| merged[corner as usize]);
        let whole = self.area(&triangles);

        let object = |triangle: &Triangle| self.labels[triangle.label as usize].object;
        triangles.sort_by_key(object);
        let (mut closed, mut loose) = (Vec::new(), Vec::new());
        for part in triangles
            .chunk_by(|a, b| object(a) == object(b))
            .flat_map(|object| components(object, |uses| uses == 2))
        {
            if open_edges(&part).is_empty() {
                closed.push((object(&part[0]), part))
            } else {
                loose.extend(part)
            }
        }
        // What is open is mended across objects, since some files have one for each face of a part.
        self.weld(&mut loose);
        let (mut holes, mut scraps) = (Vec::new(), Vec::new());
        for mut part in components(&loose, |_| true) {
            let (area, bridges) = (self.area(&part), self.bridges(&part));
            let gaps: Vec<(f64, DVec3)> =
                bridges.iter().map(|fan| (self.area(fan), self.corners(&fan[0])[0])).collect();
            let widest =
                gaps.iter().copied().max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
            if gaps.iter().map(|gap| gap.0).sum::<f64>() <= LARGEST_HOLE * area {
                holes.extend(gaps.into_iter().filter(|gap| gap.0 > 1e-7 * area));
                part.extend(bridges.concat());
                closed.push((self.labels[part[0].label as usize].object, part));
            } else if area <= LARGEST_SCRAP * whole {
                scraps.push((area, widest.1));
            } else {
                let message = format!(
                    "{file} has no inside: a surface of area {area:.3e} has an opening of area {:.3e} around {:.4}",
                    widest.0, widest.1
                );
                return Err(ShapeError::invalid(
                    "path",
                    message,
                    "close the surface, or give a sheet a thickness",
                ));
            }
        }
        let report = |found: Vec<(f64, DVec3)>, what: &str| {
            let (area, place) = found.iter().copied().max_by(|a, b| a.0.total_cmp(&b.0))?;
            Some(format!(
                "{file}: {} {what}; the largest has an area of {area:.3e}, around {place:.4}",
                found.len()
            ))
        };
        let warnings = [
            report(holes, "hole(s) were bridged"),
            report(scraps, "open scrap(s) of surface were dropped"),
        ];
        Ok(Shells { closed, warnings: warnings.into_iter().flatten().collect() })
    }

    /// Merges the ends of open edges that nearly meet, and drops triangles that are given twice.
    fn weld(&self, triangles: &mut Vec<Triangle>) {
        let tolerance = WELD * Bounds::around(self.points.iter().copied()).size().length();
        let cell = |x: DVec3| (x / (2.0 * tolerance)).floor().as_i64vec3();
        let (mut kept, mut moved) =
            (FxHashMap::<I64Vec3, Vec<u32>>::default(), FxHashMap::default());
        for vertex in open_edges(triangles).concat() {
            let x = self.points[vertex as usize];
            let around = (0..8).map(|k| {
                cell(
                    x + tolerance
                        * (2.0 * DVec3::from([1, 2, 4].map(|bit| f64::from(k & bit != 0))) - 1.0),
                )
            });
            let near = around
                .filter_map(|cell| kept.get(&cell))
                .flatten()
                .find(|&&other| self.points[other as usize].distance(x) <= tolerance);
            match near.copied() {
                Some(other) => _ = moved.entry(vertex).or_insert(other),
                None => kept.entry(cell(x)).or_default().push(vertex),
            }
        }
        renumber(triangles, |corner| moved.get(&corner).copied().unwrap_or(corner));
        // Solids that touch share a face, which must cancel. Its copies have opposite windings, or else
        // dropping one would open the surface.
        let (mut seen, mut single) = (FxHashSet::default(), triangles.clone());
        single.retain(|&Triangle { corners: [a, b, c], .. }| {
            seen.insert([a, b, c].min([b, c, a]).min([c, a, b]))
        });
        if open_edges(&single).len() <= open_edges(triangles).len() {
            *triangles = single;
        }
    }

    /// A fan of triangles for each loop of open edges.
    fn bridges(&mut self, triangles: &[Triangle]) -> Vec<Vec<Triangle>> {
        let (open, mut around) = (open_edges(triangles), FxHashMap::<u32, Vec<usize>>::default());
        for (k, edge) in open.iter().enumerate() {
            edge.iter().for_each(|&end| around.entry(end).or_default().push(k));
        }
        let (mut used, mut fans) = (vec![false; open.len()], Vec::new());
        for start in 0..open.len() {
            // Every vertex has an even number of open edges, so a walk ends where it began.
            let (mut at, mut rim) = (open[start][0], Vec::new());
            while let Some(k) = around
                .get_mut(&at)
                .and_then(|edges| std::iter::from_fn(|| edges.pop()).find(|&k| !used[k]))
            {
                used[k] = true;
                rim.push(open[k]);
                at = open[k][usize::from(open[k][0] == at)];
            }
            if !rim.is_empty() {
                let middle =
                    rim.as_flattened().iter().map(|&end| self.points[end as usize]).sum::<DVec3>()
                        / (2 * rim.len()) as f64;
                self.points.push(middle);
                let (hub, label) = (self.points.len() as u32 - 1, triangles[0].label);
                fans.push(
                    rim.into_iter()
                        .map(|[a, b]| Triangle { corners: [hub, a, b], label })
                        .collect(),
                );
            }
        }
        fans
    }
}
