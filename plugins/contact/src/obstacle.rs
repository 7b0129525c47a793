//! Rigid obstacles.
//!
//! Where the lattice works alone, the host finds at each sync, for every node of the surface, the plane of the obstacle that is
//! nearest. The surface is then pushed out of that plane by stiff springs, and held along it by softer ones until it slips.

use std::sync::Arc;

use glam::DVec3;
use piola_core::prelude::*;
use piola_core::{BoundaryBit, RigidShape};
use piola_geometry::{Selector, Shape};
use piola_solid::control::Touching;
use piola_solid::{Deformation, Mechanics, RigidMotion};
use piola_tangent::{Party, RigidPart};
use serde::Deserialize;

use crate::drive::Drive;
use crate::pair::{self, Pair, Passes};
use crate::search::{self, Search};

/// A mean pressure this many times the highest one shows that the area is wrong.
const SPOTTY: f64 = 1.5;
/// An overlap at the start may be this share of the body's length.
pub(crate) const DEEPEST_FIT: f64 = 0.15;

/// A rigid part that the body cannot enter. With a [`Boundary`] beside it, only that part of the
/// surface can touch it.
///
/// The entity reports the `force` on the body, the deformed `contact_area`, the `mean_contact_pressure` and
/// `max_contact_pressure`, and the deepest `penetration` of the run. Its own `travel` has the columns `tx`, `ty` and `tz`.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Obstacle {
    /// Its shape at the start. A static run takes an overlap with the body as an interference fit.
    pub shape: Shape,
    /// Its motion at full load; none by default.
    #[serde(default)]
    pub motion: RigidMotion,
    /// Coulomb's coefficient; none by default.
    #[serde(default)]
    pub friction: Option<Number>,
    /// A force that drives it at full load, such as its weight. In a static run it shifts along this until the body bears it.
    #[serde(default)]
    pub force: Option<Vec<Number>>,
    /// Its mass, with which it flies freely in a motion. It does not turn.
    #[serde(default)]
    pub mass: Option<Number>,
    /// Its velocity at the start, if it has a mass.
    #[serde(default)]
    pub velocity: Option<Vec<Number>>,
}

impl Obstacle {
    /// A smooth obstacle at rest.
    pub fn new(shape: Shape) -> Obstacle {
        Obstacle {
            shape,
            motion: RigidMotion::default(),
            friction: None,
            force: None,
            mass: None,
            velocity: None,
        }
    }
}

/// The displacement of the middle of an obstacle.
#[derive(Component)]
struct Travel(Vec<Expr>);

pub(crate) fn plugin(app: &mut App) {
    app.scene_component_of_body::<Obstacle>();
    app.set_up(SetupSet::Offer, expose).set_up(SetupSet::Declare, declare);
    app.set_up(SetupSet::Compile, compile).set_up(SetupSet::Audit, begin);
    app.add_to(StepSet::Traction, "friction", rub);
    app.add_to(SyncSet::Collect, "contact", measure);
    app.add_to(SyncSet::Commit, "contact", (search, judge_area).chain());
    app.add_to(CheckpointSet::Keep, "contact", search::keep);
}

/// The boundary of an entity that names none.
pub(crate) fn whole_surface() -> Boundary {
    Boundary::new(Selector::Where("1 > 0".into()))
}

/// A coefficient that is zero by default.
pub(crate) fn friction(given: &Option<Number>, reader: Reader<'_>) -> Result<f64> {
    given.as_ref().map_or(Ok(0.0), |given| reader.within("friction", given, 0.0..=10.0))
}

fn expose(
    mut commands: Commands,
    mut bodies: Query<&mut piola_core::Footprint>,
    all: Query<(Entity, &BelongsTo, Has<Boundary>), With<Obstacle>>,
) -> Outcome {
    for (entity, body, has_boundary) in &all {
        bodies.get_mut(body.0)?.add(Pair::NUMBERS);
        if !has_boundary {
            commands.entity(entity).insert(whole_surface());
        }
    }
    Ok(())
}

fn declare(
    mut commands: Commands,
    mut report: ResMut<Report>,
    mut bodies: Query<(&mut Engine, &mut Mechanics, &mut Touching, &Context, &Discretization)>,
    all: Query<(Entity, &Name, &Obstacle, &BoundaryBit, &LoadFactor, &BelongsTo)>,
) -> Outcome {
    for (entity, name, obstacle, bit, factor, body) in &all {
        let (mut engine, mut mechanics, mut touching, context, mesh) = bodies.get_mut(body.0)?;
        let reader = context.reader::<Obstacle>(name);
        let (solid, friction) =
            (Arc::new(reader.solid(&obstacle.shape)?), friction(&obstacle.friction, reader)?);
        solid.warnings().iter().for_each(|warning| report.warn(warning));
        let motion = obstacle.motion.displacement(reader)?;
        let at_full_load = motion.replace(&[Mechanics::load_factor()], &[Expr::one()]).length();
        let at = |corner: DVec3| {
            at_full_load.replace(&inputs::position().0, &corner.to_array().map(Expr::from))
        };
        let travel =
            [mesh.skin.bounds.min, mesh.skin.bounds.max].map(|it| at(it).evaluate(|_| 0.0));
        let travel = travel[0].max(travel[1]);
        mechanics.expect_travel(travel);

        let given = (&obstacle.force, &obstacle.mass, &obstacle.velocity);
        let drive = Drive::new(given, factor.0, reader, &mut engine, &mut touching)?;
        let displacement = motion.replace(&[Mechanics::load_factor()], &[factor.0])
            + drive.as_ref().map_or(Vector::default(), Drive::shift);
        let guide = drive.as_ref().and_then(Drive::guide);
        touching.surroundings.obstacles.push(RigidPart {
            bit: bit.0,
            solid: solid.clone(),
            displacement,
            friction,
            guide,
        });
        let pair = Pair::new(bit.0, displacement, friction, mesh, &mut engine);
        mechanics.add_contact(
            entity,
            pair.traction(),
            pair::NORMAL_SPRING,
            &pair.internal_variables(),
        );

        let mut entity = commands.entity(entity);
        entity.insert(Travel(pair.travel(solid.bounds().center()).entries(mesh.dim())));
        entity.insert(RigidShape { shape: obstacle.shape.clone(), displacement, travel });
        entity.insert((Search::new(solid, pair.points.clone()), pair));
        drive.into_iter().for_each(|drive| _ = entity.insert(drive));
    }
    Ok(())
}

fn compile(
    mut commands: Commands,
    mut bodies: Query<(&mut Engine, &Deformation, &Context)>,
    all: Query<(Entity, &Pair, &BelongsTo)>,
) -> Outcome {
    for (entity, pair, body) in &all {
        let (mut engine, solid, context) = bodies.get_mut(body.0)?;
        commands.entity(entity).insert(pair.passes(context.is_static(), solid, &mut engine));
    }
    Ok(())
}

fn begin(
    mut bodies: Query<(&mut Engine, &Context, &Discretization, &Touching)>,
    mut all: Query<(&Name, &Pair, &Passes, &mut Search, &BelongsTo)>,
) -> Outcome {
    for (name, pair, passes, mut search, body) in &mut all {
        let (mut engine, context, mesh, touching) = bodies.get_mut(body.0)?;
        let (depth, place) = search.renew(pair, passes, mesh.spacing(), &mut engine)?.deepest;
        let (reader, buried) = (context.reader::<Obstacle>(name), || {
            search.buried(DEEPEST_FIT * mesh.length(), mesh.spacing())
        });
        if !touching.is_solved && depth > search::DEEPEST {
            let message = format!("this overlaps the body at {}", mesh.describe(place));
            let help = "start it clear of the body and give it a `motion`, or fit it in a static run with the spline model";
            return Err(reader.error(message, help).into());
        } else if let Some(place) = (depth > search::DEEPEST).then(buried).flatten() {
            let message =
                format!("this overlaps the body too deeply for a fit at {}", mesh.describe(place));
            return Err(reader
                .error(message, "start it clear of the body, and give it a `motion`")
                .into());
        } else if touching.is_solved {
            search.clear(passes, &mut engine);
        }
    }
    Ok(())
}

fn rub(mut bodies: Query<&mut Engine, With<Active>>, all: Query<(&Passes, &BelongsTo)>) {
    for (passes, body) in &all {
        if let (Some([pass, _]), Ok(mut engine)) = (passes.rub, bodies.get_mut(body.0)) {
            engine.record(pass);
        }
    }
}

fn measure(
    mut bodies: Query<(&mut Engine, &mut Touching), With<Active>>,
    mut all: Query<(&Passes, (&Pair, &Search), &Travel, &BoundaryBit, &mut Quantities, &BelongsTo)>,
) -> Outcome {
    for (passes, (pair, search), travel, bit, mut quantities, body) in &mut all {
        let Ok((mut engine, mut touching)) = bodies.get_mut(body.0) else { continue };
        let travel = travel.0.iter().map(|along| along.evaluate(|symbol| engine.value_of(symbol)));
        let mut travel =
            Quantity::new("travel", travel).with_columns(&["tx", "ty", "tz"], Dimension::LENGTH);
        travel.in_histories = false;
        quantities.set(travel);
        if !touching.is_solved {
            let interface = pair.interface(passes, &search.slips(), &mut engine)?;
            touching.interfaces.insert(Party::Obstacle(bit.0), interface);
        }
    }
    Ok(())
}

/// A flat face can come to rest on a few of its cells. Its force is then right, but not its area.
fn judge_area(
    mut report: ResMut<Report>,
    bodies: Query<(&Clock, &Context, &Touching), With<Active>>,
    all: Query<(&Name, &Quantities, &BelongsTo), With<Obstacle>>,
) {
    for (name, quantities, body) in &all {
        let is_settled = |(clock, context, touching): (&Clock, &Context, &Touching)| {
            !touching.is_solved && context.is_static() && clock.is_result(&report)
        };
        if !bodies.get(body.0).is_ok_and(is_settled) {
            continue;
        }
        let size = |name: &str| {
            quantities.get(name).unwrap_or_default().iter().map(|x| x * x).sum::<f64>().sqrt()
        };
        if size("mean_contact_pressure") > SPOTTY * size("max_contact_pressure") {
            report.warn(format!("the body touches {:?} only in spots, so its contact area and pressures are unreliable; round the body's edges, or press a flat face with Hold", name.as_str()));
        }
    }
}

fn search(
    mut report: ResMut<Report>,
    mut bodies: Query<(&mut Engine, &mut Clock, &Discretization, &Touching), With<Active>>,
    mut all: Query<(&Name, &Pair, &Passes, &mut Search, &BelongsTo)>,
) -> Outcome {
    for (name, pair, passes, mut search, body) in &mut all {
        let Ok((mut engine, mut clock, mesh, touching)) = bodies.get_mut(body.0) else { continue };
        if touching.is_solved {
            search.clear(passes, &mut engine);
            continue;
        }
        if let Some([_, commit]) = passes.rub.filter(|_| clock.is_at_load_step()) {
            engine.record(commit);
        }
        let found = search.renew(pair, passes, mesh.spacing(), &mut engine)?;
        let ((depth, place), name) = (found.deepest, name.as_str());
        if depth >= search::REACH {
            let message =
                format!("the body has passed into {name:?} at its point {}", mesh.describe(place));
            return Err(Error::run(
                message,
                "move the obstacle with a Ramp, round its edges, or lower the spacing",
            )
            .into());
        }
        if depth > search::DEEPEST {
            report.warn(format!(
                "the body sinks more than half a cell into {name:?}; lower the spacing"
            ));
        }
        let steps = search.steps_to_next(found.farthest, &clock);
        clock.sync_within(steps);
    }
    Ok(())
}
