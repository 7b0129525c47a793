//! Splitting a formula into numbers, names and operators.

use std::ops::Range;

use crate::FormulaError;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Token<'a> {
    Number(f64),
    Name(&'a str),
    Operator(&'static str),
    End,
}

/// Longer operators come first.
const OPERATORS: [&str; 18] = [
    "<=", ">=", "==", "!=", "&&", "||", "**", "<", ">", "+", "-", "*", "/", "^", "(", ")", ",", "!",
];

/// The tokens of `text` and their places. The last one is [`Token::End`].
pub(crate) fn tokens(text: &str) -> Result<Vec<(Token<'_>, Range<usize>)>, FormulaError> {
    let mut found = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let start = text.len() - rest.len();
        let (token, length) = if first.is_ascii_digit() || first == '.' {
            let length = number_length(rest);
            let value = rest[..length].parse().map_err(|_| {
                let message = format!("`{}` is not a number", &rest[..length]);
                FormulaError::new(message, "write it like 1.5 or 2e-3")
                    .within(text, start..start + length)
            })?;
            (Token::Number(value), length)
        } else if first.is_alphabetic() || first == '_' {
            let length = rest.find(|c: char| !c.is_alphanumeric() && c != '_');
            let length = length.unwrap_or(rest.len());
            (Token::Name(&rest[..length]), length)
        } else if first == '%' {
            (Token::Name("%"), 1)
        } else if let Some(operator) = OPERATORS.into_iter().find(|&o| rest.starts_with(o)) {
            (Token::Operator(operator), operator.len())
        } else {
            let help = "the operators are + - * / ^ < <= > >= == != && || !";
            return Err(FormulaError::new(format!("{first:?} has no meaning in a formula"), help)
                .within(text, start..start + first.len_utf8()));
        };
        found.push((token, start..start + length));
        rest = rest[length..].trim_start();
    }
    found.push((Token::End, text.len()..text.len()));
    Ok(found)
}

fn number_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let mantissa = bytes.iter().take_while(|c| c.is_ascii_digit() || **c == b'.').count();
    if !matches!(bytes.get(mantissa), Some(b'e' | b'E')) {
        return mantissa;
    }
    let digits_from =
        mantissa + 1 + usize::from(matches!(bytes.get(mantissa + 1), Some(b'+' | b'-')));
    match bytes[digits_from..].iter().take_while(|c| c.is_ascii_digit()).count() {
        0 => mantissa,
        digits => digits_from + digits,
    }
}
