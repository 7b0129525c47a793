//! What a controller needs for a solid that is inelastic.

use piola_core::StaticRamp;
use piola_core::prelude::*;
use piola_tangent::{GridTransfer, Pace, Problem, SplineModel};

use super::SolidItem;
use crate::contact::Touching;
use crate::material_point::MaterialPoint;
use crate::mechanics::Mechanics;
use crate::model::Model;

fn is_beyond_lattice(point: &MaterialPoint) -> bool {
    point.flow.is_some() || point.pores.is_some() || point.weakening.is_some()
}

/// Refuses a model where the run lacks what it needs: the spline model at rest, and populations that carry the stress in motion.
pub(crate) fn check(bodies: Query<(&Name, &Mechanics, &Model, &Touching, &Context)>) -> Outcome {
    for (name, mechanics, model, touching, context) in &bodies {
        let Some(own) = mechanics
            .points
            .values()
            .filter(|it| is_beyond_lattice(it))
            .find_map(|it| it.models.last())
        else {
            continue;
        };
        let message = match context.is_static() {
            true if !touching.is_solved => format!(
                "in a static run {own} needs the spline model, and so does not work with loose fragments, a given Damping, a term with no tangent, or a Scheme with no correction"
            ),
            false if !model.carries_stress() => {
                format!(
                    "in a motion {own} does not work with a Scheme that names the paper's algorithm, a rate, the tangents or the closure"
                )
            }
            _ => continue,
        };
        return Err(Error::input(message, "leave one of the two out").of_entity(name).into());
    }
    Ok(())
}

impl SolidItem<'_, '_> {
    /// A problem that it has [handed over](SolidItem::hand_over), with the pace of its internal variables.
    pub fn paced(&mut self, problem: Problem, ramp: &mut StaticRamp) -> Problem {
        let has_fluid = self.model.phases.iter().any(|it| it.is_porous());
        let time = if has_fluid { ramp.slow_time(&mut self.engine) } else { Expr::zero() };
        Problem {
            pace: Pace {
                time,
                steps: ramp.steps(),
                has_strides: self.mechanics.interval.is_none(),
            },
            ..problem
        }
    }

    /// Takes the internal variables of the nodes from the start of the load step through the strides of a model.
    pub fn retrace(
        &mut self,
        model: &SplineModel,
        transfer: &mut GridTransfer,
        ramp: &StaticRamp,
    ) -> Result {
        // A fluid leaves nothing at the nodes that its last state does not.
        let is_read =
            self.mechanics.points.values().any(|it| it.resolved(&[it.energy])[0] != it.energy);
        let Some(variables) = self.variables.filter(|_| is_read) else { return Ok(()) };
        self.engine.record_all(&variables.restore);
        for (time, state) in model.strides() {
            self.engine.set_time(time, self.clock.dt());
            ramp.set_shares(time, &mut self.engine);
            transfer.write(&state, &mut self.engine)?;
            self.engine.record_all(&[&self.guard.relax[..], &variables.commit].concat());
        }
        Ok(())
    }

    /// Refuses a component that needs the equilibrium to be elastic.
    pub fn refuse_if_inelastic(&self, component: &str, reader: Reader<'_>) -> Result {
        let is_inelastic = |it: &&MaterialPoint| it.entries.iter().any(|it| !it.is_nodal);
        self.mechanics.points.values().find(is_inelastic).map_or(Ok(()), |point| {
            Err(reader.error(
                format!("{component} does not work with {}", point.models.join(" and ")),
                "leave one of the two out",
            ))
        })
    }

    /// The error of a run whose spline model has found no equilibrium, if the lattice alone would not either.
    pub fn check_lattice_suffices(&self) -> Result {
        let (points, when) = (|| self.mechanics.points.values(), self.clock.load_step());
        let when =
            when.map_or("under the full load".to_string(), |it| format!("at t = {:.4}", it.0));
        let (cause, remedy) = match () {
            _ if points().any(|it| it.flow.is_some()) => (
                "the load may be above the one at which the body collapses, or a corner folds",
                "prescribe a displacement in place of the force, lower the load, or round the corners",
            ),
            _ if points().any(|it| it.weakening.is_some()) => (
                "the body may have broken under a load that goes on pulling",
                "prescribe a displacement in place of the force, or follow the motion with Dynamic",
            ),
            _ if points().any(|it| it.pores.is_some()) => (
                "the skeleton may be crushed, or a corner folds",
                "lower the load, or round the corners",
            ),
            _ => return Ok(()),
        };
        Err(Error::run(format!("no equilibrium was found {when}: {cause}"), remedy)
            .of_entity(self.name))
    }
}
