//! The least, largest and mean value of fields.

use glam::DVec3;
use piola_core::prelude::*;
use piola_core::{Extent, Gather, Integral, Observables, Structure};
use rayon::prelude::*;
use serde::Deserialize;

/// Stands for the value outside the region in a maximum.
const NOWHERE: f64 = -1e30;

/// Measures `min_…`, `max_…` and `mean_…` of fields or their components, and `max_…_at`, in the
/// [`Region`] of this entity or else in the whole body. The extremes include the surface. Principal values count
/// together, and any other field of several components by its magnitude.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Statistics(pub Vec<String>);

/// A field that is asked for, with one tally, or one for each of its principal values.
struct Measured {
    name: String,
    dimension: Dimension,
    tallies: Vec<Tally>,
}

struct Tally {
    /// Stores the field, and finds its extremes at the nodes; then carries it to the surface.
    passes: [PassId; 3],
    /// Find the state on the surface.
    before: Vec<PassId>,
    mean: Integral,
}

#[derive(Component)]
struct Tallies {
    all: Vec<Measured>,
    surface: Vec<DVec3>,
}

pub(crate) fn plugin(app: &mut App) {
    app.scene_component_of_body::<Statistics>();
    app.set_up(SetupSet::Compile, prepare).add_to(SyncSet::Collect, "statistics", collect);
}

fn prepare(
    mut commands: Commands,
    mut bodies: Query<(&mut Engine, &Context, &Observables, &Discretization, &Links)>,
    asked: Query<(Entity, &Name, &Statistics, Option<&Extent>, Owner)>,
) -> Outcome {
    for (entity, name, Statistics(fields), extent, body) in &asked {
        let (mut engine, context, observables, mesh, links) = bodies.get_mut(body.body())?;
        let (reader, lattice) = (context.reader::<Statistics>(name), &*mesh.lattice);
        let holds = |point: DVec3| extent.is_none_or(|extent| extent.0.contains(point));
        let counts = |node: u32| holds(lattice.position(node));
        if !lattice.nodes().any(counts) {
            return Err(reader
                .error(
                    "no node lies in this region",
                    "check that it overlaps the body, and is thicker than the spacing",
                )
                .into());
        }
        let mask = extent.map_or(Expr::one(), |_| {
            engine
                .field_from("region", Domain::NODES, 1, |node, _| counts(node as u32).into())
                .row(0)
        });
        // A region often ends at the body's surface, so a cut point is tested just inside it.
        let on_surface = |link: &&piola_geometry::Link| {
            counts(link.node) && holds(link.cut.point - 1e-3 * mesh.spacing() * link.cut.normal)
        };
        let elements: Vec<usize> = mesh.links().filter(|&k| on_surface(&mesh.link(k))).collect();
        let cuts: Vec<_> = elements.iter().map(|&k| mesh.link(k)).collect();
        let stencils: Vec<_> =
            cuts.par_iter().map(|link| lattice.interpolation(link.cut.point, link.node)).collect();
        let (stored, surface) =
            (engine.field("statistics", Domain::NODES, 1), engine.list(cuts.len()));
        let carried = engine.field("statistics", surface, 1);
        let mut gather = Gather::new("statistics", stored, carried);
        stencils
            .iter()
            .for_each(|taps| gather.push(taps.iter().map(|tap| (tap.node, [tap.value]))));
        let carry = engine.declare_gather(gather);
        let link =
            engine.index(surface, Domain::LINKS, elements.iter().map(|&k| k as u32).collect());
        let node =
            engine.index(surface, Domain::NODES, cuts.iter().map(|link| link.node).collect());
        let own = observables.surface().map(|state| {
            let is_known = |k: usize, _| f64::from(state.is_known(elements[k]));
            (state, engine.field_from("known on the surface", surface, 1, is_known).row(0))
        });
        let mean =
            Integral::new("statistics", &[stored.row(0) * mask, mask], mesh, links, &mut engine);

        let mut tally = |value: Expr| {
            let inner = Pass::new("statistics", Domain::NODES)
                .store(stored, &[value])
                .max(mask.select(value, NOWHERE))
                .max(mask.select(-value, NOWHERE));
            let (mut at_cuts, mut before) = (carried.row(0), Vec::new());
            if let Some((state, is_known)) = own
                && let Some(value) = state.value(value, link, node)
            {
                (at_cuts, before) = (is_known.select(value, at_cuts), state.passes().to_vec());
            }
            let outer = engine.declare(Pass::new("statistics", surface).max(at_cuts).max(-at_cuts));
            Tally { before, passes: [engine.declare(inner), carry, outer], mean }
        };
        let measured = |field: &String| {
            let (dimension, size) =
                observables.scalar(field).map_err(|error| reader.blame(error))?;
            let principal =
                observables.get(field).ok().filter(|it| it.structure == Structure::Principal);
            let values = principal.map_or(vec![size], Observable::values);
            let tallies = values.into_iter().map(&mut tally).collect();
            Ok(Measured { name: field.clone(), dimension, tallies })
        };
        let all = fields.iter().map(measured).collect::<Result<_>>()?;
        commands
            .entity(entity)
            .insert(Tallies { all, surface: cuts.iter().map(|link| link.cut.point).collect() });
    }
    Ok(())
}

impl Tally {
    /// The least, the largest and the mean value, and the place of the largest.
    fn measure(
        &self,
        surface: &[DVec3],
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> Result<([f64; 3], DVec3)> {
        engine.record_all(&self.before);
        engine.record_all(&self.passes[..if surface.is_empty() { 1 } else { 3 }]);
        let (inner, sums) = (engine.totals(self.passes[0])?, self.mean.measure(engine)?);
        let (mut high, mut low, mut place) =
            (inner[0].value, -inner[1].value, mesh.lattice.position(inner[0].element));
        if !surface.is_empty() {
            let outer = engine.totals(self.passes[2])?;
            if outer[0].value > high {
                (high, place) = (outer[0].value, surface[outer[0].element as usize]);
            }
            // A field that is never negative stays so, whatever extrapolation gives.
            low = low.min(-outer[1].value).max(if low >= 0.0 { 0.0 } else { f64::MIN });
        }
        Ok(([low, high, sums[0] / sums[1]], place))
    }
}

fn collect(
    mut bodies: Query<(&mut Engine, &Discretization), With<Active>>,
    mut asked: Query<(&Tallies, &mut Quantities, Owner)>,
) -> Outcome {
    for (Tallies { all, surface }, mut quantities, body) in &mut asked {
        let Ok((mut engine, mesh)) = bodies.get_mut(body.body()) else { continue };
        for Measured { name, dimension, tallies } in all {
            let found = tallies.iter().map(|tally| tally.measure(surface, mesh, &mut engine));
            let found = found.collect::<Result<Vec<_>>>()?;
            let (([_, high, _], place), ([low, ..], _)) = (found[0], found[found.len() - 1]);
            let mean = found.iter().map(|it| it.0[2]).sum::<f64>() / found.len() as f64;
            for (prefix, value) in [("min", low), ("max", high), ("mean", mean)] {
                quantities.set(Quantity::scalar(&format!("{prefix}_{name}"), value, *dimension));
            }
            quantities.set(Quantity::new(
                &format!("max_{name}_at"),
                place.to_array().into_iter().take(mesh.dim()),
            ));
        }
    }
    Ok(())
}
