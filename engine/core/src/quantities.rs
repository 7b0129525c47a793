//! The measured values of entities.

use bevy_ecs::prelude::*;
use piola_expr::Dimension;

/// A measured number or vector, in the scene's units.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Quantity {
    /// Its key in the summary.
    pub name: String,
    /// Its components. A single one is written as a number.
    pub values: Vec<f64>,
    /// The components' names in a history. With none, it stays out of histories.
    pub columns: Vec<String>,
    /// Its physical dimension, for the axes of plots.
    pub dimension: Dimension,
}

impl Quantity {
    /// A quantity for the summary only.
    pub fn new(name: &str, values: impl IntoIterator<Item = f64>) -> Quantity {
        Quantity {
            name: name.to_string(),
            values: values.into_iter().collect(),
            columns: Vec::new(),
            dimension: Dimension::NONE,
        }
    }

    /// Puts it in histories too, under these names.
    pub fn with_columns<S: AsRef<str>>(self, columns: &[S], dimension: Dimension) -> Quantity {
        let columns = columns.iter().take(self.values.len()).map(|name| name.as_ref().to_string());
        Quantity { columns: columns.collect(), dimension, ..self }
    }
}

/// The latest quantities of an entity. Every named entity has this component.
#[derive(Component, Clone, Debug, Default)]
pub struct Quantities(Vec<Quantity>);

impl Quantities {
    /// Adds a quantity, or replaces the one of that name.
    pub fn set(&mut self, quantity: Quantity) {
        match self.0.iter_mut().find(|old| old.name == quantity.name) {
            Some(old) => *old = quantity,
            None => self.0.push(quantity),
        }
    }

    /// The components of a quantity.
    pub fn get(&self, name: &str) -> Option<&[f64]> {
        self.iter().find(|quantity| quantity.name == name).map(|quantity| &quantity.values[..])
    }

    /// All of them, in the order in which they were first set.
    pub fn iter(&self) -> impl Iterator<Item = &Quantity> {
        self.0.iter()
    }
}
