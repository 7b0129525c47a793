//! Whether a state is sound, and how fast its waves are.

use piola_core::prelude::*;

use crate::model::Model;
use crate::phase::{Phase, integrity};
use crate::symbols::evaluated;

/// Stands for a value that is not a number, which a shader cannot be trusted to pass on.
const HUGE: f64 = 1e30;

/// With less than these shares of its stiffness, a material may turn inside out, and need not be elliptic.
const BROKEN: f64 = 0.1;
const SOFTENED: f64 = 0.5;

/// What has gone wrong, and at which node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Trouble {
    Inverted(u32),
    NotElliptic(u32),
    TooStiff(u32),
    NotConverging(u32),
}

impl Trouble {
    pub fn node(self) -> u32 {
        let (Trouble::Inverted(node)
        | Trouble::NotElliptic(node)
        | Trouble::TooStiff(node)
        | Trouble::NotConverging(node)) = self;
        node
    }

    /// What happened, and the remedy.
    pub fn words(self) -> (&'static str, &'static str) {
        match self {
            Trouble::Inverted(_) => (
                "the material turned inside out (J <= 0)",
                "lower the load or apply it with a Ramp; if the place is a thin part or a sharp corner, refine the lattice or round it",
            ),
            Trouble::NotElliptic(_) => (
                "the material lost ellipticity, so it is unstable at this deformation",
                "lower the load, or choose a material that is stable in compression, such as NeoHookean",
            ),
            Trouble::TooStiff(_) => (
                "the material was crushed or stretched until its waves outran the lattice",
                "lower the load; if the place is a thin part or a sharp corner, refine the lattice or round it",
            ),
            Trouble::NotConverging(_) => (
                "the body did not settle, and moved most",
                "check that it is supported and that an equilibrium exists at this load, or follow the motion with Dynamic",
            ),
        }
    }
}

/// The fastest wave of a sound state.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fastest {
    pub speed: f64,
    pub node: u32,
    /// The largest norm of the stress anywhere, in the lattice's unit.
    pub stress: f64,
}

/// Examines the acoustic tensor along the axes and the diagonals between them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Audit {
    pass: PassId,
    unit: f64,
}

impl Audit {
    pub fn new(model: &Model, engine: &mut Engine) -> Audit {
        let (dim, state) = (model.dim, model.stored());
        let pairs = || (0..dim).flat_map(|a| (a + 1..dim).map(move |b| (a, b)));
        // The tangent, as the change of the stress with entry (k, b) of the gradient.
        let unit = |k: usize, b: usize| Vector::axis(k).outer(Vector::axis(b));
        let tangent: Vec<Matrix> = (0..dim * dim)
            .map(|m| model.stress_change(state.gradient, unit(m / dim, m % dim), Vector::default()))
            .collect();
        let block = |a: usize, b: usize| {
            Matrix::from_fn(dim, |i, k| tangent[i.max(k) * dim + b][i.min(k)][a])
        };
        let mut tensors: Vec<Matrix> = (0..dim).map(|a| block(a, a)).collect();
        for (a, b) in pairs() {
            let (straight, crossed) = (block(a, a) + block(b, b), block(a, b) + block(b, a));
            tensors.extend([(straight + crossed) * 0.5, (straight - crossed) * 0.5]);
        }
        let (mut largest, mut least_minor) = (Expr::zero(), Expr::constant(HUGE));
        for q in tensors {
            // Exact in the plane, and in space when the two slower waves are equally fast.
            let mean = (0..dim).map(|i| q[i][i]).sum::<Expr>() / dim as f64;
            let diagonal: Expr = (0..dim).map(|i| (q[i][i] - mean).pow(2.0)).sum();
            let spread = diagonal + 2.0 * pairs().map(|(i, j)| q[i][j].pow(2.0)).sum::<Expr>();
            largest = largest.max(mean + (spread * ((dim - 1) as f64 / dim as f64)).sqrt());
            let minors = [q[0][0], q[0][0] * q[1][1] - q[0][1] * q[0][1], q.determinant()];
            least_minor = minors[..dim].iter().fold(least_minor, |least, &minor| least.min(minor));
        }
        let volume =
            (Matrix::identity() + evaluated(model.matter.own.0, state.gradient)).determinant();
        // A stress that is no number, as beyond the locking of a rubber, fails this test too.
        let stress = model.stress(state.gradient);
        let size = state.gradient.contract(state.gradient)
            + state.velocity.dot(state.velocity)
            + stress.contract(stress);
        // What is left in a crack may take any shape.
        let integrity = integrity(&model.phases);
        let is_whole = |least: f64| Expr::constant(least).less(integrity);
        // Where the stiffness jumps, the tangent may be of the other side.
        let has_kinks =
            |it: &&Phase| it.inelastic.as_ref().is_some_and(|it| !it.kept_at_points().is_empty());
        let is_elastic =
            model.phases.iter().filter(has_kinks).map(|it| it.fraction).sum::<Expr>().less(0.5);
        let least_minor = (is_whole(SOFTENED) * is_elastic).select(least_minor, 1.0);
        let inverted = (is_whole(BROKEN).select(Expr::zero().less(volume), 1.0) * size.less(HUGE))
            .select(0.0, 1.0 + size.min(HUGE));
        let pass = Pass::new("audit", Domain::NODES)
            .max(inverted)
            // The thin stiff layers of a laminate would buckle, which the true parts do not.
            .max(model.matter.is_mixed.select(-1.0, -least_minor))
            .max(largest.min(HUGE))
            .max(stress.contract(stress).min(HUGE))
            // Fast math may take the comparisons above either way for what is no number, but a maximum counts that as infinite.
            .max(size);
        Audit { pass: engine.declare(pass), unit: model.scale.speed }
    }

    /// Judges the state in the fields.
    pub fn run(self, engine: &mut Engine) -> Result<Result<Fastest, Trouble>> {
        engine.record(self.pass);
        let totals = engine.totals(self.pass)?;
        let (inverted, unstable, fastest) = (totals[0], totals[1], totals[2]);
        Ok(if inverted.value > 0.0 {
            Err(Trouble::Inverted(inverted.element))
        } else if totals[4].value >= HUGE {
            Err(Trouble::Inverted(totals[4].element))
        } else if unstable.value >= 0.0 {
            Err(Trouble::NotElliptic(unstable.element))
        } else {
            Ok(Fastest {
                speed: fastest.value.sqrt() * self.unit,
                node: fastest.element,
                stress: totals[3].value.sqrt(),
            })
        })
    }
}
