//! Measuring what softening does to a result, so that the run can start again with more stiffness.

use piola_core::prelude::*;
use piola_core::{Convergence, Uniform};

use super::stiff_pieces::StiffPieces;
use super::{Guard, Trouble};
use crate::Mechanics;
use crate::model::Model;

/// The least and the most that the relative error of softening may be. Between them it may be a share
/// of the soft material in mixed cells, since more stiffness would lock those and gain nothing.
const TOLERANCE: [f64; 2] = [1e-2, 5e-2];
const OF_MIXED: f64 = 0.25;
/// What the limit is multiplied by when a run fails with it. With a known error it aims this far below
/// the tolerance.
const STIFFENING: f64 = 10.0;
const SAFETY: f64 = 3.0;
/// A state within this relative distance of equilibrium is judged.
const NEARLY_SETTLED: f64 = 0.03;

/// The present limit of a body that has a [`Softening`](crate::softening::Softening), and what judges it.
#[derive(Component, Debug)]
pub(crate) struct StiffnessLimit {
    uniform: Uniform,
    modulus: f64,
    /// What the lattice starts with when it works alone.
    first: f64,
    pieces: StiffPieces,
    /// Sums the work of the stress that softening adds, and all of it.
    work: PassId,
    /// The estimated relative error of the latest state that was judged.
    error: f64,
    tolerance: f64,
}

impl StiffnessLimit {
    pub fn is_active(&self) -> bool {
        self.modulus < 1.0
    }

    /// Raises it to at least a longitudinal modulus, in the lattice's unit.
    pub fn raise_to(&mut self, modulus: f64, engine: &mut Engine) {
        self.modulus = self.modulus.max(modulus).min(1.0);
        engine.set(self.uniform, self.modulus);
    }

    /// Whether it softens anything when the lattice works alone.
    pub fn softens(&self) -> bool {
        self.first < 1.0
    }

    /// Goes back to that limit.
    pub fn reset(&mut self, engine: &mut Engine) {
        self.modulus = 0.0;
        self.raise_to(self.first, engine);
    }

    /// Raises it for a run that has failed with it.
    pub fn raise(&mut self, engine: &mut Engine) {
        let excess = std::mem::take(&mut self.error) / self.tolerance;
        let factor = if excess > 1.0 { SAFETY * excess } else { STIFFENING };
        self.raise_to(self.modulus * factor, engine);
    }
}

pub(crate) fn compose(
    mut commands: Commands,
    mut bodies: Query<(Entity, &mut Engine, &Model, &Mechanics, &Discretization, &Parts)>,
    bits: Query<&piola_core::BoundaryBit>,
) {
    for (body, mut engine, model, mechanics, mesh, parts) in &mut bodies {
        let Some(softening) = &model.softening else { continue };
        let (mut sums, mut stiff) = ([Expr::zero(); 2], Vec::new());
        for (phase, &share) in model.matter.phases.iter().zip(&softening.shares) {
            let work = phase.work(model.gradient.matrix());
            // In a cell that is mostly soft, that work comes from locking, which stiffness would worsen.
            let added = phase.fraction.less(0.5).select(0.0, work * (1.0 - share));
            sums = [sums[0] + added, sums[1] + work];
            stiff.extend(phase.parts.iter().filter(|_| share != Expr::one()));
        }
        let soft =
            |node: u32| 1.0 - stiff.iter().map(|&part| parts.fraction(node, part)).sum::<f64>();
        let mixed: f64 = parts.mixed_nodes().into_iter().map(soft).sum();
        let all: f64 = mesh.lattice.nodes().map(soft).sum();
        let mut limit = StiffnessLimit {
            uniform: softening.limit.0,
            modulus: softening.limit.1,
            first: 1.0,
            pieces: StiffPieces::new(&stiff, parts, mesh),
            work: engine.declare(Pass::new("audit", Domain::NODES).sum(&sums)),
            error: 0.0,
            tolerance: (OF_MIXED * mixed / all).clamp(TOLERANCE[0], TOLERANCE[1]),
        };
        // Where a displacement decides the stress, no error would show in the softened body.
        if !mesh.periodic_links().is_empty() || limit.pieces.are_forced(mechanics, &bits, mesh) {
            limit.raise_to(1.0, &mut engine);
        }
        commands.entity(body).insert(StiffnessLimit { first: limit.modulus, ..limit });
    }
}

type Judged<'a> = (&'a Name, &'a Model, &'a Discretization, &'a Convergence);

pub(crate) fn judge(
    mut report: ResMut<Report>,
    mut bodies: Query<(&mut StiffnessLimit, &mut Guard, &mut Engine, Judged<'_>), With<Active>>,
) -> Outcome {
    for (mut limit, mut guard, mut engine, (name, model, mesh, convergence)) in &mut bodies {
        if limit.is_active() && convergence.error() < NEARLY_SETTLED {
            let work = engine.measure(limit.work)?;
            let bending = limit.pieces.bending(&engine.read(model.displacement)?, &mesh.lattice);
            // A body that has not moved gives no number, and nor does one that the audit will reject.
            let errors = [work[0] / work[1], bending * (1.0 - limit.modulus)];
            limit.error = errors.into_iter().filter(|error| error.is_finite()).fold(0.0, f64::max);
            if limit.error > limit.tolerance {
                guard.reported = Some(Trouble::NotConverging(0));
            }
        }
        let mut report = report.about(name);
        report.note("stiffness_share", limit.modulus);
        report.note("softening_error", limit.error);
    }
    Ok(())
}

pub(crate) fn keep(mut bodies: Query<(&mut Archive, &mut StiffnessLimit, &mut Engine)>) {
    for (mut archive, mut limit, mut engine) in &mut bodies {
        if archive.is_loading() {
            // A checkpoint that lacks it was run with all the stiffness.
            limit.modulus = 1.0;
        }
        archive.keep_added("stiffness limit.modulus", &mut limit.modulus);
        archive.keep_added("stiffness limit.error", &mut limit.error);
        engine.set(limit.uniform, limit.modulus);
    }
}
