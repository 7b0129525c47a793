//! The splines that come nearest to values at the nodes, by least squares.

use glam::DVec3;
use piola_geometry::Node;

use super::blocks::Blocks;
use super::homes::Homes;
use crate::basis;
use crate::element_matrix::ElementMatrix;
use crate::model::SplineModel;
use crate::nodes::Members;
use crate::parallel;
use crate::problem::ROWS;
use crate::sparse::{Factor, Pattern, Symmetric};
use crate::vectors::add;

/// What a fit pays for curvature, in cells. It decides the splines that reach no node.
const SMOOTHNESS: f64 = 1e-2;
const RIDGE: f64 = 1e-10;
/// The weight of a node that an interface crosses. The lattice blurs the kink there.
const MIXED_WEIGHT: f64 = 0.02;

/// The factor of the normal equations.
pub(super) struct Fit(Factor);

fn weight(node: Node, mixed: &[Node]) -> f64 {
    if mixed.binary_search(&node).is_ok() { MIXED_WEIGHT } else { 1.0 }
}

fn of_leaf(all: &[(usize, Vec<u32>)], leaf: usize) -> &[u32] {
    all.binary_search_by_key(&leaf, |it| it.0).map_or(&[], |k| &all[k].1)
}

/// For each spline of a leaf, the weighted sum of it times the values of some nodes.
pub(super) fn moments(
    model: &SplineModel,
    (leaf, nodes): &Members,
    values: impl Iterator<Item = DVec3>,
    mixed: &[Node],
) -> Vec<[f64; ROWS]> {
    let (element, grid) = (&model.system.space.elements[*leaf], &model.system.space.grid);
    let mut sums = vec![[0.0; ROWS]; basis::count(grid.dim)];
    for (&node, value) in nodes.iter().zip(values) {
        let value = (value * weight(node, mixed)).extend(0.0).to_array();
        let splines = basis::values(element.within(model.point(node), grid), grid.dim);
        sums.iter_mut().zip(splines).for_each(|(sum, spline)| add(sum, spline, &value));
    }
    sums
}

impl Fit {
    /// `None` if the memory runs out.
    pub fn new(model: &SplineModel, homes: &Homes, blocks: Option<&Blocks>) -> Option<Fit> {
        let (system, space, mixed) =
            (&*model.system, &model.system.space, model.parts.mixed_nodes());
        let (grid, count) = (&space.grid, basis::count(space.grid.dim));
        let mut matrix = Symmetric::zeros(&Pattern::new(&system.graph, 1)?);
        let part = |own: &mut ElementMatrix, leaf: usize, matrix: &Symmetric| {
            let element = &space.elements[leaf];
            let stiffness = SMOOTHNESS * grid.side(element.level).powi(grid.dim as i32 - 4);
            own.reset(count, 1);
            own.add_to_row(0, stiffness, &system.curvatures, count);
            let listed = of_leaf(&homes.listed, leaf).iter();
            let listed = listed.map(|&node| (model.point(node), weight(node, &mixed)));
            let cells = blocks.into_iter().flat_map(|blocks| {
                of_leaf(&homes.of_blocks, leaf)
                    .iter()
                    .flat_map(|&block| blocks.cells(block, u64::MAX))
            });
            let mut splines = Vec::new();
            for (point, weight) in listed.chain(cells.map(|cell| (grid.node(cell), 1.0))) {
                splines.clear();
                splines.extend(basis::values(element.within(point, grid), grid.dim));
                for (line, value) in own.columns(0, 0).zip(&splines) {
                    add(line, weight * value, &splines);
                }
            }
            own.blocks([(space.extraction(leaf), 0)].into_iter(), matrix)
        };
        for few in space.leaves.chunks(1024) {
            let parts = parallel::map(few, 16, |own, &leaf| part(own, leaf, &matrix));
            matrix.add(&parts, 1.0);
        }
        (0..system.splines()).for_each(|k| *matrix.diagonal(k) += RIDGE);
        matrix.factor().map(Fit)
    }

    /// The unknowns of the function whose [`moments`] on each leaf are these.
    pub fn solve(
        &self,
        model: &SplineModel,
        moments: impl Iterator<Item = (usize, Vec<[f64; ROWS]>)>,
    ) -> Vec<f64> {
        let (space, rows, mut all) =
            (&model.system.space, model.system.rows, vec![0.0; model.size()]);
        moments.for_each(|(leaf, sums)| space.extraction(leaf).scatter(&sums, &mut all, rows));
        let component = |row: usize| all[row..].iter().step_by(rows).copied().collect();
        let mut components: Vec<Vec<f64>> = (0..space.grid.dim).map(component).collect();
        self.0.solve_all(&mut components);
        for (row, own) in components.into_iter().enumerate() {
            all[row..].iter_mut().step_by(rows).zip(own).for_each(|(to, value)| *to = value);
        }
        all
    }
}
