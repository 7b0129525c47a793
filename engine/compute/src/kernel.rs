//! A pass, flattened for a back end.

use crate::pass::{Reduction, Target};
use std::ops::Range;

use piola_expr::{Expr, Instruction, Tape, substitute};
use piola_geometry::LANES;
use rustc_hash::FxHashSet;

use crate::bonds::Layout;
use crate::source::{Place, Source, Value};
use crate::{Domain, Pass};

/// A tape, and the means to compute its invariants on the host.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Program {
    /// Its outputs are the stores, then the reductions, then the terms of the collision.
    #[serde(with = "packed")]
    pub tape: Tape,
    #[serde(with = "packed")]
    invariants: Tape,
}

/// A tape on its way to another process. Of its invariants only the constant ones arrive; a [`Program`] computes the others.
mod packed {
    use piola_expr::{Expr, Tape};
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(tape: &Tape, to: S) -> Result<S::Ok, S::Error> {
        let value = |it: &Expr| match piola_expr::symbols(&[*it]).is_empty() {
            true => Some(it.evaluate(&|_| f64::NAN)),
            false => None,
        };
        let constants: Vec<_> = tape.invariants.iter().map(value).collect();
        (constants, &tape.instructions, &tape.outputs, tape.registers).serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Tape, D::Error> {
        let (mut tape, constants): (Tape, Vec<Option<f64>>);
        tape = Tape::default();
        (constants, tape.instructions, tape.outputs, tape.registers) =
            Deserialize::deserialize(from)?;
        let stand_in = |value: Option<f64>| value.map_or_else(crate::inputs::time, Expr::constant);
        tape.invariants = constants.into_iter().map(stand_in).collect();
        Ok(tape)
    }
}

impl Program {
    fn new(outputs: &[Expr]) -> Program {
        let tape = Tape::new(outputs, |symbol| Source::of(symbol).value.is_uniform());
        Program { invariants: Tape::new(&tape.invariants, |_| false), tape }
    }

    /// The values of the tape's first registers for these uniforms.
    pub fn invariants(&self, uniforms: &[f64]) -> impl Iterator<Item = f64> {
        let mut registers = Vec::new();
        self.invariants.evaluate(&mut registers, |symbol| match Source::of(symbol).value {
            Value::Uniform(number) => uniforms[number],
            _ => f64::NAN,
        });
        self.invariants.outputs.iter().map(move |&output| registers[output as usize])
    }
}

/// A checked and flattened [`Pass`].
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Kernel {
    /// The name of the pass.
    pub name: String,
    /// The elements of a list that it runs over, or `None` for the nodes.
    pub range: Option<Range<usize>>,
    /// Where its first outputs go.
    pub targets: Vec<Target>,
    /// How its next outputs are combined.
    pub reductions: Vec<Reduction>,
    /// The law that it collides and streams. The last outputs are then `keep`, `even` and `odd`,
    /// and for each row a state and `dim` fluxes. A population along an axis becomes
    /// `keep * f + even * state ± odd * flux`.
    pub collides: Option<usize>,
    /// The program for any element.
    pub general: Program,
    /// A program that may assume a node far from the surface.
    pub interior: Option<Program>,
}

impl Kernel {
    /// What it loads.
    pub fn sources(&self) -> impl Iterator<Item = Source> {
        let programs = [&self.general].into_iter().chain(&self.interior);
        programs.flat_map(|it| &it.tape.instructions).filter_map(|instruction| match *instruction {
            Instruction::Load(_, symbol) => Some(Source::of(symbol)),
            Instruction::Apply(..) => None,
        })
    }

    /// Makes it load from elsewhere.
    pub fn redirect(&mut self, source: impl Fn(Source) -> Source) {
        let programs = [&mut self.general].into_iter().chain(&mut self.interior);
        for instruction in programs.flat_map(|it| &mut it.tape.instructions) {
            if let Instruction::Load(_, symbol) = instruction {
                *symbol = source(Source::of(*symbol)).symbol();
            }
        }
    }

    /// The numbers that one launch loads and stores. A row that is read at several neighbours counts
    /// once, since caches serve the rest.
    pub fn numbers_moved(&self, layout: &Layout) -> usize {
        let (dim, tape) = (layout.lattice.dim(), &self.general.tape);
        let cached =
            |s: Source| (s.value, if let Place::Via(index) = s.place { Some(index) } else { None });
        let loads: FxHashSet<_> = self.sources().map(cached).collect();
        let loaded = loads.iter().map(|load| match load.0 {
            Value::Moment(..) => 2 * dim,
            Value::Inside | Value::Coordinate(_) => 0,
            _ => 1,
        });
        let partial =
            self.targets.iter().filter(|target| matches!(target, Target::NearSurface(..))).count();
        let terms = tape.outputs.len() - self.targets.len() - self.reductions.len();
        let each = loaded.sum::<usize>() + self.targets.len() - partial
            + terms.saturating_sub(3) / (1 + dim) * 2 * dim;
        let near_surface = LANES * layout.near_surface.iter().filter(|&&near| near).count();
        each * self.range.as_ref().map_or(layout.lattice.capacity(), Range::len)
            + partial * near_surface
    }
}

impl Pass {
    /// Every expression of the pass, in the order of [`Program::tape`].
    pub(crate) fn outputs(&self, dim: usize) -> Vec<Expr> {
        let mut outputs: Vec<Expr> = self.stores.iter().map(|store| store.1).collect();
        outputs.extend(self.reductions.iter().map(|reduction| reduction.1));
        if let Some(collision) = &self.collision {
            let omega = collision.omega;
            outputs.extend([
                1.0 - omega,
                omega / (2 * dim) as f64,
                0.5 * omega * collision.courant,
            ]);
            for (&state, flux) in collision.state.iter().zip(&collision.flux) {
                outputs.push(state);
                outputs.extend(flux.entries(dim));
            }
        }
        substitute(&outputs, |symbol| {
            (Source::of(symbol).value == Value::Coordinate(2) && dim == 2).then(Expr::zero)
        })
    }

    pub(crate) fn lower(self, dim: usize, length: usize) -> Kernel {
        let outputs = &self.outputs(dim)[..];
        let on_nodes = self.domain == Domain::NODES;
        let mut inner = substitute(outputs, |symbol| {
            (Source::of(symbol).value == Value::Inside).then(Expr::one)
        });
        for (output, (target, _)) in inner.iter_mut().zip(&self.stores) {
            if matches!(target, Target::NearSurface(..)) {
                *output = Expr::zero();
            }
        }
        Kernel {
            name: self.name,
            range: (!on_nodes).then(|| self.range.unwrap_or(0..length)),
            targets: self.stores.iter().map(|store| store.0).collect(),
            reductions: self.reductions.iter().map(|reduction| reduction.0).collect(),
            collides: self.collision.map(|collision| collision.law.id),
            general: Program::new(outputs),
            interior: (on_nodes && inner != outputs).then(|| Program::new(&inner)),
        }
    }
}
