//! The parser of scene formulas, which checks dimensions as it goes.

use std::ops::Range;

use crate::lexer::{Token, tokens};
use crate::units::unit_names;
use crate::{Dimension, Expr, FormulaError, UnitSystem, suggest};

/// The deepest nesting of brackets, signs, powers and parameters in a formula.
const MAX_DEPTH: usize = 64;

/// The longest formula, in bytes.
const MAX_LENGTH: usize = 1 << 18;

/// An expression and its dimension. A bare number has none, and fits anywhere.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Quantity {
    pub expr: Expr,
    pub dimension: Option<Dimension>,
}

impl Quantity {
    pub fn bare(expr: impl Into<Expr>) -> Quantity {
        Quantity { expr: expr.into(), dimension: None }
    }
}

type Parsed = Result<Quantity, FormulaError>;

/// What the names in a formula mean.
pub(crate) trait Names {
    fn units(&self) -> &UnitSystem;
    fn defines(&self, name: &str) -> bool;
    fn value(&mut self, name: &str, depth: usize) -> Parsed;
}

/// Parses `text`, which lies `depth` levels deep in other formulas.
pub(crate) fn parse(text: &str, names: &mut dyn Names, depth: usize) -> Parsed {
    if text.len() > MAX_LENGTH {
        let message = format!("a formula is longer than the limit of {MAX_LENGTH} characters");
        return Err(FormulaError::new(message, "split it into parameters"));
    }
    let mut parser = Parser { text, tokens: tokens(text)?, next: 0, names, depth };
    let value = parser.binary(0)?;
    match parser.peek() {
        Token::End => Ok(value),
        Token::Operator(",") => Err(parser.unexpected("write decimals with a point, like 1.5")),
        _ => Err(parser.unexpected("an operator such as * or + is missing before it")),
    }
}

struct Parser<'a> {
    text: &'a str,
    tokens: Vec<(Token<'a>, Range<usize>)>,
    next: usize,
    names: &'a mut dyn Names,
    depth: usize,
}

const COMPARISON: u8 = 3;
const POWER: u8 = 6;

fn precedence(operator: &str) -> Option<u8> {
    Some(match operator {
        "||" | "or" => 1,
        "&&" | "and" => 2,
        "<" | "<=" | ">" | ">=" | "==" | "!=" => COMPARISON,
        "+" | "-" => 4,
        "*" | "/" => 5,
        "^" | "**" => POWER,
        _ => return None,
    })
}

impl<'a> Parser<'a> {
    fn peek(&self) -> Token<'a> {
        self.ahead(0)
    }

    fn ahead(&self, by: usize) -> Token<'a> {
        self.tokens.get(self.next + by).map_or(Token::End, |token| token.0)
    }

    fn accept(&mut self, operator: &'static str) -> bool {
        let found = self.peek() == Token::Operator(operator);
        self.next += usize::from(found);
        found
    }

    fn blame(&self, token: usize, error: FormulaError) -> FormulaError {
        error.within(self.text, self.tokens[token].1.clone())
    }

    fn unexpected(&self, help: &str) -> FormulaError {
        let message = match self.peek() {
            Token::End => "the formula ends too early".to_string(),
            _ => format!("unexpected `{}`", &self.text[self.tokens[self.next].1.clone()]),
        };
        self.blame(self.next, FormulaError::new(message, help))
    }

    /// An operand followed by all operators that bind at least as tightly as `weakest`.
    fn binary(&mut self, weakest: u8) -> Parsed {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            let message = format!("the formula is nested more than {MAX_DEPTH} levels deep");
            return Err(self.blame(self.next, FormulaError::new(message, "remove some brackets")));
        }
        let mut left = self.operand()?;
        // The right side of the last comparison, so that `0 < X < 1` means what it says.
        let mut compared = None;
        while let Token::Operator(operator) | Token::Name(operator) = self.peek()
            && let Some(level) = precedence(operator).filter(|&level| level >= weakest)
        {
            let at = self.next;
            self.next += 1;
            let right = self.binary(level + u8::from(level != POWER))?;
            let result = match compared.take().filter(|_| level == COMPARISON) {
                Some(middle) => {
                    combine(operator, middle, right).and_then(|q| combine("&&", left, q))
                }
                None => combine(operator, left, right),
            };
            left = result.map_err(|error| self.blame(at, error))?;
            compared = (level == COMPARISON).then_some(right);
        }
        self.depth -= 1;
        Ok(left)
    }

    fn operand(&mut self) -> Parsed {
        let (token, at) = (self.peek(), self.next);
        self.next += 1;
        match token {
            Token::Number(value) => self.with_unit(Quantity::bare(value)),
            Token::Operator("+") => self.binary(POWER),
            Token::Operator("-") => self.binary(POWER).map(|q| Quantity { expr: -q.expr, ..q }),
            Token::Operator("!") | Token::Name("not") => {
                Ok(Quantity::bare(self.binary(COMPARISON)?.expr.select(0.0, 1.0)))
            }
            Token::Operator("(") => {
                let inner = self.binary(0)?;
                self.close()?;
                self.with_unit(inner)
            }
            Token::Name(name) if self.accept("(") => {
                let mut arguments = vec![self.binary(0)?];
                while self.accept(",") {
                    arguments.push(self.binary(0)?);
                }
                self.close()?;
                call(name, &arguments).map_err(|error| self.blame(at, error))
            }
            Token::Name(name) => {
                let value = self.names.value(name, self.depth);
                let value = value.map_err(|error| self.blame(at, error))?;
                self.with_unit(value)
            }
            _ => {
                self.next = at;
                Err(self.unexpected("a number, a name or a bracket belongs here"))
            }
        }
    }

    fn close(&mut self) -> Result<(), FormulaError> {
        if self.accept(")") { Ok(()) } else { Err(self.unexpected("a `)` is missing")) }
    }

    /// Applies the unit, such as `kg/m^3`, that follows a value.
    fn with_unit(&mut self, mut value: Quantity) -> Parsed {
        let mut sign = 1.0;
        while let Token::Name(name) = self.peek()
            && precedence(name).is_none()
        {
            let Some((size, dimension)) = self.names.units().unit(name) else {
                let help = match self.names.defines(name) {
                    true => "write * for a product".to_string(),
                    false => suggest(name, unit_names()),
                };
                let error = FormulaError::new(format!("`{name}` is not a unit"), help);
                return Err(self.blame(self.next, error));
            };
            self.next += 1;
            let power = sign * self.unit_power();
            let before = value.dimension.unwrap_or(Dimension::NONE);
            value = Quantity {
                expr: value.expr * size.powf(power),
                dimension: Some(before * dimension.powf(power)),
            };
            sign = self.unit_joint()?;
        }
        Ok(value)
    }

    fn unit_power(&mut self) -> f64 {
        let (power, length) = match [0, 1, 2].map(|by| self.ahead(by)) {
            [Token::Operator("^"), Token::Number(power), _] => (power, 2),
            [Token::Operator("^"), Token::Operator("-"), Token::Number(power)] => (-power, 3),
            _ => (1.0, 0),
        };
        self.next += length;
        power
    }

    /// Takes a `*` or `/` that leads to another unit, and gives that unit's sign.
    fn unit_joint(&mut self) -> Result<f64, FormulaError> {
        let (Token::Operator(joint @ ("*" | "/")), Token::Name(name)) =
            (self.peek(), self.ahead(1))
        else {
            return Ok(1.0);
        };
        if self.names.units().unit(name).is_none() || self.ahead(2) == Token::Operator("(") {
            return Ok(1.0);
        }
        if self.names.defines(name) {
            let touching = self.tokens[self.next].1.end == self.tokens[self.next + 1].1.start;
            if touching {
                let help = format!("write `{joint} {name}` for the parameter, or rename it");
                let message = format!("`{name}` is both a unit and a parameter");
                return Err(self.blame(self.next + 1, FormulaError::new(message, help)));
            }
            return Ok(1.0);
        }
        self.next += 1;
        Ok(if joint == "/" { -1.0 } else { 1.0 })
    }
}

/// The dimension that two quantities must share.
fn common(a: Quantity, b: Quantity) -> Result<Option<Dimension>, FormulaError> {
    match (a.dimension, b.dimension) {
        (Some(a), Some(b)) if a != b => Err(FormulaError::new(
            format!("this mixes {a} with {b}"),
            "give both sides units of one kind",
        )),
        (a, b) => Ok(a.or(b)),
    }
}

/// The expression of a quantity that may not have a dimension.
fn pure(quantity: Quantity) -> Result<Expr, FormulaError> {
    match quantity.dimension {
        Some(dimension) if dimension != Dimension::NONE => Err(FormulaError::new(
            format!("this needs a pure number, but has {dimension}"),
            "divide by a quantity of the same kind",
        )),
        _ => Ok(quantity.expr),
    }
}

fn combine(operator: &str, a: Quantity, b: Quantity) -> Parsed {
    let (x, y) = (a.expr, b.expr);
    let product = |power: f64| {
        let [first, second] = [a, b].map(|q| q.dimension.unwrap_or(Dimension::NONE));
        // A ratio such as `1 m / 1 mm` still counts as checked.
        a.dimension.or(b.dimension).map(|_| first * second.powf(power))
    };
    let test = |expr: Expr| common(a, b).map(|_| Quantity::bare(expr));
    match operator {
        "+" => Ok(Quantity { expr: x + y, dimension: common(a, b)? }),
        "-" => Ok(Quantity { expr: x - y, dimension: common(a, b)? }),
        "*" => Ok(Quantity { expr: x * y, dimension: product(1.0) }),
        "/" => Ok(Quantity { expr: x / y, dimension: product(-1.0) }),
        "<" => test(x.less(y)),
        "<=" => test(x.less_eq(y)),
        ">" => test(y.less(x)),
        ">=" => test(y.less_eq(x)),
        "==" => test((x - y).select(0.0, 1.0)),
        "!=" => test((x - y).select(1.0, 0.0)),
        "&&" | "and" => Ok(Quantity::bare(x.select(y.select(1.0, 0.0), 0.0))),
        "||" | "or" => Ok(Quantity::bare(x.select(1.0, y.select(1.0, 0.0)))),
        _ => match pure(b)?.as_constant() {
            Some(power) => {
                Ok(Quantity { expr: x.pow(y), dimension: a.dimension.map(|d| d.powf(power)) })
            }
            None => Ok(Quantity::bare(pure(a)?.pow(y))),
        },
    }
}

/// The functions of one pure number.
const ELEMENTARY: [(&str, fn(Expr) -> Expr); 13] = [
    ("sin", Expr::sin),
    ("cos", Expr::cos),
    ("tan", |x| x.sin() / x.cos()),
    ("asin", |x| x.atan2((1.0 - x * x).sqrt())),
    ("acos", |x| (1.0 - x * x).sqrt().atan2(x)),
    ("atan", |x| x.atan2(1.0)),
    ("sinh", |x| 0.5 * (x.exp_m1() - (-x).exp_m1())),
    ("cosh", |x| 0.5 * (x.exp() + (-x).exp())),
    ("tanh", Expr::tanh),
    ("exp", Expr::exp),
    ("ln", Expr::ln),
    ("log", Expr::ln),
    ("floor", Expr::floor),
];

/// The other functions, with how they are called.
const SIGNATURES: [(&str, &str); 8] = [
    ("abs", "x"),
    ("sqrt", "x"),
    ("min", "a, b, …"),
    ("max", "a, b, …"),
    ("pow", "base, exponent"),
    ("atan2", "y, x"),
    ("hypot", "x, y, …"),
    ("if", "condition, then, otherwise"),
];

fn call(name: &str, arguments: &[Quantity]) -> Parsed {
    let elementary = ELEMENTARY.iter().find(|function| function.0 == name);
    let merge = |first: Quantity, rest: &[Quantity], join: fn(Expr, Expr) -> Expr| {
        rest.iter().try_fold(first, |a, &b| {
            Ok(Quantity { expr: join(a.expr, b.expr), dimension: common(a, b)? })
        })
    };
    match (name, arguments) {
        (_, &[x]) if let Some((_, function)) = elementary => Ok(Quantity::bare(function(pure(x)?))),
        ("abs", &[x]) => Ok(Quantity { expr: x.expr.abs(), ..x }),
        ("sqrt", &[x]) => combine("^", x, Quantity::bare(0.5)),
        ("pow", &[base, exponent]) => combine("^", base, exponent),
        ("min", &[first, _, ..]) => merge(first, &arguments[1..], Expr::min),
        ("max", &[first, _, ..]) => merge(first, &arguments[1..], Expr::max),
        ("hypot", &[_, _, ..]) => merge(Quantity::bare(0.0), arguments, |sum, x| sum + x * x)
            .map(|sum| Quantity { expr: sum.expr.sqrt(), ..sum }),
        ("atan2", &[y, x]) => common(y, x).map(|_| Quantity::bare(y.expr.atan2(x.expr))),
        ("if", &[condition, a, b]) => {
            Ok(Quantity { expr: condition.expr.select(a.expr, b.expr), dimension: common(a, b)? })
        }
        _ => {
            let all = || ELEMENTARY.iter().map(|function| (function.0, "x")).chain(SIGNATURES);
            Err(match all().find(|function| function.0 == name) {
                Some((_, signature)) => FormulaError::new(
                    format!("`{name}` cannot take {} arguments", arguments.len()),
                    format!("write {name}({signature})"),
                ),
                None => FormulaError::new(
                    format!("unknown function `{name}`"),
                    suggest(name, all().map(|function| function.0)),
                ),
            })
        }
    }
}
