//! The stiffness of a boundary against frequency, and that of a periodic cell.

use std::f64::consts::TAU;

use piola_core::prelude::*;
use piola_core::{BoundaryBit, Periodic, Spectrum};
use piola_solid::control::Solid;
use piola_solid::{Mechanics, RigidSleeve};
use piola_tangent::{Drive, SplineModel};
use serde::Deserialize;

use super::{Solved, check, is_done, state};

const MOST_FREQUENCIES: usize = 1000;
const COLUMNS: [&str; 4] =
    ["drive_frequencies", "storage_stiffness", "loss_stiffness", "loss_factor"];

/// Shakes a boundary slightly about the last equilibrium, and measures its `storage_stiffness`, `loss_stiffness` and `loss_factor`, with the
/// body's inertia. They also go to `<entity>.csv` and `<entity>.png`. A support that holds the direction moves; else a force acts on the
/// boundary's `RigidSleeve`, or evenly on itself.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct DynamicStiffness {
    /// The direction.
    pub along: Vec<Number>,
    /// The frequencies, in cycles a unit of time.
    pub frequencies: Vec<Number>,
}

impl DynamicStiffness {
    /// That along a direction at some frequencies.
    pub fn new(along: Vec<Number>, frequencies: Vec<Number>) -> DynamicStiffness {
        DynamicStiffness { along, frequencies }
    }
}

/// Measures the `mean_tangent` of a [`Periodic`] body at the last equilibrium: the derivative of each entry of its `mean_stress` in turn by
/// each of its `mean_deformation`.
#[derive(Component, Clone, Copy, Debug, Deserialize, Explain)]
pub struct MeanTangent;

#[derive(Component)]
struct Shaker(Drive, Vec<f64>);

pub(super) fn plugin(app: &mut App) {
    app.scene_component_on::<DynamicStiffness, Boundary>()
        .scene_component_on::<MeanTangent, Periodic>();
    app.set_up(SetupSet::Resolve, resolve);
    check::<DynamicStiffness>(app);
    check::<MeanTangent>(app);
    app.set_up(SetupSet::Audit, prepare);
    app.add_to(SyncSet::Output, "stiffness", (shake, homogenize).chain().run_if(is_done));
}

fn resolve(
    mut commands: Commands,
    mut bodies: Query<&mut Mechanics>,
    all: Query<(Entity, &BelongsTo), With<DynamicStiffness>>,
) -> Outcome {
    for (entity, body) in &all {
        bodies.get_mut(body.0)?.expect_vibration();
        commands.entity(entity).insert(Spectrum(&COLUMNS));
    }
    Ok(())
}

fn prepare(
    mut commands: Commands,
    mut bodies: Query<(Solid, &Context)>,
    all: Query<(Entity, &Name, &DynamicStiffness, Option<&RigidSleeve>, &BoundaryBit, &BelongsTo)>,
) -> Outcome {
    for (entity, name, given, sleeve, &BoundaryBit(bit), body) in &all {
        let (solid, context) = bodies.get_mut(body.0)?;
        let reader = context.reader::<DynamicStiffness>(name);
        if !(1..=MOST_FREQUENCIES).contains(&given.frequencies.len()) {
            return Err(reader
                .error(
                    format!("there must be 1 to {MOST_FREQUENCIES} frequencies"),
                    "list them like [1, 10, 100]",
                )
                .into());
        }
        let frequency = |it: &Number| match reader.constant(it, Dimension::RATE)? {
            _ if ["rpm", "rad"].iter().any(|unit| it.to_string().contains(unit)) => Err(reader
                .error("this unit counts radians, but a frequency counts cycles", "write it in Hz")
                .near("frequencies")),
            ..0.0 => Err(reader
                .error("a frequency is negative", "leave out its sign")
                .near("frequencies")),
            frequency => Ok(frequency),
        };
        let (frequencies, direction) = (
            given.frequencies.iter().map(frequency).collect::<Result<_>>()?,
            reader.direction("along", &given.along)?,
        );
        let is_stuck = sleeve.is_some_and(|it| {
            it.slides == Some(false) || (solid.mesh.is_axisymmetric() && direction.x != 0.0)
        });
        let is_displacement = solid
            .supports_along(bit, direction)
            .filter(|_| !is_stuck && (solid.mesh.dim() == 3 || direction.z == 0.0));
        let is_displacement = is_displacement.ok_or_else(|| {
            reader
                .error(
                    "the boundary can neither be moved nor pushed this way as a whole",
                    "take a direction that its support holds everywhere, or one that is free",
                )
                .near("along")
        })?;
        commands
            .entity(entity)
            .insert(Shaker(Drive { bit, direction, is_displacement }, frequencies));
    }
    Ok(())
}

fn shake(
    mut solved: Solved<'_, '_>,
    mut all: Query<(&Name, &Shaker, &BelongsTo, &mut Quantities)>,
) -> Outcome {
    for (name, Shaker(drive, frequencies), body, mut quantities) in &mut all {
        let Ok(scale) = solved.bodies.get_mut(body.0).map(|body| body.1.scale()) else { continue };
        let angular: Vec<f64> = frequencies.iter().map(|it| it * TAU * scale.time()).collect();
        let Some(found) =
            solved.analyze((name, body.0), |model| model.dynamic_stiffness(*drive, &angular))?
        else {
            continue;
        };
        let unit = scale.stress() * found.solid.mesh.face_area() / scale.length;
        quantities.set(Quantity::list(COLUMNS[0], frequencies.iter().copied(), Dimension::RATE));
        for part in 0..2 {
            let values = found.values.iter().map(|it| it[part] * unit);
            state(
                COLUMNS[1 + part],
                values,
                (Dimension::new([0, 1, -2, 0]), found.error),
                &mut quantities,
            );
        }
        quantities.set(Quantity::list(
            COLUMNS[3],
            found.values.iter().map(|it| it[1] / it[0]),
            Dimension::NONE,
        ));
    }
    Ok(())
}

fn homogenize(
    mut solved: Solved<'_, '_>,
    mut bodies: Query<(Entity, &Name, &mut Quantities), With<MeanTangent>>,
) -> Outcome {
    for (body, name, mut quantities) in &mut bodies {
        let Some(found) = solved.analyze((name, body), SplineModel::homogenized_tangent)? else {
            continue;
        };
        let unit = found.solid.scale().stress() / found.solid.cell_size();
        state(
            "mean_tangent",
            found.values.iter().map(|it| it * unit),
            (Dimension::STRESS, found.error),
            &mut quantities,
        );
    }
    Ok(())
}
