//! A whole field on its way from the device.

use piola_core::Evaluation;
use piola_core::prelude::*;

use crate::corners::NodeField;
use crate::skin_values::Pending;
use crate::vtk::Due;

/// A field that the device sends while the steps go on.
pub(crate) struct Arriving {
    pub name: String,
    pub columns: Vec<String>,
    pub exprs: Vec<Expr>,
    pub values: Evaluation,
    pub on_skin: Option<Pending>,
}

impl From<Arriving> for Due<'_> {
    fn from(field: Arriving) -> Self {
        Due {
            name: field.name.clone(),
            columns: field.columns.clone(),
            take: Box::new(|| field.wait()),
        }
    }
}

impl Arriving {
    pub fn wait(self) -> Result<NodeField> {
        Ok(NodeField {
            name: self.name,
            columns: self.columns,
            values: self.values.wait(|value| value as f32)?,
            on_skin: self.on_skin.map(Pending::wait).transpose()?,
        })
    }
}
