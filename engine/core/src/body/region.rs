//! Parts of the body that have a material of their own, or in which something is measured.

use std::sync::Arc;

use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use piola_geometry::{Shape, Solid};
use serde::Deserialize;

use crate::{Context, Explain, Outcome, Part, Report};

/// The part of a body that lies in a shape. What it does not say of its matter comes from the
/// body, and where regions overlap the later one holds.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[require(Part)]
#[non_exhaustive]
pub struct Region {
    /// The shape, which may reach beyond the body.
    pub shape: Shape,
}

impl Region {
    /// The region in this shape.
    pub fn new(shape: Shape) -> Region {
        Region { shape }
    }
}

/// The evaluated shape of a [`Region`], from [`SetupSet::Resolve`](crate::SetupSet::Resolve) on.
#[derive(Component, Clone)]
pub struct Extent(pub Arc<Solid>);

pub(super) fn resolve(
    mut commands: Commands,
    mut report: ResMut<Report>,
    context: Res<Context>,
    regions: Query<(Entity, &Name, &Region, Has<crate::Body>)>,
) -> Outcome {
    for (entity, name, region, is_body) in regions.iter().filter(|_| context.dim() > 0) {
        let reader = context.reader::<Region>(name);
        if is_body {
            return Err(reader
                .error(
                    "the body cannot be a region as well",
                    "give the region an entity of its own",
                )
                .into());
        }
        let solid = reader.solid(&region.shape)?;
        solid.warnings().iter().for_each(|warning| report.warn(warning));
        commands.entity(entity).insert(Extent(Arc::new(solid)));
    }
    Ok(())
}
