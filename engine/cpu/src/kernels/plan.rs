//! A kernel's program, with its loads and stores grouped by the memory that they touch.

use piola_compute::backend::{Kernel, Place, Program, Reduction, Source, Target, Value};
use piola_expr::{Instruction, Op};
use piola_geometry::Lattice;

use super::native::Native;
use crate::tasks::WIDTH;

/// Where a register starts, in numbers from the first.
pub(crate) type Offset = u32;

/// Rows of one field or law, and their registers.
pub(crate) type Rows = Vec<(usize, Offset)>;

/// What one thread does to a block.
#[derive(Debug)]
pub(crate) struct Plan {
    pub program: Program,
    /// Each source has row 0, and stands for all the rows beside it.
    pub loads: Vec<(Source, Rows)>,
    pub operations: Vec<(Op, Offset, [Offset; 3])>,
    pub stores: Vec<(Target, Rows)>,
    pub reductions: Vec<(Reduction, Offset)>,
    /// The law that is collided or, failing that, summed.
    pub streamed: Option<usize>,
    /// The registers of the collision's terms, with the flux along the lane axis first in each row.
    pub collision: Option<Vec<Offset>>,
    pub registers: usize,
    pub is_on_nodes: bool,
    /// Takes the place of the operations and the collision, and of most loads and stores.
    pub native: Option<Native>,
}

fn add<K: PartialEq>(groups: &mut Vec<(K, Rows)>, (key, row): (K, usize), register: Offset) {
    match groups.iter_mut().find(|group| group.0 == key) {
        Some(group) => group.1.push((row, register)),
        None => groups.push((key, vec![(row, register)])),
    }
}

fn split_source(Source { value, place }: Source) -> (Source, usize) {
    let (value, row) = match value {
        Value::Field(id, row) => (Value::Field(id, 0), row),
        Value::Moment(id, row) => (Value::Moment(id, 0), row),
        Value::Outgoing(id, row) => (Value::Outgoing(id, 0), row),
        Value::Partner(id, row) => (Value::Partner(id, 0), row),
        Value::Coordinate(axis) => (Value::Coordinate(0), axis),
        other => (other, 0),
    };
    (Source { value, place }, row)
}

fn split_target(target: Target) -> (Target, usize) {
    match target {
        Target::Field(id, row) => (Target::Field(id, 0), row),
        Target::NearSurface(id, row) => (Target::NearSurface(id, 0), row),
        Target::Scatter(id, row, index) => (Target::Scatter(id, 0, index), row),
        Target::Population(id, row, direction) => (Target::Population(id, 0, direction), row),
        Target::Incoming(id, row) => (Target::Incoming(id, 0), row),
    }
}

impl Plan {
    /// All loads come first, each into a register of its own.
    pub fn new(kernel: &Kernel, program: &Program, lattice: &Lattice) -> Plan {
        let offset = |register: usize| (register * WIDTH) as Offset;
        let tape = &program.tape;
        let mut current: Vec<Offset> = (0..tape.registers).map(offset).collect();
        let (mut loads, mut operations, mut registers) = (Vec::new(), Vec::new(), tape.registers);
        for &instruction in &tape.instructions {
            match instruction {
                Instruction::Load(to, symbol) => {
                    current[to as usize] = offset(registers);
                    add(&mut loads, split_source(Source::of(symbol)), offset(registers));
                    registers += 1;
                }
                Instruction::Apply(to, op, from) => {
                    let from = from.map(|register| current[register as usize]);
                    current[to as usize] = offset(to as usize);
                    operations.push((op, current[to as usize], from));
                }
            }
        }
        loads.iter_mut().for_each(|load| load.1.sort_unstable());
        // Streamed memory first: the gathers that follow may find it in cache.
        loads.sort_by_key(|load| load.0.place != Place::Here);
        let mut outputs = tape.outputs.iter().map(|&output| current[output as usize]);
        let mut stores = Vec::new();
        for (&target, register) in kernel.targets.iter().zip(outputs.by_ref()) {
            add(&mut stores, split_target(target), register);
        }
        let reductions = kernel.reductions.iter().copied().zip(outputs.by_ref()).collect();
        let mut collision: Option<Vec<Offset>> = kernel.collides.map(|_| outputs.collect());
        for row in collision.iter_mut().flat_map(|terms| terms[3..].chunks_mut(1 + lattice.dim())) {
            row[1..].rotate_left(lattice.lane_axis());
        }
        let summed = loads.iter().find_map(|load| match load.0.value {
            Value::Moment(law, _) => Some(law),
            _ => None,
        });
        let streamed = kernel.collides.or(summed);
        Plan {
            program: program.clone(),
            loads,
            operations,
            stores,
            reductions,
            streamed,
            collision,
            registers,
            is_on_nodes: kernel.range.is_none(),
            native: None,
        }
    }

    /// A rough count of the vector operations for one chunk.
    pub fn effort(&self) -> usize {
        let gathers = self
            .loads
            .iter()
            .map(|load| load.1.len() * if load.0.place == Place::Here { 2 } else { 8 });
        let collision = self.collision.iter().map(|collision| 4 * collision.len());
        self.operations.len() + gathers.chain(collision).sum::<usize>()
    }
}
