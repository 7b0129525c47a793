//! How much of each node's cell belongs to the body itself, and how much to each region.
//!
//! An interface is spread over three cells, so that differences across it stay consistent whatever
//! its angle to the lattice. The spreading keeps the volume of each part.

use std::sync::Arc;

use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use glam::{DVec3, IVec3};
use piola_expr::{Expr, Symbol, Tape, Vector};
use piola_geometry::{Direction, Lattice, Node, Solid};
use piola_scene::host::Registry;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::{BelongsTo, Bodies, Extent, Region};
use crate::{Context, Discretization, Domain, Engine, Outcome, Quantities, Quantity, Report};

const MOST_PARTS: usize = 16;
/// A smaller share of a cell counts as none.
const NEGLIGIBLE: f64 = 2e-3;
/// No node is this pure in a region that is under about two cells thick.
const RESOLVED_FRACTION: f64 = 0.8;
/// How many cells from a node a crossing of an interface is taken into account.
const SHEET_REACH: f64 = 2.6;

/// The matter of each node, from [`SetupSet::Declare`](crate::SetupSet::Declare) on.
#[derive(Component, Clone, Debug)]
pub struct Parts {
    entities: Vec<Entity>,
    fractions: Vec<Expr>,
    normal: Vector,
    /// The part that holds each node's point; empty if there is only the body.
    owners: Arc<[u8]>,
    mixes: Arc<FxHashMap<Node, Mix>>,
}

#[derive(Debug)]
struct Mix {
    fractions: Vec<f64>,
    normal: DVec3,
}

/// An interface as a node nearby sees it.
#[derive(Clone, Copy)]
struct Sheet {
    /// The part behind the normal, and the one ahead.
    sides: [u8; 2],
    normal: DVec3,
    /// From a point of the interface to the node, in cells.
    offset: DVec3,
}

impl Resource for Parts {}

impl Parts {
    /// The body, and then each region that describes matter.
    pub fn entities(&self) -> &[Entity] {
        &self.entities
    }

    /// For each part, its share of a node's cell.
    pub fn fractions(&self) -> &[Expr] {
        &self.fractions
    }

    /// The unit normal of the interface at a node that lies in several parts.
    pub fn normal(&self) -> Vector {
        self.normal
    }

    /// [`Parts::normal`] on the host. It is zero at other nodes.
    pub fn normal_at(&self, node: Node) -> DVec3 {
        self.mixes.get(&node).map_or(DVec3::ZERO, |mix| mix.normal)
    }

    /// The nodes that lie in several parts, in order.
    pub fn mixed_nodes(&self) -> Vec<Node> {
        let mut nodes: Vec<Node> = self.mixes.keys().copied().collect();
        nodes.sort_unstable();
        nodes
    }

    /// The share of a node's cell that belongs to a part.
    pub fn fraction(&self, node: Node, part: usize) -> f64 {
        match self.mixes.get(&node) {
            Some(mix) => mix.fractions[part],
            None => {
                f64::from(usize::from(self.owners.get(node as usize).copied().unwrap_or(0)) == part)
            }
        }
    }

    /// What each part says, or else the body.
    pub fn each<T: Clone>(&self, said: impl Fn(Entity) -> Option<T>) -> Vec<Option<T>> {
        self.entities
            .iter()
            .map(|&entity| said(entity).or_else(|| said(self.entities[0])))
            .collect()
    }

    /// The mean over a node's cell of one value for each part.
    pub fn blend(&self, values: &[Expr]) -> Expr {
        match values.iter().all(|&value| value == values[0]) {
            true => values[0],
            false => self
                .fractions
                .iter()
                .zip(values)
                .map(|(&share, &value)| share.select(share * value, 0.0))
                .sum(),
        }
    }

    /// [`Parts::blend`] for every place in storage. `other` gives the symbols besides the position.
    pub fn evaluate(
        &self,
        values: &[Expr],
        lattice: &Lattice,
        other: impl Fn(Symbol) -> f64 + Sync,
    ) -> Vec<f64> {
        let tape = Tape::new(values, |_| false);
        let at = |registers: &mut Vec<f64>, node: Node| {
            if !lattice.is_inside(node) {
                return 0.0;
            }
            let point = lattice.position(node);
            tape.evaluate(registers, |symbol| {
                Symbol::POSITION
                    .iter()
                    .position(|&axis| axis == symbol)
                    .map_or_else(|| other(symbol), |axis| point[axis])
            });
            let shares = (0..values.len())
                .map(|part| (self.fraction(node, part), registers[tape.outputs[part] as usize]));
            shares.filter(|share| share.0 > 0.0).map(|(share, value)| share * value).sum()
        };
        (0..lattice.capacity() as Node).into_par_iter().map_init(Vec::new, at).collect()
    }
}

/// The share of a cell's surroundings that lies beyond a plane `distance` cells behind its node.
/// The weight is a box two cells wide, which central differences see whole, blurred by one of one.
fn beyond(distance: f64) -> f64 {
    let (wide, blur) = (2.0, 1.0);
    let twice_summed = |x: f64| 0.5 * x.max(0.0).powi(2);
    let corner = |a: f64, b: f64| a * b * twice_summed(distance + 0.5 * (a * wide + b * blur));
    (corner(1.0, 1.0) + corner(1.0, -1.0) + corner(-1.0, 1.0) + corner(-1.0, -1.0)) / (wide * blur)
}

/// For each node near an interface, the nearest point of each one.
fn sheets(owners: &[u8], solids: &[Arc<Solid>], lattice: &Lattice) -> FxHashMap<Node, Vec<Sheet>> {
    let spacing = lattice.spacing();
    let crossing = |node: Node, way: Direction| {
        let sides = [node, lattice.across(node, way)?].map(|node| owners[node as usize]);
        let solid = (sides[0] > sides[1]).then(|| &solids[usize::from(sides[0]) - 1])?;
        let (inside, step) = (lattice.position(node), spacing * way.vector());
        // A region that fills its side of a periodic link ends there.
        let exit = (!solid.contains(inside + step)).then(|| solid.exit(inside, inside + step));
        let (point, normal) =
            exit.map_or((inside + 0.5 * step, way.vector()), |at| (at.point, at.normal));
        Some((node, Sheet { sides, normal, offset: (inside - point) / spacing }))
    };
    let nodes =
        (0..lattice.capacity() as Node).into_par_iter().filter(|&node| lattice.is_inside(node));
    let crossings: Vec<(Node, Sheet)> = nodes
        .flat_map_iter(|node| {
            Direction::all(lattice.dim()).filter_map(move |way| crossing(node, way))
        })
        .collect();

    let mut seen: FxHashMap<Node, Vec<Sheet>> = FxHashMap::default();
    let depth = if lattice.dim() == 3 { 3 } else { 0 };
    for (node, sheet) in crossings {
        for shift in (-depth..=depth)
            .flat_map(|z| (-3..=3).flat_map(move |y| (-3..=3).map(move |x| IVec3::new(x, y, z))))
        {
            let sheet = Sheet { offset: sheet.offset + shift.as_dvec3(), ..sheet };
            let near = (sheet.offset.length() < SHEET_REACH)
                .then(|| lattice.image(lattice.cell(node) + shift));
            let Some(known) = near.flatten().map(|near| seen.entry(near).or_default()) else {
                continue;
            };
            match known
                .iter_mut()
                .find(|old| old.sides == sheet.sides && old.normal.dot(sheet.normal) > -0.5)
            {
                Some(old) if sheet.offset.length() < old.offset.length() => *old = sheet,
                Some(_) => {}
                None => known.push(sheet),
            }
        }
    }
    seen
}

fn mix(owner: u8, mut sheets: Vec<Sheet>, parts: usize) -> Option<Mix> {
    sheets.sort_by(|a, b| a.offset.length().total_cmp(&b.offset.length()));
    let mut fractions = vec![0.0; parts];
    fractions[usize::from(owner)] = 1.0;
    for (k, sheet) in sheets.iter().enumerate() {
        let height = sheet.offset.dot(sheet.normal);
        let ahead = if k == 0 && sheet.sides.contains(&owner) {
            owner == sheet.sides[1]
        } else {
            height > 0.0
        };
        let depth = if ahead { height } else { -height };
        // Crossings lie about a cell apart. Further to the side, the interface has ended.
        let aside = (sheet.offset - height * sheet.normal).length() - 1.0;
        let moved = beyond(if aside > 0.0 { -depth.hypot(aside) } else { -depth });
        fractions[usize::from(sheet.sides[usize::from(ahead)])] -= moved;
        fractions[usize::from(sheet.sides[usize::from(!ahead)])] += moved;
    }
    fractions.iter_mut().filter(|share| **share < NEGLIGIBLE).for_each(|share| *share = 0.0);
    let sum: f64 = fractions.iter().sum();
    fractions.iter_mut().for_each(|share| *share /= sum);
    (fractions[usize::from(owner)] < 1.0).then(|| Mix { fractions, normal: sheets[0].normal })
}

pub(super) fn divide(world: &mut World) -> Outcome {
    world.resource::<Bodies>().0.clone().into_iter().try_for_each(|body| divide_body(world, body))
}

fn divide_body(world: &mut World, body: Entity) -> Outcome {
    let Some(mesh) = world.get::<Discretization>(body).cloned() else { return Ok(()) };
    let mut query = world.query::<(EntityRef<'_>, &Name, &Extent)>();
    let own = query.iter(world).filter(|found| found.0.get() == Some(&BelongsTo(body)));
    let matter = own.filter(|found| world.resource::<Registry>().describes_matter(&found.0));
    let mut regions: Vec<_> = matter
        .map(|(entity, name, extent)| (entity.id(), name.clone(), extent.0.clone()))
        .collect();
    regions.sort_by_key(|region| region.0.index());
    let entities: Vec<Entity> =
        [body].into_iter().chain(regions.iter().map(|region| region.0)).collect();
    let (fractions, normal) = (vec![Expr::one()], Vector::default());
    let mut parts = Parts { entities, fractions, normal, owners: [].into(), mixes: Arc::default() };
    if regions.is_empty() {
        world.entity_mut(body).insert(parts);
        return Ok(());
    }
    let context = world.resource::<Context>().clone();
    if let Some((_, name, _)) = regions.get(MOST_PARTS - 1) {
        let message = format!("a body can have {MOST_PARTS} materials");
        return Err(context
            .reader::<Region>(name)
            .error(message, "join the regions of one material with Union")
            .into());
    }

    let (lattice, count) = (&*mesh.lattice, parts.entities.len());
    let solids: Vec<Arc<Solid>> = regions.iter().map(|region| region.2.clone()).collect();
    let owner = |node: Node| {
        let holds =
            |solid: &Arc<Solid>| lattice.is_inside(node) && solid.contains(lattice.position(node));
        solids.iter().rposition(holds).map_or(0, |k| k as u8 + 1)
    };
    parts.owners =
        (0..lattice.capacity() as Node).into_par_iter().map(owner).collect::<Vec<_>>().into();
    let mixed = |(node, sheets): (Node, Vec<Sheet>)| {
        Some((node, mix(parts.owners[node as usize], sheets, count)?))
    };
    parts.mixes =
        Arc::new(sheets(&parts.owners, &solids, lattice).into_iter().filter_map(mixed).collect());

    for ((entity, name, _), part) in regions.iter().zip(1..) {
        if !parts.owners.contains(&(part as u8)) {
            let help = "check that it overlaps the body, is not covered by a later region, and is thicker than the spacing";
            return Err(context
                .reader::<Region>(name)
                .error("no node lies in this region", help)
                .into());
        }
        if lattice.nodes().all(|node| parts.fraction(node, part) < RESOLVED_FRACTION) {
            let warning = format!(
                "the region {:?} is under two cells thick, so its effect is unreliable; lower the spacing",
                name.as_str()
            );
            world.resource_mut::<Report>().warn(warning);
            world
                .get_mut::<Discretization>(body)
                .into_iter()
                .for_each(|mut mesh| mesh.is_resolved = false);
        }

        let cells: f64 = mesh.volumes().map(|(node, size)| size * parts.fraction(node, part)).sum();
        if let Some(mut quantities) = world.get_mut::<Quantities>(*entity) {
            quantities.set(Quantity::new("volume", [cells * mesh.cell_volume()]));
        }
    }
    let Some(mut engine) = world.get_mut::<Engine>(body) else { return Ok(()) };
    let fractions = engine.field_from("part fractions", Domain::NODES, count, |node, part| {
        parts.fraction(node as Node, part)
    });
    let normal = engine.field_from("interface normal", Domain::NODES, mesh.dim(), |node, axis| {
        parts.normal_at(node as Node)[axis]
    });
    world.entity_mut(body).insert(Parts {
        fractions: fractions.rows(),
        normal: normal.vector(),
        ..parts
    });
    Ok(())
}
