//! The primitive operations, and their meaning on plain numbers.

/// A primitive operation. Comparisons give 1 or 0.
///
/// The list is closed on purpose: a back end must implement all of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum Op {
    /// `-a`
    Neg,
    /// `|a|`
    Abs,
    /// The largest integer that is not above `a`.
    Floor,
    /// The square root.
    Sqrt,
    /// `e^a`
    Exp,
    /// `e^a - 1`, accurate near zero.
    ExpM1,
    /// The natural logarithm.
    Ln,
    /// `ln(1 + a)`, accurate near zero.
    Ln1p,
    /// The sine.
    Sin,
    /// The cosine.
    Cos,
    /// `a + b`
    Add,
    /// `a - b`
    Sub,
    /// `a * b`
    Mul,
    /// `a / b`
    Div,
    /// `a` if `a < b`, else `b`.
    Min,
    /// `a` if `a > b`, else `b`.
    Max,
    /// `a^b`
    Pow,
    /// The angle of the point `(b, a)`.
    Atan2,
    /// `a < b`
    Less,
    /// `a <= b`
    LessEq,
    /// `b` if `a` is not zero, else `c`.
    Select,
    /// `a * b + c`. Only tapes hold it.
    MulAdd,
    /// `a * b - c`. Only tapes hold it.
    MulSub,
    /// `c - a * b`. Only tapes hold it.
    NegMulAdd,
}

impl Op {
    /// How many arguments the operation reads.
    pub fn arity(self) -> usize {
        use Op::*;
        match self {
            Neg | Abs | Floor | Sqrt | Exp | ExpM1 | Ln | Ln1p | Sin | Cos => 1,
            Add | Sub | Mul | Div | Min | Max | Pow | Atan2 | Less | LessEq => 2,
            Select | MulAdd | MulSub | NegMulAdd => 3,
        }
    }

    /// The value for these arguments. Those beyond the arity are ignored.
    #[inline]
    pub fn apply(self, [a, b, c]: [f64; 3]) -> f64 {
        let choose = |first: bool, a: f64, b: f64| if first { a } else { b };
        match self {
            Op::Neg => -a,
            Op::Abs => a.abs(),
            Op::Floor => a.floor(),
            Op::Sqrt => a.sqrt(),
            Op::Exp => a.exp(),
            Op::ExpM1 => a.exp_m1(),
            Op::Ln => a.ln(),
            Op::Ln1p => a.ln_1p(),
            Op::Sin => a.sin(),
            Op::Cos => a.cos(),
            Op::Add => a + b,
            Op::Sub => a - b,
            Op::Mul => a * b,
            Op::Div => a / b,
            Op::Min => choose(a < b, a, b),
            Op::Max => choose(a > b, a, b),
            Op::Pow => a.powf(b),
            Op::Atan2 => a.atan2(b),
            Op::Less => f64::from(a < b),
            Op::LessEq => f64::from(a <= b),
            Op::Select => choose(a != 0.0, b, c),
            Op::MulAdd => a * b + c,
            Op::MulSub => a * b - c,
            Op::NegMulAdd => c - a * b,
        }
    }
}
