//! The numbers of a scene, and the scope that gives them their values.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashMap;
use serde::de::{Deserialize, Deserializer, Visitor};

use crate::formula::{Names, Quantity, parse};
use crate::{Dimension, Expr, FormulaError, Symbol, UnitSystem, substitute, suggest, symbols};

/// A number as the user gave it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Number {
    /// A bare value.
    Value(f64),
    /// A formula, such as `"r + 1.5 mm"`.
    Formula(String),
    /// An expression built in Rust, in [`Symbol::POSITION`] and [`Symbol::TIME`].
    Expr(Expr),
}

macro_rules! conversions {
    ($($Source:ty => $Variant:ident),*) => {$(
        impl From<$Source> for Number {
            fn from(source: $Source) -> Number {
                Number::$Variant(source.into())
            }
        }
    )*};
}

conversions!(f64 => Value, i32 => Value, &str => Formula, String => Formula, Expr => Expr);

impl Number {
    /// A vector of numbers.
    pub fn list<T: Into<Number>>(entries: impl IntoIterator<Item = T>) -> Vec<Number> {
        entries.into_iter().map(Into::into).collect()
    }

    fn blame(&self, error: FormulaError) -> FormulaError {
        match self {
            Number::Formula(text) => error.within(text, 0..text.len()),
            _ => error,
        }
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Number::Value(value) => value.fmt(f),
            Number::Formula(text) => text.fmt(f),
            Number::Expr(_) => f.write_str("an expression"),
        }
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Number, D::Error> {
        struct Any;
        impl Visitor<'_> for Any {
            type Value = Number;
            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a number, or a formula in double quotes")
            }
            fn visit_i64<E>(self, value: i64) -> Result<Number, E> {
                Ok(Number::Value(value as f64))
            }
            fn visit_u64<E>(self, value: u64) -> Result<Number, E> {
                Ok(Number::Value(value as f64))
            }
            fn visit_f64<E>(self, value: f64) -> Result<Number, E> {
                Ok(Number::Value(value))
            }
            fn visit_str<E>(self, text: &str) -> Result<Number, E> {
                Ok(text.into())
            }
        }
        deserializer.deserialize_any(Any)
    }
}

/// What a number may depend on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Variables {
    /// Nothing: it is a constant.
    None,
    /// `t`.
    Time,
    /// `X`, `Y` and `Z`.
    Position,
    /// `X`, `Y`, `Z` and `t`.
    PositionAndTime,
}

const VARIABLES: [(&str, Symbol, Dimension); 4] = [
    ("X", Symbol::POSITION[0], Dimension::LENGTH),
    ("Y", Symbol::POSITION[1], Dimension::LENGTH),
    ("Z", Symbol::POSITION[2], Dimension::LENGTH),
    ("t", Symbol::TIME, Dimension::TIME),
];

/// The parameters and units that formulas see.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Scope {
    /// The paths that have been asked for, which its clones share.
    asked: Arc<Mutex<BTreeSet<String>>>,
    /// Each may be a formula in the others, or plain text for use in paths.
    pub parameters: BTreeMap<String, Number>,
    /// The units of bare numbers and of results.
    pub units: UnitSystem,
    /// What paths are relative to.
    pub folder: std::path::PathBuf,
}

impl Scope {
    /// Whether formulas give this name a meaning of their own.
    pub fn is_reserved(name: &str) -> bool {
        ["pi", "and", "or", "not"].contains(&name) || VARIABLES.iter().any(|v| v.0 == name)
    }

    /// The finite value of a number that depends on nothing.
    pub fn constant(&self, number: &Number, dimension: Dimension) -> Result<f64, FormulaError> {
        Ok(self.expression(number, dimension, Variables::None)?.evaluate(|_| 0.0))
    }

    /// The expression of a number, checked for its dimension and for what it depends on.
    pub fn expression(
        &self,
        number: &Number,
        dimension: Dimension,
        variables: Variables,
    ) -> Result<Expr, FormulaError> {
        self.expression_in(number, dimension, variables, &[])
    }

    /// [`Scope::expression`] with some more names, which stand for pure numbers.
    pub fn expression_in(
        &self,
        number: &Number,
        dimension: Dimension,
        variables: Variables,
        names: &[(&str, Expr)],
    ) -> Result<Expr, FormulaError> {
        let read = |variables_have_units: bool| {
            let mut reader = Reader { names, ..Reader::new(self, variables_have_units) };
            let quantity = reader.number(number, 0)?;
            match quantity.dimension {
                Some(found) if found != dimension => Err(number.blame(FormulaError::new(
                    format!("this is {found}, but must be {dimension}"),
                    match self.units.label(dimension).as_str() {
                        "" => "leave the unit out".to_string(),
                        label => format!("use a unit such as {label}, or none"),
                    },
                ))),
                _ => Ok(quantity.expr),
            }
        };
        // The variables are bare, as in `1 mm * t`, yet `50 Hz * t` is what people write too.
        let expr = read(false).or_else(|error| read(true).map_err(|_| error))?;
        let offered = symbols(&names.iter().map(|name| name.1).collect::<Vec<_>>());
        check_variables(expr, variables, &offered).map_err(|error| number.blame(error))?;
        match expr.as_constant() {
            Some(value) if !value.is_finite() => Err(number.blame(FormulaError::new(
                format!("this gives {value}, not a finite number"),
                "look for a division by zero, or a root or logarithm of a negative number",
            ))),
            _ => Ok(expr),
        }
    }

    /// Any expression that a number stands for, with no check of its dimension. `Z` is zero when
    /// `dim` is 2.
    pub fn level_set(&self, number: &Number, dim: usize) -> Result<Expr, FormulaError> {
        let read = |with_units| Reader::new(self, with_units).number(number, 0);
        let expr = read(false).or_else(|error| read(true).map_err(|_| error))?.expr;
        check_variables(expr, Variables::Position, &[]).map_err(|error| number.blame(error))?;
        let flat = |symbol| (dim == 2 && symbol == Symbol::POSITION[2]).then(Expr::zero);
        Ok(substitute(&[expr], flat)[0])
    }

    /// The path that `text` stands for, with each `{name}` replaced by that parameter.
    pub fn path(&self, text: &str) -> Result<std::path::PathBuf, FormulaError> {
        let (mut result, mut rest) = (String::new(), text);
        while let Some((before, after)) = rest.split_once('{')
            && let Some((name, after)) = after.split_once('}')
        {
            let value = self.parameters.get(name);
            let value = value.ok_or_else(|| self.unknown(name, &[]).within(text, 0..text.len()))?;
            result += &format!("{before}{value}");
            rest = after;
        }
        result += rest;
        self.asked.lock().unwrap_or_else(PoisonError::into_inner).insert(result.clone());
        Ok(self.folder.join(result))
    }

    /// What [`Scope::path`] has given so far, relative to the folder.
    pub fn paths(&self) -> Vec<String> {
        self.asked.lock().unwrap_or_else(PoisonError::into_inner).iter().cloned().collect()
    }

    fn unknown(&self, name: &str, built_in: &[&str]) -> FormulaError {
        let valid = self.parameters.keys().map(String::as_str).chain(built_in.iter().copied());
        let help = format!("add it to `parameters`; {}", suggest(name, valid));
        FormulaError::new(format!("unknown parameter `{name}`"), help)
    }
}

fn check_variables(
    expr: Expr,
    variables: Variables,
    offered: &[Symbol],
) -> Result<(), FormulaError> {
    let (allowed, help) = match variables {
        Variables::None => (0..0, "only a constant fits here"),
        Variables::Time => (3..4, "only `t` may vary here"),
        Variables::Position => (0..3, "only `X`, `Y` and `Z` may vary here"),
        Variables::PositionAndTime => (0..4, "only `X`, `Y`, `Z` and `t` may vary here"),
    };
    let allowed = &VARIABLES[allowed];
    let stray =
        |symbol: &Symbol| allowed.iter().all(|v| v.1 != *symbol) && !offered.contains(symbol);
    match symbols(&[expr]).into_iter().find(stray) {
        Some(symbol) => {
            let name = VARIABLES.iter().find(|v| v.1 == symbol).map_or("a field", |v| v.0);
            Err(FormulaError::new(format!("this cannot depend on `{name}`"), help))
        }
        None => Ok(()),
    }
}

/// Reads one number and the parameters under it, each once.
struct Reader<'a> {
    scope: &'a Scope,
    variables_have_units: bool,
    names: &'a [(&'a str, Expr)],
    /// `None` marks a parameter that is being read.
    known: FxHashMap<&'a str, Option<Quantity>>,
}

impl<'a> Reader<'a> {
    fn new(scope: &'a Scope, variables_have_units: bool) -> Reader<'a> {
        Reader { scope, variables_have_units, names: &[], known: FxHashMap::default() }
    }

    fn number(&mut self, number: &Number, depth: usize) -> Result<Quantity, FormulaError> {
        match number {
            Number::Value(value) => Ok(Quantity::bare(*value)),
            Number::Expr(expr) => Ok(Quantity::bare(*expr)),
            Number::Formula(text) => parse(text, self, depth),
        }
    }
}

impl Names for Reader<'_> {
    fn units(&self) -> &UnitSystem {
        &self.scope.units
    }

    fn defines(&self, name: &str) -> bool {
        Scope::is_reserved(name)
            || self.scope.parameters.contains_key(name)
            || self.names.iter().any(|offered| offered.0 == name)
    }

    fn value(&mut self, name: &str, depth: usize) -> Result<Quantity, FormulaError> {
        if name == "pi" {
            return Ok(Quantity::bare(std::f64::consts::PI));
        }
        if let Some(&(_, symbol, dimension)) = VARIABLES.iter().find(|v| v.0 == name) {
            let dimension = self.variables_have_units.then_some(dimension);
            return Ok(Quantity { expr: Expr::symbol(symbol), dimension });
        }
        if let Some(&(_, expr)) = self.names.iter().find(|offered| offered.0 == name) {
            return match self.scope.parameters.contains_key(name) {
                true => Err(FormulaError::new(
                    format!("`{name}` has a meaning of its own here, and is also a parameter"),
                    "rename the parameter",
                )),
                false => Ok(Quantity::bare(expr)),
            };
        }
        let Some((name, number)) = self.scope.parameters.get_key_value(name) else {
            let built_in =
                self.names.iter().map(|offered| offered.0).chain(["pi", "X", "Y", "Z", "t"]);
            return Err(self.scope.unknown(name, &built_in.collect::<Vec<_>>()));
        };
        match self.known.get(name.as_str()) {
            Some(Some(quantity)) => Ok(*quantity),
            Some(None) => Err(FormulaError::new(
                format!("the parameter `{name}` depends on itself"),
                "give one parameter of the cycle a plain value",
            )),
            None => {
                self.known.insert(name, None);
                let quantity = self.number(number, depth)?;
                self.known.insert(name, Some(quantity));
                Ok(quantity)
            }
        }
    }
}
