//! Evaluating the numbers of components, with errors that name their place.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::LazyLock;

use bevy_ecs::prelude::*;
use glam::DVec3;
use piola_expr::{Dimension, Expr, Number, Placeholders, Reading, Scope, Variables, Vector};
use piola_geometry::{Shape, Solid};

use crate::Table;
use crate::registry::name_of;
use piola_base::{Error, Result};

/// What gives the numbers and paths of a scene their meaning.
///
/// The scene has one as a resource. Each body has a copy, which also knows the fields of that body
/// that formulas may read; with one body the two are the same.
#[derive(Component, Clone, Debug, Default)]
pub struct Context {
    pub(crate) scope: Scope,
    pub(crate) dim: usize,
    pub(crate) is_static: bool,
    fields: Vec<(&'static str, Expr)>,
    /// The symbols of those fields that have a value, and the values.
    bindings: [Vec<Expr>; 2],
    /// The name of a component that the scene does not have, and of the one that has made it.
    made: Option<[&'static str; 2]>,
}

impl Resource for Context {}

impl Context {
    /// The parameters and units.
    pub fn scope(&self) -> &Scope {
        &self.scope
    }

    /// The body's dimension, from `SetupSet::Resolve` on.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// Whether the run seeks an equilibrium.
    pub fn is_static(&self) -> bool {
        self.is_static
    }

    /// Lets the constants of materials depend on a field of this name. Call it before
    /// `SetupSet::Resolve`, and [`Context::bind`] once the field exists.
    pub fn offer(&mut self, name: &'static str) -> Result {
        if self.fields.iter().any(|field| field.0 == name) {
            return Err(Error::input(
                format!("two plugins offer a field `{name}` to formulas"),
                "rename one of them",
            ));
        }
        if self.scope.parameters.contains_key(name) {
            let error =
                Error::input(format!("`{name}` is a field in this scene"), "rename the parameter");
            return Err(error.of_part("parameters").near(name));
        }
        static SYMBOLS: LazyLock<Placeholders> = LazyLock::new(Placeholders::default);
        self.fields.push((name, SYMBOLS.clone().nth(self.fields.len()).unwrap_or_default()));
        Ok(())
    }

    /// Makes loads and properties follow a [variation](Scope::vary) of a parameter, which is a uniform of every body. Call it
    /// on every context, in `SetupSet::Offer`.
    pub fn vary(&mut self, name: &str) -> Result {
        self.scope.vary(name).map_err(|error| Error::from(error).near(name))
    }

    /// Gives an offered field its value, up to `SetupSet::Declare`. With every
    /// node field zero, that should be a typical value.
    pub fn bind(&mut self, name: &str, value: Expr) {
        for &(_, symbol) in self.fields.iter().filter(|field| field.0 == name) {
            self.bindings[0].push(symbol);
            self.bindings[1].push(value);
        }
    }

    /// An expression with the values of the offered fields in place.
    pub fn bound(&self, expr: Expr) -> Expr {
        expr.replace(&self.bindings[0], &self.bindings[1])
    }

    /// A reader for the component `T` of the named entity.
    pub fn reader<'a, T: Component>(&'a self, entity: &'a str) -> Reader<'a> {
        let maker = self.made.filter(|it| it[0] == name_of::<T>());
        Reader {
            context: self,
            entity: Some(entity),
            part: maker.map_or(name_of::<T>(), |it| it[1]),
        }
    }

    /// Blames the errors of this body's component `T` on the one that has inserted it.
    pub fn blame_instead<T: Component>(&mut self, maker: &'static str) {
        self.made = Some([name_of::<T>(), maker]);
    }

    /// A reader for a section of the scene, such as `run`.
    pub fn section(&self, name: &'static str) -> Reader<'_> {
        Reader { context: self, entity: None, part: name }
    }
}

/// Evaluates the numbers of one component. Each `field` argument names a number in errors.
#[derive(Clone, Copy, Debug)]
pub struct Reader<'a> {
    context: &'a Context,
    entity: Option<&'a str>,
    part: &'static str,
}

impl Reader<'_> {
    /// The body's dimension.
    pub fn dim(&self) -> usize {
        self.context.dim
    }

    /// The parameters and units.
    pub fn scope(&self) -> &Scope {
        &self.context.scope
    }

    /// Whether the run seeks an equilibrium.
    pub fn is_static(&self) -> bool {
        self.context.is_static
    }

    /// Blames an error on this component.
    pub fn blame(&self, error: impl Into<Error>) -> Error {
        let error = error.into().of_part(self.part);
        self.entity.into_iter().fold(error, Error::of_entity)
    }

    /// Bad input in this component, and its remedy.
    pub fn error(&self, message: impl Into<String>, help: impl Into<String>) -> Error {
        self.blame(Error::input(message, help))
    }

    /// The parameters and units, for reading what does not follow a [variation](Context::vary).
    pub fn constants(&self) -> Scope {
        self.scope().reading(Reading::Constant(self.entity.map(String::from), self.part))
    }

    /// A finite constant.
    pub fn constant(&self, number: &Number, dimension: Dimension) -> Result<f64> {
        self.constants().constant(number, dimension).map_err(|error| self.blame(error))
    }

    /// A constant above zero.
    pub fn positive(&self, field: &str, number: &Number, dimension: Dimension) -> Result<f64> {
        match self.constant(number, dimension)? {
            value if value > 0.0 => Ok(value),
            value => Err(self.error(format!("{field} is {value}"), "make it positive").near(field)),
        }
    }

    /// A pure number in a range.
    pub fn within(&self, field: &str, number: &Number, range: RangeInclusive<f64>) -> Result<f64> {
        let value = self.constant(number, Dimension::NONE)?;
        let help = || format!("keep it from {:?} to {:?}", range.start(), range.end());
        match range.contains(&value) {
            true => Ok(value),
            false => Err(self.error(format!("{field} is {value}"), help()).near(field)),
        }
    }

    /// A whole number in a range.
    pub fn count(&self, field: &str, number: &Number, range: RangeInclusive<u64>) -> Result<u64> {
        match self.within(field, number, *range.start() as f64..=*range.end() as f64)? {
            value if value.fract() == 0.0 => Ok(value as u64),
            value => {
                Err(self.error(format!("{field} is {value}"), "give a whole number").near(field))
            }
        }
    }

    /// An expression in `variables`. A static run has no time.
    pub fn expression(
        &self,
        number: &Number,
        dimension: Dimension,
        variables: Variables,
    ) -> Result<Expr> {
        self.expression_in(number, dimension, variables, &[])
    }

    /// A constant of a material, which may vary with the position and with any field that a plugin
    /// offers to formulas.
    pub fn property(&self, number: &Number, dimension: Dimension) -> Result<Expr> {
        self.expression_in(number, dimension, Variables::Position, &self.context.fields)
    }

    /// [`Reader::property`] for one that must be above zero. Only a constant is checked.
    pub fn positive_property(
        &self,
        field: &str,
        number: &Number,
        dimension: Dimension,
    ) -> Result<Expr> {
        let value = self.property(number, dimension)?;
        match value.nominal().as_constant() {
            Some(constant) => self.positive(field, &constant.into(), dimension).map(|_| value),
            None => Ok(value),
        }
    }

    /// The names that [`Reader::property`] knows beside the parameters.
    pub fn offered(&self) -> &[(&'static str, Expr)] {
        &self.context.fields
    }

    /// [`Reader::expression`] with some more names, which stand for pure numbers.
    pub fn expression_in(
        &self,
        number: &Number,
        dimension: Dimension,
        variables: Variables,
        names: &[(&str, Expr)],
    ) -> Result<Expr> {
        let is_load = matches!(variables, Variables::Time | Variables::PositionAndTime);
        let expr = self
            .scope()
            .reading(if is_load { Reading::Load } else { Reading::Property })
            .formula(number, Some(dimension), variables, names)
            .map_err(|error| self.blame(error))?;
        let reads = piola_expr::symbols(&[expr]);
        if self.context.is_static && reads.contains(&piola_expr::Symbol::TIME) {
            let help = "give the full load and let it follow a Ramp, or use Dynamic(until: …)";
            return Err(self.error("a static run has no time `t`", help).near(&number.to_string()));
        }
        let flat = |symbol| {
            (self.dim() == 2 && symbol == piola_expr::Symbol::POSITION[2]).then(Expr::zero)
        };
        Ok(piola_expr::substitute(&[expr], flat)[0])
    }

    /// A vector with one expression for each of the body's dimensions.
    pub fn vector(
        &self,
        numbers: &[Number],
        dimension: Dimension,
        variables: Variables,
    ) -> Result<Vector> {
        self.check_length(numbers)?;
        let entries = numbers.iter().map(|number| self.expression(number, dimension, variables));
        Ok(Vector::from_slice(&entries.collect::<Result<Vec<_>>>()?))
    }

    fn check_length(&self, numbers: &[Number]) -> Result {
        if numbers.len() != self.dim() {
            let message = format!(
                "this vector has {} components, but the body is {}D",
                numbers.len(),
                self.dim()
            );
            return Err(self.error(message, format!("give {}", self.dim())));
        }
        Ok(())
    }

    /// A constant point.
    pub fn point(&self, numbers: &[Number]) -> Result<DVec3> {
        self.check_length(numbers)?;
        let mut point = DVec3::ZERO;
        for (axis, number) in numbers.iter().enumerate() {
            point[axis] = self.constant(number, Dimension::LENGTH)?;
        }
        Ok(point)
    }

    /// A constant direction, made a unit vector. In the plane it may leave out its third component.
    pub fn direction(&self, field: &str, numbers: &[Number]) -> Result<DVec3> {
        if !(self.dim()..=3).contains(&numbers.len()) {
            return Err(self
                .error(format!("{field} has {} components", numbers.len()), "give 3")
                .near(field));
        }
        let mut direction = DVec3::ZERO;
        for (axis, number) in numbers.iter().enumerate() {
            direction[axis] = self.constant(number, Dimension::NONE)?;
        }
        direction.try_normalize().ok_or_else(|| {
            self.error(format!("the {field} is zero"), "give its direction").near(field)
        })
    }

    /// A shape with the body's dimension.
    pub fn solid(&self, shape: &Shape) -> Result<Solid> {
        let solid = Solid::new(shape, self.scope()).map_err(|error| self.blame(error))?;
        if solid.dim() != self.dim() {
            let message =
                format!("this shape is {}D, but the body is {}D", solid.dim(), self.dim());
            return Err(self.error(message, "give its points as many coordinates as the body's"));
        }
        Ok(solid)
    }

    /// Some columns of a CSV file, as [`Table::read`] finds them.
    pub fn table(&self, path: &str, columns: &[(&[&str], Dimension)]) -> Result<Table> {
        Table::read(&self.path(path)?, columns, self.scope()).map_err(|error| self.blame(error))
    }

    /// A path, relative to the scene file, with each `{name}` replaced by that parameter.
    pub fn path(&self, text: &str) -> Result<PathBuf> {
        self.constants().path(text).map_err(|error| self.blame(error))
    }
}
