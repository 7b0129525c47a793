//! Refusing a static run whose loads would accelerate a free piece for ever.

use glam::DVec3;
use piola_core::prelude::*;

use super::FreePieces;
use super::freedom::Freedom;

use crate::Mechanics;
use crate::contact::Touching;
use crate::model::Model;
use crate::spot::HostMatrix;
use crate::surface::Surface;
use crate::terms::bits;

/// The share of the loads on a free piece that may be out of balance.
const IMBALANCE: f64 = 0.01;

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
        if !freedom.is_whole() || freedom.is_revolved() {
            let [force, moment] =
                freedom.unresisted(self.force, self.moment, self.origin.unwrap_or_default());
            return [force, moment].map(|net| net.length() / self.magnitude);
        }
        [self.force.length(), (self.moment - middle.cross(self.force)).length() / reach]
            .map(|net| net / self.magnitude)
    }
}

/// Refuses a static run in which a piece with no support would accelerate for ever, unless another body may stop it.
pub(crate) fn check_balance(
    mut bodies: Query<(
        &Name,
        &Mechanics,
        &Surface,
        &Discretization,
        &FreePieces,
        &Model,
        &mut Touching,
    )>,
    boundaries: Query<&piola_core::BoundaryBit>,
) -> Outcome {
    let is_alone = bodies.count() == 1;
    for (body, mechanics, surface, mesh, free, model, mut touching) in &mut bodies {
        if free.freedoms.iter().all(Option::is_none) {
            continue;
        }
        let mut resultants = vec![Resultant::default(); free.freedoms.len()];
        for &(entity, traction) in &mechanics.tractions {
            let (bit, mut traction) = (boundaries.get(entity)?.0, HostMatrix::of_vector(traction));
            for element in mesh.links() {
                let resultant = &mut resultants[mesh.pieces.of(mesh.link(element).node)];
                for share in mesh.cell(element).shares_of(bit) {
                    resultant.add(
                        share.point,
                        traction.vector(share.point, share.normal)
                            * share.area
                            * mesh.face_area()
                            * mesh.weight(share.point),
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
                    drive.point(bit, mesh),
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
                let subject = match bits(&surface.supports) {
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
                let help = "add a Fixed boundary, balance the loads, or use Dynamic(until: …)";
                let error = Error::input(message, help).of_entity(body);
                if is_alone {
                    return Err(error.into());
                }
                touching.unsupported = Some(error);
            }
        }
    }
    Ok(())
}
