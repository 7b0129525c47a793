//! Boxes that are small enough for a crack, which the lattice has as a band of little stiffness.

use std::collections::BTreeSet;

use piola_geometry::Selection;

use crate::basis::{block, ones};
use crate::batch::Batch;
use crate::estimate::Limits;
use crate::model::SplineModel;
use crate::parallel;
use crate::space::Key;
use crate::system::Patch;

/// With less than this share of its stiffness a material softens, and a crack is near. With less than the second it is there.
const CRACKING: [f64; 2] = [0.4, 0.02];
/// The boxes along the length of a crack's band, unless they would be smaller than a cell.
const BOXES: f64 = 3.0;
/// A crack is about a box wider than it should be, which raises the toughness by half a box over that length, and so the
/// force by this times as much.
const WIDENING: f64 = 0.25;

impl SplineModel {
    pub(crate) fn find_integrity(&mut self) {
        if !(self.system.problem.any(|it| it.weakening.is_some()) && self.fields.are_read()) {
            return;
        }
        let state = self.state();
        let bound = state.bind(|term| &term.weakness);
        let of_patch = |batch: &mut Batch, patch: &Patch| {
            let (weakness, mut most) = (bound.get(&patch.site)?, 0.0);
            batch.run(patch, &state, false, |batch| {
                most = weakness
                    .run(&batch.inputs, &mut batch.registers)
                    .flat_map(|it| *it.1)
                    .fold(most, f64::max);
            });
            Some((patch.leaf, 1.0 - most))
        };
        let found = parallel::map(&self.system.patches, 16, of_patch);
        let mut all = vec![1.0; self.system.space.elements.len()];
        found.into_iter().flatten().for_each(|(leaf, share)| all[leaf] = share);
        self.integrity = all.into();
    }

    /// Each leaf that has less than a share of its stiffness, with its side and the length of its cracks.
    fn weak_leaves(&self, share: f64) -> impl Iterator<Item = (usize, f64, f64)> {
        let space = &self.system.space;
        let weak = space
            .leaves
            .iter()
            .filter(move |&&it| self.integrity.get(it).is_some_and(|&it| it < share));
        weak.filter_map(|&leaf| {
            let element = &space.elements[leaf];
            let (_, length) = self.system.problem.media[element.medium].inelastic.weakening?;
            Some((leaf, space.grid.side(element.level), length))
        })
    }

    /// The relative error of a force that the width of its cracks adds.
    pub fn crack_error(&self) -> f64 {
        self.weak_leaves(CRACKING[1])
            .map(|(_, side, length)| WIDENING * side.max(1.0) / length)
            .fold(0.0, f64::max)
    }

    /// Halves the boxes in and beside its cracks until they are small enough, or the memory is full.
    pub fn refine_at_cracks(&mut self, limits: Limits, selections: &[Selection<'_>]) {
        loop {
            let (space, mut keys) = (&self.system.space, BTreeSet::<Key>::new());
            for (leaf, ..) in
                self.weak_leaves(CRACKING[0]).filter(|it| it.1 > (it.2 / BOXES).max(1.0))
            {
                let (element, dim) = (&space.elements[leaf], space.grid.dim);
                keys.extend(
                    block(3, dim)
                        .map(|step| (element.level, (element.place + step - ones(dim)).to_array())),
                );
            }
            let finer =
                (!keys.is_empty()).then(|| self.refined(keys.into_iter().collect(), selections));
            match finer.flatten().filter(|it| it.system.cost()[1] <= limits.entries) {
                Some(finer) => *self = finer,
                None => return,
            }
        }
    }
}
