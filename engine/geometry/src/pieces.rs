//! The connected pieces of a lattice.

use crate::{Direction, Lattice, Node};

/// The sets of nodes that are joined by links.
#[derive(Debug)]
pub struct Pieces {
    /// Empty if there is one piece.
    labels: Vec<u32>,
    sizes: Vec<usize>,
}

impl Pieces {
    /// Finds the pieces, numbered in the order of their first nodes.
    pub fn new(lattice: &Lattice) -> Pieces {
        const UNSEEN: u32 = u32::MAX;
        let mut labels = vec![UNSEEN; lattice.capacity()];
        let (mut sizes, mut queue) = (Vec::new(), std::collections::VecDeque::new());
        for seed in lattice.nodes() {
            if labels[seed as usize] != UNSEEN {
                continue;
            }
            let (label, mut size) = (sizes.len() as u32, 0);
            labels[seed as usize] = label;
            queue.push_back(seed);
            while let Some(node) = queue.pop_front() {
                size += 1;
                for next in
                    Direction::all(lattice.dim()).filter_map(|way| lattice.across(node, way))
                {
                    if std::mem::replace(&mut labels[next as usize], label) == UNSEEN {
                        queue.push_back(next);
                    }
                }
            }
            sizes.push(size);
        }
        Pieces { labels: if sizes.len() > 1 { labels } else { Vec::new() }, sizes }
    }

    /// The number of nodes in each piece.
    pub fn sizes(&self) -> &[usize] {
        &self.sizes
    }

    /// The piece of a node.
    pub fn of(&self, node: Node) -> usize {
        self.labels.get(node as usize).map_or(0, |&label| label as usize)
    }
}

/// Sets of numbers that can be joined. Each is known by its lowest member.
#[doc(hidden)]
pub struct DisjointSets(Vec<u32>);

impl DisjointSets {
    pub fn new(count: usize) -> DisjointSets {
        DisjointSets((0..count as u32).collect())
    }

    pub fn root(&mut self, mut member: u32) -> u32 {
        while self.0[member as usize] != member {
            self.0[member as usize] = self.0[self.0[member as usize] as usize];
            member = self.0[member as usize];
        }
        member
    }

    pub fn join(&mut self, a: u32, b: u32) {
        let (a, b) = (self.root(a), self.root(b));
        self.0[a.max(b) as usize] = a.min(b);
    }
}
