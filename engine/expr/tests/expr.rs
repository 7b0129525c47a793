//! Formulas, derivatives and tapes against values that come from elsewhere.

use num_dual::{Dual64, DualNum};
use piola_expr::{
    Dimension, Expr, Matrix, Number, Scope, Symbol, Tape, UnitSystem, Variables,
    directional_derivative, gradient, without_cancellation,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn seeded() -> ProptestConfig {
    ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() }
}

fn scope() -> Scope {
    let mut scope = Scope::default();
    for (name, text) in [("r", "2"), ("shear", "0.5 MPa"), ("h", "3"), ("a", "b"), ("b", "a")] {
        scope.parameters.insert(name.into(), text.into());
    }
    scope
}

#[test]
fn formulas_have_their_usual_values() {
    for (text, dimension, expected) in [
        ("2 / 3", Dimension::NONE, 2.0 / 3.0),
        ("-2^2 + 2^3^2", Dimension::NONE, 508.0),
        ("2^-1 * 4", Dimension::NONE, 2.0),
        ("1 - 2 - 3", Dimension::NONE, -4.0),
        ("r + 1.5 mm", Dimension::LENGTH, 2.0015),
        ("r mm", Dimension::LENGTH, 0.002),
        ("6 mm / h", Dimension::LENGTH, 0.002),
        ("4 * shear", Dimension::STRESS, 2e6),
        ("1 g/cm^3", Dimension::DENSITY, 1000.0),
        ("-2 m/s^2", Dimension::ACCELERATION, -2.0),
        ("3 N m", Dimension::ENERGY, 3.0),
        ("sin(30 deg)", Dimension::NONE, 0.5),
        ("hypot(3 mm, 4 mm)", Dimension::LENGTH, 0.005),
        ("(8 L)^(1/3)", Dimension::LENGTH, 0.2),
        ("if(1 < r < 3 and not r == 1, 7, 8)", Dimension::NONE, 7.0),
        ("3 < r < 4", Dimension::NONE, 0.0),
        ("acos(-1) + tanh(1000)", Dimension::NONE, std::f64::consts::PI + 1.0),
    ] {
        let value = scope().constant(&text.into(), dimension).unwrap();
        assert!((value - expected).abs() <= 1e-14 * expected.abs(), "{text} gave {value}");
    }
}

#[test]
fn units_convert_to_the_scene_system() {
    let mut scope = scope();
    scope.units = UnitSystem::new("mm", "tonne", "s").unwrap();
    let value = scope.constant(&"shear".into(), Dimension::STRESS).unwrap();
    assert!((value - 0.5).abs() < 1e-14);
    assert_eq!(scope.units.label(Dimension::STRESS), "MPa");
}

#[test]
fn time_fits_with_and_without_its_unit() {
    for text in ["2 mm * t", "2 mm/s * t"] {
        let expr = scope().expression(&text.into(), Dimension::LENGTH, Variables::Time).unwrap();
        assert_eq!(expr.evaluate(|_| 3.0), 0.006);
    }
}

#[test]
fn mistakes_are_named() {
    let deep = "(".repeat(100_000);
    for (text, words) in [
        ("1 kPa", "a stress"),
        ("1 mm + 1 s", "mixes"),
        ("1 / count", "count"),
        ("sheer", "`shear`"),
        ("1 mn", "not a unit"),
        ("1 mm/h", "both"),
        ("a", "itself"),
        ("1 / 0", "finite"),
        ("X", "`X`"),
        ("1,5", "point"),
        ("sin(1, 2)", "sin(x)"),
        ("", "ends"),
        (&deep, "nested"),
    ] {
        let error = scope().constant(&text.into(), Dimension::LENGTH).unwrap_err();
        assert!(format!("{} {}", error.message, error.help).contains(words), "{error:?}");
    }
}

#[test]
fn small_strain_keeps_its_digits() {
    let strain = Expr::symbol(Symbol(9));
    let f = Matrix::identity() + Matrix::from_fn(1, |_, _| strain);
    let energy = 0.5 * f.contract(f) - f.determinant().ln();
    let stress = without_cancellation(&gradient(energy, &[strain]), &[strain])[0];
    assert!((stress.evaluate(|_| 1e-20) / 2e-20 - 1.0).abs() < 1e-15);
}

/// Applies one operation to the graph and to a dual number, keeping both in its domain.
fn apply(code: u8, (a, x): (Expr, Dual64), (b, y): (Expr, Dual64)) -> (Expr, Dual64) {
    let (positive, dual_positive) = (b * b + 0.5, y * y + 0.5);
    match code {
        0 => (a + b, x + y),
        1 => (a - b, x - y),
        2 => (a * b, x * y),
        3 => (a / positive, x / dual_positive),
        4 => (-a, -x),
        5 => (positive.sqrt(), dual_positive.sqrt()),
        6 => (positive.ln(), dual_positive.ln()),
        7 => (positive.ln_1p(), dual_positive.ln_1p()),
        8 => (a.sin().exp(), x.sin().exp()),
        9 => (a.cos().exp_m1(), x.cos().exp_m1()),
        10 => (positive.pow(-0.7), dual_positive.powf(-0.7)),
        11 => (positive.pow(a.sin()), dual_positive.powd(x.sin())),
        12 => (a.atan2(positive), (x / dual_positive).atan()),
        13 => (a.max(0.1234), if x.re > 0.1234 { x } else { Dual64::from(0.1234) }),
        14 => ((a - 0.4321).abs(), if x.re < 0.4321 { -x + 0.4321 } else { x - 0.4321 }),
        15 => (a.less(0.2345).select(b, 2.0 * a), if x.re < 0.2345 { y } else { x * 2.0 }),
        _ => (a.tanh() * 3.0, x.tanh() * 3.0),
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn derivatives_and_tapes_match_dual_numbers(
        point in [-1.5..1.5, -1.5..1.5],
        program in prop::collection::vec((0..17u8, 0..99usize, 0..99usize), 1..14),
    ) {
        let inputs = [0, 1].map(|k| Expr::symbol(Symbol(k)));
        let duals = [Dual64::from(point[0]).derivative(), Dual64::from(point[1])];
        let mut values = vec![(inputs[0], duals[0]), (inputs[1], duals[1])];
        for (code, i, j) in program {
            values.push(apply(code, values[values.len() - 1 - i % 2], values[j % values.len()]));
        }
        let (expr, dual) = values[values.len() - 1];
        let outputs = [
            expr,
            without_cancellation(&[expr], &inputs)[0],
            gradient(expr, &inputs)[0],
            directional_derivative(&[expr], &inputs[..1], &[Expr::one()])[0],
        ];
        let tape = Tape::new(&outputs, |symbol| symbol.0 == 1);
        let mut registers = Vec::new();
        tape.evaluate(&mut registers, |symbol| point[symbol.0 as usize]);
        for (&output, expected) in tape.outputs.iter().zip([dual.re, dual.re, dual.eps, dual.eps]) {
            let value = registers[output as usize];
            prop_assert!((value - expected).abs() < 1e-9 * (1.0 + expected.abs()), "{value} {expected}");
        }
    }

    #[test]
    fn any_text_gives_a_finite_value_or_a_placed_error(text in "[-+*/^()<=&|!,. 0-9ermXtµ%]{0,24}") {
        match scope().constant(&Number::Formula(text), Dimension::LENGTH) {
            Ok(value) => prop_assert!(value.is_finite()),
            Err(error) => {
                let (formula, range) = error.excerpt.unwrap();
                prop_assert!(formula.get(range).is_some());
            }
        }
    }
}
