//! Printing a kernel's tape, stores and collision as WGSL.

use std::ops::RangeFrom;

use piola_compute::backend::{Kernel, Place, Program, Reduction, Source, Target, Value};
use piola_expr::{Expr, Instruction, Op, Tape};
use piola_geometry::Lattice;

use crate::heap::Array;
use crate::shader::Shader;

/// An array with the same number of rows for each element.
#[derive(Clone, Debug)]
pub(crate) struct Table {
    pub array: Array,
    pub rows: usize,
}

/// Everything that a kernel can refer to.
pub(crate) struct Storage {
    pub links: Array,
    pub diagonals: Array,
    pub fields: Vec<Table>,
    pub indices: Vec<Array>,
    pub laws: Vec<Table>,
}

/// Whether an invariant can stand in a shader's text, where it costs no load.
pub(crate) fn is_literal(invariant: Expr) -> bool {
    invariant
        .as_constant()
        .is_some_and(|value| value == 0.0 || (1e-30..=1e30).contains(&value.abs()))
}

/// The programs of a kernel that its shader holds. The one for the interior is left out where all threads must meet at a reduction,
/// and where it would only take registers from a collision.
pub(crate) fn programs(kernel: &Kernel) -> impl Iterator<Item = &Program> {
    let may_branch = kernel.reductions.is_empty() && kernel.collides.is_none();
    [&kernel.general].into_iter().chain(kernel.interior.as_ref().filter(|_| may_branch))
}

fn operation(op: Op, [a, b, c]: [&str; 3]) -> String {
    match op {
        Op::Neg => format!("-{a}"),
        Op::Abs => format!("abs({a})"),
        Op::Floor => format!("floor({a})"),
        Op::Sqrt => format!("sqrt({a})"),
        Op::Exp => format!("real_exp({a})"),
        Op::ExpM1 => format!("real_exp_m1({a})"),
        Op::Ln => format!("real_ln({a})"),
        Op::Ln1p => format!("real_ln_1p({a})"),
        Op::Sin => format!("shifted_sine({a}, 0)"),
        Op::Cos => format!("shifted_sine({a}, 1)"),
        Op::Add => format!("{a} + {b}"),
        Op::Sub => format!("{a} - {b}"),
        Op::Mul => format!("{a} * {b}"),
        Op::Div => format!("{a} / {b}"),
        Op::Min => format!("select({b}, {a}, ({a} < {b}))"),
        Op::Max => format!("select({b}, {a}, ({a} > {b}))"),
        Op::Pow => format!("real_pow({a}, {b})"),
        Op::Atan2 => format!("real_atan2({a}, {b})"),
        Op::Less => format!("flag({a} < {b})"),
        Op::LessEq => format!("flag({a} <= {b})"),
        Op::Select => format!("select({c}, {b}, {a} != 0.0)"),
        Op::MulAdd => format!("{a} * {b} + {c}"),
        Op::MulSub => format!("{a} * {b} - {c}"),
        Op::NegMulAdd => format!("{c} - {a} * {b}"),
    }
}

pub(crate) struct Printer<'a> {
    shader: &'a mut Shader,
    storage: &'a Storage,
    lattice: &'a Lattice,
    /// What must come before the tape: places, bonds and populations, each found once.
    prologue: String,
    places: Vec<Place>,
}

impl<'a> Printer<'a> {
    /// The body of a kernel's entry point. Adds what that uses to the shader. `launched` counts the values of a launch.
    pub fn body(
        kernel: &Kernel,
        lattice: &'a Lattice,
        shader: &'a mut Shader,
        storage: &'a Storage,
        launched: &mut RangeFrom<usize>,
    ) -> String {
        let mut printer =
            Printer { shader, storage, lattice, prologue: String::new(), places: Vec::new() };
        let texts: Vec<String> =
            programs(kernel).map(|it| printer.program(kernel, &it.tape, launched)).collect();
        printer.prologue
            + &match &texts[..] {
                [general, interior] => format!(
                    "    if is_near_surface(element) {{\n{general}    }} else {{\n{interior}    }}\n"
                ),
                _ => texts.concat(),
            }
    }

    fn program(&mut self, kernel: &Kernel, tape: &Tape, launched: &mut RangeFrom<usize>) -> String {
        let dim = self.lattice.dim();
        let mut names = vec![String::new(); tape.registers];
        for (name, &invariant) in names.iter_mut().zip(&tape.invariants) {
            *name = match invariant.as_constant().filter(|_| is_literal(invariant)) {
                Some(value) => format!("real({value:e})"),
                None => format!("launch[{}]", launched.next().unwrap_or_default()),
            };
        }
        let mut text = String::new();
        for (line, instruction) in tape.instructions.iter().enumerate() {
            let (to, value) = match *instruction {
                Instruction::Load(to, symbol) => (to, self.load(Source::of(symbol))),
                Instruction::Apply(to, op, from) => {
                    (to, operation(op, from.map(|k| &*names[k as usize])))
                }
            };
            text += &format!("    let v{line} = {value};\n");
            names[to as usize] = format!("v{line}");
        }
        let outputs: Vec<&str> =
            tape.outputs.iter().map(|&output| &*names[output as usize]).collect();
        let (stored, rest) = outputs.split_at(kernel.targets.len());
        let (reduced, collided) = rest.split_at(kernel.reductions.len());
        text += "    if live {\n";
        for (&target, value) in kernel.targets.iter().zip(stored) {
            text += &format!("        {}\n", self.store(target, value));
        }
        if let (Some(law), [keep, even, odd, rows @ ..]) = (kernel.collides, collided) {
            self.populations(law, true);
            for axis in 0..dim {
                for (row, terms) in rows.chunks(1 + dim).enumerate() {
                    let (state, flux) = (terms[0], terms[1 + axis]);
                    text += &format!(
                        "        collide_{law}({row}u, {axis}u, {keep}, {even} * {state}, {odd} * {flux});\n"
                    );
                }
                text += &format!(
                    "        stream_{law}({}u);\n        stream_{law}({}u);\n",
                    2 * axis,
                    2 * axis + 1
                );
            }
        }
        text += "    }\n";
        for (k, (&kind, value)) in kernel.reductions.iter().zip(reduced).enumerate() {
            text += &format!(
                "    reduce({k}u, {}, group, thread, element, live, {value});\n",
                kind == Reduction::Max
            );
        }
        text
    }

    /// The name of the element at a place.
    fn place(&mut self, place: Place) -> String {
        let (name, value) = match place {
            Place::Here => return "element".to_string(),
            Place::Beside(way, _) if way.legs().is_some() => {
                if self.shader.is_new("diagonal") {
                    self.shader.array("diagonals", &self.storage.diagonals);
                    self.shader.include(piola_shaders::DIAGONALS);
                }
                let (across, shift) = self.lattice.split(way);
                let level = self.place(
                    across.filter(|_| shift != 0).map_or(Place::Here, |it| Place::Beside(it, 1)),
                );
                (
                    format!("beside{}", way.index()),
                    format!("diagonal(element, {}u, {shift}, {level})", way.index() - 6),
                )
            }
            Place::Beside(way, steps) => {
                let from =
                    self.place(if steps > 1 { Place::Beside(way, steps - 1) } else { Place::Here });
                (
                    format!("beside{}_{steps}", way.index()),
                    format!("neighbour({from}, {}u)", way.index()),
                )
            }
            Place::Via(index) => {
                self.shader.array(&format!("index{index}"), &self.storage.indices[index]);
                (format!("via{index}"), format!("load_index{index}(element)"))
            }
        };
        if !self.places.contains(&place) {
            self.places.push(place);
            self.prologue += &format!("    let {name} = {value};\n");
        }
        name
    }

    fn address(&mut self, field: usize, row: usize, element: &str) -> String {
        let table = &self.storage.fields[field];
        self.shader.array(&format!("field{field}"), &table.array);
        format!("address({element}, {}u, {row}u)", table.rows)
    }

    /// Whether the skeleton is new to the shader.
    fn include_for(&mut self, law: usize, name: &str, skeleton: &str) -> bool {
        let (table, new) = (&self.storage.laws[law], self.shader.is_new(&format!("{name}{law}")));
        self.shader.array(&format!("law{law}"), &table.array);
        if new {
            self.shader.include(
                &skeleton
                    .replace("$LAW", &law.to_string())
                    .replace("$ROWS", &table.rows.to_string()),
            );
        }
        new
    }

    fn populations(&mut self, law: usize, fetched: bool) {
        if self.include_for(law, "collide", piola_shaders::COLLIDE_STREAM) {
            let table = &self.storage.laws[law];
            self.shader.rows(&format!("bond{law}"), &table.array, table.rows);
            for direction in 0..2 * self.lattice.dim() {
                self.prologue += &format!("    find_bond_{law}(element, {direction}u);\n");
            }
        }
        if fetched && self.shader.is_new(&format!("fetch{law}")) {
            for direction in 0..2 * self.lattice.dim() {
                self.prologue += &format!("    fetch_{law}({direction}u);\n");
            }
        }
    }

    fn links(&mut self, law: usize) {
        self.shader.array("links", &self.storage.links);
        self.include_for(law, "close", piola_shaders::CLOSE_LINKS);
    }

    fn load(&mut self, Source { value, place }: Source) -> String {
        let at = self.place(place);
        match value {
            Value::Coordinate(axis) => format!("coordinate({at}, {axis}u)"),
            Value::Inside => format!("flag(is_inside({at}))"),
            Value::Field(id, row) if matches!(place, Place::Beside(..)) => {
                let address =
                    self.address(id, row, &format!("select({at}, element, {at} == NOWHERE)"));
                format!("select(load_field{id}({address}), real(0), {at} == NOWHERE)")
            }
            Value::Field(id, row) => format!("load_field{id}({})", self.address(id, row, &at)),
            Value::Moment(law, row) => {
                self.populations(law, true);
                let pairs =
                    (0..self.lattice.dim()).map(|axis| format!("pair_{law}({row}u, {axis}u)"));
                pairs.collect::<Vec<_>>().join(" + ")
            }
            Value::Outgoing(law, row) | Value::Partner(law, row) => {
                self.links(law);
                let which =
                    if matches!(value, Value::Partner(..)) { "partner" } else { "outgoing" };
                format!("{which}_{law}(element, {row}u)")
            }
            Value::Uniform(_) => unreachable!("uniforms are invariants of the tape"),
        }
    }

    fn store(&mut self, target: Target, value: &str) -> String {
        match target {
            Target::Field(id, row) => {
                format!("store_field{id}({}, {value});", self.address(id, row, "element"))
            }
            Target::NearSurface(id, row) => {
                format!(
                    "if is_near_surface(element) {{ {} }}",
                    self.store(Target::Field(id, row), value)
                )
            }
            Target::Scatter(id, row, index) => {
                let at = self.place(Place::Via(index));
                format!("store_field{id}({}, {value});", self.address(id, row, &at))
            }
            Target::Population(law, row, way) => {
                self.populations(law, false);
                format!("populate_{law}({}u, {row}u, {value});", way.index())
            }
            Target::Incoming(law, row) => {
                self.links(law);
                format!("close_{law}(element, {row}u, {value});")
            }
        }
    }
}
