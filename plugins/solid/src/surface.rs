//! The supports and loads of the surface, laid out on cut links and on patches.

use std::collections::BTreeMap;
use std::ops::Range;

use piola_core::prelude::*;
use piola_core::{BoundaryBit, Index, LoadFactor};
use piola_geometry::{LANES, Share};

use crate::Mechanics;
use crate::mechanics::gradient_symbol;
use crate::model::{Model, ramped};

/// A support or a load of one boundary, in the scene's units and with its load factor in place.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Term {
    pub entity: Entity,
    pub bit: u64,
    pub value: Vector,
}

/// A place on the surface, as expressions over some list.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Spot {
    /// The node nearby, whose fields stand for the surface's.
    pub node: Index,
    pub point: Vector,
    pub normal: Vector,
    pub gradient: Matrix,
    /// In the scene's units.
    pub displacement: Vector,
}

impl Spot {
    /// The cut point of a link, where the displacement gradient is `gradient`.
    pub fn of_link(links: &Links, model: &Model, gradient: Matrix) -> Spot {
        let displacement = links.node.read_vector(model.travel.vector())
            + gradient * links.direction * links.fraction;
        Spot {
            node: links.node,
            point: links.point,
            normal: links.normal,
            gradient,
            displacement: displacement * model.scale.length,
        }
    }

    /// A term of [`Mechanics`] here.
    pub fn evaluate(&self, term: Vector) -> Vector {
        let symbols = [inputs::position(), Mechanics::normal(), Mechanics::displacement()];
        let symbols =
            [symbols.map(|vector| vector.0).as_flattened(), &gradient_symbol().entries(3)].concat();
        let values = [self.point, self.normal, self.displacement];
        let values =
            [values.map(|vector| vector.0).as_flattened(), &self.gradient.entries(3)].concat();
        Vector::from_slice(&piola_expr::substitute(&term.0, |symbol| {
            let symbol = Expr::symbol(symbol);
            Some(
                symbols
                    .iter()
                    .position(|&known| known == symbol)
                    .map_or_else(|| self.node.read(symbol), |k| values[k]),
            )
        }))
    }
}

/// The loaded shares of thin cells, grouped by the boundaries that they belong to.
#[derive(Clone, Debug)]
pub(crate) struct Patches {
    pub domain: Domain,
    pub groups: Vec<(u64, Range<usize>)>,
    /// The link of each patch.
    pub links: Vec<u32>,
    pub spot: Spot,
    /// In cells.
    pub area: Expr,
    /// From the node to the patch, in cells.
    pub offset: Vector,
}

#[derive(Resource, Clone, Debug)]
pub(crate) struct Surface {
    pub holds: Vec<Term>,
    pub tractions: Vec<Term>,
    pub patches: Patches,
    /// The partner and the area of each wall of a link's thin cell.
    pub walls: Vec<(Index, Vector)>,
}

impl Surface {
    /// The displacement prescribed where these boundaries meet, if any.
    pub fn hold(&self, boundaries: u64) -> Option<Vector> {
        self.holds.iter().find(|term| term.bit & boundaries != 0).map(|term| term.value)
    }

    /// The sum of the tractions of these boundaries.
    pub fn traction(&self, boundaries: u64) -> Vector {
        self.tractions.iter().filter(|term| term.bit & boundaries != 0).map(|term| term.value).sum()
    }
}

/// The union of the terms' boundaries.
pub(crate) fn bits(terms: &[Term]) -> u64 {
    terms.iter().fold(0, |all, term| all | term.bit)
}

pub(crate) fn compose(
    mut commands: Commands,
    mut engine: ResMut<Engine>,
    mut report: ResMut<Report>,
    (mechanics, model, mesh): (Res<Mechanics>, Res<Model>, Res<Discretization>),
    boundaries: Query<(&Name, &BoundaryBit, &LoadFactor)>,
) -> Outcome {
    let resolve = |terms: &[(Entity, Vector)]| -> Result<Vec<Term>> {
        let term = |&(entity, value): &(Entity, Vector)| match boundaries.get(entity) {
            Ok((_, bit, factor)) => Ok(Term { entity, bit: bit.0, value: ramped(value, factor.0) }),
            Err(_) => Err(Error::input(
                "a plugin loads or holds an entity that is no Boundary",
                "correct the plugin",
            )),
        };
        let mut terms = terms.iter().map(term).collect::<Result<Vec<_>>>()?;
        terms.sort_by_key(|term| term.bit);
        Ok(terms)
    };
    let (holds, tractions) = (resolve(&mechanics.holds)?, resolve(&mechanics.tractions)?);
    let name = |term: &Term| boundaries.get(term.entity).map_or("", |found| found.0.as_str());
    for group in &mesh.groups {
        let mut here = holds.iter().filter(|term| term.bit & group.boundaries != 0);
        if let Some(first) = here.next()
            && let Some(other) =
                here.find(|term| term.value != first.value || term.bit == first.bit)
        {
            let place = mesh.describe(mesh.link(group.range.start).cut.point);
            let message = format!(
                "the surface at {place} is held in two ways, here and by {:?}",
                name(first)
            );
            return Err(Error::input(message, "keep one condition on each part of the surface")
                .of_entity(name(other))
                .into());
        }
    }
    let held = bits(&holds);
    for term in &tractions {
        if mesh
            .groups
            .iter()
            .all(|group| group.boundaries & term.bit == 0 || group.boundaries & held != 0)
        {
            report.warn(format!(
                "the load on {:?} has no effect, because all of that surface is held",
                name(term)
            ));
        }
    }
    let patches = patches(&mesh, &model, &mut engine, bits(&tractions), held);
    let wall = |j: usize| {
        let wall = |element: usize| mesh.cell(element).walls[j];
        let partners = (0..mesh.link_elements()).map(|element| wall(element).partner).collect();
        let area = engine.field_from("wall area", Domain::LINKS, model.dim, |element, axis| {
            wall(element).area[axis]
        });
        (engine.index(Domain::LINKS, Domain::NODES, partners), area.vector())
    };
    let walls = (0..2 * (model.dim - 1)).map(wall).collect();
    commands.insert_resource(Surface { holds, tractions, patches, walls });
    Ok(())
}

fn patches(
    mesh: &Discretization,
    model: &Model,
    engine: &mut Engine,
    loaded: u64,
    held: u64,
) -> Patches {
    let mut members: BTreeMap<u64, Vec<(usize, Share)>> = BTreeMap::new();
    for element in mesh.links() {
        for share in mesh
            .cell(element)
            .shares
            .iter()
            .filter(|s| s.boundaries & loaded != 0 && s.boundaries & held == 0)
        {
            members.entry(share.boundaries & loaded).or_default().push((element, *share));
        }
    }
    let (mut all, mut groups) = (Vec::new(), Vec::new());
    for (boundaries, shares) in members {
        groups.push((boundaries, all.len()..all.len() + shares.len()));
        all.extend(&shares);
        all.resize(all.len().next_multiple_of(LANES), shares[0]);
    }
    let (domain, lattice) = (engine.list(all.len()), &mesh.lattice);
    let link = |k: usize| mesh.link(all[k].0);
    let behind = |k: usize| lattice.neighbour(link(k).node, link(k).direction.opposite());
    let node = engine.index(domain, Domain::NODES, (0..all.len()).map(|k| link(k).node).collect());
    let inner = engine.index(
        domain,
        Domain::NODES,
        (0..all.len()).map(|k| behind(k).unwrap_or(link(k).node)).collect(),
    );
    let offset = |k: usize| (all[k].1.point - lattice.position(link(k).node)) / mesh.spacing();
    let offset =
        engine.field_from("patch offset", domain, model.dim, |k, axis| offset(k)[axis]).vector();
    let point = engine
        .field_from("patch point", domain, model.dim, |k, axis| all[k].1.point[axis])
        .vector();
    let normal = engine
        .field_from("patch normal", domain, model.dim, |k, axis| all[k].1.normal[axis])
        .vector();
    let area = engine.field_from("patch area", domain, 1, |k, _| all[k].1.area).row(0);
    let fraction = engine.field_from("patch fraction", domain, 1, |k, _| link(k).fraction).row(0);

    // A load that follows the surface needs the stretch there, not that of the node within.
    let [near, far] = [node, inner].map(|index| index.read_matrix(model.gradient.matrix()));
    let displacement =
        (node.read_vector(model.travel.vector()) + near * offset) * model.scale.length;
    let spot = Spot { node, point, normal, gradient: near + (near - far) * fraction, displacement };
    Patches {
        domain,
        groups,
        links: all.iter().map(|patch| patch.0 as u32).collect(),
        spot,
        area,
        offset,
    }
}
