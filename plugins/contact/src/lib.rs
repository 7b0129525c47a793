//! Contact with rigid obstacles, with Coulomb friction, as a plugin.
//!
//! At each sync the host finds, for every node of the surface, the plane of the obstacle that is
//! nearest. The surface is then pushed out of that plane by stiff springs, and held along it by softer
//! ones until it slips.

mod pair;
mod search;

use piola_core::BoundaryBit;
use piola_core::prelude::*;
use piola_geometry::{Selector, Shape};
use piola_solid::{Deformation, Mechanics, RigidMotion};
use serde::Deserialize;

use self::pair::{Pair, Passes};
use self::search::Search;

/// A mean pressure this many times the highest one shows that the area is wrong.
const SPOTTY: f64 = 1.5;

/// A rigid part that the body cannot enter. With a [`Boundary`] beside it, only that part of the
/// surface can touch it.
///
/// The entity reports the `force` on the body, the deformed `contact_area`, and the
/// `mean_contact_pressure` and `max_contact_pressure`. Its own `travel` has the columns `tx`, `ty` and `tz`.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Obstacle {
    /// Its shape at the start, which may touch the body but not overlap it.
    pub shape: Shape,
    /// Its motion at full load; none by default.
    #[serde(default)]
    pub motion: RigidMotion,
    /// Coulomb's coefficient; none by default.
    #[serde(default)]
    pub friction: Option<Number>,
}

impl Obstacle {
    /// A smooth obstacle at rest.
    pub fn new(shape: Shape) -> Obstacle {
        Obstacle { shape, motion: RigidMotion::default(), friction: None }
    }
}

/// The displacement of the middle of an obstacle.
#[derive(Component)]
struct Travel(Vec<Expr>);

/// Keeps the body out of each [`Obstacle`].
#[derive(Clone, Copy, Debug, Default)]
pub struct ContactPlugin;

impl Plugin for ContactPlugin {
    fn build(&self, app: &mut App) {
        explain!(app: Obstacle);
        app.scene_component_of_body::<Obstacle>();
        app.add_to(SetupSet::Offer, "contact", expose).add_to(
            SetupSet::Declare,
            "contact",
            declare,
        );
        app.add_to(SetupSet::Compile, "contact", compile).add_to(SetupSet::Audit, "contact", begin);
        app.add_to(StepSet::Traction, "friction", rub);
        app.add_to(SyncSet::Collect, "contact", measure);
        app.add_to(SyncSet::Commit, "contact", (search, judge_area).chain());
        app.add_to(CheckpointSet::Keep, "contact", search::keep);
    }
}

fn expose(
    mut commands: Commands,
    mut bodies: Query<&mut piola_core::Footprint>,
    all: Query<(Entity, &BelongsTo, Has<Boundary>), With<Obstacle>>,
) -> Outcome {
    for (entity, body, has_boundary) in &all {
        bodies.get_mut(body.0)?.add(Pair::NUMBERS);
        if !has_boundary {
            commands.entity(entity).insert(Boundary::new(Selector::Where("1 > 0".into())));
        }
    }
    Ok(())
}

fn declare(
    mut commands: Commands,
    mut report: ResMut<Report>,
    mut bodies: Query<(&mut Engine, &mut Mechanics, &Context, &Discretization)>,
    all: Query<(Entity, &Name, &Obstacle, &BoundaryBit, &LoadFactor, &BelongsTo)>,
) -> Outcome {
    for (entity, name, obstacle, bit, factor, body) in &all {
        let (mut engine, mut mechanics, context, mesh) = bodies.get_mut(body.0)?;
        let reader = context.reader::<Obstacle>(name);
        let solid = reader.solid(&obstacle.shape)?;
        solid.warnings().iter().for_each(|warning| report.warn(warning));
        let friction = obstacle
            .friction
            .as_ref()
            .map_or(Ok(0.0), |given| reader.within("friction", given, 0.0..=10.0))?;
        let motion = obstacle.motion.displacement(reader)?;
        let at_full_load = motion.replace(&[Mechanics::load_factor()], &[Expr::one()]).length();
        for corner in [mesh.skin.bounds.min, mesh.skin.bounds.max] {
            mechanics.expect_travel(
                at_full_load
                    .replace(&inputs::position().0, &corner.to_array().map(Expr::from))
                    .evaluate(|_| 0.0),
            );
        }
        let pair = Pair::new(
            bit.0,
            motion.replace(&[Mechanics::load_factor()], &[factor.0]),
            friction,
            mesh,
            &mut engine,
        );
        mechanics.add_traction(entity, pair.traction());
        mechanics.expect_springs(pair::NORMAL_SPRING);
        mechanics.rest_on(entity, Matrix::identity());
        pair.internal_variables().into_iter().for_each(|field| {
            mechanics.add_internal_variable(field, vec![Expr::zero(); field.rows().len()])
        });
        commands
            .entity(entity)
            .insert(Travel(pair.travel(solid.bounds().center()).entries(mesh.dim())));
        commands.entity(entity).insert((Search::new(solid, pair.points.clone()), pair));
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
    mut bodies: Query<(&mut Engine, &Context, &Discretization)>,
    mut all: Query<(&Name, &Pair, &Passes, &mut Search, &BelongsTo)>,
) -> Outcome {
    for (name, pair, passes, mut search, body) in &mut all {
        let (mut engine, context, mesh) = bodies.get_mut(body.0)?;
        let (depth, place) = search.renew(pair, passes, mesh.spacing(), &mut engine)?.deepest;
        if depth > search::DEEPEST {
            let message = format!("this overlaps the body at {}", mesh.describe(place));
            return Err(context
                .reader::<Obstacle>(name)
                .error(message, "start it clear of the body, and give it a `motion`")
                .into());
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
    mut bodies: Query<&mut Engine, With<Active>>,
    mut all: Query<(&Passes, &Travel, &mut Quantities, &BelongsTo)>,
) -> Outcome {
    for (passes, travel, mut quantities, body) in &mut all {
        let Ok(mut engine) = bodies.get_mut(body.0) else { continue };
        let travel = travel.0.iter().map(|along| along.evaluate(|symbol| engine.value_of(symbol)));
        let mut travel =
            Quantity::new("travel", travel).with_columns(&["tx", "ty", "tz"], Dimension::LENGTH);
        travel.in_histories = false;
        quantities.set(travel);
        let totals = engine.measure(passes.measure)?;
        quantities.set(Quantity::scalar("contact_area", totals[0], Dimension::AREA));
        quantities.set(Quantity::scalar(
            "mean_contact_pressure",
            totals[1] / totals[0].max(f64::MIN_POSITIVE),
            Dimension::STRESS,
        ));
        quantities.set(Quantity::scalar("max_contact_pressure", totals[2], Dimension::STRESS));
    }
    Ok(())
}

/// A flat face can come to rest on a few of its cells. Its force is then right, but not its area.
fn judge_area(
    mut report: ResMut<Report>,
    bodies: Query<(&Clock, &Context), With<Active>>,
    all: Query<(&Name, &Quantities, &BelongsTo), With<Obstacle>>,
) {
    for (name, quantities, body) in &all {
        let is_settled =
            |(clock, context): (&Clock, &Context)| context.is_static() && clock.is_result(&report);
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
    mut bodies: Query<(&mut Engine, &mut Clock, &Discretization), With<Active>>,
    mut all: Query<(&Name, &Pair, &Passes, &mut Search, &BelongsTo)>,
) -> Outcome {
    for (name, pair, passes, mut search, body) in &mut all {
        let Ok((mut engine, mut clock, mesh)) = bodies.get_mut(body.0) else { continue };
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
