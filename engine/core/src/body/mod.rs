//! The body, its boundaries, and their lattice.

mod cells;
mod discretization;
mod distance;
mod integral;
mod links;
mod memory;
mod parts;
mod patches;
mod periodic;
mod region;
mod specks;
mod warnings;

use bevy_app::App;
use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
pub(crate) use discretization::discretize;
pub use discretization::{Discretization, LinkGroup};
use glam::IVec3;
pub use integral::Integral;
pub use links::Links;
pub use memory::Footprint;
pub use parts::Parts;
pub use patches::Patches;
pub use periodic::{Axis, Periodic};
use piola_expr::Dimension;
use piola_geometry::{Selector, Shape, Solid};
pub use region::{Extent, Part, Region};
use serde::Deserialize;

use crate::settings::Refinement;
use crate::{
    Context, Engine, Error, Explain, Outcome, RegisterComponents, Resolution, Setup, SetupSet,
};

/// The solid that a scene is about. A scene has one.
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

/// A part of the body's surface, on which conditions act and quantities are measured.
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

/// The bit that stands for a boundary in sets of boundaries, from [`SetupSet::Discretize`] on.
#[derive(Component, Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BoundaryBit(pub u64);

/// The body's shape, before it has a lattice.
#[derive(Resource)]
pub(crate) struct Blank {
    solid: Option<Solid>,
    spacing: f64,
    /// The cells after which it repeats along each axis, or zero.
    period: IVec3,
}

pub(crate) fn plugin(app: &mut App) {
    crate::explain!(app: Body, Boundary, Periodic, Region);
    app.scene_component::<Body>().scene_component::<Boundary>().init_resource::<Footprint>();
    app.scene_component::<Region>().scene_component_on::<Periodic, Body>();
    // Before everything else, so that other components can be checked against the dimension.
    let first = (crate::scene::check_components, resolve_body, region::resolve).chain();
    app.add_systems(Setup, first.before(SetupSet::Resolve));
    app.add_systems(
        Setup,
        cells::forget.after(SetupSet::Audit).run_if(resource_exists::<Discretization>),
    );
    app.add_systems(
        Setup,
        (
            discretize,
            parts::divide,
            crate::handover::check.run_if(resource_exists::<Discretization>),
        )
            .chain()
            .in_set(SetupSet::Discretize),
    );
    app.add_systems(
        Setup,
        (|engine: Res<Engine>| -> Outcome { Ok(engine.status()?) }).in_set(SetupSet::Compile),
    );
}

fn resolve_body(
    mut commands: Commands,
    mut context: ResMut<Context>,
    (resolution, refinement): (Option<Res<Resolution>>, Option<Res<Refinement>>),
    bodies: Query<(&Name, &Body, Option<&Periodic>)>,
) -> Outcome {
    let (name, body, periodic) = match bodies.iter().collect::<Vec<_>>()[..] {
        [only] => only,
        [] => {
            return Err(Error::input("there is no body", "add an entity with Body(shape: …)")
                .of_part("entities")
                .into());
        }
        [_, (second, ..), ..] => {
            let help = "join the shapes with Union([…]) in one body";
            return Err(context
                .reader::<Body>(second)
                .error("a scene can have only one body", help)
                .into());
        }
    };
    let solid = Solid::new(&body.shape, context.scope());
    let solid = solid.map_err(|error| context.reader::<Body>(name).blame(error))?;
    let reader = context.section("lattice");
    let spacing = match resolution.as_deref() {
        Some(Resolution::Spacing(spacing)) => {
            reader.positive("spacing", spacing, Dimension::LENGTH)?
        }
        Some(Resolution::Cells(cells)) => {
            solid.bounds().size().max_element()
                / reader.positive("cells", cells, Dimension::NONE)?
        }
        None => return Err(reader.error("the lattice is not set", "insert a Resolution").into()),
    };
    let spacing = spacing / refinement.map_or(1.0, |by| by.0);
    let fitted =
        periodic.map(|periodic| periodic.fit(&solid, spacing, context.reader::<Periodic>(name)));
    let (spacing, period) = fitted.transpose()?.unwrap_or((spacing, IVec3::ZERO));
    context.dim = solid.dim();
    commands.insert_resource(Blank { solid: Some(solid), spacing, period });
    Ok(())
}
