//! Distances from boundaries, spread through the body from their links.

use std::collections::VecDeque;

use piola_geometry::Direction;

use crate::Discretization;

impl Discretization {
    /// For each place in storage, the distance in cells to any of these boundaries. It is infinite
    /// in a piece that has none of them.
    pub fn distances(&self, boundaries: u64) -> Vec<f32> {
        let lattice = &*self.lattice;
        let mut distances = vec![f32::INFINITY; lattice.capacity()];
        let mut offers: VecDeque<(u32, u32)> =
            self.links_of(boundaries).map(|k| (self.link(k).node, k as u32)).collect();
        let measure = |node: u32, link: u32| {
            (lattice.position(node).distance(self.link(link as usize).cut.point) / self.spacing())
                as f32
        };
        let mut offer = |node: u32, link: u32| {
            let distance = measure(node, link);
            let nearer = distance < 0.999 * distances[node as usize];
            if nearer {
                distances[node as usize] = distance;
            }
            nearer
        };
        offers.retain(|&(node, link)| offer(node, link));
        while let Some((node, link)) = offers.pop_front() {
            offers.extend(
                Direction::all(self.dim())
                    .filter_map(|way| lattice.across(node, way))
                    .filter(|&next| offer(next, link))
                    .map(|next| (next, link)),
            );
        }
        distances
    }
}
