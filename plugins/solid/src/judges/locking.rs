//! Noticing a thin soft layer that its interfaces lock.
//!
//! The stiff share of a mixed cell resists the shear of the layer wherever that varies along it, and
//! so does a stabilisation that suits the stiff material. The layer acts thinner than it is.

use piola_core::prelude::*;

use crate::model::Model;
use crate::reactions::Reactions;

/// The limit of the ratio of the shear moduli times the cube of the share of a material that lies in
/// mixed cells. A bonded pad of rubber is then about 5 % too stiff.
const NOTICEABLE: f64 = 5.0;
/// With less of the work done in the lesser shares of mixed cells, nothing is locked.
const LEAST_WORK: f64 = 2e-3;

#[derive(Component, Debug)]
pub(crate) struct Locking {
    /// Sums that work and all of it. Then for each phase come its volume, that in mixed cells, and the
    /// largest ratio of a modulus beside it to its own.
    pass: PassId,
    has_warned: bool,
}

pub(crate) fn compose(mut commands: Commands, mut bodies: Query<(Entity, &mut Engine, &Model)>) {
    for (body, mut engine, model) in &mut bodies {
        let phases = &model.matter.phases;
        if phases.len() == 1 {
            continue;
        }
        let moduli = phases.iter().map(|phase| phase.fraction.select(phase.shear_modulus, 0.0));
        let (stiffest, mut works) = (moduli.fold(Expr::zero(), Expr::max), [Expr::zero(); 2]);
        for phase in phases {
            let work = phase.work(model.gradient.matrix());
            let is_stiff_trace =
                phase.fraction.less(0.5) * (0.5 * stiffest).less(phase.shear_modulus);
            works = [works[0] + is_stiff_trace.select(work, 0.0), works[1] + work];
        }
        let pass =
            phases.iter().fold(Pass::new("audit", Domain::NODES).sum(&works), |pass, phase| {
                pass.sum(&[phase.fraction, model.matter.is_mixed.select(phase.fraction, 0.0)])
                    .max(phase.fraction.select(stiffest / phase.shear_modulus, 0.0))
            });
        commands.entity(body).insert(Locking { pass: engine.declare(pass), has_warned: false });
    }
}

pub(crate) fn check(
    mut report: ResMut<Report>,
    mut bodies: Query<
        (&Name, &mut Locking, &mut Engine, &Discretization, &Clock, &Reactions),
        With<Active>,
    >,
) -> Outcome {
    for (name, mut judge, mut engine, mesh, clock, reactions) in &mut bodies {
        if judge.has_warned || reactions.are_corrected(clock) || !clock.is_result(&report) {
            continue;
        }
        engine.record(judge.pass);
        let totals = engine.totals(judge.pass)?;
        let is_strained = totals[0].value > LEAST_WORK * totals[1].value;
        let thin = totals[2..]
            .chunks(3)
            .find(|it| it[2].value * (it[1].value / it[0].value).powi(3) > NOTICEABLE);
        if let Some(phase) = thin.filter(|_| is_strained) {
            let (place, ratio) =
                (mesh.describe(mesh.lattice.position(phase[2].element)), phase[2].value);
            report.about(name).warn(format!("the soft material near {place} is too few cells thick beside one that is {ratio:.0} times stiffer, so it may lock and {}; lower the spacing", clock.doubt()));
            judge.has_warned = true;
        }
    }
    Ok(())
}

pub(crate) fn keep(mut bodies: Query<(&mut Archive, &mut Locking)>) {
    for (mut archive, mut judge) in &mut bodies {
        archive.keep_added("locking.has_warned", &mut judge.has_warned);
    }
}
