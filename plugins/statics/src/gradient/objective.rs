//! What a gradient is of: a column, or a formula in columns.

use std::sync::LazyLock;

use piola_core::prelude::*;
use piola_expr::{Placeholders, Reading, Symbol, gradient};

/// One component of a quantity.
#[derive(Clone, PartialEq)]
pub(super) struct Column {
    pub entity: Entity,
    pub quantity: String,
    pub component: usize,
    pub value: f64,
    /// The words that have named it.
    pub path: String,
}

/// A formula in some columns and in the varied parameters.
pub(super) struct Objective {
    formula: Expr,
    pub columns: Vec<Column>,
}

pub(super) type Entities<'a> = [(Entity, &'a str, &'a Quantities)];

fn symbols(count: usize) -> Vec<Expr> {
    static SYMBOLS: LazyLock<Placeholders> = LazyLock::new(Placeholders::default);
    SYMBOLS.clone().take(count).collect()
}

fn is_word(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

impl Objective {
    pub fn new(text: &str, entities: &Entities<'_>, reader: Reader<'_>) -> Result<Objective> {
        let mut objective = Objective { formula: Expr::zero(), columns: Vec::new() };
        let (mut rest, mut plain, mut names) = (text, String::new(), Vec::new());
        while let Some(first) = rest.chars().next() {
            let fits = entities
                .iter()
                .filter(|it| rest.strip_prefix(it.1).is_some_and(|it| it.starts_with('.')));
            let word = |text: &str| text.find(|letter| !is_word(letter)).unwrap_or(text.len());
            // A name with a dot that is no entity's is refused as a column.
            let stray =
                (first.is_alphabetic() && rest[word(rest)..].starts_with('.')).then(|| word(rest));
            let Some(length) = fits.map(|it| it.1.len()).max().or(stray) else {
                let (other, after) = rest.split_at(word(rest).max(first.len_utf8()));
                (plain, rest) = (plain + other, after);
                continue;
            };
            let (path, after) = rest.split_at(length + 1 + word(&rest[length + 1..]));
            let name = format!("column_{}_", names.len());
            (plain, rest) = (plain + &name, after);
            names.push((
                name,
                objective.add(path, length, entities).map_err(|error| reader.blame(error))?,
            ));
        }
        if names.is_empty() {
            let help = "name one as the summary does, such as \"tip.uy\" or \"grip.fx\"";
            return Err(reader.error(format!("{text:?} reads no column"), help).near(text));
        }
        let names: Vec<(&str, Expr)> = names.iter().map(|it| (it.0.as_str(), it.1)).collect();
        let formula = reader.scope().reading(Reading::Load).formula(
            &plain.into(),
            None,
            Variables::None,
            &names,
        );
        let formula =
            formula.map_err(|error| reader.error(error.message, error.help).near(text))?;
        Ok(Objective { formula, ..objective })
    }

    /// A column, or the magnitude of a quantity. The name of its entity has this `length`.
    fn add(&mut self, path: &str, length: usize, entities: &Entities<'_>) -> Result<Expr> {
        Quantities::find(path, entities.iter().map(|it| (it.1, it.2)))?;
        let (name, mut parts) = (&path[length + 1..], Vec::new());
        for &(entity, _, quantities) in entities.iter().filter(|it| it.1 == &path[..length]) {
            let has_it =
                |it: &&Quantity| it.name == name || it.columns.iter().any(|own| own == name);
            let Some(quantity) = quantities.iter().find(has_it) else { continue };
            let only = quantity.columns.iter().position(|own| own == name);
            for (component, &value) in
                quantity.values.iter().enumerate().filter(|it| only.is_none_or(|only| only == it.0))
            {
                let column = Column {
                    entity,
                    quantity: quantity.name.clone(),
                    component,
                    value,
                    path: path.to_string(),
                };
                let number =
                    self.columns.iter().position(|it| *it == column).unwrap_or_else(|| {
                        self.columns.push(column);
                        self.columns.len() - 1
                    });
                parts.push(symbols(number + 1)[number]);
            }
        }
        Ok(if let [only] = parts[..] {
            only
        } else {
            parts.iter().map(|&it| it * it).sum::<Expr>().sqrt()
        })
    }

    /// Its value, its derivative by each column, and that by each of some uniforms with the columns held.
    pub fn linearize(
        &self,
        uniforms: &[Expr],
        uniform: impl Fn(Symbol) -> f64,
    ) -> (f64, [Vec<f64>; 2]) {
        let own = symbols(self.columns.len());
        let value = |expr: Expr| {
            expr.evaluate(|symbol| {
                let number = own.iter().position(|&it| it == Expr::symbol(symbol));
                number.map_or_else(|| uniform(symbol), |k| self.columns[k].value)
            })
        };
        let slopes = [&own[..], uniforms]
            .map(|by| gradient(self.formula, by).into_iter().map(value).collect());
        (value(self.formula), slopes)
    }
}
