//! The structure of a factor: dense panels, and what each needs of the others. All counts are of blocks.

use std::ops::Range;

use faer::sparse::linalg::SymbolicSupernodalParams;

use super::graph::{Graph, Supernode};
use crate::lanes::VECTOR;

/// The most columns of a panel, in numbers.
const WIDEST: usize = 192;
/// Two supernodes are joined up to so many columns, in numbers, if that makes no more than this share zeros.
const RELAXATION: [(usize, f64); 4] = [(4, 1.0), (16, 0.8), (48, 0.1), (usize::MAX, 0.05)];

/// Some columns of a supernode.
#[derive(Debug)]
pub(super) struct Panel {
    pub width: usize,
    /// The places of its rows. Those of its own columns come first.
    pub rows: Vec<u32>,
    /// The earlier panels that change it, each with its rows that lie in these columns.
    pub sources: Vec<(usize, Range<usize>)>,
}

#[derive(Debug)]
pub(super) struct Panels {
    pub all: Vec<Panel>,
    /// Sets of panels that need only those of the sets before.
    pub levels: Vec<Vec<usize>>,
}

impl Panel {
    /// The numbers from one column to the next, for blocks of so many rows: whole vectors.
    pub fn stride(&self, size: usize) -> usize {
        (size * self.rows.len()).next_multiple_of(VECTOR)
    }

    /// All its numbers.
    pub fn count(&self, size: usize) -> usize {
        self.stride(size) * size * self.width
    }
}

impl Panels {
    /// For blocks of so many rows. `None` if the memory runs out.
    pub fn new(graph: &Graph, rows: usize) -> Option<Panels> {
        let relaxation = RELAXATION.map(|(columns, zeros)| (columns.div_ceil(rows), zeros));
        let (mut all, mut owners) = (Vec::new(), Vec::new());
        for Supernode { columns, below } in
            graph.supernodes(SymbolicSupernodalParams { relax: Some(&relaxation) })?
        {
            let even = columns.len().div_ceil(columns.len().div_ceil(WIDEST / rows));
            for first in columns.clone().step_by(even) {
                let (width, rows) = (
                    even.min((columns.end - first) as usize),
                    (first..columns.end).chain(below.iter().copied()),
                );
                owners.resize(owners.len() + width, all.len());
                all.push(Panel { width, rows: rows.collect(), sources: Vec::new() });
            }
        }
        let (mut heights, mut levels) = (vec![0; all.len()], Vec::<Vec<usize>>::new());
        for source in 0..all.len() {
            let (earlier, later) = all.split_at_mut(source + 1);
            let (Panel { width, rows, .. }, owner) =
                (&earlier[source], |&row: &u32| owners[row as usize]);
            let mut first = *width;
            for within in rows[first..].chunk_by(|a, b| owner(a) == owner(b)) {
                let target = owner(&within[0]);
                later[target - source - 1].sources.push((source, first..first + within.len()));
                heights[target] = heights[target].max(heights[source] + 1);
                first += within.len();
            }
            levels.resize(levels.len().max(heights[source] + 1), Vec::new());
            levels[heights[source]].push(source);
        }
        Some(Panels { all, levels })
    }
}
