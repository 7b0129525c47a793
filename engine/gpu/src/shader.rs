//! Putting the text of a shader together. No text of the user's ever enters it.

use std::ops::Range;

use piola_compute::Precision;
use piola_compute::backend::Layout;
use piola_geometry::LANES;

use crate::heap::{Array, Word};

/// The threads of a workgroup.
pub(crate) const WORKGROUP: u32 = 64;

pub(crate) struct Shader {
    text: String,
    /// The heap's buffer at each binding, and what it holds.
    pub bindings: Vec<(usize, Word)>,
    declared: Vec<String>,
    pub elements: Range<usize>,
}

impl Shader {
    /// A shader over some elements that knows the lattice.
    pub fn new(
        precision: Precision,
        layout: &Layout,
        chunks: &Array,
        elements: Range<usize>,
    ) -> Shader {
        let (double, lattice) = (precision == Precision::F64, &layout.lattice);
        let text = format!(
            "{}alias real = {};\nconst DOUBLE = {double};\nconst SPACING = {:e};\n",
            if double { "enable wgpu_f64;\n" } else { "" },
            precision.name(),
            lattice.spacing()
        );
        let mut shader =
            Shader { text, bindings: Vec::new(), declared: Vec::new(), elements: elements.clone() };
        for (name, value) in [
            ("WORKGROUP", WORKGROUP as usize),
            ("DIM", lattice.dim()),
            ("LANE_AXIS", lattice.lane_axis()),
            ("BOND_STRIDE", layout.stride),
            ("BONDS", layout.entries * LANES),
            ("FIRST", elements.start),
            ("END", elements.end.max(1)),
            ("GROUPS", shader.groups() as usize),
        ] {
            shader.constant(name, value);
        }
        shader.array("chunks", chunks);
        shader.include(piola_shaders::LATTICE);
        shader.include(piola_shaders::MATH);
        shader
    }

    pub fn groups(&self) -> u32 {
        self.elements.len().div_ceil(WORKGROUP as usize) as u32
    }

    pub fn constant(&mut self, name: &str, value: usize) {
        self.text += &format!("const {name} = {value}u;\n");
    }

    pub fn include(&mut self, text: &str) {
        self.text += "\n";
        self.text += text;
    }

    /// Whether this is the first time that something of this name is declared.
    pub fn is_new(&mut self, name: &str) -> bool {
        let new = !self.declared.iter().any(|known| known == name);
        self.declared.extend(new.then(|| name.to_string()));
        new
    }

    fn binding(&mut self, buffer: usize, word: Word) -> usize {
        self.bindings.iter().position(|bound| bound.0 == buffer).unwrap_or_else(|| {
            let (number, kind) = (self.bindings.len(), type_name(word));
            self.text += &format!("@group(0) @binding({number}) var<storage, read_write> buffer{number}: array<{kind}>;\n");
            self.bindings.push((buffer, word));
            number
        })
    }

    /// The statements that do something with the words from `at` on, in whichever segment of an array has them.
    fn access(
        &mut self,
        array: &Array,
        statements: impl Fn(&dyn Fn(usize) -> String) -> String,
    ) -> String {
        let mut cases = Vec::new();
        for (segment, k) in array.segments.iter().zip(0..) {
            let (binding, first) = (self.binding(segment.buffer, array.word), k * array.span);
            cases.push(statements(&|on| {
                format!("buffer{binding}[at - {first}u + {}u]", segment.start + on as u64)
            }));
        }
        let case = |(k, case): (usize, &String)| match k {
            0 => format!("        default: {{ {case} }}\n"),
            _ => format!("        case {k}u: {{ {case} }}\n"),
        };
        match &cases[..] {
            [only] => only.clone(),
            _ => format!(
                "switch at / {}u {{\n{}    }}",
                array.span,
                cases.iter().enumerate().map(case).collect::<String>()
            ),
        }
    }

    fn accessors(&mut self, name: &str, kind: &str, [load, store]: [String; 2]) {
        self.text += &format!("fn load_{name}(at: u32) -> {kind} {{\n    {load}\n}}\n");
        self.text += &format!("fn store_{name}(at: u32, value: {kind}) {{\n    {store}\n}}\n");
    }

    /// Defines `load_<name>` and `store_<name>`, which hide where the array's segments lie.
    pub fn array(&mut self, name: &str, array: &Array) {
        if self.is_new(name) {
            let load = self.access(array, |word| format!("return {};", word(0)));
            let store = self.access(array, |word| format!("{} = value;", word(0)));
            self.accessors(name, type_name(array.word), [load, store]);
        }
    }

    /// The same for all rows of an element at once, which choose their segment only once.
    pub fn rows(&mut self, name: &str, array: &Array, rows: usize) {
        if self.is_new(name) {
            let each = |text: &dyn Fn(usize) -> String, between: &str| {
                (0..rows).map(text).collect::<Vec<_>>().join(between)
            };
            let load = self.access(array, |word| {
                format!("return array({});", each(&|row| word(row * LANES), ", "))
            });
            let store = self.access(array, |word| {
                each(&|row| format!("{} = value[{row}];", word(row * LANES)), " ")
            });
            self.accessors(name, &format!("array<real, {rows}>"), [load, store]);
        }
    }

    /// The whole text, with `body` run for each `element` that is `live`.
    pub fn finish(&self, live: &str, body: &str) -> String {
        format!(
            "{}\n{}",
            self.text,
            piola_shaders::MAP.replace("$LIVE", live).replace("$BODY", body.trim_end())
        )
    }
}

fn type_name(word: Word) -> &'static str {
    if word == Word::Real { "real" } else { "u32" }
}
