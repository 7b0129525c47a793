//! The supports and loads of the surface, laid out on cut links and on patches.

use piola_core::prelude::*;
use piola_core::{BoundaryBit, Index, LoadFactor};

use crate::Mechanics;
use crate::mechanics::gradient_symbol;
use crate::model::{Model, ramped};
use crate::patches::Patches;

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

#[derive(Resource, Clone, Debug)]
pub(crate) struct Surface {
    pub holds: Vec<Term>,
    pub tractions: Vec<Term>,
    pub patches: Patches,
    /// What the surface adds to the image of its normal, at each cut point that is not held.
    pub correction: Field,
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
    let correction = engine.field("normal correction", Domain::LINKS, model.dim);
    let patches = Patches::new(&tractions, held, correction, &model, &mesh, &mut engine);
    let wall = |j: usize| {
        let wall = |element: usize| mesh.cell(element).walls[j];
        let partners = (0..mesh.link_elements()).map(|element| wall(element).partner).collect();
        let area = engine.field_from("wall area", Domain::LINKS, model.dim, |element, axis| {
            wall(element).area[axis]
        });
        (engine.index(Domain::LINKS, Domain::NODES, partners), area.vector())
    };
    let walls = (0..2 * (model.dim - 1)).map(wall).collect();
    commands.insert_resource(Surface { holds, tractions, patches, correction, walls });
    Ok(())
}
