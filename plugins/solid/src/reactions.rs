//! The force and moment on each boundary.
//!
//! A load is summed over its patches. A reaction comes from virtual work: the stress against the
//! gradient of a weight, less the loads and the inertia times that weight. The sum runs over the
//! bonds and walls of the scheme, so it is exact for a uniform stress. Where supports touch, the weight
//! cannot tell them apart, and the stress of the nodes there decides what belongs to which.

use piola_core::BoundaryBit;
use piola_core::prelude::*;
use piola_geometry::Direction;
use piola_tangent::Totals;

use crate::model::Model;
use crate::step::Passes;
use crate::surface::Surface;
use crate::weights::support_weights;

/// Passes whose sums are a force and a moment for each of some boundaries.
#[derive(Component)]
pub(crate) struct Reactions {
    boundaries: Vec<(Entity, u64)>,
    /// Their totals add up to the forces in statics.
    passes: Vec<PassId>,
    /// For each group of patches, its boundaries and the pass that sums its area and displacement.
    movements: Vec<(u64, PassId)>,
    follow: Option<PassId>,
    inertia: Option<Inertia>,
    /// The size of the lattice's unit of force.
    unit: f64,
    /// The latest force and moment of each boundary, in the scene's units.
    pub latest: Vec<f64>,
    /// The step of the latest corrected state, and what the spline model has found then.
    pub corrected: Option<(u64, Totals)>,
}

impl Reactions {
    /// Whether the present state is one that the spline model has corrected.
    pub fn are_corrected(&self, clock: &Clock) -> bool {
        self.totals(clock).is_some()
    }

    /// What it has found, if so.
    pub fn totals(&self, clock: &Clock) -> Option<&Totals> {
        self.corrected.as_ref().filter(|it| it.0 == clock.step()).map(|it| &it.1)
    }
}

/// The weighted momentum, measured at a sync and shortly before it.
struct Inertia {
    passes: [PassId; 2],
    /// When the first pass was last recorded, if that was since the last sync.
    recorded_at: Option<f64>,
    /// The time and the momentum at the last sync.
    previous: Option<(f64, Vec<f64>)>,
    /// The same after each of the latest steps within a cycle that were measured.
    within: Vec<(f64, Vec<f64>)>,
    /// The latest rates, for a second sync at the same time.
    rates: Option<Vec<f64>>,
}

/// The entries of a force and its moment.
pub(crate) fn wrench_length(dim: usize) -> usize {
    3 * (dim - 1)
}

fn wrench(force: Vector, position: Vector, dim: usize) -> Vec<Expr> {
    [&force.0[..dim], &position.cross(force).0[if dim == 2 { 2 } else { 0 }..]].concat()
}

fn by_axis(force: Vector, weights: Vector) -> Vector {
    Vector::from_fn(3, |axis| force[axis] * weights[axis])
}

/// What a stress adds to a wrench where the weights of the axes differ. `kirchhoff` is `P Fᵀ`.
fn couple(kirchhoff: Matrix, weights: Vector, dim: usize) -> Vec<Expr> {
    let about = |m: usize| {
        let (j, k) = ((m + 1) % 3, (m + 2) % 3);
        (weights[k] - weights[j]) * kirchhoff[k][j]
    };
    [vec![Expr::zero(); dim], (if dim == 2 { 2 } else { 0 }..3).map(about).collect()].concat()
}

pub(crate) fn compose(
    mut commands: Commands,
    mut bodies: Query<(Entity, &mut Engine, (&Model, &Surface, &Discretization, &Links, &Context))>,
    boundaries: Attached<(Entity, &BoundaryBit)>,
) {
    for (body, mut engine, given) in &mut bodies {
        let boundaries = boundaries.of(body).map(|(entity, bit)| (entity, bit.0)).collect();
        commands.entity(body).insert(declare(boundaries, &mut engine, given));
    }
}

fn declare(
    mut boundaries: Vec<(Entity, u64)>,
    engine: &mut Engine,
    (model, surface, mesh, links, context): (&Model, &Surface, &Discretization, &Links, &Context),
) -> Reactions {
    boundaries.sort_by_key(|boundary| boundary.1);
    let mut supports: Vec<u64> = surface.supports.iter().map(|term| term.bit).collect();
    supports.dedup();
    let weights = support_weights(&supports, surface, mesh, engine);
    let weight = |bit: u64| {
        supports
            .iter()
            .position(|&prescribed| prescribed == bit)
            .map_or(Vector::default(), |k| weights[k])
    };
    let is_even =
        weights.iter().flat_map(|weight| weight.0).all(|weight| weight.as_constant().is_some());
    let partners = if is_even { Vec::new() } else { Links::beyond_walls(mesh, engine) };
    let (dim, state) = (model.dim, model.stored());
    let each = |[rest, position]: [Vector; 2], force: &dyn Fn(u64) -> Vector| -> Vec<Expr> {
        boundaries
            .iter()
            .flat_map(|&(_, bit)| wrench(force(bit) * mesh.weight_at(rest), position, dim))
            .collect()
    };

    let position =
        [inputs::position(), inputs::position() + model.displacement.vector() * model.scale.length];
    let (stress, weight_force) = (model.stress(state.gradient), model.weight(model.displacement));
    let hoop = model.hoop.map_or(Expr::zero(), |it| stress[2][2] * it.curvature());
    let weight_force = weight_force - Vector::axis(0) * hoop;
    // A static run's damping is a device, not a load.
    let drag = if context.is_static() {
        Vector::default()
    } else {
        state.velocity * (model.mass.inertia() * model.damping_rate())
    };
    let kirchhoff = stress * (Matrix::identity() + state.gradient).transpose() * mesh.spacing();
    let couples: Vec<Expr> =
        boundaries.iter().flat_map(|&(_, bit)| couple(kirchhoff, weight(bit), dim)).collect();
    let plus = |all: Vec<Expr>, more: &[Expr], factor: Expr| -> Vec<Expr> {
        all.into_iter().zip(more).map(|(a, &b)| a + b * factor).collect()
    };
    let in_cells = each(position, &|bit| {
        let slope = |w: Expr| -> Vector {
            let rise = |way: Direction| {
                let change = inputs::inside(way, 1) * (engine.beside(&[w], way, 1)[0] - w);
                Vector::from((0.5 * way.vector()).to_array()) * change
            };
            Direction::all(dim).map(rise).sum()
        };
        Vector::from_fn(dim, |i| stress[i].dot(slope(weight(bit)[i])))
            + by_axis(drag - weight_force, weight(bit))
    });
    let in_cut_cells = each(position.map(|it| links.node.read_vector(it)), &|bit| {
        let (own, stress) = (links.node.read_vector(weight(bit)), links.node.read_matrix(stress));
        let slope = |i: usize| -> Vector {
            partners
                .iter()
                .zip(&surface.walls)
                .map(|(partner, &area)| area * (0.5 * (partner.read(weight(bit)[i]) - own[i])))
                .sum()
        };
        Vector::from_fn(dim, |i| stress[i].dot(slope(i)))
            - by_axis(
                links.node.read_vector(weight_force) * links.volume + surface.link_loads.force(),
                own,
            )
    });
    let in_cells = plus(in_cells, &couples, Expr::one());
    let in_cut_cells = plus(in_cut_cells, &links.node.read_all(&couples), links.volume);
    let mut passes = vec![Pass::new("reactions", Domain::NODES).sum(&in_cells)];
    let cut = |range| Pass::new("reactions", Domain::LINKS).over(range).sum(&in_cut_cells);
    let ranges = mesh.groups.iter().map(|group| group.range.clone()).chain([mesh.periodic_links()]);
    passes.extend(ranges.filter(|range| !range.is_empty()).map(cut));
    let patches = &surface.patches;
    let (spot, mut movements) = (patches.observed(model), Vec::new());
    for (around, range) in &patches.groups {
        let (moved, area) =
            (surface.displacement(*around, model), patches.area * mesh.weight_at(spot.point));
        let rows = [vec![area], (moved * (area / model.scale.length)).entries(dim)].concat();
        let pass = || Pass::new("reactions", patches.domain).over(range.clone());
        movements.push((*around, engine.declare(pass().sum(&rows))));

        let load = |bits: u64| {
            surface.observed_traction(bits, *around, model) * (1.0 / model.scale.stress())
        };
        let borne = |bits: u64| {
            if supports.len() > 1 {
                surface.support_traction(bits, model)
            } else {
                Vector::default()
            }
        };
        let sharing = surface.supports.iter().filter(|term| term.bit & around != 0).count() as f64
            / surface.supports_on(*around).len().max(1) as f64;
        let forces = each([spot.point, spot.point + moved], &|bit| {
            let own = load(bit & around) + borne(bit & around) * (1.0 / sharing.max(1.0));
            (own - by_axis(load(*around) + borne(*around), spot.node.read_vector(weight(bit))))
                * patches.area
        });
        if forces.iter().any(|force| !force.is_zero()) {
            passes.push(pass().sum(&forces));
        }
    }

    let momentum =
        each(position, &|bit| by_axis(state.velocity * model.mass.inertia(), weight(bit)));
    let inertia = (!context.is_static() && !supports.is_empty()).then(|| Inertia {
        passes: [(); 2]
            .map(|()| engine.declare(Pass::new("reactions", Domain::NODES).sum(&momentum))),
        recorded_at: None,
        previous: None,
        within: Vec::new(),
        rates: None,
    });
    Reactions {
        movements,
        follow: patches.follow,
        passes: passes.into_iter().map(|pass| engine.declare(pass)).collect(),
        inertia,
        unit: model.scale.stress() * mesh.face_area(),
        latest: vec![0.0; boundaries.len() * wrench_length(dim)],
        boundaries,
        corrected: None,
    }
}

pub(crate) fn keep(mut bodies: Query<(&mut Archive, &mut Reactions)>) {
    for (mut archive, mut reactions) in &mut bodies {
        archive.keep_added("reactions.corrected", &mut reactions.corrected);
        if let Some(inertia) = &mut reactions.inertia {
            keep!(archive, "inertia", inertia: previous);
            archive.keep_added("inertia.within", &mut inertia.within);
            archive.keep_added("inertia.rates", &mut inertia.rates);
        }
    }
}

pub(crate) fn record_momentum(
    mut bodies: Query<(&mut Engine, &mut Reactions, &Passes, &Clock), With<Active>>,
) {
    for (mut engine, mut reactions, passes, clock) in &mut bodies {
        if let Some(inertia) = reactions.inertia.as_mut().filter(|_| clock.sync_is_one_cycle_away())
        {
            engine.record_all(&[passes.observe, inertia.passes[0]]);
            inertia.recorded_at = Some(clock.time());
        }
    }
}

impl Inertia {
    /// The rate of change of the momentum, in the scene's time. `None` at the start.
    fn rates(&mut self, engine: &mut Engine, clock: &Clock) -> Result<Option<Vec<f64>>> {
        let (now, time) = (engine.measure(self.passes[1])?, clock.time());
        let before = if !clock.is_between_cycles() {
            // Over a whole cycle the small jolt of its projection cancels.
            let since = time - clock.cycle() - 0.5 * clock.dt();
            self.within.retain(|it| (since..time).contains(&it.0));
            self.within.push((time, now.clone()));
            let earlier = Some(self.within[0].clone()).filter(|it| it.0 < since + clock.dt());
            earlier.or_else(|| self.previous.clone())
        } else if let Some(recorded) = self.recorded_at.take() {
            self.previous = Some((time, now.clone()));
            Some((recorded, engine.totals(self.passes[0])?.iter().map(|it| it.value).collect()))
        } else {
            self.previous.replace((time, now.clone()))
        };
        let rates = |(then, before): (f64, Vec<f64>)| {
            now.iter().zip(before).map(|(a, b)| (a - b) / (time - then)).collect()
        };
        if before.as_ref().is_none_or(|before| before.0 != time) {
            self.rates = before.filter(|before| before.0 < time).map(rates);
        }
        Ok(self.rates.clone().filter(|_| time > 0.0))
    }
}

pub(crate) fn collect(
    mut bodies: Query<(&mut Engine, &mut Reactions, &Model, &Surface, &Clock), With<Active>>,
    mut quantities: Query<&mut Quantities>,
) -> Outcome {
    for (mut engine, reactions, model, surface, clock) in &mut bodies {
        let Reactions { boundaries, passes, movements, follow, inertia, unit, latest, corrected } =
            reactions.into_inner();
        engine.record_all(follow.as_slice());
        engine.record_all(passes);
        latest.fill(0.0);
        for &pass in passes.iter() {
            latest
                .iter_mut()
                .zip(engine.totals(pass)?)
                .for_each(|(sum, total)| *sum += total.value * *unit);
        }
        let rates =
            inertia.as_mut().map(|inertia| inertia.rates(&mut engine, clock)).transpose()?;
        if let Some(Some(rates)) = &rates {
            latest
                .iter_mut()
                .zip(rates)
                .for_each(|(sum, rate)| *sum += rate * model.scale.time() * *unit);
        }
        engine.record_all(&movements.iter().map(|group| group.1).collect::<Vec<_>>());
        let movements = movements
            .iter()
            .map(|&(bits, pass)| Ok((bits, engine.totals(pass)?)))
            .collect::<Result<Vec<_>>>()?;
        for (entity, [_, turn]) in surface
            .sleeves
            .as_ref()
            .map_or(Ok(Vec::new()), |sleeves| sleeves.motions(&mut engine))?
        {
            let first = if model.dim == 2 { 2 } else { 0 };
            let rotation = Quantity::new("rotation", turn.to_array().into_iter().skip(first));
            quantities
                .get_mut(entity)?
                .set(rotation.with_columns(&["rx", "ry", "rz"][first..], Dimension::NONE));
        }
        for (&(entity, bit), wrench) in
            boundaries.iter().zip(latest.chunks_mut(wrench_length(model.dim)))
        {
            // Before any wave has reached a support, the loads only accelerate the body.
            if matches!(rates, Some(None))
                && surface.supports.iter().any(|term| term.entity == entity)
            {
                wrench.fill(0.0);
            }
            let given = corrected
                .as_ref()
                .filter(|it| it.0 == clock.step())
                .and_then(|it| it.1.boundaries.get(&bit));
            if let Some(given) = given {
                let [force, moment] = [given.force, given.moment].map(|it| (it * *unit).to_array());
                wrench
                    .copy_from_slice(&[&force[..model.dim], &moment[6 - 2 * model.dim..]].concat());
            }
            // The moments on a ring cancel.
            wrench[2..]
                .iter_mut()
                .filter(|_| model.hoop.is_some())
                .for_each(|moment| *moment = 0.0);
            let (force, moment) = wrench.split_at(model.dim);
            let Ok(mut quantities) = quantities.get_mut(entity) else { continue };
            quantities.set(
                Quantity::new("force", force.iter().copied())
                    .with_columns(&["fx", "fy", "fz"], Dimension::FORCE),
            );
            quantities.set(
                Quantity::new("moment", moment.iter().copied())
                    .with_columns(&["mx", "my", "mz"][3 - moment.len()..], Dimension::ENERGY),
            );
            let sum = |k: usize| {
                movements
                    .iter()
                    .filter(|group| group.0 & bit != 0)
                    .map(|group| group.1[k].value)
                    .sum::<f64>()
            };
            let mean = (1..=model.dim).map(|k| match given {
                Some(given) => given.displacement[k - 1] * model.scale.length,
                None => sum(k) * model.scale.length / sum(0).max(f64::MIN_POSITIVE),
            });
            quantities.set(
                Quantity::new("mean_displacement", mean)
                    .with_columns(&["ux", "uy", "uz"], Dimension::LENGTH),
            );
        }
    }
    Ok(())
}
