//! Checks on the loads and supports before the first step.

use piola_core::prelude::*;

use crate::Mechanics;
use crate::guard::{Guard, SPRING_MARGIN};
use crate::model::Model;
use crate::spot::HostMatrix;
use crate::surface::Surface;
use crate::terms::springs;

/// A support that starts more than this many cells from the body sends a shock through it.
const NOTICEABLE_JUMP: f64 = 0.05;
/// Springs that are this many times stiffer than a cell of the body would cost too many steps.
const STIFFEST_SPRINGS: f64 = 50.0;

/// Makes the lattice fast enough for tractions that depend on the displacement.
pub(crate) fn check_springs(
    mut bodies: Query<(&mut Guard, &Surface, &Model, &Discretization, &Mechanics)>,
    names: Query<&Name>,
) -> Outcome {
    for (mut guard, surface, model, mesh, mechanics) in &mut bodies {
        let speed_for = |springs: f64| model.scale.speed * (SPRING_MARGIN * springs).sqrt();
        guard.least_speed = speed_for(mechanics.springs.max(mechanics.contact_springs));
        for term in &surface.tractions {
            let rates = springs(term.value);
            if rates == Matrix::default() {
                continue;
            }
            let mut springs = HostMatrix::new(rates * (mesh.spacing() / model.scale.stress()));
            let sizes = mesh.links_of(term.bit).map(|element| {
                springs
                    .at(&mesh.link(element).cut)
                    .to_cols_array()
                    .iter()
                    .map(|x| x * x)
                    .sum::<f64>()
                    .sqrt()
            });
            let stiffest = sizes.fold(0.0, f64::max);
            if stiffest > STIFFEST_SPRINGS {
                let message =
                    format!("its springs are {stiffest:.0} times as stiff as a cell of the body");
                return Err(Error::input(
                    message,
                    "they are as good as rigid, so use Roller() or Fixed",
                )
                .of_entity(names.get(term.entity)?)
                .into());
            }
            guard.least_speed = guard.least_speed.max(speed_for(stiffest));
        }
    }
    Ok(())
}

/// Refuses formulas that have no value on their boundary, and warns of supports that jump.
pub(crate) fn check_values(
    mut report: ResMut<Report>,
    bodies: Query<(&Mechanics, &Surface, &Discretization, &Context)>,
    boundaries: Query<(&Name, &piola_core::BoundaryBit)>,
) -> Outcome {
    for (mechanics, surface, mesh, context) in &bodies {
        let cuts = |bit: u64| mesh.links_of(bit).map(|element| mesh.link(element).cut);
        let holds = mechanics.supports.iter().map(|hold| (hold.entity, hold.displacement));
        for (entity, term) in holds.chain(mechanics.tractions.iter().copied()) {
            let ((name, bit), mut term) = (boundaries.get(entity)?, HostMatrix::of_vector(term));
            if let Some(cut) =
                cuts(bit.0).find(|cut| !term.vector(cut.point, cut.normal).is_finite())
            {
                let message =
                    format!("its condition is not a finite number at {}", mesh.describe(cut.point));
                return Err(Error::input(
                    message,
                    "look for a division by zero or a root of a negative number",
                )
                .of_entity(name)
                .into());
            }
        }
        for hold in surface
            .supports
            .iter()
            .filter(|_| !context.is_static() && mechanics.initial_gradient.is_none())
        {
            let mut jump = HostMatrix::of_vector(
                hold.value.directions * (hold.value.displacement - mechanics.initial_displacement),
            );
            if cuts(hold.bit).any(|cut| {
                jump.vector(cut.point, cut.normal).length() > NOTICEABLE_JUMP * mesh.spacing()
            }) {
                let name = boundaries.get(hold.entity)?.0.as_str();
                report.warn(format!("{name:?} jumps to its displacement at t = 0, which is a shock of no finite speed; give it a Ramp with Follows"));
            }
        }
    }
    Ok(())
}

/// With nothing to judge its error, a static run would end at once.
pub(crate) fn check_steering(
    bodies: Query<&Context, (With<Model>, Without<crate::control::Steered>)>,
) -> Outcome {
    match bodies.iter().any(Context::is_static) {
        true => {
            Err(Error::input("no plugin searches for the equilibrium", "add the StaticsPlugin")
                .of_part("run")
                .into())
        }
        false => Ok(()),
    }
}
