//! Boundaries that move as rigid bodies under a force and a moment.
//!
//! A sleeve has no mass. Its links have a Dirichlet condition, so the momentum that they exchange is linear in its
//! velocity, and each step finds the velocity at which that exchange equals the load.

use glam::{DMat3, DQuat, DVec3};
use piola_core::prelude::*;
use piola_core::{Gather, Index};

use crate::mass::point_inertia;
use crate::mechanics::Drive;
use crate::model::Model;
use crate::patches::Patches;
use crate::spot::Spot;
use crate::symbols::ramped;
use crate::terms::{Prescribed, Term};

/// The rows of one sleeve's state: shift, velocity, spin, and a quaternion less one.
const ROWS: usize = 13;
/// In cells. It keeps a sleeve whose links lie on one line from spinning about it.
const LEAST_INERTIA: f64 = 1e-3;

#[derive(Clone, Debug)]
struct Sleeve {
    drive: Drive,
    bit: u64,
    /// The point about which sliding and turning do not couple.
    center: DVec3,
    /// From there to where the force acts, in cells.
    arm: DVec3,
    /// The velocity and the spin that a unit of impulse and of angular impulse give.
    mobility: (f64, DMat3),
    shift: Vector,
    velocity: Vector,
    spin: Vector,
    turn: (Vector, Expr),
}

#[derive(Clone, Debug)]
pub(crate) struct Sleeves {
    /// A list of one element.
    domain: Domain,
    pub state: Field,
    all: Vec<Sleeve>,
}

impl Sleeve {
    /// How far the turn moves the tip of a vector; with `sense` -1, the opposite turn.
    fn swing(&self, vector: Vector, sense: f64) -> Vector {
        let twice = (self.turn.0 * (2.0 * sense)).cross(vector);
        twice * self.turn.1 + (self.turn.0 * sense).cross(twice)
    }

    /// From the centre to a point of the undeformed sleeve, in cells.
    fn reach(&self, point: Vector, model: &Model) -> Vector {
        Vector::from_slice(&(point - self.center.to_array().into()).0[..model.dim])
            * (1.0 / model.scale.length)
    }

    /// The same, turned.
    fn lever(&self, point: Vector, model: &Model) -> Vector {
        self.reach(point, model) + self.swing(self.reach(point, model), 1.0)
    }
}

impl Sleeves {
    /// Each drive comes with the bit and the load factor of its boundary.
    pub fn new(
        drives: &[(Drive, (u64, Expr))],
        model: &Model,
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> Sleeves {
        let (domain, dim) = (engine.list(1), model.dim);
        let state = engine.field("sleeves", domain, ROWS * drives.len());
        let sleeve = |(&(drive, (bit, factor)), rows): (&(Drive, (u64, Expr)), &[Expr])| {
            // The share of the wall's velocity that the interpolation passes on.
            let links = || {
                mesh.links_of(bit).map(|k| {
                    (
                        mesh.link(k).cut.point,
                        mesh.weight(mesh.link(k).cut.point)
                            / ((2.0 * mesh.link(k).fraction).max(1.0) * dim as f64),
                    )
                })
            };
            let (total, point) = (links().map(|link| link.1).sum::<f64>(), drive.point(bit, mesh));
            let center = if drive.slides {
                links().map(|(x, weight)| x * weight).sum::<DVec3>() / total
            } else {
                point
            };

            let inertia: DMat3 = links()
                .map(|(x, weight)| point_inertia((x - center) / mesh.spacing()) * weight)
                .sum();
            let about_z = |rows: &[Expr]| {
                Vector::from_fn(3, |i| if dim == 3 || i == 2 { rows[i] } else { Expr::zero() })
            };
            Sleeve {
                drive: Drive {
                    force: ramped(drive.force, factor),
                    moment: ramped(drive.moment, factor),
                    ..drive
                },
                bit,
                center,
                arm: (point - center) / mesh.spacing(),
                mobility: (
                    f64::from(drive.slides) / total,
                    (inertia + DMat3::IDENTITY * LEAST_INERTIA).inverse() * f64::from(drive.turns),
                ),
                shift: Vector::from_slice(&rows[..dim]),
                velocity: Vector::from_slice(&rows[3..3 + dim]),
                spin: about_z(&rows[6..]),
                turn: (about_z(&rows[9..]), 1.0 + rows[12]),
            }
        };
        Sleeves {
            domain,
            state,
            all: drives.iter().zip(state.rows().chunks(ROWS)).map(sleeve).collect(),
        }
    }

    pub fn seen_from(&self, domain: Domain, length: usize, engine: &mut Engine) -> (Field, Index) {
        (self.state, engine.index(domain, self.domain, vec![0; length]))
    }

    pub fn supports(&self, model: &Model) -> Vec<Term<Prescribed>> {
        let hold = |sleeve: &Sleeve| {
            let displacement = (sleeve.shift
                + sleeve.swing(sleeve.reach(inputs::position(), model), 1.0))
                * model.scale.length;
            let velocity = (sleeve.velocity
                + sleeve.spin.cross(sleeve.lever(inputs::position(), model)))
                * model.scale.speed;
            Term {
                entity: sleeve.drive.entity,
                bit: sleeve.bit,
                value: Prescribed { displacement, velocity, directions: Matrix::identity() },
            }
        };
        self.all.iter().map(hold).collect()
    }

    /// The passes that find the velocities. `face_force` is what the cut cell of a link would pass
    /// on if its supports bore the stress of its node; the sleeve bears the difference as well.
    pub fn balance(
        &self,
        face_force: Option<Vector>,
        (link_spot, patches): (Spot, &Patches),
        model: &Model,
        mesh: &Discretization,
        links: &Links,
        engine: &mut Engine,
    ) -> Vec<PassId> {
        let step = model.step();
        let at_rest = Vector::from_fn(model.dim, |i| {
            links.reflect(model.law, i, -1.0, Expr::zero()) - model.law.outgoing(i)
        });
        let own = face_force.map_or(Vector::default(), |_| {
            patches.own_traction(Matrix::identity(), model) * patches.area
        });
        let sources = [
            (
                Domain::LINKS,
                link_spot,
                at_rest * (1.0 / step) - face_force.unwrap_or_default(),
                mesh.groups.iter().map(|group| (group.boundaries, group.range.clone())).collect(),
            ),
            (patches.domain, patches.spot, own, patches.groups.clone()),
        ];
        let (mut passes, mut rows) = (Vec::new(), self.state.rows());
        for (k, sleeve) in self.all.iter().enumerate() {
            let unit = model.scale.stress() * mesh.face_area();
            let (mut force, arm) =
                (sleeve.drive.force * (1.0 / unit), Vector::from(sleeve.arm.to_array()));
            let mut moment = sleeve.drive.moment * (1.0 / (unit * model.scale.length))
                + (arm + sleeve.swing(arm, 1.0)).cross(force);
            for (domain, spot, exerted, groups) in &sources {
                let [each, sum] =
                    [*domain, self.domain].map(|domain| engine.field("sleeve forces", domain, 6));
                let exerted = *exerted * mesh.weight_at(spot.point);
                let wrench = [
                    exerted.0,
                    spot.evaluate(sleeve.lever(inputs::position(), model)).cross(exerted).0,
                ]
                .concat();
                let ranges = || {
                    groups
                        .iter()
                        .filter(|group| group.0 & sleeve.bit != 0)
                        .map(|group| group.1.clone())
                };
                passes.extend(ranges().map(|range| {
                    engine.declare(Pass::new("sleeves", *domain).over(range).store(each, &wrench))
                }));
                let mut gather = Gather::new("sleeves", each, sum);
                gather.push(ranges().flatten().map(|element| (element as u32, [1.0])));
                passes.push(engine.declare_gather(gather));
                (force, moment) = (
                    force - Vector::from_slice(&sum.rows()[..3]),
                    moment - Vector::from_slice(&sum.rows()[3..]),
                );
            }
            force.0[0] = force[0] * f64::from(!mesh.is_axisymmetric());
            let turning = Matrix(sleeve.mobility.1.to_cols_array_2d().map(Vector::from))
                * (moment + sleeve.swing(moment, -1.0))
                * step;
            rows[k * ROWS + 3..][..3].copy_from_slice(&(force * (sleeve.mobility.0 * step)).0);
            rows[k * ROWS + 6..][..3].copy_from_slice(&(turning + sleeve.swing(turning, 1.0)).0);
        }
        passes.push(engine.declare(Pass::new("sleeves", self.domain).store(self.state, &rows)));
        passes
    }

    /// The pass that moves the sleeves by one step.
    pub fn advance(&self, model: &Model, engine: &mut Engine) -> PassId {
        let rows = |sleeve: &Sleeve| {
            let (half, (axis, cosine)) = (sleeve.spin * (0.5 * model.step()), sleeve.turn);
            let (axis, cosine) = (axis + half * cosine + half.cross(axis), cosine - half.dot(axis));
            let scale = 1.0 / (axis.dot(axis) + cosine * cosine).sqrt();
            let vectors = [
                sleeve.shift + sleeve.velocity * model.step(),
                sleeve.velocity,
                sleeve.spin,
                axis * scale,
            ];
            vectors.into_iter().flat_map(|vector| vector.0).chain([cosine * scale - 1.0])
        };
        engine.declare(
            Pass::new("sleeves", self.domain)
                .store(self.state, &self.all.iter().flat_map(rows).collect::<Vec<_>>()),
        )
    }

    /// The sleeves for the spline model.
    pub fn for_splines(&self, model: &Model) -> Vec<piola_tangent::Sleeve> {
        let unit = model.scale.stress() * model.scale.length.powi(model.dim as i32 - 1);
        let each = |&Sleeve { drive, bit, center, arm, .. }: &Sleeve| {
            let load =
                [drive.force * (1.0 / unit), drive.moment * (1.0 / (unit * model.scale.length))];
            let slides = [drive.slides && model.hoop.is_none(), drive.slides, drive.slides];
            piola_tangent::Sleeve { bit, center, arm, load, slides, turns: drive.turns }
        };
        self.all.iter().map(each).collect()
    }

    /// Puts each at rest, with a shift and a rotation vector.
    pub fn place(&self, motions: &[[DVec3; 2]], engine: &mut Engine) {
        let rows = |&[shift, turn]: &[DVec3; 2]| {
            let turn = DQuat::from_scaled_axis(turn);
            [shift, DVec3::ZERO, DVec3::ZERO, turn.xyz()]
                .into_iter()
                .flat_map(|it| it.to_array())
                .chain([turn.w - 1.0])
        };
        let rows: Vec<f64> = motions.iter().flat_map(rows).collect();
        engine.write(self.state, |_, row| rows[row]);
    }

    /// Each sleeve's shift, and its turn as its axis times its angle.
    pub fn motions(&self, engine: &mut Engine) -> Result<Vec<(Entity, [DVec3; 2])>> {
        let rotation = |(sleeve, rows): (&Sleeve, &[f64])| {
            let axis = DVec3::from_slice(&rows[9..]);
            let turn = axis.normalize_or_zero() * 2.0 * axis.length().atan2(1.0 + rows[12]);
            (sleeve.drive.entity, [DVec3::from_slice(rows), turn])
        };
        Ok(self.all.iter().zip(engine.read(self.state)?.chunks(ROWS)).map(rotation).collect())
    }
}
