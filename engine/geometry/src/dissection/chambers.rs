//! The convex sets into which some cuts divide a cube, with their moments and their facets.

use glam::{DVec3, IVec3};
use smallvec::{SmallVec, smallvec};

use super::cut::corner;
use super::simplex::{self, List, MOST_CUTS, Simplex};
use crate::moments::Simplices;

/// Less than this share of a cube is round-off.
const NOTHING: f64 = 1e-12;

pub(super) type Vertex = simplex::Vertex<MOST_CUTS>;

/// Facets that lie on one cut.
#[derive(Clone, Copy)]
pub(super) struct Heap {
    pub sums: Simplices,
    /// The size and the middle of the largest.
    pub witness: (f64, Vertex),
    /// The sum of their outward area vectors.
    pub area: DVec3,
}

/// The convex set in which each cut has one sign.
pub(super) struct Chamber {
    pub signs: u32,
    pub label: Option<usize>,
    /// This and what follows are worked out only where there is matter.
    pub volume: Simplices,
    /// Its facets on each cut.
    pub facets: SmallVec<[Heap; 1]>,
    /// For each side of the cube that it reaches, the cuts that lie in that side.
    pub sides: [Option<u32>; 6],
}

/// Where a vertex lies: one bit for each cut that it is above, one for each that it is on, and one for each side of the cube.
#[derive(Clone, Copy)]
struct Marks {
    above: u32,
    cuts: u32,
    sides: u32,
}

/// A cube in simplices of `V` vertices that up to `N` cuts do not cross.
struct Divided<const V: usize, const N: usize> {
    vertices: List<simplex::Vertex<N>>,
    marks: List<Marks>,
}

fn bits(all: impl Iterator<Item = bool>) -> u32 {
    all.zip(0..).map(|(is_set, k)| u32::from(is_set) << k).sum()
}

fn ones(mut bits: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

/// Those of a cube, from the distances of its corners from each cut. `label` gets a point within each.
pub(super) fn chambers(
    distances: &[[f64; 8]],
    (place, side, dim): (IVec3, f64, usize),
    label: &dyn Fn(&Vertex) -> Option<usize>,
) -> Vec<Chamber> {
    let find = match (dim, distances.len()) {
        (2, 1) => Divided::<3, 1>::chambers,
        (2, _) => Divided::<3, MOST_CUTS>::chambers,
        (_, 1) => Divided::<4, 1>::chambers,
        _ => Divided::<4, MOST_CUTS>::chambers,
    };
    find(distances, place, side, label)
}

impl<const V: usize, const N: usize> Divided<V, N> {
    fn new(distances: &[[f64; 8]], place: IVec3, side: f64) -> (Self, List<Simplex>) {
        let (dim, low) = (V - 1, place.as_dvec3() * side);
        let (mut vertices, mut simplices) = (List::new(), List::new());
        vertices.extend((0..1 << dim).map(|bits: usize| simplex::Vertex {
            point: low + side * corner(bits),
            values: std::array::from_fn(|k| distances.get(k).map_or(0.0, |own| own[bits])),
        }));
        simplices.extend(simplex::of_cube(place, dim));
        (0..distances.len())
            .for_each(|cut| simplex::split(&mut simplices, &mut vertices, cut, dim));
        let marks = |simplex::Vertex { point, values }: &simplex::Vertex<N>| Marks {
            above: bits(values[..distances.len()].iter().map(|&it| it > 0.0)),
            cuts: bits(values[..distances.len()].iter().map(|&it| it == 0.0)),
            sides: bits((0..2 * dim).map(|k| point[k / 2] == low[k / 2] + [0.0, side][k % 2])),
        };
        (Divided { marks: vertices.iter().map(marks).collect(), vertices }, simplices)
    }

    fn chambers(
        distances: &[[f64; 8]],
        place: IVec3,
        side: f64,
        label: &dyn Fn(&Vertex) -> Option<usize>,
    ) -> Vec<Chamber> {
        let (cube, simplices) = Self::new(distances, place, side);
        let least = NOTHING * side.powi(V as i32 - 1);
        // Each simplex with its signs and its size, and the largest one of each chamber.
        let (mut all, mut largest) = (List::new(), List::<(u32, f64, &Simplex)>::new());
        for simplex in &simplices {
            let size = Simplices::size_of(&cube.corners(simplex));
            if size >= least {
                let signs =
                    simplex[..V].iter().fold(0, |all, &it| all | cube.marks[it as usize].above);
                all.push((signs, size, simplex));
                match largest.iter_mut().find(|it| it.0 == signs) {
                    Some(known) if size > known.1 => *known = (signs, size, simplex),
                    Some(_) => {}
                    None => largest.push((signs, size, simplex)),
                }
            }
        }
        let chamber = |(signs, _, largest): (u32, f64, &Simplex)| {
            let middle = cube.middle(&largest[..V]);
            let (label, volume) = (label(&middle), Simplices::default());
            let mut chamber =
                Chamber { signs, label, volume, facets: SmallVec::new(), sides: [None; 6] };
            if label.is_some() {
                chamber.facets = smallvec![
                    Heap { sums: volume, witness: (0.0, middle), area: DVec3::ZERO };
                    distances.len()
                ];
                all.iter()
                    .filter(|it| it.0 == signs)
                    .for_each(|it| cube.add(it.2, it.1, &mut chamber));
            }
            chamber
        };
        largest.into_iter().map(chamber).collect()
    }

    #[inline(always)]
    fn corners(&self, simplex: &Simplex) -> [DVec3; V] {
        std::array::from_fn(|k| self.vertices[simplex[k] as usize].point)
    }

    fn middle(&self, simplex: &[u32]) -> Vertex {
        let (mut sum, share) =
            (Vertex { point: DVec3::ZERO, values: [0.0; MOST_CUTS] }, 1.0 / simplex.len() as f64);
        for vertex in simplex.iter().map(|&it| &self.vertices[it as usize]) {
            sum.point += vertex.point;
            sum.values.iter_mut().zip(vertex.values).for_each(|(sum, value)| *sum += value);
        }
        sum.values[..N].iter_mut().for_each(|it| *it *= share);
        Vertex { point: sum.point * share, ..sum }
    }

    /// Gives a chamber a simplex of some size.
    fn add(&self, simplex: &Simplex, size: f64, chamber: &mut Chamber) {
        let (dim, corners) = (V - 1, self.corners(simplex));
        chamber.volume.add(&corners, size);
        for apex in 0..V {
            let facet: [usize; V] = std::array::from_fn(|k| (apex + 1 + k) % V);
            let marks = facet[..dim].iter().map(|&k| self.marks[simplex[k] as usize]);
            let (cuts, sides) =
                marks.fold((u32::MAX, u32::MAX), |all, it| (all.0 & it.cuts, all.1 & it.sides));
            for cut in ones(cuts) {
                let (heap, points) = (&mut chamber.facets[cut], facet.map(|k| corners[k]));
                let across = if dim == 3 { points[2] - points[0] } else { DVec3::Z };
                let area = (points[1] - points[0]).cross(across) / (dim - 1) as f64;
                let size = area.length();
                heap.area += area * area.dot(points[0] - corners[apex]).signum();
                heap.sums.add(&points[..dim], size);
                if size > heap.witness.0 {
                    heap.witness = (size, self.middle(&facet.map(|k| simplex[k])[..dim]));
                }
            }
            ones(sides).for_each(|side| *chamber.sides[side].get_or_insert(cuts) &= cuts);
        }
    }
}
