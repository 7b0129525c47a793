//! A plain scalar solver in f64 that reads like the paper. It shares only the geometry with the
//! engine: its stress is written out by hand, and it has no tape, no layout and no scaling.

mod boundary;
mod mass;
mod projection;

use glam::{DMat3, DVec3};
use piola::geometry::{CutCell, Direction, Lattice, Node, Occupancy, Skin, Solid};
use piola::prelude::Shape;

/// A problem of unit density that starts from rest with no load.
pub struct Problem {
    pub shape: Shape,
    pub spacing: f64,

    pub damping: f64,
    pub lambda: f64,
    /// Whether a point of the surface has the support. The rest carries the traction.
    pub is_supported: fn(DVec3) -> bool,
    /// The displacement and the velocity of such a point.
    pub support: fn(DVec3, f64) -> [DVec3; 2],
    pub traction: fn(DVec3, f64) -> DVec3,
    pub body_force: fn(f64) -> DVec3,
    pub algorithm: Algorithm,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Algorithm {
    /// The default one while the stress is small.
    Default,
    /// The same with all its dissipation, as under a large stress.
    Dissipative,
    Paper,
}

impl Problem {
    fn is_papers(&self) -> bool {
        self.algorithm == Algorithm::Paper
    }
}

/// A value of the conserved variables, or one population of them.
#[derive(Clone, Copy)]
struct Rows {
    v: DVec3,
    f: DMat3,
}

impl Rows {
    fn plus(self, weight: f64, other: Rows) -> Rows {
        Rows { v: self.v + weight * other.v, f: self.f + weight * other.f }
    }
}

const ZERO: Rows = Rows { v: DVec3::ZERO, f: DMat3::ZERO };

fn outer(a: DVec3, b: DVec3) -> DMat3 {
    DMat3::from_cols(a * b.x, a * b.y, a * b.z)
}

pub struct Oracle {
    problem: Problem,
    lattice: Lattice,
    skin: Skin,
    cells: Vec<CutCell>,
    dim: f64,
    lattice_speed: f64,
    /// The density that the moving populations carry.
    moving_density: f64,
    /// Each node's further mass, in that density, and the momentum that rests with it.
    resting: Vec<(f64, DVec3)>,
    /// What each link's surface has added to the image of its normal.
    corrections: Vec<DVec3>,
    dt: f64,
    steps: usize,
    populations: Vec<[Rows; 6]>,
    /// The paper's `u*`.
    travel: Vec<DVec3>,
}

impl Oracle {
    pub fn new(problem: Problem, dt: f64) -> Oracle {
        let solid = Solid::new(&problem.shape, &Default::default()).unwrap();
        let lattice = Lattice::new(&Occupancy::new(&solid, problem.spacing).unwrap());
        let skin = Skin::new(&solid, &lattice);
        let cell = |link| {
            CutCell::new(link, &skin, &lattice, &solid, |at| {
                if (problem.is_supported)(at.point) { 1 } else { 2 }
            })
        };
        let (cells, dim): (Vec<_>, _) =
            (skin.links.iter().map(cell).collect(), lattice.dim() as f64);
        let rest = Rows { v: DVec3::ZERO, f: DMat3::IDENTITY / (2.0 * dim) };
        let (populations, travel) =
            (vec![[rest; 6]; lattice.capacity()], vec![DVec3::ZERO; lattice.capacity()]);
        let (moving_density, masses) = mass::distribute(&problem, &lattice, &skin, &cells);
        Oracle {
            dt,
            lattice_speed: problem.spacing / dt,
            moving_density,
            resting: masses.into_iter().map(|mass| (mass, DVec3::ZERO)).collect(),
            corrections: vec![DVec3::ZERO; cells.len()],
            problem,
            lattice,
            skin,
            cells,
            dim,
            steps: 0,
            populations,
            travel,
        }
    }

    fn time(&self) -> f64 {
        self.steps as f64 * self.dt
    }

    fn directions(&self) -> impl Iterator<Item = Direction> + use<> {
        Direction::all(self.lattice.dim())
    }

    /// The neo-Hookean stress with unit shear modulus, over the moving density.
    fn stress(&self, f: DMat3) -> DMat3 {
        let inverse = f.inverse().transpose();
        (f - inverse + self.problem.lambda / 2.0 * (f.determinant().powi(2) - 1.0) * inverse)
            / self.moving_density
    }

    /// The force per volume, over the moving density.
    fn weight(&self) -> DVec3 {
        (self.problem.body_force)(self.time()) / self.moving_density
    }

    /// Whether one of a node's links meets the surface aslant, or not half-way.
    fn is_cut(&self, node: Node) -> bool {
        self.skin.links.iter().filter(|link| link.node == node).any(|link| {
            (link.fraction - 0.5).abs() > 1e-4
                || link.cut.normal.distance(link.direction.vector()) > 1e-4
        })
    }

    /// A node's shares of the viscosity, of the projection and of the viscosity compensation.
    fn shares(&self, node: Node) -> [f64; 3] {
        let shear = (2.0 / (self.problem.lambda + 2.0).sqrt()).min(1.0);
        match self.problem.algorithm {
            Algorithm::Default if self.is_cut(node) => [1.0, shear.max(0.4), 0.7],
            Algorithm::Default => [0.2 * shear, shear, 1.0],
            Algorithm::Dissipative => [1.0; 3],
            Algorithm::Paper => [1.0, 1.0, 0.0],
        }
    }

    fn omega(&self, node: Node) -> f64 {
        let is_enclosed = self.directions().all(|q| self.lattice.neighbour(node, q).is_some());
        let full = match (self.problem.is_papers(), is_enclosed) {
            (true, _) => 1.8,
            (false, true) => 1.9,
            (false, false) => 1.6,
        };
        2.0 - (2.0 - full) * self.shares(node)[0]
    }

    fn equilibrium(&self, state: Rows, stress: DMat3, e: DVec3) -> Rows {
        let flux = Rows { v: -(stress * e), f: -outer(state.v, e) };
        ZERO.plus(0.5 / self.dim, state).plus(0.5 / self.lattice_speed, flux)
    }

    /// The state and the displacement at every place.
    fn recover(&self) -> (Vec<Rows>, Vec<DVec3>) {
        let state = |(populations, (mass, momentum)): (&[Rows; 6], &(f64, DVec3))| {
            let sum = self.directions().fold(ZERO, |sum, q| sum.plus(1.0, populations[q.index()]));
            let pushed = sum.v + momentum + self.dt / 2.0 * self.weight();
            Rows {
                v: pushed / ((1.0 + mass) * (1.0 + self.problem.damping * self.dt / 2.0)),
                f: sum.f,
            }
        };
        let states: Vec<Rows> = self.populations.iter().zip(&self.resting).map(state).collect();
        let moved = self
            .travel
            .iter()
            .zip(&states)
            .map(|(travel, state)| travel + self.dt / 2.0 * state.v)
            .collect();
        (states, moved)
    }

    /// The stress of a repaired state, less 80 % of the scheme's viscous stress until the next repair.
    fn compensated_stress(&self, node: Node, f: DMat3, velocities: &[DVec3]) -> DMat3 {
        let lag = 0.8 * self.shares(node)[2] * 4.0 * (1.0 - self.omega(node) / 2.0) * self.dt;
        let rate = self.gradient(node, velocities, DMat3::ZERO);
        self.stress(f + lag * rate) - lag * self.lattice_speed.powi(2) / self.dim * rate
    }

    pub fn step(&mut self) {
        let (mut states, mut moved) = self.recover();
        let velocities: Vec<DVec3> = states.iter().map(|state| state.v).collect();
        let projects = self.steps.is_multiple_of(if self.problem.is_papers() { 20 } else { 4 });
        let mut collided = self.populations.clone();
        if projects {
            moved = self.project(moved, &states);
        }
        for node in self.lattice.nodes() {
            let (m, omega) = (node as usize, self.omega(node));
            let (before, mut stress) = (states[m], self.stress(states[m].f));
            if projects {
                let own = before.f - DMat3::IDENTITY;
                states[m].f += self.shares(node)[1] * (self.gradient(node, &moved, own) - own);
                stress = self.compensated_stress(node, states[m].f, &velocities);
            }
            let (mass, momentum) = self.resting[m];
            let source = self.weight() - (1.0 + mass) * self.problem.damping * before.v;
            for q in self.directions() {
                let equilibrium = self.equilibrium(states[m], stress, q.vector());
                let repaired = self.populations[m][q.index()]
                    .plus(1.0, equilibrium)
                    .plus(-1.0, self.equilibrium(before, self.stress(before.f), q.vector()));
                collided[m][q.index()] = repaired.plus(omega, equilibrium.plus(-1.0, repaired));
                collided[m][q.index()].v += self.dt * (2.0 - omega) / (4.0 * self.dim) * source;
            }
            self.resting[m].1 += omega * (mass * before.v - momentum);
        }
        if projects && self.problem.is_papers() {
            moved = self.project(moved, &states);
        }
        for node in self.lattice.nodes() {
            self.travel[node as usize] =
                moved[node as usize] + self.dt / 2.0 * states[node as usize].v;
            for q in self.directions() {
                if let Some(next) = self.lattice.neighbour(node, q) {
                    self.populations[next as usize][q.index()] = collided[node as usize][q.index()];
                }
            }
        }
        for (k, link) in self.skin.links.clone().iter().enumerate() {
            let incoming = self.incoming(k, &collided, &states);
            self.populations[link.node as usize][link.direction.opposite().index()] = incoming;
        }
        self.steps += 1;
    }

    /// The components of the displacement, node by node.
    pub fn displacement(&self) -> Vec<f64> {
        let moved = self.recover().1;
        self.lattice
            .nodes()
            .flat_map(|node| moved[node as usize].to_array().into_iter().take(self.lattice.dim()))
            .collect()
    }
}
