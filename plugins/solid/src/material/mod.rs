//! The built-in materials. Each is only its strain energy.

mod arruda_boyce;
mod elastic;
mod formula;
mod gent;
mod guccione;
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
pub use guccione::Guccione;
pub use holzapfel_gasser_ogden::HolzapfelGasserOgden;
pub use isochoric_neo_hookean::IsochoricNeoHookean;
pub use linear_elastic::LinearElastic;
pub use mooney_rivlin::MooneyRivlin;
pub use neo_hookean::NeoHookean;
pub use ogden::Ogden;
use piola_core::prelude::*;
pub use saint_venant_kirchhoff::SaintVenantKirchhoff;
use serde::de::DeserializeOwned;
pub use specimen::{Response, Specimen, Test};

pub use yeoh::Yeoh;

use crate::Mechanics;
use crate::split_energy::SplitEnergy;

/// A component that gives a body or a region its strain energy.
pub trait Material: Component + DeserializeOwned {
    /// The energy per undeformed volume for the deformation gradient `f`.
    fn energy(&self, f: Matrix, reader: Reader<'_>) -> Result<Expr>;

    /// The same with its volumetric term apart, if it has one. A nearly incompressible material needs that to be
    /// quick and right in a static run.
    fn split(&self, _f: Matrix, _reader: Reader<'_>) -> Result<Option<SplitEnergy>> {
        Ok(None)
    }
}

/// Makes materials available to scenes.
pub trait RegisterMaterial {
    /// Registers a material under the name of its type.
    fn material<M: Material>(&mut self) -> &mut Self;
}

type Energies = (Expr, Option<SplitEnergy>);

/// For each kind of material, its energy if an entity has it.
#[derive(Resource, Default)]
struct Kinds(Vec<fn(&EntityRef<'_>, &str, &Context) -> Option<Result<Energies>>>);

impl RegisterMaterial for App {
    fn material<M: Material>(&mut self) -> &mut App {
        self.world_mut().get_resource_or_init::<Kinds>().0.push(|entity, name, context| {
            let (material, f) = (entity.get::<M>()?, Mechanics::deformation_gradient());
            let reader = context.reader::<M>(name);
            Some(material.energy(f, reader).and_then(|it| Ok((it, material.split(f, reader)?))))
        });
        self.scene_component_on::<M, Part>()
    }
}

fn body_of(world: &World, part: Entity) -> Entity {
    world.get::<BelongsTo>(part).map_or(part, |owner| owner.0)
}

/// Each entity that has a material, with its name and its energy.
fn energies(world: &mut World) -> Result<Vec<(Entity, String, Energies)>> {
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
    for (entity, _, (energy, split)) in energies(world)? {
        if let Some(mut mechanics) = world.get_mut::<Mechanics>(body_of(world, entity)) {
            mechanics.materials.insert(entity, energy);
            mechanics.splits.extend(split.map(|split| (entity, split)));
        }
    }
    Ok(())
}

pub(crate) fn plugin(app: &mut App) {
    app.material::<ArrudaBoyce>().material::<Energy>().material::<Gent>().material::<Guccione>();
    app.material::<HolzapfelGasserOgden>().material::<IsochoricNeoHookean>();
    app.material::<LinearElastic>().material::<MooneyRivlin>().material::<NeoHookean>();
    app.material::<Ogden>().material::<SaintVenantKirchhoff>().material::<Yeoh>();
    app.set_up(SetupSet::Resolve, resolve);
}
