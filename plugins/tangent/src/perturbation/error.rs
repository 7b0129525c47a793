//! The error of a small motion: the misfit that it adds on the surface, and the dispersion of its waves inside.

use glam::DVec3;
use piola_core::prelude::*;
use piola_expr::Symbol;

use super::Findings;
use crate::batch::{Batch, State};
use crate::lanes::LANES;
use crate::model::SplineModel;
use crate::parallel;
use crate::program::Bound;
use crate::system::Patch;
use crate::terms::ENERGY;
use crate::vectors::sum;

/// The gradient of the motion in a difference of the misfit.
const NUDGE: f64 = 1e-7;
/// Quadratic splines raise the square of a frequency by this times the fourth power of the phase across a box.
const DISPERSION: f64 = 1.0 / 720.0;

/// A small motion about a state.
pub(super) struct Motion<'a> {
    pub about: State<'a>,
    pub unknowns: &'a [f64],
    /// A parameter that grows by one with it.
    pub parameter: Option<Expr>,
    /// Twice its elastic energy.
    pub energy: f64,
    /// The square of its angular frequency.
    pub vibration: f64,
}

/// A relative error.
pub(super) struct Shares {
    error: f64,
    /// Each patch's share of it, and the middle of that.
    patches: Vec<(f64, DVec3)>,
}

/// The two misfits at each point of a patch.
fn misfits(
    state: &State<'_>,
    patch: &Patch,
    program: &Bound<'_>,
    batch: &mut Batch,
) -> Vec<[f64; 6]> {
    let mut all = Vec::new();
    batch.run(patch, state, false, |batch| {
        let first = all.len();
        all.resize(first + LANES, [0.0; 6]);
        for (number, values) in program.run(&batch.inputs, &mut batch.registers) {
            all[first..].iter_mut().zip(values).for_each(|(own, &value)| own[number] = value);
        }
    });
    all
}

impl SplineModel {
    /// The energy that the splines of a leaf miss of a vibration.
    fn dispersion(&self, leaf: usize, motion: &Motion<'_>) -> f64 {
        let (grid, element) = (&self.system.space.grid, &self.system.space.elements[leaf]);
        let (medium, point) =
            (&self.system.problem.media[element.medium], grid.in_scene(element.moments.center));
        let position = |symbol: Symbol| {
            Symbol::POSITION.iter().position(|&it| it == symbol).map_or(0.0, |k| point[k])
        };
        let inertia = motion.vibration.abs() * medium.density.evaluate(position);
        let phase = inertia / medium.moduli[1] * grid.side(element.level).powi(2);
        DISPERSION
            * phase
            * phase
            * inertia
            * element.volume(grid)
            * self.in_middle(leaf, motion.unknowns).0.length_squared()
    }

    pub(super) fn shares(&self, motion: &Motion<'_>) -> Shares {
        let (space, about) = (&self.system.space, motion.about);
        let nudge =
            NUDGE / self.slope(motion.unknowns).max(self.reach(motion.unknowns) / about.length());
        let unknowns = sum(about.unknowns, nudge, motion.unknowns);
        let fields =
            motion.parameter.map_or(about.fields.clone(), |it| about.fields.with(it, nudge));
        let states = [about, State { unknowns: &unknowns, fields: &fields, ..about }];
        let programs = states.each_ref().map(|state| state.bind(|term| &term.misfits));
        let on_surface = |batch: &mut Batch, patch: &Patch| {
            let (samples, side) =
                (patch.surface(space)?, space.grid.side(space.elements[patch.leaf].level));
            let [before, after] = [0, 1]
                .map(|k| Some(misfits(&states[k], patch, programs[k].get(&patch.site)?, batch)));
            let (mut energy, mut place) = (0.0, DVec3::ZERO);
            for ((sample, before), after) in samples.iter().zip(before?).zip(after?) {
                let square = |first: usize| {
                    (first..first + 3).map(|k| (after[k] - before[k]).powi(2)).sum::<f64>()
                };
                let own = ENERGY * sample.weight * (square(0) * side + square(3)) / (nudge * nudge);
                (energy, place) = (energy + own, place + space.grid.in_scene(sample.point) * own);
            }
            Some((energy, place / energy))
        };
        let mut all: Vec<(f64, DVec3)> = parallel::map(&self.system.patches, 1, |batch, it| {
            on_surface(batch, it).unwrap_or_default()
        });
        let (moved, mut sums) = (self.plain(motion.unknowns), [0.0; 2]);
        for (patch, share) in self.system.patches.iter().zip(&mut all) {
            if patch.site.1.is_none() && motion.vibration != 0.0 {
                share.0 = self.dispersion(patch.leaf, motion);
            }
            let parts = [share.0, moved.stabilizing_work(patch)].map(|it| it / motion.energy.abs());
            (share.0, sums) = (parts[0] + parts[1], [sums[0] + parts[0], sums[1] + parts[1]]);
        }
        // As in the error of an equilibrium, the penalties and the misfit do not add up.
        Shares { error: sums[0].max(sums[1]), patches: all }
    }

    /// Some results, with the errors of the motions that they rest on.
    pub(super) fn findings<T>(&self, values: Vec<T>, errors: Vec<Shares>) -> Findings<T> {
        let worst = |patch: usize| {
            errors
                .iter()
                .map(|shares| shares.patches[patch])
                .max_by(|a, b| a.0.total_cmp(&b.0))
                .unwrap_or_default()
        };
        let largest = errors.iter().map(|it| it.error).fold(0.0, f64::max);
        Findings {
            values,
            assessment: self.locate(largest, (0..self.system.patches.len()).map(worst)),
        }
    }
}
