//! The stiffness of the splines, integrated over the cells one coordinate at a time.

use glam::{DMat3, DVec3};
use piola_core::prelude::*;
use rayon::prelude::*;

use crate::samples::{Samples, blocks_of, in_triangle};
use crate::space::{Element, Space, digits, splines_at};
use crate::sparse::{Pattern, Symmetric};

/// The springs that stand for a support, beside a cell of the body.
const SUPPORT: f64 = 3.0;

/// The integrals of the products of two of three splines, where the first or the second, or both,
/// may be differentiated.
type Products = [[[f64; 9]; 2]; 2];

/// A cut point that has a support.
#[derive(Debug)]
pub(crate) struct Spring {
    /// In cells from the corner of its node's box.
    point: DVec3,
    stiffness: DMat3,
}

/// The springs of each element.
pub(crate) fn springs(
    space: &Space,
    supports: &[(usize, DMat3)],
    mesh: &Discretization,
) -> Vec<Vec<Spring>> {
    let mut supported = Vec::new();
    for &(element, directions) in supports {
        let link = mesh.link(element);
        let area = link.cut.normal.dot(link.direction.vector()).abs();
        let offset =
            DVec3::from_array(space.axes.map(|axis| link.direction.vector()[axis] * link.fraction));
        supported.push((link.node as usize, offset, directions * (SUPPORT * area)));
    }
    supported.sort_by_key(|link| link.0);
    let of_element = |element: &Element| {
        let mut all = Vec::new();
        for line in &element.lines {
            let [first, end] = [line.nodes().start, line.nodes().end]
                .map(|node| supported.partition_point(|link| link.0 < node));
            let start = DVec3::from_array(line.start.map(f64::from)) + 0.5;
            all.extend(supported[first..end].iter().map(|&(node, offset, stiffness)| Spring {
                point: start + DVec3::X * (node - line.nodes().start) as f64 + offset,
                stiffness,
            }));
        }
        all
    };
    space.elements.iter().map(of_element).collect()
}

/// Those over one cell, by Gauss's rule.
fn products(cell: usize, width: usize) -> Products {
    let points = [(-1.0, 5.0), (0.0, 8.0), (1.0, 5.0)].map(|(side, weight)| {
        (splines_at(cell as f64 + 0.5 + side * 0.15f64.sqrt(), width), weight / 18.0)
    });
    [0, 1].map(|a| {
        [0, 1].map(|b| {
            std::array::from_fn(|k| {
                points.iter().map(|(at, weight)| weight * at[a][k / 3] * at[b][k % 3]).sum()
            })
        })
    })
}

/// Adds the integral along one coordinate. `from` has a block for each pair of `kinds` of derivative:
/// first that along this coordinate, then the later ones and, unless this is the first, one that
/// is taken already. In `to` each block has grown by a pair of splines.
fn integrate(from: &[f64], kinds: [usize; 2], products: &Products, to: &mut [f64]) {
    let [before, after] = kinds;
    let next = |kind: usize| if kind == 0 { after - 1 } else { kind - 1 };
    let length = from.len() / (before * before);
    for (k, block) in from.chunks_exact(length).enumerate() {
        let (a, b) = (k / before, k % before);
        let targets = to[(next(a) * after + next(b)) * 9 * length..].chunks_exact_mut(length);
        for (target, &factor) in targets.zip(&products[usize::from(a == 0)][usize::from(b == 0)]) {
            target.iter_mut().zip(block).for_each(|(sum, value)| *sum += factor * value);
        }
    }
}

struct Assembly<'a> {
    space: &'a Space,
    samples: &'a Samples,
    tangents: &'a [f64],
    products: Vec<Products>,
    /// Where each entry of the blocks for the pairs of coordinates lies in a sample.
    entries: Vec<usize>,
}

impl Assembly<'_> {
    /// A block of components for each pair of splines, with the pairs along the first axis running fastest.
    fn of_element(&self, number: usize) -> Vec<f64> {
        let (Assembly { space, samples, .. }, dim) = (self, self.space.dim);
        let (square, numbers) = (dim * dim, in_triangle(dim * dim, 0));
        let mut tangent = vec![0.0; square * square];
        let [mut line_sum, mut plane_sum, mut whole] =
            [square * 9, (dim - 1) * (dim - 1) * 81, 729 * (dim - 2)]
                .map(|blocks| vec![0.0; blocks * square]);
        for plane in space.elements[number].lines.chunk_by(|a, b| a.start[2] == b.start[2]) {
            plane_sum.fill(0.0);
            for &line in plane {
                line_sum.fill(0.0);
                let (mut along, mut cells) = (
                    Products::default(),
                    line.nodes()
                        .zip(blocks_of(line, &samples.block_at))
                        .zip(&self.products[line.start[0].into()..])
                        .peekable(),
                );
                while let Some(((node, block), products)) = cells.next() {
                    let sums = along.as_flattened_mut().as_flattened_mut().iter_mut();
                    sums.zip(products.as_flattened().as_flattened()).for_each(|(sum, product)| {
                        *sum += product * f64::from(samples.volumes[node])
                    });
                    if cells.peek().is_none_or(|next| next.0.1 != block) {
                        let sample =
                            &self.tangents[samples.of_block[number][block] as usize * numbers..];
                        tangent
                            .iter_mut()
                            .zip(&self.entries)
                            .for_each(|(value, &entry)| *value = sample[entry]);
                        integrate(&tangent, [dim, dim], &std::mem::take(&mut along), &mut line_sum);
                    }
                }
                integrate(
                    &line_sum,
                    [dim, dim - 1],
                    &self.products[usize::from(line.start[1])],
                    &mut plane_sum,
                );
            }
            if dim == 3 {
                integrate(
                    &plane_sum,
                    [2, 1],
                    &self.products[usize::from(plane[0].start[2])],
                    &mut whole,
                );
            }
        }
        if dim == 3 { whole } else { plane_sum }
    }

    fn add_springs(&self, springs: &[Spring], pairs: &[[usize; 2]], blocks: &mut [f64]) {
        let Space { dim, width, .. } = *self.space;
        for Spring { point, stiffness } in springs {
            let along = point.to_array().map(|x| splines_at(x, width)[0]);
            let values: [f64; 27] = std::array::from_fn(|spline| {
                (0..dim).map(|k| along[k][digits(spline)[k]]).product()
            });
            let stiffness: Vec<f64> =
                (0..dim * dim).map(|k| stiffness.col(k % dim)[k / dim]).collect();
            for (block, &[m, n]) in blocks.chunks_exact_mut(dim * dim).zip(pairs) {
                block
                    .iter_mut()
                    .zip(&stiffness)
                    .for_each(|(sum, entry)| *sum += values[m] * values[n] * entry);
            }
        }
    }
}

/// The stiffness for the `tangents` of the samples.
pub(crate) fn assemble(
    pattern: &std::sync::Arc<Pattern>,
    space: &Space,
    samples: &Samples,
    tangents: &[f64],
    springs: &[Vec<Spring>],
) -> Symmetric {
    let (dim, square) = (space.dim, space.dim * space.dim);
    let entry = |k: usize| {
        let (coordinates, components) = (k / square, k % square);
        in_triangle(
            coordinates / dim * dim + components / dim,
            coordinates % dim * dim + components % dim,
        )
    };
    let products = (0..space.width).map(|cell| products(cell, space.width)).collect();
    let assembly = Assembly {
        space,
        samples,
        tangents,
        products,
        entries: (0..square * square).map(entry).collect(),
    };
    let pair = |k: usize| {
        [3, 1].map(|step| k / step % 3 + 3 * (k / 9 / step % 3) + 9 * (k / 81 / step % 3))
    };
    let pairs: Vec<[usize; 2]> = (0..9usize.pow(dim as u32)).map(pair).collect();
    let mut matrix = Symmetric::zeros(pattern);
    let numbers: Vec<usize> = (0..space.elements.len()).collect();
    // A few at a time, since together they would take many times the memory of the matrix.
    for few in numbers.chunks(32) {
        let of_element = |&number: &usize| {
            let mut blocks = assembly.of_element(number);
            assembly.add_springs(&springs[number], &pairs, &mut blocks);
            blocks
        };
        let parts: Vec<_> =
            few.par_iter().with_min_len(if dim == 2 { 32 } else { 2 }).map(of_element).collect();
        for (&number, blocks) in few.iter().zip(parts) {
            for (block, pair) in blocks.chunks_exact(square).zip(&pairs) {
                matrix.add_block(pair.map(|spline| space.elements[number].splines[spline]), block);
            }
        }
    }
    matrix
}
