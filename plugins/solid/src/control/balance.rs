//! Checks on the loads and supports before the first step.

use glam::DVec3;
use piola_core::prelude::*;

use super::FreePieces;
use super::freedom::Freedom;
use super::guard::Guard;
use crate::Mechanics;
use crate::model::Model;
use crate::spot::HostMatrix;
use crate::surface::{Surface, bits, springs};

/// The share of the loads on a free piece that may be out of balance.
const IMBALANCE: f64 = 0.01;
/// Springs that are this many times stiffer than a cell of the body would cost too many steps.
const STIFFEST_SPRINGS: f64 = 50.0;
/// The squared wave speed that springs stand for, per unit of that ratio. They tremble at half of it.
const SPRING_MARGIN: f64 = 1.4;

/// Makes the lattice fast enough for tractions that depend on the displacement.
pub(super) fn check_springs(
    mut guard: ResMut<Guard>,
    (surface, model, mesh): (Res<Surface>, Res<Model>, Res<Discretization>),
    mechanics: Res<Mechanics>,
    names: Query<&Name>,
) -> Outcome {
    let speed_for = |springs: f64| model.scale.speed * (SPRING_MARGIN * springs).sqrt();
    guard.least_speed = speed_for(mechanics.springs);
    for term in &surface.tractions {
        let rates = springs(term.value);
        if rates == Matrix::default() {
            continue;
        }
        let mut springs = HostMatrix::new(rates * (mesh.spacing() / model.scale.stress()));
        let sizes = mesh.links_of(term.bit).map(|element| {
            springs
                .at(&mesh.link(element).cut)
                .to_cols_array()
                .iter()
                .map(|x| x * x)
                .sum::<f64>()
                .sqrt()
        });
        let stiffest = sizes.fold(0.0, f64::max);
        if stiffest > STIFFEST_SPRINGS {
            let message =
                format!("its springs are {stiffest:.0} times as stiff as a cell of the body");
            return Err(Error::input(
                message,
                "they are as good as rigid, so use Roller() or Fixed",
            )
            .of_entity(names.get(term.entity)?)
            .into());
        }
        guard.least_speed = guard.least_speed.max(speed_for(stiffest));
    }
    Ok(())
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
    let holds = mechanics.holds.iter().map(|hold| (hold.entity, hold.displacement));
    for (entity, term) in holds.chain(mechanics.tractions.iter().copied()) {
        let ((name, bit), mut term) = (boundaries.get(entity)?, HostMatrix::of_vector(term));
        if let Some(cut) = cuts(bit.0).find(|cut| !term.vector(cut.point, cut.normal).is_finite()) {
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
    for hold in surface
        .holds
        .iter()
        .filter(|_| !context.is_static() && mechanics.initial_gradient.is_none())
    {
        let mut jump = HostMatrix::of_vector(
            hold.value.directions * (hold.value.displacement - mechanics.initial_displacement),
        );
        if cuts(hold.bit)
            .any(|cut| jump.vector(cut.point, cut.normal).length() > 0.05 * mesh.spacing())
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

    /// Adds the moment as a couple, whose forces lie `reach` apart.
    fn add_wrench(&mut self, point: DVec3, force: DVec3, moment: DVec3, reach: f64) {
        self.add(point, force);
        let arm = moment.try_normalize().map_or(DVec3::X, |axis| axis.any_orthonormal_vector())
            * 0.5
            * reach;
        for arm in [arm, -arm] {
            self.add(point + arm, moment.cross(arm) / (2.0 * arm.length_squared()));
        }
    }

    /// The net force and the net moment about the loads' middle, as shares of what they could be.
    fn imbalance(&self, freedom: &Freedom) -> [f64; 2] {
        let middle = self.first / self.magnitude;
        let reach = (self.second / self.magnitude - middle.length_squared()).max(0.0).sqrt();
        if !freedom.is_whole() {
            let [force, moment] =
                freedom.unresisted(self.force, self.moment, self.origin.unwrap_or_default());
            return [force, moment].map(|net| net.length() / self.magnitude);
        }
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
    model: Res<Model>,
    body: Single<&Name, With<Body>>,
    boundaries: Query<&piola_core::BoundaryBit>,
) -> Outcome {
    if free.freedoms.iter().all(Option::is_none) {
        return Ok(());
    }
    let mut resultants = vec![Resultant::default(); free.freedoms.len()];
    for &(entity, traction) in &mechanics.tractions {
        let (bit, mut traction) = (boundaries.get(entity)?.0, HostMatrix::of_vector(traction));
        for element in mesh.links() {
            let resultant = &mut resultants[mesh.pieces.of(mesh.link(element).node)];
            for share in mesh.cell(element).shares_of(bit) {
                resultant.add(
                    share.point,
                    traction.vector(share.point, share.normal) * share.area * mesh.face_area(),
                );
            }
        }
    }
    for &(_, acceleration) in &mechanics.accelerations {
        let mut weight = HostMatrix::of_vector(acceleration * model.mass.unit);

        for (node, size) in mesh.volumes() {
            let point = mesh.lattice.position(node);
            resultants[mesh.pieces.of(node)].add(
                point,
                weight.vector(point, DVec3::ZERO)
                    * model.mass.density_at(node)
                    * size
                    * mesh.cell_volume(),
            );
        }
    }
    for drive in &mechanics.sleeves {
        let bit = boundaries.get(drive.entity)?.0;
        let [force, moment] = [drive.force, drive.moment]
            .map(|load| HostMatrix::of_vector(load).vector(DVec3::ZERO, DVec3::ZERO));
        for element in mesh.links_of(bit).take(1) {
            resultants[mesh.pieces.of(mesh.link(element).node)].add_wrench(
                drive.point(bit, &mesh),
                force,
                moment,
                mesh.length(),
            );
        }
    }
    for (resultant, freedom) in resultants
        .iter()
        .zip(&free.freedoms)
        .filter_map(|(sum, freedom)| Some((sum, freedom.as_ref()?)))
    {
        let shares = resultant.imbalance(freedom).into_iter().zip(["force", "moment"]);
        if let Some((share, what)) = shares.into_iter().find(|found| found.0 > IMBALANCE) {
            let subject = match bits(&surface.holds) {
                _ if !freedom.is_whole() => {
                    "the supports leave the body free to slide or turn".to_string()
                }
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
