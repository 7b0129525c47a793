//! Refusing by name what does not work with a fluid.

use piola_contact::{Contact, Obstacle, Tie};
use piola_core::{Axisymmetric, prelude::*};
use piola_core::{Lattice, MadeBy, Members, Periodic, Run, acting_components};
use piola_geometry::Solid;
use piola_solid::{Acceleration, Density, InitialVelocity, Pressure, Symmetry};

use crate::components::{Fluid, Velocity};

/// The outputs that belong to one body, and work with the fields of any.
const OUTPUTS: [&str; 5] = ["Probe", "LineProbe", "Sample", "Statistics", "NumPy"];

#[derive(Resource, Default)]
struct Admitted(Vec<&'static str>);

/// Lets a plugin's component act on a [`Fluid`]. Any other is refused there, since it might be ignored.
pub trait AdmitInFluids {
    /// Admits one.
    fn admit_in_fluids<T: Component>(&mut self) -> &mut Self;
}

impl AdmitInFluids for App {
    fn admit_in_fluids<T: Component>(&mut self) -> &mut App {
        let name = std::any::type_name::<T>().rsplit("::").next();
        self.world_mut().get_resource_or_init::<Admitted>().0.extend(name);
        self
    }
}

pub(crate) fn plugin(app: &mut App) {
    app.admit_in_fluids::<Boundary>().admit_in_fluids::<Lattice>().admit_in_fluids::<Periodic>();
    app.admit_in_fluids::<Density>()
        .admit_in_fluids::<Acceleration>()
        .admit_in_fluids::<InitialVelocity>();
    app.admit_in_fluids::<Velocity>().admit_in_fluids::<Pressure>().admit_in_fluids::<Symmetry>();
    app.set_up(SetupSet::Relate, (check_members, check_solids, check_contacts).chain());
    app.set_up(SetupSet::Declare, (check_overlap, check_obstacles).chain());
}

fn check_members(world: &mut World) -> Outcome {
    let mut fluids =
        world.query_filtered::<(Entity, &Name, Option<&Members>, Has<MadeBy>), With<Fluid>>();
    for (fluid, name, members, is_only_fluid) in fluids.iter(world) {
        if !is_only_fluid {
            let error =
                Error::input("this is both a Body and a Fluid", "give each an entity of its own");
            return Err(error.of_entity(name).of_part("Fluid").into());
        }
        let is_admitted =
            |it: &&str| OUTPUTS.contains(it) || world.resource::<Admitted>().0.contains(it);
        for entity in [fluid].into_iter().chain(members.into_iter().flat_map(Members::entities)) {
            if let Some(component) =
                acting_components(world, entity).into_iter().find(|it| !is_admitted(it))
            {
                let message = format!(
                    "{component} does not work with a Fluid, and {:?} is one",
                    name.as_str()
                );
                let help = "remove it, or give it to a solid; a fluid's boundary takes Velocity, Pressure or Symmetry, and is otherwise a wall";
                let owner = world.get::<Name>(entity).unwrap_or(name);
                return Err(Error::input(message, help).of_entity(owner).of_part(component).into());
            }
        }
    }
    Ok(())
}

fn check_solids(
    run: Res<Run>,
    fluids: Query<(), With<Fluid>>,
    others: Query<(&Name, Has<Periodic>, Has<Axisymmetric>), (With<Body>, Without<Fluid>)>,
    velocities: Query<(&Name, &BelongsTo), With<Velocity>>,
) -> Outcome {
    if let Some((name, _)) = velocities.iter().find(|it| !fluids.contains(it.1.0)) {
        let error =
            Error::input("Velocity acts only on a Fluid", "move a solid with Displacement(…)");
        return Err(error.of_entity(name).of_part("Velocity").into());
    }
    for (name, is_periodic, is_axisymmetric) in others.iter().filter(|_| !fluids.is_empty()) {
        if run.is_static() {
            let message = format!(
                "Static() does not work with a Fluid beside a solid, here {:?}",
                name.as_str()
            );
            let help = "use Dynamic(until: …), for long enough to become steady";
            return Err(Error::input(message, help).of_part("run").into());
        }
        if is_periodic || is_axisymmetric {
            let part = if is_periodic { "Periodic" } else { "Axisymmetric" };
            let error = Error::input(
                format!("a solid that is {part} does not work with a Fluid"),
                "model the whole solid",
            );
            return Err(error.of_entity(name).of_part(part).into());
        }
    }
    Ok(())
}

fn check_contacts(
    fluids: Query<&Name, With<Fluid>>,
    contacts: Query<(&Name, &Contact)>,
    ties: Query<(&Name, &Tie)>,
) -> Outcome {
    let contacts = contacts.iter().map(|(name, it)| (name, "Contact", &it.between));
    for (name, part, between) in
        contacts.chain(ties.iter().map(|(name, it)| (name, "Tie", &it.between)))
    {
        if let Some(fluid) =
            between.iter().find(|&it| fluids.iter().any(|fluid| fluid.as_str() == it))
        {
            let help = "remove it; a fluid acts on the solids in it by itself, and an Obstacle can stand for its wall";
            let error = Error::input(
                format!("{part} does not work with a Fluid, and {fluid:?} is one"),
                help,
            );
            return Err(error.of_entity(name).of_part(part).into());
        }
    }
    Ok(())
}

fn check_overlap(fluids: Query<(&Name, &Discretization), With<Fluid>>) -> Outcome {
    for [(name, mesh), (other, around)] in fluids.iter_combinations() {
        if let Some(point) = mesh
            .lattice
            .nodes()
            .map(|it| mesh.lattice.position(it))
            .find(|&it| around.solid.contains(it))
        {
            let message =
                format!("this overlaps the Fluid {:?} at {}", other.as_str(), mesh.describe(point));
            return Err(Error::input(message, "make them one with Union, or keep them apart")
                .of_entity(name)
                .of_part("Fluid")
                .into());
        }
    }
    Ok(())
}

fn check_obstacles(
    mut report: ResMut<Report>,
    fluids: Query<(&Name, &Discretization, &Context), With<Fluid>>,
    obstacles: Query<(&Name, &Obstacle)>,
) {
    for ((fluid, mesh, context), (name, obstacle)) in
        fluids.iter().flat_map(|it| obstacles.iter().map(move |other| (it, other)))
    {
        let moves = obstacle.mass.is_some()
            || obstacle.motion.translation.is_some()
            || obstacle.motion.angle.is_some();
        // One that cannot be built is refused in its turn.
        let is_inside = |shape: Solid| {
            shape.dim() == mesh.dim()
                && mesh.lattice.nodes().any(|node| shape.contains(mesh.lattice.position(node)))
        };
        if moves || Solid::new(&obstacle.shape, context.scope()).is_ok_and(is_inside) {
            report.about(fluid).warn(format!(
                "it flows through the Obstacle {:?} wherever the two meet; take a fixed one out of the fluid's shape, and make one that moves a Body",
                name.as_str()
            ));
        }
    }
}
