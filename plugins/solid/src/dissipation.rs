//! How much of the scheme's stabilisation acts, at each node and as a run goes on.
//!
//! The collisions' viscosity and the sweeps' rate both grow with the lattice speed, and together they
//! act as a stiffness against short waves. Left alone, that would suit only the fastest wave of the
//! stiffest material: a shorter step would move the answer, and slow waves would die out.

use piola_core::Uniform;
use piola_core::prelude::*;
use piola_geometry::{Direction, Link};

use crate::Mechanics;
use crate::phase::{Phase, integrity, plastic_strain};
use crate::scheme::Settings;
use crate::terms::springs;

/// With slower sweeps than this, the shortest waves outlast the rest of a static run.
const LEAST_PACE: f64 = 0.05;
/// The sweeps take the kink of the displacement at an interface for a short wave. At their full pace
/// there, they leave an error of a fifth in the stress of a part that is 300 times stiffer.
const PACE_AT_INTERFACES: f64 = 0.3;
/// A material whose shear waves have half the speed of its pressure waves gets the full rates.
const SHEAR_GAIN: f64 = 2.0;
/// The share of the viscosity that small motion needs.
const LEAST_VISCOSITY: f64 = 0.2;
/// Where a link does not reflect exactly, rubber flutters with less of the sweeps and the repair than
/// this, or with more of the viscosity compensation.
const PROJECTION_AT_CUTS: f64 = 0.4;
const COMPENSATION_AT_CUTS: f64 = 0.7;
/// The share that a stress needs, over that stress in the geometric mean of the two moduli. Under a
/// stress, gradients that belong to no displacement have a negative energy, and only viscosity holds them.
/// A fifth of this is too little.
const STRESS_GAIN: f64 = 2.0;
/// The plastic strain at which a node has half of the projection, and the least share. With no stiffness against flow a full projection is
/// unstable, and its sweeps smooth the plastic strain away. With none, the gradient drifts from that of the displacement.
const IN_FLOW: [f64; 2] = [1e-4, 0.02];
/// The share of the viscosity in a crack, where it pulls on both faces.
const VISCOSITY_IN_CRACKS: f64 = 0.15;
/// Within this, in cells and in radians, a wall lies half-way between two nodes and along the lattice.
const ALIGNED: f64 = 1e-4;

/// 1 at a node that has all its neighbours, else 0.
pub(crate) fn is_enclosed(dim: usize) -> Expr {
    Direction::all(dim).fold(Expr::one(), |all, way| all * inputs::inside(way, 1))
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Dissipation {
    /// In statics, the speed of shear waves in the softest material near a node, over that in the stiffest.
    pace: Expr,
    /// Where the populations carry the stress, the speed of the slowest pressure waves over that of
    /// the fastest. All rates have this share, since rates that differ between nodes would make energy.
    common: Option<f64>,
    /// What the sweeps give up so that a lattice that is faster than needed leaves the answer alone.
    slowing: Option<Uniform>,
    /// With a common share, 1 at a node that has no neighbour along some axis. Its stress along that
    /// axis comes from its own cut cells alone, and would feed on itself without all the viscosity.
    is_lone: Expr,
    /// A node's shares of the projection and of the viscosity where the body flows or cracks. The projection would heal a crack's jump.
    inelastic: [Expr; 2],
    /// Only a plain body in motion has less than the settings give.
    motion: Option<Motion>,
}

#[derive(Clone, Copy, Debug)]
struct Motion {
    /// The speed of the slowest shear waves over that of the slowest pressure waves.
    speed_ratio: f64,
    /// The share that the largest stress so far needs.
    level: Uniform,
    /// The share that a node needs whatever the stress.
    least_level: Expr,
    /// 1 at a node with a link that does not reflect exactly.
    is_cut: Expr,
    /// 1 at a node whose interface does not lie along the lattice.
    is_oblique: Expr,
}

impl Motion {
    fn level(self) -> Expr {
        if self.least_level.is_zero() {
            self.level.expr()
        } else {
            self.level.expr().max(self.least_level)
        }
    }
}

/// Whether nothing lags behind the motion or pushes back on it, which takes dissipation to stay stable.
fn is_plain(mechanics: &Mechanics) -> bool {
    let is_load = |term: &(Entity, Vector)| springs(term.1) == Matrix::default();
    mechanics.properties.has_tangent
        && mechanics.tractions.iter().all(is_load)
        && mechanics.sleeves.is_empty()
        && mechanics.drag.is_zero()
        && !mechanics.plane_stress
}

fn pace(phases: &[Phase], parts: &Parts, mesh: &Discretization, engine: &mut Engine) -> Expr {
    let lattice = &*mesh.lattice;
    let compliance = |part: usize| {
        let phase = phases.iter().find(|phase| phase.parts.contains(&part));
        1.0 / phase.map_or(Expr::zero(), Phase::shear_modulus)
    };
    let compliances: Vec<Expr> = (0..parts.entities().len()).map(compliance).collect();
    let soft = parts.evaluate(&compliances, lattice, |_| 0.0);
    let least = lattice.nodes().map(|node| soft[node as usize]).fold(f64::MAX, f64::min);
    let mixed = parts.mixed_nodes();
    let pace = |node: usize, _| {
        let others =
            || Direction::all(mesh.dim()).filter_map(|way| lattice.across(node as u32, way));
        let near = || others().chain([node as u32]);
        let softest = near().map(|next| soft[next as usize]).fold(0.0, f64::max);
        let is_kinked = near().any(|next| mixed.binary_search(&next).is_ok());
        (least / softest).sqrt().max(LEAST_PACE) * if is_kinked { PACE_AT_INTERFACES } else { 1.0 }
    };
    engine.field_from("sweep pace", Domain::NODES, 1, pace).row(0)
}

fn is_cut(mesh: &Discretization, engine: &mut Engine) -> Expr {
    let is_aligned = |link: &Link| {
        (link.fraction - 0.5).abs() < ALIGNED
            && link.cut.normal.distance(link.direction.vector()) < ALIGNED
    };
    let links = mesh.skin.links.iter().filter(|link| !is_aligned(link));
    let nodes: Vec<u32> = links.map(|link| link.node).collect();
    if nodes.is_empty() {
        return Expr::zero();
    }
    let flag = |node: usize, _| f64::from(nodes.binary_search(&(node as u32)).is_ok());
    let flags = engine.field_from("cut nodes", Domain::NODES, 1, flag).row(0);
    // So that nodes far from the surface load no flag.
    is_enclosed(mesh.dim()).select(0.0, flags)
}

fn is_lone(dim: usize) -> Expr {
    let has_neighbour = |axis: usize| {
        let [up, down] = [true, false].map(|up| inputs::inside(Direction::new(axis, up), 1));
        up.max(down)
    };
    1.0 - (0..dim).map(has_neighbour).fold(Expr::one(), |all, has| all * has)
}

fn is_oblique(parts: &Parts) -> Expr {
    let [x, y, z] = parts.normal().0.map(Expr::abs);
    (x * y).max(z * (x + y)).less(ALIGNED).select(0.0, 1.0)
}

fn inelastic(phases: &[Phase], dim: usize, engine: &Engine) -> [Expr; 2] {
    let own = integrity(phases);
    let beside =
        |way: Direction| inputs::inside(way, 1).select(engine.beside(&[own], way, 1)[0], 1.0);
    let least = Direction::all(dim).map(beside).fold(own, Expr::min);
    let in_flow = (1.0 / (1.0 + plastic_strain(phases) / IN_FLOW[0])).max(IN_FLOW[1]);
    [in_flow * least, 1.0 - (1.0 - VISCOSITY_IN_CRACKS) * (1.0 - least)]
}

impl Dissipation {
    /// The speeds are those of the slowest shear and pressure waves, in the lattice's unit.
    pub fn new(
        phases: &[Phase],
        (settings, mechanics, context): (&Settings, &Mechanics, &Context),
        [shear_speed, pressure_speed]: [f64; 2],
        least_level: Expr,
        (parts, mesh): (&Parts, &Discretization),
        engine: &mut Engine,
    ) -> Dissipation {
        let is_bonded = phases.len() > 1;
        let is_rough = is_bonded || phases.iter().any(Phase::flows_or_cracks);
        let common = (is_rough && settings.is_adaptive).then_some(pressure_speed);
        Dissipation {
            inelastic: inelastic(phases, mesh.dim(), engine),
            pace: match is_bonded && context.is_static() {
                true => pace(phases, parts, mesh, engine),
                false => Expr::one(),
            },
            common,
            is_lone: common.map_or(Expr::zero(), |_| is_lone(mesh.dim())),
            slowing: (!settings.is_paper).then(|| engine.scratch_uniform(1.0)),
            motion: (settings.is_adaptive && is_plain(mechanics)).then(|| Motion {
                speed_ratio: shear_speed / pressure_speed,
                level: engine.scratch_uniform(1.0),
                least_level,
                is_cut: is_cut(mesh, engine),
                is_oblique: if is_bonded { is_oblique(parts) } else { Expr::zero() },
            }),
        }
    }

    /// Whether it is so little that the populations must carry the stress.
    pub fn is_common(&self) -> bool {
        self.common.is_some()
    }

    /// The level that a stress needs, given in the lattice's unit.
    pub fn level_for(&self, stress: f64) -> f64 {
        let modulus = self.common.map_or(1.0, |speed| speed * speed);
        let level = |motion: Motion| STRESS_GAIN * stress / (motion.speed_ratio * modulus);
        self.motion.map_or(1.0, level).min(1.0)
    }

    pub fn set(&self, slowing: f64, level: f64, engine: &mut Engine) {
        self.slowing.into_iter().for_each(|uniform| engine.set(uniform, slowing));
        self.motion.into_iter().for_each(|motion| engine.set(motion.level, level));
    }

    /// A node's share of some rate, of which small motion needs `least`, and `at_cuts` there.
    fn share(&self, least: f64, at_cuts: f64) -> Expr {
        self.motion.map_or(Expr::one(), |motion| {
            let shear = (SHEAR_GAIN * motion.speed_ratio).min(1.0);
            motion.is_cut.select(shear.max(at_cuts), least * shear).max(motion.level())
        })
    }

    /// The relaxation rate of a node for which the settings give `omega`.
    pub fn eased(&self, omega: Expr) -> Expr {
        let least = if self.is_common() { 1.0 } else { LEAST_VISCOSITY };
        let share = self
            .motion
            .map_or(Expr::one(), |motion| motion.is_oblique.select(1.0, self.share(least, 1.0)))
            * self.common.unwrap_or(1.0)
            * self.inelastic[1];
        let share = self.is_lone.select(1.0, share);
        if share == Expr::one() { omega } else { 2.0 - (2.0 - omega) * share }
    }

    /// A node's share of a repair.
    pub fn of_repair(&self) -> Expr {
        self.share(1.0, PROJECTION_AT_CUTS) * self.common.unwrap_or(1.0) * self.inelastic[0]
    }

    /// Its share of a sweep.
    pub fn of_sweep(&self) -> Expr {
        self.of_repair() * self.pace * self.slowing.map_or(Expr::one(), Uniform::expr)
    }

    /// Its share of the viscosity compensation.
    pub fn of_compensation(&self) -> Expr {
        self.motion.map_or(Expr::one(), |motion| motion.is_cut.select(COMPENSATION_AT_CUTS, 1.0))
    }

    /// The share of extrapolation and interpolation in the closure of its free links. They bend
    /// better than a reflection, but need dissipation.
    pub fn of_extrapolation(&self) -> Expr {
        match self.common {
            Some(_) => Expr::zero(),
            None => self.motion.map_or(Expr::one(), Motion::level) * self.pace,
        }
    }
}
