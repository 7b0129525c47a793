//! The built-in materials. Each is only its strain energy.

mod elastic;
mod neo_hookean;
mod saint_venant_kirchhoff;

pub use neo_hookean::NeoHookean;
use piola_core::Reader;
use piola_core::prelude::*;
pub use saint_venant_kirchhoff::SaintVenantKirchhoff;
use serde::de::DeserializeOwned;

use crate::Mechanics;

/// A component that gives a body its strain energy.
trait Material: Component + DeserializeOwned {
    /// The energy per undeformed volume for the deformation gradient `f`.
    fn energy(&self, f: Matrix, reader: Reader<'_>) -> Result<Expr>;
}

/// Whether the body has been given a built-in material.
#[derive(Resource, Default)]
struct Chosen(bool);

fn register<M: Material>(app: &mut App) {
    app.scene_component_on::<M, Body>().add_systems(Setup, resolve::<M>.in_set(SetupSet::Resolve));
}

fn resolve<M: Material>(
    context: Res<Context>,
    mut chosen: ResMut<Chosen>,
    mut mechanics: ResMut<Mechanics>,
    bodies: Query<(&Name, &M)>,
) -> Outcome {
    for (name, material) in &bodies {
        let reader = context.reader::<M>(name);
        if std::mem::replace(&mut chosen.0, true) {
            return Err(reader.error("the body has two materials", "keep one").into());
        }
        mechanics.add_energy(material.energy(Mechanics::deformation_gradient(), reader)?);
    }
    Ok(())
}

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<Chosen>();
    register::<NeoHookean>(app);
    register::<SaintVenantKirchhoff>(app);
}
