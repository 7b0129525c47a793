//! The steps that sum, relax and stream populations.
//!
//! The rows of a chunk lie side by side. So where a vector holds two, these take two rows of one member at a time,
//! and transpose to and from the one row of both members that a tape works on.

use piola_geometry::LANES;

use super::Lowering;
use crate::jit::steps::{Binary, Constant, Fused, Step, Val};
use crate::kernels::native::Stream;
use crate::kernels::plan::Offset;
use crate::tasks::WIDTH;

const LAST_LANE: u8 = 1 << (LANES - 1);

/// A member, and the first of the rows of it that a vector holds.
#[derive(Clone, Copy)]
struct Rows {
    member: usize,
    first: usize,
}

impl<R> Lowering<'_, R> {
    /// One of the vectors that a transposition of these gives.
    fn transposed(&mut self, values: &[Val], which: usize) -> Val {
        match *values {
            [first, second] => self.binary(Binary::Halves(which), first, second),
            _ => values[0],
        }
    }

    fn bonds(&mut self, stream: Stream, rows: Rows) -> Val {
        let address = self.at(stream, rows.member, rows.first);
        self.add(Step::Stored(address))
    }

    /// The populations that move up and down an axis.
    fn populations(&mut self, axis: usize, rows: Rows) -> [Val; 2] {
        let mut up = self.bonds(Stream::Low(axis), rows);
        if axis == 0 {
            let edge = self.bonds(Stream::Edge, rows);
            let merged = self.binary(Binary::Merge(LAST_LANE), up, edge);
            up = self.rotate(merged, LANES - 1);
        }
        [up, self.bonds(Stream::High(axis), rows)]
    }

    fn pair(&mut self, axis: usize, rows: Rows) -> Val {
        let [up, down] = self.populations(axis, rows);
        self.binary(Binary::Add, down, up)
    }

    /// The sums of some rows of a member over the axes.
    fn sum(&mut self, rows: Rows) -> Val {
        let mut sum = self.pair(0, rows);
        for axis in 1..self.memory.layout.lattice.dim() {
            let pair = self.pair(axis, rows);
            sum = self.binary(Binary::Add, sum, pair);
        }
        sum
    }

    /// Sums some rows of one member after those of the other, since there are too few registers for the addresses of both.
    pub(super) fn sum_by_member(&mut self, rows: &[usize]) {
        for member in 0..self.members {
            for row in rows {
                self.sum(Rows { member, first: row - row % self.members });
            }
        }
    }

    pub(super) fn moment(&mut self, row: usize) -> Val {
        let first = row - row % self.members;
        let sums: Vec<Val> =
            (0..self.members).map(|member| self.sum(Rows { member, first })).collect();
        self.transposed(&sums, row % self.members)
    }

    /// A member's share of some fluxes, and whether that is negated. `None` if they are zero.
    fn flux(&mut self, registers: &[Offset], member: usize) -> Option<(Val, bool)> {
        let invariants = &self.plan.program.tape.invariants;
        let is_zero =
            |&flux: &Offset| invariants.get(flux as usize / WIDTH).is_some_and(|it| it.is_zero());
        if registers.iter().all(is_zero) {
            return None;
        }
        let values: Vec<Val> = registers.iter().map(|&flux| self.value(flux)).collect();
        let negative = |(flux, &value): (&Offset, &Val)| match is_zero(flux) {
            true => Some(value),
            false => self.undo(Binary::Xor, value, Constant::Sign),
        };
        let negated: Option<Vec<Val>> = registers.iter().zip(&values).map(negative).collect();
        Some((self.transposed(negated.as_ref().unwrap_or(&values), member), negated.is_some()))
    }

    /// Stores the populations that leave up and down an axis.
    fn stream(&mut self, axis: usize, rows: Rows, [up, mut down]: [Val; 2]) {
        let [high, low] =
            [Stream::High(axis), Stream::Low(axis)].map(|it| self.at(it, rows.member, rows.first));
        self.steps.push(Step::Store(high, up));
        if axis == 0 {
            // The last lane of each entry belongs to the chunk after it.
            let (turned, edge) =
                (self.rotate(down, 1), self.at(Stream::Edge, rows.member, rows.first));
            // That chunk may be the other member, so neither can write back what it has read.
            if self.members > 1 {
                return self.steps.extend([
                    Step::StoreLanes(edge, turned, LAST_LANE),
                    Step::StoreLanes(low, turned, !LAST_LANE),
                ]);
            }
            let [own, before] = [Stream::Low(0), Stream::Edge].map(|it| self.bonds(it, rows));
            let merged = self.binary(Binary::Merge(LAST_LANE), before, turned);
            down = self.binary(Binary::Merge(LAST_LANE), turned, own);
            self.steps.push(Step::Store(edge, merged));
        }
        self.steps.push(Step::Store(low, down));
    }

    /// The populations that leave along an axis. `terms` has the state and the fluxes of each of the rows.
    fn relax(&mut self, axis: usize, rows: Rows, factors: [Val; 3], terms: &[Offset]) -> [Val; 2] {
        let [keep, even, odd] =
            factors.map(|it| self.transposed(&vec![it; self.members], rows.member));
        let each = terms.len() / self.members;
        let column = |k: usize| terms[k..].iter().step_by(each).copied().collect::<Vec<_>>();
        let states: Vec<Val> = column(0).into_iter().map(|it| self.value(it)).collect();
        let state = self.transposed(&states, rows.member);
        let mean = self.binary(Binary::Mul, even, state);
        let [up, down] = self
            .populations(axis, rows)
            .map(|it| self.add(Step::Fused(Fused::Add, [keep, it, mean])));
        let Some((flux, is_negated)) = self.flux(&column(1 + axis), rows.member) else {
            return [up, down];
        };
        [(up, is_negated), (down, !is_negated)].map(|(rest, is_less)| {
            self.add(Step::Fused(
                if is_less { Fused::LessProduct } else { Fused::Add },
                [odd, flux, rest],
            ))
        })
    }

    pub(super) fn collide(&mut self, terms: &[Offset]) {
        let factors = [0, 1, 2].map(|k| self.value(terms[k]));
        let (dim, members) = (self.memory.layout.lattice.dim(), self.members);
        let groups: Vec<_> = terms[3..].chunks(members * (1 + dim)).enumerate().rev().collect();
        // The first rows have the costly fluxes, which can finish while the others are written. Two members go axis by
        // axis instead, so that their addresses stay in registers.
        for few in groups.chunks(if members > 1 { groups.len().max(1) } else { 1 }) {
            for (axis, &(group, terms)) in
                (0..dim).flat_map(|axis| few.iter().map(move |it| (axis, it)))
            {
                let all = (0..members).rev().map(|member| Rows { member, first: group * members });
                let leaving: Vec<_> =
                    all.clone().map(|rows| self.relax(axis, rows, factors, terms)).collect();
                all.zip(leaving).for_each(|(rows, both)| self.stream(axis, rows, both));
            }
        }
    }
}
