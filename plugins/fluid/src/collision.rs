//! The velocity set and the recursive regularised collision, in the lattice's units.
//!
//! Populations are stored less their weights, so that a fluid at rest is zero. The equilibrium is the incompressible one: the
//! populations add up to three times the pressure, and their first moment is the velocity.

use glam::IVec3;
use piola_core::prelude::*;
use piola_geometry::Direction;

/// The speed of sound.
pub(crate) const SOUND_SPEED: f64 = 0.577_350_269_189_625_8;

/// Where it is limited, the viscosity is at least Smagorinsky's with this constant. That takes over only where cells are too large for the shear.
const SMAGORINSKY: f64 = 0.14;

/// D2Q9 or D3Q19. Row `k` moves along direction `k`, and the last row rests.
#[derive(Clone, Debug)]
pub(crate) struct VelocitySet {
    pub dim: usize,
    pub directions: Vec<Direction>,
    pub steps: Vec<IVec3>,
    pub weights: Vec<f64>,
}

/// The row that moves the other way.
pub(crate) fn opposite(row: usize) -> usize {
    row ^ 1
}

/// The moments of a node up to the second.
pub(crate) struct Moments {
    pub sum: Expr,
    pub momentum: Vector,
    pub flux: Matrix,
}

impl VelocitySet {
    pub fn new(dim: usize) -> VelocitySet {
        let directions: Vec<Direction> = Direction::with_diagonals(dim).collect();
        let steps = directions.iter().map(|it| it.step()).chain([IVec3::ZERO]).collect::<Vec<_>>();
        let by_length =
            [[4.0 / 9.0, 1.0 / 9.0, 1.0 / 36.0], [1.0 / 3.0, 1.0 / 18.0, 1.0 / 36.0]][dim - 2];
        let weights = steps.iter().map(|step| by_length[step.length_squared() as usize]).collect();
        VelocitySet { dim, directions, steps, weights }
    }

    pub fn rows(&self) -> usize {
        self.steps.len()
    }

    pub fn vector(&self, row: usize) -> Vector {
        self.steps[row].as_dvec3().to_array().into()
    }

    pub fn row_of(&self, step: IVec3) -> usize {
        self.steps.iter().position(|&it| it == step).unwrap_or(self.rows() - 1)
    }

    fn planes(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        [(0, 1), (0, 2), (1, 2)].into_iter().take(2 * self.dim - 3)
    }

    /// Sums and differences of opposite rows come first, since most moments share them.
    pub fn moments(&self, populations: &[Expr]) -> Moments {
        let pair = |step: IVec3| {
            let [ahead, back] = [step, -step].map(|it| populations[self.row_of(it)]);
            (ahead + back, ahead - back)
        };
        let (mut sum, mut momentum, mut flux) =
            (populations[self.rows() - 1], Vector::default(), Matrix::default());
        for a in 0..self.dim {
            (flux.0[a].0[a], momentum.0[a]) = pair(IVec3::AXES[a]);
            sum += flux[a][a];
        }
        for (a, b) in self.planes() {
            let [rising, falling] =
                [1, -1].map(|sign| pair(IVec3::AXES[a] + sign * IVec3::AXES[b]));
            let all = rising.0 + falling.0;
            sum += all;
            momentum.0[a] += rising.1 + falling.1;
            momentum.0[b] += rising.1 - falling.1;
            flux.0[a].0[a] += all;
            flux.0[b].0[b] += all;
            flux.0[a].0[b] = rising.0 - falling.0;
            flux.0[b].0[a] = flux[a][b];
        }
        Moments { sum, momentum, flux }
    }

    /// The populations after a collision at the rate `omega`, with a force per mass.
    ///
    /// Only the deviatoric stress is kept, so the bulk viscosity is large and damps short sound waves.
    pub fn collide(
        &self,
        populations: &[Expr],
        omega: Expr,
        force: Vector,
        is_limited: Expr,
    ) -> Vec<Expr> {
        let Moments { sum, momentum, flux } = self.moments(populations);
        let velocity = momentum + force * 0.5;
        let stress = self.deviator(flux - velocity.outer(velocity));
        let diagonal = Vector::from_fn(self.dim, |a| stress[a][a]);
        let shear: Expr = self.planes().map(|(a, b)| stress[a][b] * stress[a][b]).sum();
        let size = (diagonal.dot(diagonal) + 2.0 * shear).sqrt();
        // Near a rate of 2, the shear rate is 3√2 times this stress, and the rate falls by 12 times the viscosity.
        let fall = 36.0 * std::f64::consts::SQRT_2 * SMAGORINSKY.powi(2) * size;
        self.populations(
            sum,
            velocity,
            force,
            stress * is_limited.select((1.0 - omega).max(fall - 1.0), 1.0 - omega),
        )
    }

    pub fn deviator(&self, tensor: Matrix) -> Matrix {
        let mean = (0..self.dim).map(|a| tensor[a][a]).sum::<Expr>() * (1.0 / self.dim as f64);
        Matrix::from_fn(self.dim, |a, b| {
            if a == b { tensor[a][a] - mean } else { tensor[a.min(b)][a.max(b)] }
        })
    }

    /// The populations that leave a node, from the part of its second moment that is out of equilibrium. That of the third follows from it.
    pub fn populations(
        &self,
        sum: Expr,
        velocity: Vector,
        force: Vector,
        stress: Matrix,
    ) -> Vec<Expr> {
        let (u, momentum, third) = (velocity, velocity + force * 0.5, 1.0 / 3.0);
        let second = |a: usize, b: usize| u[a] * u[b] + stress[a][b];
        let diagonal = Vector::from_fn(self.dim, |a| second(a, a) + sum * third);
        // The moment of `c_a² c_b`.
        let skew = |a: usize, b: usize| {
            u[b] * (second(a, a) + third)
                + (u[a] + u[a]) * stress[a.min(b)][a.max(b)]
                + force[b] * (0.5 * third)
        };
        let (mut even, mut odd, mut rest) = (diagonal, momentum, sum);
        let mut all = vec![Expr::zero(); self.rows()];
        let mut set = |step: IVec3, even: Expr, odd: Expr| {
            (all[self.row_of(step)], all[self.row_of(-step)]) = (even + odd, even - odd);
        };
        for (a, b) in self.planes() {
            let fourth =
                (diagonal[a] + diagonal[b] - sum * third) * third + (u[a] * u[b]) * (u[a] * u[b]);
            let [along_a, along_b, shear] = [skew(b, a), skew(a, b), second(a, b)];
            let [f, x, y, s] = [fourth, along_a, along_b, shear].map(|it| it * 0.25);
            set(IVec3::AXES[a] + IVec3::AXES[b], f + s, x + y);
            set(IVec3::AXES[a] - IVec3::AXES[b], f - s, x - y);
            for (axis, along) in [(a, along_a), (b, along_b)] {
                (even.0[axis], odd.0[axis]) = (even[axis] - fourth, odd[axis] - along);
            }
            rest -= fourth;
        }
        for a in 0..self.dim {
            set(IVec3::AXES[a], even[a] * 0.5, odd[a] * 0.5);
            rest -= even[a];
        }
        all[self.rows() - 1] = rest;
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_collision_keeps_mass_adds_its_force_and_relaxes_the_shear_stress() {
        for set in [2, 3].map(VelocitySet::new) {
            let before: Vec<f64> =
                (0..set.rows()).map(|k| 0.01 * (1.7 * (k * k) as f64).sin()).collect();
            let exprs: Vec<Expr> = before.iter().map(|&it| it.into()).collect();
            let after = set.collide(&exprs, 1.7.into(), [1e-3, 0.0, 0.0].into(), Expr::zero());
            let after: Vec<f64> = after.iter().map(|it| it.evaluate(|_| f64::NAN)).collect();
            let moment = |all: &[f64], of: fn(IVec3) -> i32| -> f64 {
                all.iter().zip(&set.steps).map(|(value, &step)| value * f64::from(of(step))).sum()
            };
            let change = |of: fn(IVec3) -> i32| moment(&after, of) - moment(&before, of);
            let equilibrium = (moment(&before, |c| c.x) + 5e-4) * moment(&before, |c| c.y);
            let shear =
                change(|c| c.x * c.y) + 1.7 * (moment(&before, |c| c.x * c.y) - equilibrium);
            let errors =
                [change(|_| 1), change(|c| c.x) - 1e-3, change(|c| c.y), change(|c| c.z), shear];
            assert!(errors.iter().all(|it| it.abs() < 1e-15), "{errors:?}");
            assert!((set.weights.iter().sum::<f64>() - 1.0).abs() < 1e-15);
        }
    }
}
