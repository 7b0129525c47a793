//! Which rigid motions contact leaves free. Those are held, as all are where nothing touches.

use faer::{Mat, Side};

use crate::inverse::{Inverse, tether};
use crate::joint::Joint;
use crate::vectors::{add, dot, scaled};

/// A motion is free below this share of the stiffness of a pendulum that bears the forces of contact,
const SOFT: f64 = 0.02;
/// while the force along it is below this share of those, and of the others that the bodies carry.
const IDLE: f64 = 5e-4;

/// The forces that measure those motions, from an inverse that holds none.
pub(crate) fn free_motions(joint: &Joint<'_>, inverse: &Inverse) -> Option<Vec<Vec<f64>>> {
    let (mut modes, contact) = (joint.rigid_modes(), joint.contact()?);
    if modes.is_empty() {
        return Some(modes);
    }
    let masses = joint.lumped(&vec![1.0; joint.unknowns.len()]);
    let product = |a: &[f64], b: &[f64]| -> f64 {
        a.iter()
            .zip(b)
            .zip(&masses)
            .filter(|it| *it.1 > 0.0)
            .map(|((a, b), mass)| a * b / mass)
            .sum()
    };
    for k in 0..modes.len() {
        let (known, [own, ..]) = modes.split_at_mut(k) else { continue };
        known.iter().for_each(|it| {
            let overlap = product(it, own);
            add(own, -overlap, it)
        });
        *own = scaled(own, 1.0 / product(own, own).sqrt());
    }
    let answers: Vec<Vec<f64>> = modes.iter().map(|it| inverse.apply(it)).collect();
    let compliance = Mat::from_fn(modes.len(), modes.len(), |i, j| dot(&modes[i], &answers[j]));
    let eigen = compliance.self_adjoint_eigen(Side::Lower).ok()?;

    let loose = || joint.members.iter().filter(|it| !it.state.system.modes.is_empty());
    let lead = &joint.members[0];
    let volume = loose().map(|it| it.state.system.volume() * it.volume).fold(f64::MAX, f64::min);
    let length = loose().map(|it| it.mesh.length() / lead.spacing()).fold(0.0, f64::max);
    let springs = loose().map(|it| tether(it, joint) / it.mass).fold(0.0, f64::max);
    let pressing = contact.add_forces(&contact.gaps(0.0), &mut vec![0.0; masses.len()]);
    let (residual, stress) = joint.residual();
    let mut free = Vec::new();
    for (k, &compliance) in eigen.S().column_vector().iter().enumerate() {
        let combined = |all: &[Vec<f64>]| {
            let mut sum = vec![0.0; masses.len()];
            all.iter()
                .zip(eigen.U().col(k).iter())
                .for_each(|(own, &weight)| add(&mut sum, weight, own));
            sum
        };
        let force = dot(&combined(&answers), &residual) / compliance * volume.sqrt();
        let is_soft = 1.0 / compliance < SOFT * pressing / (length * volume) + 2.0 * springs;
        if is_soft && force.abs() <= IDLE * pressing.max(stress / length) {
            free.push(combined(&modes));
        }
    }
    Some(free)
}
