//! Which splines meet, and the order in which they are eliminated.

use faer::Side;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMat;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::linalg::{SupernodalThreshold, SymbolicSupernodalParams, amd};
use glam::DVec3;

use super::ordering::nested_dissection;
use crate::parallel;

/// The splines from which two threads try the two orders.
const WORTH_SHARING: usize = 500;

/// Which splines meet. They stand in the order of elimination, so that factoring needs no permuted copy.
#[derive(Debug)]
pub(crate) struct Graph {
    /// The place of each spline in that order.
    pub(super) places: Vec<u32>,
    /// For each place, those that it meets, in order.
    pub(super) neighbours: Vec<Vec<u32>>,
    /// About the multiplications and the entries of the factor, for blocks of one entry.
    pub cost: [f64; 2],
}

/// Columns of the factor that have the same rows.
pub(super) struct Supernode {
    pub columns: std::ops::Range<u32>,
    /// The rows after those.
    pub below: Vec<u32>,
}

/// A square pattern from the sorted rows of each column.
fn compress<Rows: Iterator<Item = u32>>(
    columns: impl Iterator<Item = Rows>,
) -> SymbolicSparseColMat<u32> {
    let (mut starts, mut rows) = (vec![0], Vec::new());
    for column in columns {
        rows.extend(column);
        starts.push(rows.len() as u32);
    }
    SymbolicSparseColMat::new_checked(starts.len() - 1, starts.len() - 1, starts, None, rows)
}

/// For each place of an order, the places of the splines that it meets. Meeting is mutual, so they come in order with no sort.
fn renumbered(near: impl AsRef<[Vec<u32>]>, order: &[u32], places: &[u32]) -> Vec<Vec<u32>> {
    let own = |spline: u32| &near.as_ref()[spline as usize];
    let mut all: Vec<Vec<u32>> =
        order.iter().map(|&it| Vec::with_capacity(own(it).len())).collect();
    for (&spline, place) in order.iter().zip(0..) {
        own(spline).iter().for_each(|&it| all[places[it as usize] as usize].push(place));
    }
    all
}

/// The splines in that order, from those that each meets. `None` if the memory runs out.
fn minimum_degree(near: &[Vec<u32>]) -> Option<Vec<u32>> {
    let whole = compress(near.iter().map(|own| own.iter().copied()));
    let (mut order, mut places) = (vec![0; near.len()], vec![0; near.len()]);
    let mut scratch = MemBuffer::new(amd::order_scratch::<u32>(near.len(), whole.compute_nnz()));
    amd::order(
        &mut order,
        &mut places,
        whole.as_ref(),
        Default::default(),
        MemStack::new(&mut scratch),
    )
    .ok()?;
    Some(order)
}

impl Graph {
    /// Joins the splines of each clique. Each has a point. `None` if the memory runs out.
    pub fn new(points: &[DVec3], cliques: &[Vec<u32>]) -> Option<Graph> {
        let count = points.len();
        let mut cliques_of = vec![Vec::new(); count];
        for clique in cliques {
            clique.iter().for_each(|&spline| cliques_of[spline as usize].push(clique));
        }
        let mut seen = vec![u32::MAX; count];
        let near = |(own, spline): (Vec<&Vec<u32>>, u32)| {
            let all = own.into_iter().flatten().copied().chain([spline]);
            all.filter(|&it| std::mem::replace(&mut seen[it as usize], spline) != spline).collect()
        };
        let (near, order): (Vec<Vec<u32>>, _) =
            (cliques_of.into_iter().zip(0..).map(near).collect(), Vec::from_iter(0..count as u32));
        Graph::of_neighbours(renumbered(near, &order, &order), points)
    }

    /// Some graphs one after the other, with further cliques.
    pub fn joined(parts: &[&Graph], points: &[DVec3], cliques: &[Vec<u32>]) -> Option<Graph> {
        let mut near: Vec<Vec<u32>> = Vec::new();
        for Graph { places, neighbours, .. } in parts {
            let mut splines = vec![0; places.len()];
            (near.len() as u32..).zip(places).for_each(|(k, &place)| splines[place as usize] = k);
            let own = |&place: &u32| {
                neighbours[place as usize].iter().map(|&it| splines[it as usize]).collect()
            };
            near.extend(places.iter().map(own));
        }
        for clique in cliques {
            clique.iter().for_each(|&spline| near[spline as usize].extend(clique));
        }
        for own in &mut near {
            own.sort_unstable();
            own.dedup();
        }
        Graph::of_neighbours(near, points)
    }

    fn of_neighbours(near: Vec<Vec<u32>>, points: &[DVec3]) -> Option<Graph> {
        // Minimum degree suits a web of thin walls, and nested dissection a bulky body.
        let orders: [&(dyn Fn() -> Option<Vec<u32>> + Sync); 2] =
            [&|| minimum_degree(&near), &|| Some(nested_dissection(&near, points))];
        let least = if points.len() < WORTH_SHARING { orders.len() } else { 1 };
        let graphs = parallel::map(&orders, least, |(), order| Graph::ordered(&near, &order()?));
        graphs
            .into_iter()
            .collect::<Option<Vec<_>>>()?
            .into_iter()
            .min_by(|a, b| a.cost[0].total_cmp(&b.cost[0]))
    }

    fn ordered(near: &[Vec<u32>], order: &[u32]) -> Option<Graph> {
        let mut places = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&spline, place)| places[spline as usize] = place);
        let neighbours = renumbered(near, order, &places);
        let mut graph = Graph { places, neighbours, cost: [0.0; 2] };
        for Supernode { columns, below } in graph.supernodes(Default::default())? {
            let heights = below.len()..below.len() + columns.len();
            graph.cost[1] += (columns.len() * heights.end) as f64;
            graph.cost[0] += heights.map(|height| 0.5 * (height as f64).powi(2)).sum::<f64>();
        }
        Some(graph)
    }

    /// The structure of the factor. `None` if the memory runs out.
    pub(super) fn supernodes(
        &self,
        relaxation: SymbolicSupernodalParams<'_>,
    ) -> Option<Vec<Supernode>> {
        let upper = self
            .neighbours
            .iter()
            .zip(0..)
            .map(|(own, place)| own[..own.partition_point(|&it| it <= place)].iter().copied());
        let settings = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SUPERNODAL,
            supernodal_params: relaxation,
            ..Default::default()
        };
        let factor = factorize_symbolic_cholesky(
            compress(upper).as_ref(),
            Side::Upper,
            SymmetricOrdering::Identity,
            settings,
        )
        .ok()?;
        let SymbolicCholeskyRaw::Supernodal(factor) = factor.raw() else { return None };
        let supernode = |k: usize| Supernode {
            columns: factor.supernode_begin()[k]..factor.supernode_end()[k],
            below: factor.supernode(k).pattern().to_vec(),
        };
        Some((0..factor.n_supernodes()).map(supernode).collect())
    }
}
