//! A plain scalar solver in f64 that reads like the paper. It shares only the geometry with the
//! engine: its stress is written out by hand, and it has no tape, no layout and no scaling.

mod boundary;
mod projection;

use glam::{DMat3, DVec3};
use piola::geometry::{CutCell, Direction, Lattice, Occupancy, Skin, Solid};
use piola::prelude::Shape;

/// A problem of unit density that starts from rest with no load.
pub struct Problem {
    pub shape: Shape,
    pub spacing: f64,
    pub lattice_speed: f64,
    pub damping: f64,
    pub lambda: f64,
    /// Whether a point of the surface is held. The rest carries the traction.
    pub is_held: fn(DVec3) -> bool,
    /// The displacement and the velocity of a held point.
    pub support: fn(DVec3, f64) -> [DVec3; 2],
    pub traction: fn(DVec3, f64) -> DVec3,
    pub body_force: fn(f64) -> DVec3,
    /// The paper's algorithm, or else the default one.
    pub paper: bool,
}

const OMEGA: f64 = 1.8;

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
    dt: f64,
    steps: usize,
    populations: Vec<[Rows; 6]>,
    /// The paper's `u*`.
    travel: Vec<DVec3>,
}

impl Oracle {
    pub fn new(problem: Problem) -> Oracle {
        let solid = Solid::new(&problem.shape, &Default::default()).unwrap();
        let lattice = Lattice::new(&Occupancy::new(&solid, problem.spacing).unwrap());
        let skin = Skin::new(&solid, &lattice);
        let cell = |link| {
            CutCell::new(link, &skin, &lattice, &solid, |at| {
                if (problem.is_held)(at.point) { 1 } else { 2 }
            })
        };
        let (cells, dim) = (skin.links.iter().map(cell).collect(), lattice.dim() as f64);
        let rest = Rows { v: DVec3::ZERO, f: DMat3::IDENTITY / (2.0 * dim) };
        let (populations, travel) =
            (vec![[rest; 6]; lattice.capacity()], vec![DVec3::ZERO; lattice.capacity()]);
        Oracle {
            dt: problem.spacing / problem.lattice_speed,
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

    /// The neo-Hookean stress with unit shear modulus.
    fn stress(&self, f: DMat3) -> DMat3 {
        let inverse = f.inverse().transpose();
        f - inverse + self.problem.lambda / 2.0 * (f.determinant().powi(2) - 1.0) * inverse
    }

    fn equilibrium(&self, state: Rows, e: DVec3) -> Rows {
        let flux = Rows { v: -(self.stress(state.f) * e), f: -outer(state.v, e) };
        ZERO.plus(0.5 / self.dim, state).plus(0.5 / self.problem.lattice_speed, flux)
    }

    /// The state and the displacement at every place.
    fn recover(&self) -> (Vec<Rows>, Vec<DVec3>) {
        let state = |populations: &[Rows; 6]| {
            let sum = self.directions().fold(ZERO, |sum, q| sum.plus(1.0, populations[q.index()]));
            let pushed = sum.v + self.dt / 2.0 * (self.problem.body_force)(self.time());
            Rows { v: pushed / (1.0 + self.problem.damping * self.dt / 2.0), f: sum.f }
        };
        let states: Vec<Rows> = self.populations.iter().map(state).collect();
        let moved = self
            .travel
            .iter()
            .zip(&states)
            .map(|(travel, state)| travel + self.dt / 2.0 * state.v)
            .collect();
        (states, moved)
    }

    pub fn step(&mut self) {
        let (mut states, mut moved) = self.recover();
        let projects = self.steps.is_multiple_of(if self.problem.paper { 20 } else { 4 });
        let mut collided = self.populations.clone();
        if projects {
            moved = self.project(moved, &states);
        }
        for node in self.lattice.nodes() {
            let m = node as usize;
            let before = states[m];
            if projects {
                states[m].f = self.compatible_gradient(node, &moved, before.f);
            }
            let source = (self.problem.body_force)(self.time()) - self.problem.damping * before.v;
            for q in self.directions() {
                let equilibrium = self.equilibrium(states[m], q.vector());
                let repaired = self.populations[m][q.index()]
                    .plus(1.0, equilibrium)
                    .plus(-1.0, self.equilibrium(before, q.vector()));
                collided[m][q.index()] = repaired.plus(OMEGA, equilibrium.plus(-1.0, repaired));
                collided[m][q.index()].v += self.dt * (2.0 - OMEGA) / (4.0 * self.dim) * source;
            }
        }
        if projects && self.problem.paper {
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
        for (k, link) in self.skin.links.iter().enumerate() {
            self.populations[link.node as usize][link.direction.opposite().index()] =
                self.incoming(k, &collided, &states);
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
