//! List scheduling. In the order of a tape each instruction waits for the one before, and through memory that takes long.

use piola_expr::{Instruction, Op, Symbol, Tape};

/// How many instructions of the tape are looked at. More would need more registers than the cache holds.
const WINDOW: usize = 96;

/// The register that an instruction writes, and those that it reads. A load has the row of an input for those.
#[derive(Clone, Copy, Debug)]
pub(super) struct Line {
    pub to: u32,
    pub from: [u32; 3],
}

/// Lines of one operation, or loads, of which none reads another.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub op: Option<Op>,
    pub length: usize,
}

/// The instructions of a tape in runs. Its invariants keep their registers.
#[derive(Debug, Default)]
pub(super) struct Ordered {
    pub runs: Vec<Run>,
    pub lines: Vec<Line>,
    pub outputs: Vec<u32>,
    pub registers: usize,
}

impl Line {
    fn reads(&self, op: Option<Op>) -> &[u32] {
        &self.from[..op.map_or(0, Op::arity)]
    }
}

impl Ordered {
    pub fn new(tape: &Tape, row: impl Fn(Symbol) -> usize) -> Ordered {
        // Each value gets a number of its own, so that only true dependencies remain.
        let (fixed, mut values) = (tape.invariants.len(), Vec::from_iter(0..tape.registers as u32));
        let mut later = tape.instructions.iter().zip(fixed as u32..).map(|(instruction, to)| {
            let (register, op, from) = match *instruction {
                Instruction::Load(register, symbol) => (register, None, [row(symbol) as u32; 3]),
                Instruction::Apply(register, op, from) => {
                    (register, Some(op), from.map(|it| values[it as usize]))
                }
            };
            values[register as usize] = to;
            (op, Line { to, from })
        });
        let mut own = Ordered::default();
        let mut is_known: Vec<bool> =
            (0..fixed + tape.instructions.len()).map(|it| it < fixed).collect();
        let mut window: Vec<_> = later.by_ref().take(WINDOW).collect();
        while let Some(&(op, _)) = window.first() {
            let is_due = |it: &mut (_, Line)| {
                it.0 == op && it.1.reads(op).iter().all(|&it| is_known[it as usize])
            };
            let first = own.lines.len();
            own.lines.extend(window.extract_if(.., is_due).map(|it| it.1));
            own.lines[first..].iter().for_each(|it| is_known[it.to as usize] = true);
            own.runs.push(Run { op, length: own.lines.len() - first });
            window.extend(later.by_ref().take(own.lines.len() - first));
        }
        own.outputs = tape.outputs.iter().map(|&it| values[it as usize]).collect();
        own.allocate(fixed);
        own
    }

    /// Gives each value but the first so many a register, and takes that back after its last reader.
    fn allocate(&mut self, fixed: usize) {
        let ops = || self.runs.iter().flat_map(|run| std::iter::repeat_n(run.op, run.length));
        let mut readers = vec![0; fixed + self.lines.len()];
        let reads = self.lines.iter().zip(ops()).flat_map(|(line, op)| line.reads(op));
        reads.chain(&self.outputs).for_each(|&it| readers[it as usize] += 1);
        let (mut homes, mut free, mut count) =
            (Vec::from_iter(0..readers.len() as u32), Vec::new(), fixed as u32);
        for (line, op) in self.lines.iter_mut().zip(ops()) {
            for &read in line.reads(op) {
                readers[read as usize] -= 1;
                free.extend(
                    (readers[read as usize] == 0 && read as usize >= fixed)
                        .then_some(homes[read as usize]),
                );
            }
            homes[line.to as usize] = free.pop().unwrap_or_else(|| {
                count += 1;
                count - 1
            });
            let from =
                if op.is_some() { line.from.map(|it| homes[it as usize]) } else { line.from };
            *line = Line { to: homes[line.to as usize], from };
        }
        self.outputs.iter_mut().for_each(|it| *it = homes[*it as usize]);
        self.registers = count as usize;
    }
}
