//! What has no gradient.

use piola_core::prelude::*;
use piola_core::{GreyValue, Ramp};
use piola_expr::Reading;
use piola_solid::control::SolidItem;

use super::shape::is_geometric;
use crate::correction::Correction;

/// The entities whose constants decide an equilibrium.
pub(super) type Mechanical<'w, 's> =
    Query<'w, 's, &'static Name, bevy_ecs::query::Or<(With<Part>, With<Boundary>, With<Ramp>)>>;

pub(super) const IN_CONTACT: &str =
    "contact: an Obstacle, a Tie, a PenetratingPressure, or surfaces that meet";

pub(super) fn refuse(what: &str, reader: Reader<'_>) -> Error {
    reader.error(
        format!("there is no gradient with {what}"),
        "leave one of the two out, or take differences of runs",
    )
}

/// The node field that holds the grey value of a body.
pub(super) fn grey_field(observables: &Observables) -> Option<Expr> {
    let symbols = piola_expr::symbols(&observables.get(GreyValue::NAME).ok()?.values());
    symbols.first().copied().map(Expr::symbol)
}

pub(super) fn check_body(
    solid: &SolidItem<'_, '_>,
    correction: &Correction,
    observables: &Observables,
    reader: Reader<'_>,
) -> Result {
    solid.refuse_if_inelastic("Gradient", reader)?;
    let (problem, around) = (&correction.problem, &correction.problem.surroundings);
    let refused = [
        (!around.obstacles.is_empty() || !around.fluids.is_empty(), IN_CONTACT),
        (correction.has_path_or_flaw(), "ArcLength or an Imperfection"),
        (!problem.controls.is_empty(), "Filled, SealedGas, SealedLiquid or MeanStress"),
        (solid.depends_on_path(), "Static(until: …) of a material that has a history"),
        (
            problem.node_fields().into_iter().any(|field| Some(field) != grey_field(observables)),
            "a temperature or another field that acts on the solid, or with the state of an earlier stage",
        ),
    ];
    refused.into_iter().find(|it| it.0).map_or(Ok(()), |it| Err(refuse(it.1, reader)))
}

pub(super) fn check_parameter(
    name: &str,
    mechanical: &Mechanical<'_, '_>,
    reader: Reader<'_>,
) -> Result {
    let user = |reading: Reading| match reading {
        // These do not act on the solid, or are followed in another way.
        Reading::Constant(_, "Lattice" | "Probe") => None,
        Reading::Constant(Some(entity), part) => mechanical
            .iter()
            .any(|it| it.as_str() == entity)
            .then(|| format!("the {part} of {entity:?} reads it as a constant")),
        Reading::Discrete => {
            Some("it is a count, a threshold, a label or a path in a shape".to_string())
        }
        Reading::Other => Some("a plugin reads it as a constant".to_string()),
        _ => None,
    };
    let scope = reader.scope();
    let moved = scope.jumps().into_iter().find(|(_, names)| {
        ["X", "Y", "Z", GreyValue::NAME].iter().any(|it| names.contains(*it))
            && (names.contains(name) || is_geometric(name, scope))
    });
    if let Some((formula, _)) = moved {
        let message = format!(
            "there is no gradient by `{name}`, since {formula:?} jumps from place to place"
        );
        let help = "give a material its own Region and a load its own selector, such as Where; or write the formula with min, max or tanh";
        return Err(reader.error(message, help).near(name));
    }
    match scope.readings(name).into_iter().find_map(user) {
        Some(cause) => {
            let help = "leave it out of `by`, or give that place a parameter of its own";
            Err(reader
                .error(format!("there is no gradient by `{name}`, since {cause}"), help)
                .near(name))
        }
        None => Ok(()),
    }
}
