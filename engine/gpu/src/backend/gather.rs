//! Passes of weighted sums.

use piola_base::Result;
use piola_compute::backend::Sums;

use super::Gpu;
use crate::heap::Array;
use crate::printer::Storage;
use crate::shader::Shader;

/// [`Sums`] on the device.
pub(super) struct Gather {
    pub from: usize,
    pub to: usize,
    starts: Array,
    elements: Array,
    weights: Array,
}

impl Gpu {
    pub(super) fn upload_gather(&mut self, sums: &Sums) -> Result<Gather> {
        let weights = self.table(sums.weights.len(), 1)?.array;
        self.heap.write(&self.device, &weights, 0, &self.device.precision.encode(&sums.weights));
        Ok(Gather {
            from: sums.from,
            to: sums.to,
            starts: self.heap.indices(&self.device, &sums.starts)?,
            elements: self.heap.indices(&self.device, &sums.elements)?,
            weights,
        })
    }
}

impl Gather {
    /// The body of an entry point for the pass of this number. Adds what that uses to the shader.
    pub fn body(&self, pass: usize, shader: &mut Shader, storage: &Storage) -> String {
        let Gather { from, to, .. } = *self;
        let [rows, sums] = [from, to].map(|id| {
            shader.array(&format!("field{id}"), &storage.fields[id].array);
            storage.fields[id].rows
        });
        for (name, array) in
            [("starts", &self.starts), ("elements", &self.elements), ("weights", &self.weights)]
        {
            shader.array(&format!("{name}{pass}"), array);
        }
        let add = |k: usize| {
            let weight = format!("load_weights{pass}(term * {}u + {}u)", sums / rows, k / rows);
            format!(
                "        sums[{k}] += {weight} * load_field{from}(address(other, {rows}u, {}u));\n",
                k % rows
            )
        };
        let store = |k: usize| {
            format!("    store_field{to}(address(element, {sums}u, {k}u), sums[{k}]);\n")
        };
        if shader.is_new(&format!("gather_{pass}")) {
            let text = piola_shaders::GATHER
                .replace("$PASS", &pass.to_string())
                .replace("$SUMS", &sums.to_string())
                .replace("$ADD\n", &(0..sums).map(add).collect::<String>())
                .replace("$STORE\n", &(0..sums).map(store).collect::<String>());
            shader.include(&text);
        }
        format!("    if live {{ gather_{pass}(element); }}\n")
    }
}
