//! The built-in materials. Each is only its strain energy.

mod arruda_boyce;
mod elastic;
mod formula;
mod gent;
mod holzapfel_gasser_ogden;
mod isochoric_neo_hookean;
mod linear_elastic;
mod mooney_rivlin;
mod neo_hookean;
mod ogden;
mod rubber;
mod saint_venant_kirchhoff;
mod specimen;
mod yeoh;

pub use arruda_boyce::ArrudaBoyce;
use bevy_ecs::world::EntityRef;
pub use formula::Energy;
pub use gent::Gent;
pub use holzapfel_gasser_ogden::HolzapfelGasserOgden;
pub use isochoric_neo_hookean::IsochoricNeoHookean;
pub use linear_elastic::LinearElastic;
pub use mooney_rivlin::MooneyRivlin;
pub use neo_hookean::NeoHookean;
pub use ogden::Ogden;
use piola_core::prelude::*;
pub use rubber::Volumetric;
pub use saint_venant_kirchhoff::SaintVenantKirchhoff;
use serde::de::DeserializeOwned;
pub use specimen::{Response, Specimen, Test};
pub use yeoh::Yeoh;

use crate::Mechanics;

/// A component that gives a body or a region its strain energy.
pub trait Material: Component + DeserializeOwned {
    /// The energy per undeformed volume for the deformation gradient `f`.
    fn energy(&self, f: Matrix, reader: Reader<'_>) -> Result<Expr>;
}

/// Makes materials available to scenes.
pub trait RegisterMaterial {
    /// Registers a material under the name of its type.
    fn material<M: Material>(&mut self) -> &mut Self;
}

/// For each kind of material, its energy if an entity has it.
#[derive(Resource, Default)]
struct Kinds(Vec<fn(&EntityRef<'_>, &str, &Context) -> Option<Result<Expr>>>);

impl RegisterMaterial for App {
    fn material<M: Material>(&mut self) -> &mut App {
        self.world_mut().get_resource_or_init::<Kinds>().0.push(|entity, name, context| {
            Some(
                entity
                    .get::<M>()?
                    .energy(Mechanics::deformation_gradient(), context.reader::<M>(name)),
            )
        });
        self.scene_component_on::<M, Part>()
    }
}

fn body_of(world: &World, part: Entity) -> Entity {
    world.get::<BelongsTo>(part).map_or(part, |owner| owner.0)
}

/// Each entity that has a material, with its name and its energy.
fn energies(world: &mut World) -> Result<Vec<(Entity, String, Expr)>> {
    let (mut parts, mut found) =
        (world.query_filtered::<(EntityRef<'_>, &Name), With<Part>>(), Vec::new());
    for (entity, name) in parts.iter(world) {
        let context = world.get(body_of(world, entity.id())).unwrap_or_else(|| world.resource());
        let mut given =
            world.resource::<Kinds>().0.iter().filter_map(|kind| kind(&entity, name, context));
        found.extend(
            given.next().transpose()?.map(|energy| (entity.id(), name.to_string(), energy)),
        );
        if given.next().is_some() {
            return Err(Error::input(
                "this has two materials",
                "keep one, and put the other on a Region",
            )
            .of_entity(name));
        }
    }
    found.sort_by_key(|part| part.0.index());
    Ok(found)
}

fn resolve(world: &mut World) -> Outcome {
    for (entity, _, energy) in energies(world)? {
        if let Some(mut mechanics) = world.get_mut::<Mechanics>(body_of(world, entity)) {
            mechanics.materials.insert(entity, energy);
        }
    }
    Ok(())
}

pub(crate) fn plugin(app: &mut App) {
    app.material::<ArrudaBoyce>().material::<Energy>().material::<Gent>();
    app.material::<HolzapfelGasserOgden>().material::<IsochoricNeoHookean>();
    app.material::<LinearElastic>().material::<MooneyRivlin>().material::<NeoHookean>();
    app.material::<Ogden>().material::<SaintVenantKirchhoff>().material::<Yeoh>();
    app.add_to(SetupSet::Resolve, "materials", resolve);
}
