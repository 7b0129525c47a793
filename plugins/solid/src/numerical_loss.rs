//! The share of its amplitude that a motion loses to the scheme's viscosity in a period.
//!
//! With the dissipated power `Q`, twice the kinetic energy `K`, and `S` for the stiffness along the
//! velocity, the amplitude decays at the rate `Q / 2K` and has the frequency `√(S / K)`. All three are
//! summed over the run, so the estimate is that of the motion which dominates it. It is good to a
//! factor of two in a hard solid, and up to five times too high in rubber.
//!
//! Where a body flows, the same viscosity adds to its yield stress, by the ratio of the two powers.

use std::f64::consts::PI;

use piola_core::prelude::*;
use piola_geometry::Direction;

use crate::model::Model;
use crate::scheme::Settings;

/// The least steps between two samples.
const EVERY: u64 = 96;
/// A body that neither its own damping nor a fluid slows gets a warning above this loss, once it has swung for a period.
const NOTICEABLE: f64 = 0.2;
/// A body that flows gets one if the viscosity adds more than this share to its stress.
const NOTICEABLE_IN_FLOW: f64 = 0.1;

#[derive(Component, Debug)]
pub(crate) struct Loss {
    pass: PassId,
    sampled_at: u64,
    /// `Q`, `K` and `S`, summed over the samples.
    sums: [f64; 3],
    /// The work of the viscosity and that of the stress, where the body has yielded.
    in_flow: [f64; 2],
}

pub(crate) fn compose(
    mut commands: Commands,
    mut bodies: Query<(Entity, &mut Engine, &Model, &Settings, &Context)>,
) {
    for (body, mut engine, model, settings, _) in
        bodies.iter_mut().filter(|body| !body.4.is_static())
    {
        let (dim, state) = (model.dim, model.stored());
        let rate = model.grad(&engine, state.velocity, Matrix::default());
        // The collisions see the difference along each link, and the compensation only the central one.
        let along = |axis: usize| {
            let (mut sum, mut count) = (Expr::zero(), Expr::zero());
            for way in [true, false].map(|up| Direction::new(axis, up)) {
                let rise =
                    Vector::from_slice(&engine.beside(&state.velocity.0, way, 1)) - state.velocity;
                (sum, count) =
                    (sum + inputs::inside(way, 1) * rise.dot(rise), count + inputs::inside(way, 1));
            }
            sum / count.max(1.0)
        };
        let viscosity = (1.0 / model.omega() - 0.5) / (dim as f64 * model.step());
        let seen: Expr = (0..dim).map(along).sum();
        let power =
            viscosity * (seen - model.compensation(settings) * rate.contract(rate).min(seen));
        // Without the bulk modulus, which would magnify the error of the differences in rubber.
        let (strain, mass) = (rate + rate.transpose(), model.mass.inertia());
        let stiffness =
            0.5 * strain.contract(strain) * (model.scale.shear_speed / model.scale.speed).powi(2);
        let mut sums = vec![power, mass * state.velocity.dot(state.velocity), stiffness];
        let flowed = crate::phase::plastic_strain(&model.phases);
        if !flowed.is_zero() {
            let of_stress = model.stress(state.gradient).contract(rate).abs();
            sums.extend([power, of_stress].map(|it| flowed.select(it, 0.0)));
        }
        let pass = Pass::new("audit", Domain::NODES).sum(&sums);
        commands.entity(body).insert(Loss {
            pass: engine.declare(pass),
            sampled_at: 0,
            sums: [0.0; 3],
            in_flow: [0.0; 2],
        });
    }
}

pub(crate) fn estimate(
    mut report: ResMut<Report>,
    mut bodies: Query<(&Name, &mut Loss, &mut Engine, &Model, &Clock), With<Active>>,
) -> Outcome {
    for (name, mut loss, mut engine, model, clock) in &mut bodies {
        if clock.rewound() && clock.time() == 0.0 {
            (loss.sums, loss.in_flow) = Default::default();
        }
        if !clock.rewound() && clock.step() >= loss.sampled_at + EVERY {
            let now = engine.measure(loss.pass)?;
            let elapsed = (clock.step() - loss.sampled_at) as f64 * clock.dt();
            loss.in_flow
                .iter_mut()
                .zip(&now[3..])
                .for_each(|(work, power)| *work += power * elapsed);
            let [power, kinetic, stiffness] = loss.sums;
            (loss.sums, loss.sampled_at) =
                ([power + now[0], kinetic + now[1], stiffness + now[2]], clock.step());
        }
        let [power, kinetic, stiffness] = loss.sums;
        if kinetic <= 0.0 || stiffness <= 0.0 {
            continue;
        }
        let lost = -(-PI * power.max(0.0) / (kinetic * stiffness).sqrt()).exp_m1();
        let mut report = report.about(name);
        report.note("numerical_loss", lost);
        if let [viscous, plastic] = loss.in_flow
            && plastic > 0.0
        {
            let share = viscous.max(0.0) / plastic;
            report.note("viscous_share", share);
            if clock.end() == Some(clock.time()) && share > NOTICEABLE_IN_FLOW {
                report.warn(format!("the scheme's viscosity adds about {:.0} % to the stress of this flow; lower the spacing", 100.0 * share));
            }
        }
        let periods = (stiffness / kinetic).sqrt() * clock.time() / (2.0 * PI * model.scale.time());
        if clock.end() == Some(clock.time())
            && lost > NOTICEABLE
            && periods > 1.0
            && model.damping.is_none()
            && model.node_load.is_none()
        {
            report.warn(format!("the scheme takes about {:.0} % off the amplitude of this motion in each period; lower the spacing", 100.0 * lost));
        }
    }
    Ok(())
}

pub(crate) fn keep(mut bodies: Query<(&mut Archive, &mut Loss)>) {
    for (mut archive, mut loss) in &mut bodies {
        archive.keep_added("loss.sampled_at", &mut loss.sampled_at);
        archive.keep_added("loss.sums", &mut loss.sums);
        archive.keep_added("loss.in_flow", &mut loss.in_flow);
    }
}
