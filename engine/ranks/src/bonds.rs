//! Where the populations of the whole body lie on the ranks. A bond between two ranks lies on both.

use piola_compute::backend::{Layout, Slot, slot};
use piola_geometry::{Direction, LANES, NO_CHUNK, Node};

use crate::client::Home;
use crate::domain::Placement;
use crate::protocol::Tables;

/// For each entry, the chunk whose low bonds it holds.
pub(crate) fn chunks_above(layout: &Layout) -> Vec<u32> {
    let mut above = vec![NO_CHUNK; layout.entries];
    for (below, chunk) in layout.below.iter().zip(0..) {
        below[..layout.lattice.dim()].iter().for_each(|&entry| above[entry as usize] = chunk);
    }
    above
}

/// The node that leaves a population in a slot of the whole body, and the direction of that.
pub(crate) fn end_of(slot: Slot, layout: &Layout, above: &[u32]) -> Option<(Node, Direction)> {
    let lattice = &*layout.lattice;
    let (entry, lane, is_high) =
        (slot as usize / 2 / LANES, slot as usize / 2 % LANES, slot.is_multiple_of(2));
    let (axis, chunk) = (entry / layout.stride, entry % layout.stride);
    let is_of_chunk = axis < lattice.dim() && chunk < lattice.chunks().len();
    let (node, axis) = if is_high {
        is_of_chunk.then_some((chunk * LANES + lane, axis))?
    } else if is_of_chunk && axis == lattice.lane_axis() && lane + 1 < LANES {
        (chunk * LANES + lane + 1, axis)
    } else {
        let upper = above[entry] as usize;
        let axis = layout.below.get(upper)?.iter().position(|&it| it as usize == entry)?;
        match axis == lattice.lane_axis() {
            true => (lane + 1 == LANES).then_some((upper * LANES, axis))?,
            false => (upper * LANES + lane, axis),
        }
    };
    lattice.is_inside(node as Node).then_some((node as Node, Direction::new(axis, is_high)))
}

/// The layouts of the ranks.
pub(crate) struct Bonds {
    pub tables: Vec<Tables>,
    pub above: Vec<u32>,
}

impl Bonds {
    /// The element of a law on a node's rank that is this `side` of the node's bond.
    fn element(
        &self,
        (node, way): (Node, Direction),
        side: usize,
        nodes: &Placement,
        lane_axis: usize,
    ) -> Home {
        let (rank, own) = nodes.home(node);
        let Tables { below, stride, entries } = &self.tables[rank];
        (rank, (side * entries * LANES) as u32 + slot(own, way, lane_axis, *stride, below) / 2)
    }

    /// Where an element of a law of the whole body lies: on the rank of either node of its bond.
    pub fn homes(
        &self,
        element: usize,
        layout: &Layout,
        nodes: &Placement,
    ) -> impl Iterator<Item = Home> + use<> {
        let (side, bond) = (element / (layout.entries * LANES), element % (layout.entries * LANES));
        let home = |end: u32| {
            let end = end_of(2 * bond as u32 + end, layout, &self.above)?;
            Some(self.element(end, side, nodes, layout.lattice.lane_axis()))
        };
        let [low, high] = [0, 1].map(home);
        low.into_iter().chain(high.filter(|_| high != low))
    }

    /// For each population that a collision of this parity sends to another rank, where it lies on both.
    pub fn crossings(&self, parity: bool, layout: &Layout, nodes: &Placement) -> Vec<(Home, Home)> {
        let (lattice, mut all) = (&*layout.lattice, Vec::new());
        let rank = |chunk: u32| nodes.home(chunk * LANES as u32).0;
        for (chunk, number) in lattice.chunks().iter().zip(0..) {
            for way in Direction::all(lattice.dim()) {
                let next = chunk.neighbours[way.index()];
                if next == NO_CHUNK || rank(next) == rank(number) {
                    continue;
                }
                let own = (0..LANES as u32).map(|lane| number * LANES as u32 + lane);
                for node in own.filter(|&node| lattice.is_inside(node)) {
                    if let Some(other) =
                        lattice.neighbour(node, way).filter(|it| it / LANES as u32 != number)
                    {
                        let side = usize::from(parity == (way.sign() > 0));
                        let [from, to] = [(node, way), (other, way.opposite())]
                            .map(|end| self.element(end, side, nodes, lattice.lane_axis()));
                        all.push((from, to));
                    }
                }
            }
        }
        all
    }
}
