//! Bodies, their boundaries and regions, and their lattices.

mod accuracy;
mod cells;
mod discretization;
mod discretize;
mod distance;
mod integral;
mod links;
mod memory;
mod parts;
mod patches;
mod periodic;
mod region;
mod relation;
mod revolution;
mod specks;
mod state;
mod warnings;

pub use accuracy::{Accuracy, MindsAccuracy};
use bevy_app::App;
use bevy_ecs::prelude::*;
pub use discretization::{Discretization, LinkGroup};
use glam::IVec3;
pub use integral::Integral;
pub use links::Links;
pub use memory::{Footprint, available_bytes};
pub use parts::Parts;
pub use patches::Patches;
pub use periodic::{Axis, Periodic};
use piola_expr::Dimension;
use piola_geometry::{Selector, Shape, Solid};
use piola_scene::host::{Configure, check_components};
pub use region::{Extent, Region};
pub use relation::{Active, Attached, BelongsTo, Members, Of, Owner};
pub use revolution::{AxisOfRevolution, Axisymmetric};
use serde::Deserialize;
pub use state::BodyState;
pub(crate) use state::{Bodies, hand_out};

use crate::{
    AddToSetup, Context, Engine, Explain, Lattice, Outcome, Part, RegisterComponents, Resolution,
    Result, SetupSet,
};

/// A solid, with its own material, lattice and time step. A scene has one or more.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[require(Part)]
#[non_exhaustive]
pub struct Body {
    /// Its undeformed shape.
    pub shape: Shape,
}

impl Body {
    /// A body of this shape.
    pub fn new(shape: Shape) -> Body {
        Body { shape }
    }
}

/// The name of the component that has made a [`Body`] of its entity, which is then no solid. Errors of its shape are blamed on that.
#[derive(Component, Clone, Copy, Debug)]
pub struct MadeBy(pub &'static str);

/// Gives the lattice of a [`Body`] links along its diagonals too, so that passes can read [beside](Engine::beside) a node there.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct DiagonalLinks;

/// A part of a body's surface, on which conditions act and quantities are measured.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Boundary {
    /// Which part.
    pub on: Selector,
}

impl Boundary {
    /// The boundary on this part of the surface.
    pub fn new(on: Selector) -> Boundary {
        Boundary { on }
    }
}

/// Marks a flat [`Boundary`] along which the body has been cut out of a larger one, so that it seals the cavities that it cuts.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct CuttingPlane;

/// The bit that stands for a boundary among those of its body, from [`SetupSet::Discretize`] on.
#[derive(Component, Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BoundaryBit(pub u64);

/// The uniform that is added to each [varied](Context::vary) parameter.
#[derive(Component)]
pub(crate) struct Variations(pub Vec<crate::Uniform>);

/// A factor that divides the spacing of every lattice.
#[derive(Resource, Clone, Copy, Debug)]
pub(crate) struct Refinement(pub f64);

/// A body's shape, before it has a lattice.
#[derive(Component)]
struct Blank {
    solid: Option<Solid>,
    spacing: f64,
    /// The cells after which it repeats along each axis, or zero.
    period: IVec3,
    is_axisymmetric: bool,
    has_diagonals: bool,
}

pub(crate) fn plugin(app: &mut App) {
    crate::explain!(app: Axisymmetric, Body, Boundary, Lattice, Of, Periodic, Region);
    app.scene_component::<Body>().scene_component::<Of>();
    app.scene_component_of_body::<Boundary>().scene_component_of_body::<Region>();
    app.scene_component_on::<Periodic, Body>().scene_component_on::<Lattice, Body>();
    app.scene_component_on::<Axisymmetric, Body>();
    app.init_resource::<Bodies>().each_body_starts_with(Footprint::default());
    app.body_state::<Engine>().body_state::<Discretization>();
    app.body_state::<Links>().body_state::<Parts>();

    let check = |world: &mut World| -> Outcome { Ok(check_components(world)?) };
    app.set_up(SetupSet::Relate, (check, relation::relate, resolve).chain());
    app.set_up(SetupSet::Relate, region::resolve);
    app.set_up(SetupSet::Discretize, (discretize::discretize, parts::divide).chain());
    app.set_up(SetupSet::Initialize, (check_declarations, check_accuracy).chain());
    app.set_up(SetupSet::Release, cells::forget);
}

fn check_accuracy(
    bodies: Query<(&Name, &Context), (With<Accuracy>, Without<MindsAccuracy>)>,
) -> Outcome {
    let Some((name, context)) = bodies.iter().next() else { return Ok(()) };
    let message = format!(
        "`accuracy` needs an error estimate, and {:?} has none: it has no solid, or has loose fragments, a \
         given Damping, a term with no tangent, or a Scheme with no correction",
        name.as_str()
    );
    let help = "give `spacing` or `cells`, and compare lattices with `piola converge`";
    Err(context.section("lattice").error(message, help).into())
}

fn check_declarations(engines: Query<&Engine>) -> Outcome {
    Ok(engines.iter().try_for_each(Engine::status)?)
}

/// The spacing, and the accuracy that it has been chosen for.
fn spacing(
    (name, own): (&str, Option<&Lattice>),
    common: Option<&Resolution>,
    (solid, regions): (&Solid, &dyn Fn() -> Vec<Solid>),
    context: &Context,
) -> Result<(f64, Option<Accuracy>)> {
    let reader = own.map_or(context.section("lattice"), |_| context.reader::<Lattice>(name));
    let own = own.map(Lattice::resolution).transpose().map_err(|error| reader.blame(error))?;
    match own.as_ref().or(common) {
        Some(Resolution::Spacing(spacing)) => {
            Ok((reader.positive("spacing", spacing, Dimension::LENGTH)?, None))
        }
        Some(Resolution::Cells(cells)) => {
            let cells = reader.positive("cells", cells, Dimension::NONE)?;
            Ok((solid.bounds().size().max_element() / cells, None))
        }
        Some(Resolution::Accuracy(_)) if !context.is_static() => Err(reader.error(
            "`accuracy` does not work with Dynamic, since a motion has no error estimate",
            "give `spacing` or `cells`, and compare lattices with `piola converge`",
        )),
        Some(Resolution::Accuracy(wanted)) => {
            let wanted = reader.within("accuracy", wanted, 1e-4..=0.2)?;
            Ok((accuracy::spacing(solid, &regions(), wanted), Some(Accuracy(wanted))))
        }
        _ => {
            let help = "add Lattice(spacing: …) beside it, or give the scene a `lattice`";
            Err(context.reader::<Body>(name).error("its lattice is not set", help))
        }
    }
}

fn resolve(
    mut commands: Commands,
    mut contexts: Query<&mut Context>,
    (resolution, refinement): (Option<Res<Resolution>>, Option<Res<Refinement>>),
    order: Res<Bodies>,
    bodies: Query<(
        Entity,
        &Name,
        &Body,
        Option<&Lattice>,
        Option<&Periodic>,
        Has<Axisymmetric>,
        Has<DiagonalLinks>,
    )>,
    (regions, makers): (Attached<&Region>, Query<&MadeBy>),
) -> Outcome {
    let mut first = None;
    for (entity, name, body, lattice, periodic, is_axisymmetric, has_diagonals) in
        order.0.iter().flat_map(|&body| bodies.get(body))
    {
        if let Ok(maker) = makers.get(entity) {
            contexts.get_mut(entity)?.blame_instead::<Body>(maker.0);
        }
        let context = contexts.get(entity)?;
        let reader = context.reader::<Body>(name);
        let solid =
            Solid::new(&body.shape, context.scope()).map_err(|error| reader.blame(error))?;
        let (other, dim) = *first.get_or_insert((name.as_str(), solid.dim()));
        if solid.dim() != dim {
            let message =
                format!("this shape is {}D, but that of {other:?} is {dim}D", solid.dim());
            return Err(reader.error(message, "give all bodies as many coordinates").into());
        }
        // A region that cannot be built is refused in its turn.
        let regions = || {
            regions
                .of(entity)
                .filter_map(|it| Solid::new(&it.shape, context.scope()).ok())
                .filter(|it| it.dim() == dim)
                .collect()
        };
        let (spacing, accuracy) =
            spacing((name, lattice), resolution.as_deref(), (&solid, &regions), context)?;
        accuracy.into_iter().for_each(|accuracy| _ = commands.entity(entity).insert(accuracy));
        let spacing = spacing / refinement.as_ref().map_or(1.0, |by| by.0);
        let fitted = periodic
            .map(|periodic| periodic.fit(&solid, spacing, context.reader::<Periodic>(name)));
        let (spacing, period) = fitted.transpose()?.unwrap_or((spacing, IVec3::ZERO));
        let reader = context.reader::<Axisymmetric>(name);
        if is_axisymmetric && revolution::reaches_axis(&solid, spacing, periodic.is_some(), reader)?
        {
            let axis = Boundary::new(Selector::Where(
                format!("X < {:e}", revolution::ON_AXIS * spacing).as_str().into(),
            ));
            commands.spawn((
                Name::new("axis of revolution"),
                axis,
                AxisOfRevolution,
                CuttingPlane,
                BelongsTo(entity),
            ));
        }
        commands.entity(entity).insert(Blank {
            solid: Some(solid),
            spacing,
            period,
            is_axisymmetric,
            has_diagonals,
        });
    }
    contexts.iter_mut().for_each(|mut context| context.set_dim(first.map_or(0, |body| body.1)));
    Ok(())
}
