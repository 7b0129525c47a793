//! The measured values of entities.

use bevy_ecs::prelude::*;
use piola_expr::{Dimension, suggest};

use piola_base::{Error, Result};

/// A measured number or vector, in the scene's units.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Quantity {
    /// Its key in the summary.
    pub name: String,
    /// Its components. A single one is written as a number.
    pub values: Vec<f64>,
    /// The names of its components, if they have any.
    pub columns: Vec<String>,
    /// Its physical dimension, for the axes of plots.
    pub dimension: Dimension,
    /// Whether histories list it unasked.
    pub in_histories: bool,
    /// The estimated error of its components together, over their magnitude, if that is known.
    #[serde(skip)]
    pub error: Option<f64>,
}

impl Quantity {
    /// A quantity for the summary only.
    pub fn new(name: &str, values: impl IntoIterator<Item = f64>) -> Quantity {
        Quantity {
            name: name.to_string(),
            values: values.into_iter().collect(),
            columns: Vec::new(),
            dimension: Dimension::NONE,
            in_histories: false,
            error: None,
        }
    }

    /// Numbers for the summary only, which stay a list if there is one. Their columns are `name_1` and so on.
    pub fn list(
        name: &str,
        values: impl IntoIterator<Item = f64>,
        dimension: Dimension,
    ) -> Quantity {
        let plain = Quantity::new(name, values);
        let columns = (1..=plain.values.len()).map(|k| format!("{name}_{k}")).collect();
        Quantity { columns, dimension, ..plain }
    }

    /// Whether it is such a [list](Quantity::list).
    pub fn is_list(&self) -> bool {
        self.columns.first().is_some_and(|first| first.strip_prefix(&self.name) == Some("_1"))
    }

    /// Puts it in histories too, under these names.
    pub fn with_columns<S: AsRef<str>>(self, columns: &[S], dimension: Dimension) -> Quantity {
        let columns = columns.iter().take(self.values.len()).map(|name| name.as_ref().to_string());
        Quantity { columns: columns.collect(), dimension, in_histories: true, ..self }
    }

    /// A number that histories list under its own name.
    pub fn scalar(name: &str, value: f64, dimension: Dimension) -> Quantity {
        Quantity::new(name, [value]).with_columns(&[name], dimension)
    }
}

/// The latest quantities of an entity. Every named entity has this component.
#[derive(Component, Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Quantities(Vec<Quantity>);

impl Quantities {
    /// Adds a quantity, or replaces the one of that name.
    pub fn set(&mut self, quantity: Quantity) {
        match self.0.iter_mut().find(|old| old.name == quantity.name) {
            Some(old) => *old = quantity,
            None => self.0.push(quantity),
        }
    }

    /// States the [error](Quantity::error) of a quantity, until it is set again.
    pub fn set_error(&mut self, name: &str, error: f64) {
        self.0.iter_mut().filter(|it| it.name == name).for_each(|it| it.error = Some(error));
    }

    /// The components of a quantity.
    pub fn get(&self, name: &str) -> Option<&[f64]> {
        self.iter().find(|quantity| quantity.name == name).map(|quantity| &quantity.values[..])
    }

    /// The value and the dimension of `entity.column`, or the magnitude of `entity.quantity`, among
    /// some named entities.
    pub fn find<'a>(
        path: &str,
        entities: impl IntoIterator<Item = (&'a str, &'a Quantities)>,
    ) -> Result<(f64, Dimension)> {
        let mut known = Vec::new();
        for (entity, quantity) in
            entities.into_iter().flat_map(|(name, all)| all.iter().map(move |one| (name, one)))
        {
            let whole = match quantity.values[..] {
                [only] => only,
                _ => quantity.values.iter().map(|value| value * value).sum::<f64>().sqrt(),
            };
            let columns = quantity.columns.iter().zip(quantity.values.iter().copied());
            for (name, value) in columns.chain([(&quantity.name, whole)]) {
                known.push(format!("{entity}.{name}"));
                if known.last().is_some_and(|name| name == path) {
                    return Ok((value, quantity.dimension));
                }
            }
        }
        Err(Error::input(
            format!("there is no quantity {path:?}"),
            suggest(path, known.iter().map(String::as_str)),
        )
        .near(path))
    }

    /// All of them, in the order in which they were first set.
    pub fn iter(&self) -> impl Iterator<Item = &Quantity> {
        self.0.iter()
    }
}
