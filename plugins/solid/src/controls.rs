//! The loads that are unknowns: a pressure that a volume decides, a mean deformation that a mean stress does, or the
//! shift of an obstacle that a force does.

use std::sync::Arc;

use piola_core::Uniform;
use piola_core::prelude::*;
use piola_tangent::{Control, Enclosure, Equation};

use crate::contact::Touching;
use crate::model::Model;

/// What decides one, in the scene's units.
#[derive(Clone)]
pub(crate) enum Demand {
    Volume(Arc<dyn Enclosure>, Expr),
    MeanStress(Expr),
    /// The force on an obstacle that the uniform shifts.
    Force(Expr),
}

#[derive(Clone)]
pub(crate) struct Unknown {
    pub uniform: Uniform,
    pub demand: Demand,
    /// Why the lattice cannot find it alone, if so.
    pub refusal: Option<Error>,
}

#[derive(Component, Clone, Default)]
pub(crate) struct Controls {
    pub all: Vec<Unknown>,
    /// Whether the spline model finds them.
    pub are_solved: bool,
}

impl Resource for Controls {}

/// What refuses a component in a run that the spline model has no part in.
pub fn needs_correction(component: &str, reader: Reader<'_>) -> Error {
    reader.error(
        format!("{component} needs the spline model, and so does not work with Dynamic, loose fragments, a given Damping, a term with no tangent, or a Scheme with no correction"),
        "leave one of the two out",
    )
}

impl Controls {
    pub fn uniforms(&self) -> Vec<Uniform> {
        self.all.iter().map(|it| it.uniform).collect()
    }

    pub fn hand_over(&mut self, model: &Model, mesh: &Discretization) -> Vec<Control> {
        let (scale, unit) = (model.scale, 1.0 / (model.scale.stress() * mesh.cell_volume()));
        let control = |Unknown { uniform, demand, .. }: &Unknown| {
            let (typical, equation) = match demand.clone() {
                Demand::Volume(cavity, wanted) => (
                    scale.density * scale.shear_speed.powi(2),
                    Equation::Volume { cavity, wanted, unit },
                ),
                Demand::Force(force) => (mesh.spacing(), Equation::Force(force * unit)),
                Demand::MeanStress(stress) => {
                    (1.0, Equation::Force(stress * (cell_size(mesh) * unit)))
                }
            };
            Control { symbol: uniform.expr(), typical, equation }
        };
        self.are_solved = true;
        self.all.iter().map(control).collect()
    }

    /// Leaves them to the lattice, if it can find them.
    pub fn take_back(&mut self) -> Result {
        self.are_solved = false;
        match self.all.iter().any(|it| it.refusal.is_some()) {
            true => Err(Error::run(
                "no equilibrium was found with the volume, the mean stress or the force on an obstacle that is asked for",
                "ask for less, take more load steps, or round the corners that fold",
            )),
            false => Ok(()),
        }
    }
}

/// The volume of a periodic cell.
pub(crate) fn cell_size(mesh: &Discretization) -> f64 {
    mesh.solid.bounds().size().to_array()[..mesh.dim()].iter().product()
}

pub(crate) fn add_guides(mut bodies: Query<(&mut Controls, &Touching)>) {
    for (mut controls, touching) in &mut bodies {
        let unknown = |(uniform, force, refusal): &(Uniform, Expr, Error)| Unknown {
            uniform: *uniform,
            demand: Demand::Force(*force),
            refusal: Some(refusal.clone()),
        };
        controls.all.extend(touching.guides.iter().map(unknown));
    }
}

pub(crate) fn check(bodies: Query<&Controls, With<Body>>) -> Outcome {
    let unsolved = bodies.iter().filter(|it| !it.are_solved).flat_map(|it| &it.all);
    unsolved.filter_map(|it| it.refusal.clone()).next().map_or(Ok(()), |error| Err(error.into()))
}

pub(crate) fn keep(mut bodies: Query<(&mut Archive, &mut Controls)>) {
    for (mut archive, mut controls) in &mut bodies {
        archive.keep_added("controls.are_solved", &mut controls.are_solved);
    }
}
