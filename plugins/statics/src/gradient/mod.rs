//! Gradients of results by parameters.

mod objective;
mod refusals;
mod shape;
mod summands;

use bevy_ecs::system::SystemParam;
use piola_core::prelude::*;
use piola_core::{BoundaryBit, CuttingPlane, GreyValue, VoxelValues};
use piola_geometry::Node;
use piola_solid::Mechanics;
use piola_solid::control::{Solid, needs_correction};
use piola_tangent::Summand;
use serde::Deserialize;

use self::objective::{Column, Objective};
use self::refusals::{IN_CONTACT, Mechanical, refuse};
use self::shape::{Outline, is_geometric};
use self::summands::{Gauge, Measured};
use crate::refinement::{Boundaries, selections};
use crate::search::Search;

/// Finds how a result of a static run changes with some parameters of materials, loads and shapes, at each load step. `values`
/// has the derivatives in order, and `by_<parameter>` each of them; `value` is the result itself.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Gradient {
    /// A column such as `"tip.uy"`, or a formula in columns and parameters.
    pub of: String,
    /// The parameters. `"grey"` stands for the image of a `GreyValue`: `<entity>.npy` gets the derivative by each voxel, and `values` their sum.
    pub by: Vec<String>,
}

impl Gradient {
    /// That of a column or a formula by some parameters.
    pub fn new<S: Into<String>>(
        of: impl Into<String>,
        by: impl IntoIterator<Item = S>,
    ) -> Gradient {
        Gradient { of: of.into(), by: by.into_iter().map(Into::into).collect() }
    }

    fn is_grey(name: &str, context: &Context) -> bool {
        name == GreyValue::NAME && !context.scope().parameters.contains_key(name)
    }

    fn state(&self, value: f64, slopes: &[f64], quantities: &mut Quantities) {
        quantities.set(Quantity::scalar("value", value, Dimension::NONE));
        quantities.set(Quantity::list("values", slopes.iter().copied(), Dimension::NONE));
        for (name, &slope) in self.by.iter().zip(slopes) {
            quantities.set(Quantity::scalar(&format!("by_{name}"), slope, Dimension::NONE));
        }
    }
}

pub(crate) fn plugin(app: &mut App) {
    explain!(app: Gradient);
    app.scene_component::<Gradient>();
    app.set_up(SetupSet::Offer, offer);
    app.set_up(SetupSet::Resolve, resolve);
    app.set_up(SetupSet::Audit, check);
    app.add_to(SyncSet::Output, "gradients", find.run_if(any_with_component::<Gradient>));
}

fn offer(mut contexts: Query<&mut Context>, all: Query<(&Name, &Gradient)>) -> Outcome {
    for (name, gradient) in &all {
        for mut context in &mut contexts {
            for parameter in &gradient.by {
                if !Gradient::is_grey(parameter, &context) {
                    context
                        .vary(parameter)
                        .map_err(|error| context.reader::<Gradient>(name).blame(error))?;
                }
            }
        }
    }
    Ok(())
}

fn resolve(
    mut commands: Commands,
    context: Res<Context>,
    (mut bodies, images): (Query<&mut Mechanics>, Query<(), With<GreyValue>>),
    all: Query<(Entity, &Name, &Gradient)>,
) -> Outcome {
    for (entity, name, gradient) in &all {
        let reader = context.reader::<Gradient>(name);
        if gradient.by.is_empty() {
            return Err(reader.error("`by` is empty", "list some parameters").near("by").into());
        }
        if gradient.by.iter().any(|it| Gradient::is_grey(it, &context)) {
            if images.count() != 1 {
                let message = "a gradient by `grey` needs just one body with a GreyValue";
                return Err(reader
                    .error(message, "give the image to that body")
                    .near(GreyValue::NAME)
                    .into());
            }
            commands.entity(entity).insert(VoxelValues::default());
        }
        bodies.iter_mut().for_each(|mut mechanics| mechanics.expect_gradient());
    }
    Ok(())
}

fn check(
    context: Res<Context>,
    mut bodies: Query<(Solid, Option<&Search>, &Observables)>,
    mechanical: Mechanical<'_, '_>,
    all: Query<(&Name, &Gradient)>,
) -> Outcome {
    for (name, gradient) in &all {
        let reader = context.reader::<Gradient>(name);
        for (solid, search, observables) in &mut bodies {
            let correction = search.and_then(|it| it.correction.as_ref());
            let correction = correction.ok_or_else(|| needs_correction("Gradient", reader))?;
            refusals::check_body(&solid, correction, observables, reader)?;
        }
        gradient.by.iter().try_for_each(|it| refusals::check_parameter(it, &mechanical, reader))?;
    }
    Ok(())
}

/// The bodies, and what is measured on them.
#[derive(SystemParam)]
struct Scene<'w, 's> {
    bodies: Query<
        'w,
        's,
        (
            Solid,
            &'static Search,
            &'static Body,
            &'static Context,
            &'static Observables,
            Option<&'static GreyValue>,
        ),
    >,
    boundaries: Boundaries<'w, 's>,
    planes: Attached<'w, 's, &'static BoundaryBit, With<CuttingPlane>>,
    regions: Query<'w, 's, &'static Region>,
    gauges: Query<'w, 's, Gauge>,
}

/// A gradient that is being summed over the bodies.
struct Job<'a> {
    by: &'a [String],
    /// The variation of each, or zero.
    uniforms: Vec<Expr>,
    reader: Reader<'a>,
    /// Whether the bodies are in equilibrium. If not, the columns are only checked.
    is_due: bool,
    slopes: Vec<f64>,
    voxels: Option<VoxelValues>,
}

fn no_gradient(column: &Column, reader: Reader<'_>) -> Error {
    let help = "take a field of a Probe; the force, moment, displacement, area or cavity of a boundary; Statistics; or the volume, strain_energy or mean_stress of a body";
    reader.error(format!("`{}` has no gradient", column.path), help).near(&column.path)
}

impl Scene<'_, '_> {
    /// Adds the gradient of some multiples of the columns of one body.
    fn add(&mut self, body: Entity, columns: &[(&Column, f64)], job: &mut Job<'_>) -> Result {
        let reader = job.reader;
        let (solid, search, given, context, observables, image) =
            self.bodies.get_mut(body).map_err(|_| no_gradient(columns[0].0, reader))?;
        let failure = || {
            let message = "this needs the tangent of the equilibrium, and the spline model has found none that is regular";
            reader.blame(Error::run(message, "lower the loads, or round the corners that fold"))
        };
        let correction = search.correction.as_ref().ok_or_else(failure)?;
        let measured = Measured::new(&solid, &correction.problem, correction.model.as_ref());
        let summand = |&(column, weight): &(&Column, f64)| {
            let summand = self
                .gauges
                .get(column.entity)
                .ok()
                .and_then(|it| measured.summand(column, weight, &it));
            summand.ok_or_else(|| no_gradient(column, reader))
        };
        let objective = columns.iter().map(summand).collect::<Result<Vec<_>>>()?;
        if !job.is_due {
            return Ok(());
        }
        let model = correction.model.as_ref().ok_or_else(failure)?;
        if model.has_contact() {
            return Err(refuse(IN_CONTACT, reader));
        }
        let grey = job.by.iter().position(|it| Gradient::is_grey(it, context)).zip(image);
        let field = refusals::grey_field(observables).filter(|_| grey.is_some());
        let has_shape = job.by.iter().any(|it| is_geometric(it, context.scope()));
        let found =
            model.sensitivity(&objective, &job.uniforms, (field, has_shape)).ok_or_else(failure)?;
        job.slopes.iter_mut().zip(&found.by_uniforms).for_each(|(sum, slope)| *sum += slope);
        if let Some((place, image)) = grey {
            let scan = image.scan(given, context.reader::<GreyValue>(solid.name))?;
            let voxels = job.voxels.insert(by_voxel(&scan, &found.by_field, solid.mesh));
            job.slopes[place] = voxels.values.iter().sum();
        }
        if !has_shape {
            return Ok(());
        }

        let mut boundaries: Vec<_> = self.boundaries.of(body).collect();
        boundaries.sort_by_key(|boundary| boundary.1.0);
        let outline = Outline {
            mesh: solid.mesh,
            body: &given.shape,
            regions: self
                .regions
                .iter_many(&solid.parts.entities()[1..])
                .flatten()
                .map(|it| &it.shape)
                .collect(),
            selectors: boundaries.iter().map(|it| &it.0.on).collect(),
        };
        let by_shape = found
            .by_shape(model, &selections(body, &self.boundaries, (solid.mesh, context)))
            .ok_or_else(failure)?;
        let planes = self.planes.of(body).fold(0, |all, bit| all | bit.0);
        let has = |test: fn(&Summand) -> bool| objective.iter().any(test);
        let is_regional =
            has(|it| matches!(it, Summand::Mean(_, Some(_)) | Summand::Largest(_, _, Some(_))));
        for (name, slope) in
            job.by.iter().zip(&mut job.slopes).filter(|it| is_geometric(it.0, context.scope()))
        {
            let effect = outline
                .effect(name, context.scope(), &by_shape)
                .map_err(|error| reader.blame(error))?;
            let moves = effect.moved.is_some();
            let refused = [
                (moves && !correction.problem.sleeves.is_empty(), "a RigidSleeve"),
                (moves && image.is_some(), "a GreyValue"),
                (
                    moves && found.sees_rigid_motion,
                    "a displacement in a direction in which the body is free",
                ),
                (
                    effect.resizes && solid.mesh.lattice.period().max_element() > 0,
                    "a Periodic cell whose size it sets",
                ),
                (
                    effect.moved.is_some_and(|bits| bits & planes != 0)
                        && has(|it| matches!(it, Summand::Positions(_))),
                    "a cavity whose plane of symmetry it moves",
                ),
                (is_regional, "the Statistics of a Region"),
            ];
            if let Some((_, what)) = refused.into_iter().find(|it| it.0) {
                return Err(
                    refuse(&format!("the shape parameter `{name}` and {what}"), reader).near(name)
                );
            }
            *slope += effect.slope;
        }
        Ok(())
    }
}

/// The derivative by each voxel, from that by the grey value of some nodes.
fn by_voxel(
    scan: &piola_geometry::Scan,
    by_node: &[(Node, f64)],
    mesh: &Discretization,
) -> VoxelValues {
    let (mut image, mut sums) = (VoxelValues::default(), vec![0.0; mesh.lattice.capacity()]);
    by_node.iter().for_each(|&(node, slope)| sums[node as usize] += slope);
    image.size = scan.size()[..if scan.size()[2] == 1 { 2 } else { 3 }].to_vec();
    image.values = vec![0.0; scan.values().len()];
    for node in mesh.lattice.nodes() {
        for (voxel, weight) in scan.weights(mesh.lattice.position(node), mesh.spacing(), mesh.dim())
        {
            image.values[voxel] += weight * sums[node as usize];
        }
    }
    image
}

fn find(
    (report, context): (Res<Report>, Res<Context>),
    mut scene: Scene<'_, '_>,
    idle: Query<(), (With<Body>, Without<Active>)>,
    mut entities: Query<(Entity, &Name, &mut Quantities)>,
    mut all: Query<(Entity, &Name, &Gradient, Option<&mut VoxelValues>)>,
) -> Outcome {
    let is_first = scene.bodies.iter().all(|body| body.0.clock.step() == 0);
    let is_due = !is_first
        && idle.is_empty()
        && scene.bodies.iter().all(|body| body.0.clock.is_result(&report));
    for (entity, name, gradient, image) in all.iter_mut().filter(|_| is_first || is_due) {
        let reader = context.reader::<Gradient>(name);
        let known: Vec<_> =
            entities.iter().map(|(entity, name, all)| (entity, name.as_str(), all)).collect();
        let objective = Objective::new(&gradient.of, &known, reader)?;
        let variation =
            |name: &String| context.scope().variation(name).map_or(Expr::zero(), Expr::symbol);
        let uniforms: Vec<Expr> = gradient.by.iter().map(variation).collect();
        let uniform =
            |symbol| scene.bodies.iter().next().map_or(0.0, |body| body.0.engine.value_of(symbol));
        let (value, [weights, slopes]) = objective.linearize(&uniforms, uniform);
        if is_due && !weights.iter().all(|it| it.is_finite()) {
            let help = "a magnitude or a root has none at zero; take its square";
            return Err(reader
                .blame(Error::run(format!("{:?} has no derivative here", gradient.of), help))
                .into());
        }

        let mut job = Job { by: &gradient.by, uniforms, reader, is_due, slopes, voxels: None };
        let mut of_bodies = std::collections::BTreeMap::<Entity, Vec<_>>::new();
        for (column, weight) in objective.columns.iter().zip(weights) {
            let gauge = scene.gauges.get(column.entity).map_err(|_| no_gradient(column, reader))?;
            of_bodies.entry(gauge.owner.body()).or_default().push((column, weight));
        }
        of_bodies
            .into_iter()
            .try_for_each(|(body, columns)| scene.add(body, &columns, &mut job))?;
        if !is_due {
            job.slopes.fill(f64::NAN);
        } else if !job.slopes.iter().all(|it| it.is_finite()) {
            let help = "a principal value has none where it repeats, and a magnitude none at zero; take a component";
            return Err(reader
                .blame(Error::run("the gradient is not a finite number", help))
                .into());
        }
        gradient.state(value, &job.slopes, &mut entities.get_mut(entity)?.2);
        image.zip(job.voxels).into_iter().for_each(|(mut image, voxels)| *image = voxels);
    }
    Ok(())
}
