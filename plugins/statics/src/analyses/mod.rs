//! Small motions about the last equilibrium of a run.
//!
//! Each analysis has a copy of the spline model, which it refines for its own motions.

mod buckling;
mod modes;
mod stiffness;

use bevy_ecs::system::SystemParam;
use piola_core::prelude::*;
use piola_core::{Accuracy, ModeShapes, Status};
use piola_solid::control::{Solid, SolidItem, Touching, needs_correction};
use piola_tangent::{Findings, Mode, SplineModel};

pub use self::buckling::Buckling;
pub use self::modes::Modes;
pub use self::stiffness::{DynamicStiffness, MeanTangent};
use crate::errors::{LARGE, relative_error};
use crate::refinement::{Boundaries, Refinement, selections};
use crate::search::Search;

/// The tolerance of the equilibrium that an analysis is about.
const TOLERANCE: f64 = 1e-5;

pub(crate) fn plugin(app: &mut App) {
    explain!(app: Buckling, DynamicStiffness, MeanTangent, Modes);
    app.add_plugins((modes::plugin, buckling::plugin, stiffness::plugin));
}

fn name_of<T>() -> &'static str {
    std::any::type_name::<T>().rsplit("::").next().unwrap_or_default()
}

fn is_done(report: Res<Report>) -> bool {
    report.status() == Status::Done
}

/// What refuses a component in a body that touches something.
pub(crate) fn in_contact(component: &str) -> Error {
    Error::input(
        format!(
            "{component} does not work with contact: with an Obstacle, a PenetratingPressure, or surfaces that meet"
        ),
        "put a support in place of the contact, or lower the loads",
    )
}

/// Refuses a component in a body that the spline model does not hold, or that is to touch something.
pub(crate) fn check_model<T: Component>(
    bodies: Query<(&Context, Option<&Search>, &Touching)>,
    all: Query<(&Name, Owner), With<T>>,
) -> Outcome {
    for (name, body) in &all {
        let (context, search, Touching { surroundings, .. }) = bodies.get(body.body())?;
        if search.is_none_or(|it| it.correction.is_none()) {
            return Err(needs_correction(name_of::<T>(), context.reader::<T>(name)).into());
        }
        if !(surroundings.obstacles.is_empty() && surroundings.fluids.is_empty()) {
            return Err(context.reader::<T>(name).blame(in_contact(name_of::<T>())).into());
        }
    }
    Ok(())
}

/// Refuses a component in a body whose material is inelastic.
pub(crate) fn check_elastic<T: Component>(
    mut bodies: Query<(Solid, &Context)>,
    all: Query<(&Name, Owner), With<T>>,
) -> Outcome {
    for (name, body) in &all {
        let Ok((solid, context)) = bodies.get_mut(body.body()) else { continue };
        solid.refuse_if_inelastic(name_of::<T>(), context.reader::<T>(name))?;
    }
    Ok(())
}

/// Also refuses one whose tangent is that of a step in time.
fn check<T: Component>(app: &mut App) {
    let is_elastic =
        |mut bodies: Query<(Solid, &Context)>, all: Query<(&Name, Owner), With<T>>| -> Outcome {
            for (name, body) in &all {
                let (solid, context) = bodies.get_mut(body.body())?;
                if solid.depends_on_path() {
                    let message = format!(
                        "{} does not work with Static(until: …) of a material that has a history",
                        name_of::<T>()
                    );
                    return Err(context
                        .reader::<T>(name)
                        .error(message, "leave `until` out, for the relaxed state")
                        .into());
                }
            }
            Ok(())
        };
    app.set_up(SetupSet::Audit, (check_model::<T>, check_elastic::<T>, is_elastic).chain());
}

/// The bodies, at the end of a run.
#[derive(SystemParam)]
struct Solved<'w, 's> {
    report: ResMut<'w, Report>,
    bodies: Query<
        'w,
        's,
        (&'static Search, Solid, &'static Context, Option<&'static Accuracy>),
        With<Active>,
    >,
    boundaries: Boundaries<'w, 's>,
}

/// What an analysis has found of a body.
struct Analysis<'w, 's, T> {
    values: Vec<T>,
    /// The relative error of a stiffness in it.
    error: f64,
    model: SplineModel,
    solid: SolidItem<'w, 's>,
}

impl<'s> Solved<'_, 's> {
    /// Runs the analysis of an entity. `None` if its body has no part in this sync.
    fn analyze<T>(
        &mut self,
        (name, body): (&str, Entity),
        solve: impl Fn(&mut SplineModel) -> Option<Findings<T>>,
    ) -> Result<Option<Analysis<'_, 's, T>>> {
        let Ok((search, solid, context, accuracy)) = self.bodies.get_mut(body) else {
            return Ok(None);
        };
        let failure = || {
            let message = "this needs the tangent of the last equilibrium, and the spline model has found none that is regular";
            Error::run(message, "lower the loads, or round the corners that fold").of_entity(name)
        };
        let mut model =
            search.correction.as_ref().and_then(|it| it.model.clone()).ok_or_else(failure)?;
        if model.has_contact() {
            return Err(in_contact("this").of_entity(name));
        }
        model.forget_detail();
        let solve = |model: &mut SplineModel| model.balance(TOLERANCE).and_then(|_| solve(model));
        let (first, boundaries) = (
            solve(&mut model).ok_or_else(failure)?,
            selections(body, &self.boundaries, (solid.mesh, context)),
        );
        let found = Refinement::new(accuracy, 1, solid.mesh).short_of_folds().run(
            &mut model,
            first,
            &[&boundaries],
            solve,
        );
        let error = relative_error(found.assessment.largest, solid.mesh.dim());
        if error > accuracy.map_or(LARGE, |it| it.0) {
            let place = solid.mesh.describe(found.assessment.worst);
            self.report.warn(format!("{name:?} may have an error of {:.1} %, mostly near {place}; lower the spacing, or ask for less", 100.0 * error));
        }
        Ok(Some(Analysis { values: found.values, error, model, solid }))
    }
}

impl Analysis<'_, '_, Mode> {
    /// Keeps the shapes, each under a title for its place in the list. It says how many are missing, if any are.
    fn keep_shapes(
        &self,
        title: impl Fn(usize) -> String,
        shapes: &mut ModeShapes,
    ) -> Option<String> {
        let shape = |(k, mode): (usize, &Mode)| {
            (title(k), self.model.shape(mode).displacements.iter().map(|it| it.as_vec3()).collect())
        };
        shapes.found = self.values.iter().enumerate().map(shape).collect();
        (self.values.len() < shapes.count)
            .then(|| format!("only {} of {} modes", self.values.len(), shapes.count))
    }
}

/// Sets a list with its error.
fn state(
    name: &str,
    values: impl IntoIterator<Item = f64>,
    (dimension, error): (Dimension, f64),
    quantities: &mut Quantities,
) {
    quantities.set(Quantity::list(name, values, dimension));
    quantities.set_error(name, error);
}
