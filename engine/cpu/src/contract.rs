//! The checks that make the kernels' `unsafe` sound.
//!
//! The engine makes the like for the sake of its messages. But anyone can call a back end, so this
//! one trusts only what it has allocated itself.

use piola_compute::backend::{
    Buffer, Excerpt, Kernel, Place, Program, Source, Sums, Target, Value,
};
use piola_expr::Instruction;
use piola_geometry::LANES;
use rustc_hash::FxHashSet;

use crate::kernels::Memory;

struct Check<'a, R> {
    memory: &'a Memory<R>,
    kernel: &'a Kernel,
    /// Each buffer that the kernel uses, where, and whether it stores there.
    accesses: Vec<(Buffer, Place, bool)>,
}

fn require(holds: bool) -> Option<()> {
    holds.then_some(())
}

/// The elements of a field that has this row.
fn elements<R>(memory: &Memory<R>, id: usize, row: usize) -> Option<usize> {
    require(row < memory.fields.get(id)?.rows)?;
    Some(memory.places(Buffer::Field(id)) * LANES)
}

impl<R> Check<'_, R> {
    /// The elements that it runs over, with the rest of their last chunk.
    fn end(&self) -> usize {
        let nodes = self.memory.layout.lattice.capacity();
        self.kernel.range.as_ref().map_or(nodes, |range| range.end.next_multiple_of(LANES))
    }

    /// Whether what is read or stored at a place lies within this many elements.
    fn reaches(&self, place: Place, elements: usize) -> Option<()> {
        let (lattice, range) = (&self.memory.layout.lattice, &self.kernel.range);
        require(match place {
            Place::Here => self.end() <= elements,
            Place::Beside(way, steps) => {
                range.is_none()
                    && piola_compute::backend::can_reach(lattice, way, steps)
                    && self.end() <= elements
            }
            Place::Via(index) => {
                let table =
                    self.memory.indices.get(index)?.get(range.as_ref()?.start..self.end())?;
                table.iter().take(range.as_ref()?.len()).all(|&at| (at as usize) < elements)
            }
        })
    }

    fn field(&mut self, id: usize, row: usize, place: Place, stores: bool) -> Option<()> {
        let (access, elements) =
            ((Buffer::Field(id), place, stores), elements(self.memory, id, row)?);
        if !self.accesses.contains(&access) {
            self.reaches(place, elements)?;
            if let (Place::Via(index), true) = (place, stores) {
                let mut seen = FxHashSet::default();
                let mut table = self.memory.indices[index][self.kernel.range.clone()?].iter();
                require(table.all(|element| seen.insert(element)))?;
            }
            self.accesses.push(access);
        }
        Some(())
    }

    fn law(&mut self, id: usize, row: usize, on_links: bool) -> Option<()> {
        require(row < self.memory.laws.get(id)?.rows && on_links == self.kernel.range.is_some())?;
        self.accesses.push((Buffer::Law(id), Place::Here, false));
        require(!on_links || self.end() <= self.memory.layout.links.len())
    }

    fn load(&mut self, Source { value, place }: Source) -> Option<()> {
        let (nodes, is_here) = (self.memory.layout.lattice.capacity(), place == Place::Here);
        match value {
            Value::Field(id, row) => self.field(id, row, place, false),
            Value::Coordinate(_) => {
                require(is_here == self.kernel.range.is_none()).and(self.reaches(place, nodes))
            }
            Value::Inside => {
                require(matches!(place, Place::Beside(..))).and(self.reaches(place, nodes))
            }
            Value::Moment(id, row) => require(is_here).and(self.law(id, row, false)),
            Value::Outgoing(id, row) | Value::Partner(id, row) => {
                require(is_here).and(self.law(id, row, true))
            }
            Value::Uniform(_) => None,
        }
    }

    fn store(&mut self, target: Target) -> Option<()> {
        let layout = &*self.memory.layout;
        match target {
            Target::Field(id, row) | Target::NearSurface(id, row) => {
                self.field(id, row, Place::Here, true)
            }
            Target::Scatter(id, row, index) => self.field(id, row, Place::Via(index), true),
            Target::Population(id, row, way) => {
                require(way.axis() < layout.lattice.dim()).and(self.law(id, row, false))
            }
            Target::Incoming(id, row) => {
                let range = self.kernel.range.as_ref()?;
                let mut all = layout.link_ranges.iter();
                require(all.any(|links| links.start <= range.start && range.end <= links.end))?;
                self.law(id, row, true)
            }
        }
    }

    fn program(&mut self, Program { tape, .. }: &Program) -> Option<()> {
        let exists = |register: &u32| (*register as usize) < tape.registers;
        let (kernel, dim) = (self.kernel, self.memory.layout.lattice.dim());
        let terms = match kernel.collides {
            Some(law) => {
                self.law(law, 0, false).map(|()| 3 + self.memory.laws[law].rows * (1 + dim))?
            }
            None => 0,
        };
        require(tape.outputs.len() == kernel.targets.len() + kernel.reductions.len() + terms)?;
        require(tape.outputs.iter().all(exists) && tape.invariants.len() <= tape.registers)?;
        tape.instructions.iter().try_for_each(|instruction| match instruction {
            Instruction::Load(to, symbol) => {
                require(exists(to)).and(self.load(Source::of(*symbol)))
            }
            Instruction::Apply(to, _, from) => {
                require(exists(to) && from.iter().all(exists) && !from.contains(to))
            }
        })
    }
}

/// The buffers that a kernel uses, if it stays within them and no two of its elements race.
pub(crate) fn kernel<R>(kernel: &Kernel, memory: &Memory<R>) -> Option<Vec<Buffer>> {
    require(kernel.range.iter().all(|it| it.start <= it.end && it.end <= u32::MAX as usize))?;
    let mut check = Check { memory, kernel, accesses: Vec::new() };
    kernel
        .interior
        .iter()
        .chain([&kernel.general])
        .try_for_each(|program| check.program(program))?;
    kernel.targets.iter().try_for_each(|&target| check.store(target))?;
    for &(buffer, place, _) in check.accesses.iter().filter(|access| access.2) {
        require(check.accesses.iter().all(|other| other.0 != buffer || other.1 == place))?;
    }
    let mut used: Vec<Buffer> = check.accesses.iter().map(|access| access.0).collect();
    used.dedup();
    Some(used)
}

/// The same for weighted sums.
pub(crate) fn gather<R>(sums: &Sums, memory: &Memory<R>) -> Option<Vec<Buffer>> {
    let [from, to] = [sums.from, sums.to].map(|id| memory.fields.get(id).map(|field| field.rows));
    let (from, to) = (from?, to?);
    let [sources, targets] =
        [sums.from, sums.to].map(|id| memory.places(Buffer::Field(id)) * LANES);
    let width = to / from.max(1);
    require(
        sums.from != sums.to
            && width * from == to
            && sums.weights.len() == width * sums.elements.len(),
    )?;
    require(sums.starts.is_sorted() && *sums.starts.last()? as usize <= sums.elements.len())?;
    require(
        to == 0
            || (sums.starts.len() - 1 <= targets
                && sums.elements.iter().all(|&at| (at as usize) < sources)),
    )?;
    Some(vec![Buffer::Field(sums.from), Buffer::Field(sums.to)])
}

/// The buffer of an excerpt, if that lies within it.
pub(crate) fn excerpt<R>(excerpt: &Excerpt, memory: &Memory<R>) -> Option<Buffer> {
    let storage = match excerpt.buffer {
        Buffer::Field(id) => memory.fields.get(id)?,
        Buffer::Law(id) => memory.laws.get(id)?,
    };
    let elements = storage.bytes() / size_of::<R>() / storage.rows.max(1);
    require(excerpt.rows.iter().all(|&row| row < storage.rows))?;
    require(
        excerpt.rows.is_empty() || excerpt.elements.iter().all(|&at| (at as usize) < elements),
    )?;
    Some(excerpt.buffer)
}
