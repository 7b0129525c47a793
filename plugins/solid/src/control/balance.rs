//! Checks on the loads and supports before the first step.

use glam::DVec3;
use piola_core::prelude::*;
use piola_expr::{Symbol, Tape};

use super::FreePieces;
use crate::Mechanics;
use crate::model::{at_rest, ramped};
use crate::surface::{Surface, bits};

/// The share of the loads on a free piece that may be out of balance.
const IMBALANCE: f64 = 0.01;

/// A term of [`Mechanics`] at its full size, on the undeformed body at the start.
pub(super) struct FullTerm {
    tape: Tape,
    normal: [Expr; 3],
    registers: Vec<f64>,
}

impl FullTerm {
    pub fn new(term: Vector) -> FullTerm {
        let tape = Tape::new(&ramped(term, Expr::one()).0, |_| false);
        FullTerm { tape, normal: Mechanics::normal().0, registers: Vec::new() }
    }

    pub fn at(&mut self, point: DVec3, normal: DVec3) -> DVec3 {
        let along_normal = |symbol: Symbol| {
            self.normal.iter().position(|entry| entry.kind() == piola_expr::Kind::Symbol(symbol))
        };
        self.tape.evaluate(&mut self.registers, |symbol| {
            along_normal(symbol).map_or_else(|| at_rest(point)(symbol), |i| normal[i])
        });
        [0, 1, 2].map(|i| self.registers[self.tape.outputs[i] as usize]).into()
    }
}

/// Refuses formulas that have no value on their boundary, and warns of supports that jump.
pub(super) fn check_values(
    mut report: ResMut<Report>,
    (mechanics, surface, mesh, context): (
        Res<Mechanics>,
        Res<Surface>,
        Res<Discretization>,
        Res<Context>,
    ),
    boundaries: Query<(&Name, &piola_core::BoundaryBit)>,
) -> Outcome {
    let cuts = |bit: u64| mesh.links_of(bit).map(|element| mesh.link(element).cut);
    for &(entity, term) in mechanics.holds.iter().chain(&mechanics.tractions) {
        let ((name, bit), mut term) = (boundaries.get(entity)?, FullTerm::new(term));
        if let Some(cut) = cuts(bit.0).find(|cut| !term.at(cut.point, cut.normal).is_finite()) {
            let message =
                format!("its condition is not a finite number at {}", mesh.describe(cut.point));
            return Err(Error::input(
                message,
                "look for a division by zero or a root of a negative number",
            )
            .of_entity(name)
            .into());
        }
    }
    for hold in surface.holds.iter().filter(|_| !context.is_static()) {
        let mut jump = FullTerm::new(hold.value - mechanics.initial_displacement);
        if cuts(hold.bit).any(|cut| jump.at(cut.point, cut.normal).length() > 0.05 * mesh.spacing())
        {
            let name = boundaries.get(hold.entity)?.0.as_str();
            report.warn(format!("{name:?} jumps to its displacement at t = 0, which is a shock of no finite speed; give it a Ramp with Follows"));
        }
    }
    Ok(())
}

/// The loads on one piece.
#[derive(Clone, Copy, Default)]
struct Resultant {
    force: DVec3,
    /// About `origin`, a point of the piece.
    moment: DVec3,
    origin: Option<DVec3>,
    magnitude: f64,
    /// The points of the loads, weighted by their magnitudes, and the squares of those.
    first: DVec3,
    second: f64,
}

impl Resultant {
    fn add(&mut self, point: DVec3, force: DVec3) {
        let (arm, size) = (point - *self.origin.get_or_insert(point), force.length());
        self.force += force;
        self.moment += arm.cross(force);
        self.magnitude += size;
        self.first += arm * size;
        self.second += arm.length_squared() * size;
    }

    /// The net force and the net moment about the loads' middle, as shares of what they could be.
    fn imbalance(&self) -> [f64; 2] {
        let middle = self.first / self.magnitude;
        let reach = (self.second / self.magnitude - middle.length_squared()).max(0.0).sqrt();
        [self.force.length(), (self.moment - middle.cross(self.force)).length() / reach]
            .map(|net| net / self.magnitude)
    }
}

/// Refuses a static run in which a piece that nothing holds would accelerate for ever.
pub(super) fn check_balance(
    (mechanics, surface, mesh, free): (
        Res<Mechanics>,
        Res<Surface>,
        Res<Discretization>,
        Res<FreePieces>,
    ),
    body: Single<&Name, With<Body>>,
    boundaries: Query<&piola_core::BoundaryBit>,
) -> Outcome {
    if free.held.iter().all(|&held| held) {
        return Ok(());
    }
    let mut resultants = vec![Resultant::default(); free.held.len()];
    for &(entity, traction) in &mechanics.tractions {
        let (bit, mut traction) = (boundaries.get(entity)?.0, FullTerm::new(traction));
        for element in mesh.links() {
            let resultant = &mut resultants[mesh.pieces.of(mesh.link(element).node)];
            for share in
                mesh.cell(element).shares.iter().filter(|share| share.boundaries & bit != 0)
            {
                resultant.add(
                    share.point,
                    traction.at(share.point, share.normal) * share.area * mesh.face_area(),
                );
            }
        }
    }
    for &(_, acceleration) in &mechanics.accelerations {
        let mut weight = FullTerm::new(acceleration * mechanics.density.unwrap_or(Expr::one()));
        let thin = mesh.links().map(|element| (mesh.link(element).node, mesh.cell(element).volume));
        for (node, size) in mesh.lattice.nodes().map(|node| (node, 1.0)).chain(thin) {
            let point = mesh.lattice.position(node);
            resultants[mesh.pieces.of(node)]
                .add(point, weight.at(point, DVec3::ZERO) * size * mesh.cell_volume());
        }
    }
    for (resultant, _) in resultants.iter().zip(&free.held).filter(|(_, held)| !**held) {
        let shares = resultant.imbalance().into_iter().zip(["force", "moment"]);
        if let Some((share, what)) = shares.into_iter().find(|found| found.0 > IMBALANCE) {
            let subject = match bits(&surface.holds) {
                0 => "nothing holds the body".to_string(),
                _ => format!(
                    "nothing holds the piece at {}",
                    mesh.describe(resultant.origin.unwrap_or_default())
                ),
            };
            let message = format!(
                "{subject}, and its loads are out of balance: the net {what} is {:.0} % of their size",
                100.0 * share
            );
            return Err(Error::input(
                message,
                "add a Fixed boundary, balance the loads, or use Dynamic(until: …)",
            )
            .of_entity(&body)
            .into());
        }
    }
    Ok(())
}
