//! Putting the text of a shader together. No text of the user's ever enters it.

use std::ops::Range;

use piola_compute::Precision;
use piola_compute::backend::Layout;
use piola_geometry::LANES;

use crate::heap::{Array, Word};

/// The threads of a workgroup. Reductions need a power of 8.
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

    /// Defines `load_<name>` and `store_<name>`, which hide where the array's segments lie.
    pub fn array(&mut self, name: &str, array: &Array) {
        if !self.is_new(name) {
            return;
        }
        let mut places = Vec::new();
        for (segment, k) in array.segments.iter().zip(0..) {
            let binding = self.binding(segment.buffer, array.word);
            places.push(format!("buffer{binding}[at - {}u + {}u]", k * array.span, segment.start));
        }
        let body = |access: &dyn Fn(&str) -> String| match &places[..] {
            [only] => access(only),
            _ => {
                let case = |(k, place): (usize, &String)| match k {
                    0 => format!("        default: {{ {} }}\n", access(place)),
                    _ => format!("        case {k}u: {{ {} }}\n", access(place)),
                };
                format!(
                    "switch at / {}u {{\n{}    }}",
                    array.span,
                    places.iter().enumerate().map(case).collect::<String>()
                )
            }
        };
        let kind = type_name(array.word);
        self.text += &format!(
            "fn load_{name}(at: u32) -> {kind} {{\n    {}\n}}\n",
            body(&|place| format!("return {place};"))
        );
        self.text += &format!(
            "fn store_{name}(at: u32, value: {kind}) {{\n    {}\n}}\n",
            body(&|place| format!("{place} = value;"))
        );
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
