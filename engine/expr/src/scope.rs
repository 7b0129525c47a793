//! The parameters and units that give numbers their values.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashMap;

use crate::derivative::jumps;
use crate::formula::{Names, Quantity, parse};
use crate::{
    Dimension, Expr, FormulaError, Number, Symbol, UnitSystem, Variables, substitute, suggest,
    symbols,
};

const VARIABLES: [(&str, Symbol, Dimension); 4] = [
    ("X", Symbol::POSITION[0], Dimension::LENGTH),
    ("Y", Symbol::POSITION[1], Dimension::LENGTH),
    ("Z", Symbol::POSITION[2], Dimension::LENGTH),
    ("t", Symbol::TIME, Dimension::TIME),
];

/// What a parameter has been read for.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Reading {
    /// A load, which follows its [variation](Scope::vary).
    Load,
    /// A property of matter, which follows its variation too.
    Property,
    /// A shape or a selector.
    Shape,
    /// One that is found by sampling, and so follows only a large change.
    SampledShape,
    /// A count, a threshold or a path in a shape.
    Discrete,
    /// A constant of a component of an entity or, with no entity, of a section of the scene.
    Constant(Option<String>, &'static str),
    /// A constant of something that has not said what it is.
    #[default]
    Other,
}

/// What has been asked of a scope and of its clones.
#[derive(Debug, Default)]
struct Log {
    paths: BTreeSet<String>,
    readings: BTreeMap<String, BTreeSet<Reading>>,
    jumps: BTreeSet<(String, BTreeSet<String>)>,
}

/// The parameters and units that formulas see.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Scope {
    log: Arc<Mutex<Log>>,
    reading: Reading,
    varied: Vec<String>,
    shift: Option<(String, f64)>,
    attached: BTreeMap<String, Arc<[u8]>>,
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
        self.checked(number, Some(dimension), variables, names)
    }

    /// [`Scope::expression_in`] with the variation of each [varied](Scope::vary) parameter added to it. With no `dimension` any will do.
    pub fn formula(
        &self,
        number: &Number,
        dimension: Option<Dimension>,
        variables: Variables,
        names: &[(&str, Expr)],
    ) -> Result<Expr, FormulaError> {
        let nominal = self.checked(number, dimension, variables, names)?;
        if self.varied.is_empty() {
            return Ok(nominal);
        }
        let expr = self.read(number, dimension, names, true)?;
        let known: Vec<(&str, Vec<Symbol>)> = (VARIABLES.iter().map(|it| (it.0, vec![it.1])))
            .chain(names.iter().map(|it| (it.0, symbols(&[it.1]))))
            .chain(self.varied.iter().map(|it| (it.as_str(), Vec::from_iter(self.variation(it)))))
            .collect();
        for read in jumps(expr) {
            let names = known.iter().filter(|it| it.1.iter().any(|own| read.contains(own)));
            let names = names.map(|it| it.0.to_string()).collect();
            self.log().jumps.insert((number.to_string(), names));
        }
        Ok(expr)
    }

    /// Each comparison or rounding in the [formulas](Scope::formula) that were read while something was varied: the formula, and the
    /// variables and varied parameters that decide where it jumps. A derivative does not see such a place move.
    pub fn jumps(&self) -> Vec<(String, BTreeSet<String>)> {
        self.log().jumps.iter().cloned().collect()
    }

    fn read(
        &self,
        number: &Number,
        dimension: Option<Dimension>,
        names: &[(&str, Expr)],
        varies: bool,
    ) -> Result<Expr, FormulaError> {
        let attempt = |variables_have_units: bool| {
            let known = FxHashMap::default();
            let mut reader = Reader { scope: self, variables_have_units, varies, names, known };
            let quantity = reader.number(number, 0)?;
            reader.known.keys().for_each(|name| self.note(name));
            match quantity.dimension.zip(dimension) {
                Some((found, dimension)) if found != dimension => {
                    Err(number.blame(FormulaError::new(
                        format!("this is {found}, but must be {dimension}"),
                        match self.units.label(dimension).as_str() {
                            "" => "leave the unit out".to_string(),
                            label => format!("use a unit such as {label}, or none"),
                        },
                    )))
                }
                _ => Ok(quantity.expr),
            }
        };
        // The variables are bare, as in `1 mm * t`, yet `50 Hz * t` is what people write too.
        attempt(false).or_else(|error| attempt(true).map_err(|_| error))
    }

    fn checked(
        &self,
        number: &Number,
        dimension: Option<Dimension>,
        variables: Variables,
        names: &[(&str, Expr)],
    ) -> Result<Expr, FormulaError> {
        let expr = self.read(number, dimension, names, false)?;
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
        let expr = self.read(number, None, &[], false)?;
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
            self.note(name);
            result += &format!("{before}{value}");
            rest = after;
        }
        result += rest;
        self.log().paths.insert(result.clone());
        Ok(self.folder.join(result))
    }

    /// What [`Scope::path`] has given so far, relative to the folder.
    pub fn paths(&self) -> Vec<String> {
        self.log().paths.iter().cloned().collect()
    }

    /// Lets some bytes stand for the file that a shape names with this path.
    pub fn attach(&mut self, path: &str, bytes: Arc<[u8]>) {
        self.attached.insert(path.to_string(), bytes);
    }

    /// What has been [attached](Scope::attach) under a path.
    pub fn attached(&self, path: &str) -> Option<&[u8]> {
        self.attached.get(path).map(|bytes| &**bytes)
    }

    /// Makes each [formula](Scope::formula) follow a change of a parameter.
    pub fn vary(&mut self, name: &str) -> Result<(), FormulaError> {
        self.parameter(name)?;
        if self.variation(name).is_none() {
            self.varied.push(name.to_string());
        }
        Ok(())
    }

    /// The parameters that are varied, in the order of their symbols.
    pub fn varied(&self) -> &[String] {
        &self.varied
    }

    /// The symbol of the change of a parameter, if it is varied.
    pub fn variation(&self, name: &str) -> Option<Symbol> {
        self.varied.iter().position(|own| own == name).map(Symbol::variation)
    }

    /// A parameter that is a number, as a [formula](Scope::formula). This does not count as a [`Reading`].
    pub fn parameter(&self, name: &str) -> Result<Expr, FormulaError> {
        if !self.parameters.contains_key(name) {
            return Err(self.unknown(name, &[]));
        }
        Scope { log: Arc::default(), ..self.clone() }.formula(
            &name.into(),
            None,
            Variables::None,
            &[],
        )
    }

    /// The same with a change added to one parameter.
    pub fn shifted(&self, name: &str, change: f64) -> Scope {
        Scope { shift: Some((name.to_string(), change)), ..self.clone() }
    }

    /// The same, which notes this of each parameter that it reads.
    pub fn reading(&self, reading: Reading) -> Scope {
        Scope { reading, ..self.clone() }
    }

    /// What this scope and its clones have read a parameter for.
    pub fn readings(&self, name: &str) -> BTreeSet<Reading> {
        self.log().readings.get(name).cloned().unwrap_or_default()
    }

    fn note(&self, name: &str) {
        self.log().readings.entry(name.to_string()).or_default().insert(self.reading.clone());
    }

    fn log(&self) -> MutexGuard<'_, Log> {
        self.log.lock().unwrap_or_else(PoisonError::into_inner)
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
    /// Whether variations are added.
    varies: bool,
    names: &'a [(&'a str, Expr)],
    /// `None` marks a parameter that is being read.
    known: FxHashMap<&'a str, Option<Quantity>>,
}

impl Reader<'_> {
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
                let mut quantity = self.number(number, depth)?;
                if let Some((_, change)) = self.scope.shift.as_ref().filter(|it| it.0 == *name) {
                    quantity.expr += Expr::from(*change);
                }
                if let Some(symbol) = self.scope.variation(name).filter(|_| self.varies) {
                    quantity.expr += Expr::symbol(symbol);
                }
                self.known.insert(name, Some(quantity));
                Ok(quantity)
            }
        }
    }
}
