//! Reading and writing a few elements of a field, which the host chooses as the run goes.

use piola_base::Result;

use super::{Engine, misuse};
use crate::Field;
use crate::backend::{Buffer, Excerpt};

impl Engine {
    fn excerpt(&mut self, field: Field, elements: &[u32]) -> Result<Excerpt> {
        self.owns(&[field.owner]);
        self.flush();
        self.refuse_released(&[Buffer::Field(field.id)]);
        self.status()?;
        let length = self.catalog.domains[self.domain(field).0];
        if elements.iter().any(|&element| element as usize >= length) {
            return Err(misuse("a list of elements", "it does not fit its field"));
        }
        let (buffer, rows) = (Buffer::Field(field.id), (0..field.rows).collect());
        Ok(Excerpt { buffer, rows, elements: elements.into() })
    }

    /// The rows of some elements of a field, element by element. It waits for all that has been recorded.
    pub fn read_elements(&mut self, field: Field, elements: &[u32]) -> Result<Vec<f64>> {
        let excerpt = self.excerpt(field, elements)?;
        self.backend.read_excerpt(&excerpt)
    }

    /// Replaces them. In a node field they must lie inside the body.
    pub fn write_elements(&mut self, field: Field, elements: &[u32], values: &[f64]) -> Result {
        let excerpt = self.excerpt(field, elements)?;
        let is_outside = |&element: &u32| !self.lattice.is_inside(element);
        if values.len() != excerpt.count()
            || (self.domain(field) == crate::Domain::NODES && elements.iter().any(is_outside))
        {
            return Err(misuse("a list of values", "it does not fit its elements"));
        }
        self.backend.write_excerpt(&excerpt, values)
    }
}
