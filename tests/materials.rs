//! Each material against the textbook's curves.

use piola::expr::{gradient, without_cancellation};
use piola::prelude::*;

use crate::support::{assert_close, assert_column, empty, on_gpu, scene, settle};

/// From `Ī1` and the squared stretch of the fibres, the energy's slopes by `Ī1`, `Ī2` and that.
type Slopes = fn(f64, f64) -> [f64; 3];

#[derive(Clone, Copy)]
enum Law {
    Invariants(Slopes),
    Ogden(&'static [(f64, f64)]),
}

fn fibres(i1: f64, i4: f64) -> [f64; 3] {
    let strain = (0.1 * (i1 - 3.0) + 0.7 * (i4 - 1.0)).max(0.0);
    let pull = 2.0 * strain * (0.5 * strain * strain).exp();
    [0.5 + 0.1 * pull, 0.0, 0.7 * pull]
}

fn chains(i1: f64, _: f64) -> [f64; 3] {
    let series = [0.5, 2.0 / 20.0, 33.0 / 1050.0, 76.0 / 7000.0, 2595.0 / 673_750.0];
    [series.iter().rev().fold(0.0, |sum, term| term + sum * i1 / 4.0), 0.0, 0.0]
}

const LAWS: [(&str, Law); 8] = [
    ("IsochoricNeoHookean(mu: 1, bulk: 20)", Law::Invariants(|_, _| [0.5, 0.0, 0.0])),
    ("MooneyRivlin(c10: 0.4, c01: 0.1, bulk: 20)", Law::Invariants(|_, _| [0.4, 0.1, 0.0])),
    (
        "Yeoh(c10: 0.5, c20: -0.02, c30: 0.004, bulk: 20, volumetric: Quadratic)",
        Law::Invariants(|i1, _| [0.5 - 0.04 * (i1 - 3.0) + 0.012 * (i1 - 3.0).powi(2), 0.0, 0.0]),
    ),
    ("Gent(mu: 1, jm: 12, bulk: 20)", Law::Invariants(|i1, _| [6.0 / (15.0 - i1), 0.0, 0.0])),
    ("ArrudaBoyce(mu: 1, lambda_m: 2, bulk: 20, volumetric: Logarithmic)", Law::Invariants(chains)),
    (
        "HolzapfelGasserOgden(c10: 0.5, k1: 2, k2: 0.5, kappa: 0.1, fibres: [[3, 0, 0]], bulk: 20)",
        Law::Invariants(fibres),
    ),
    (
        r#"Energy("0.3 * (I1bar - 3)^2 + 0.5 * (I2bar - 3) + 10 * (J - 1)^2")"#,
        Law::Invariants(|i1, _| [0.6 * (i1 - 3.0), 0.5, 0.0]),
    ),
    (
        "Ogden(mu: [0.9, 0.03, 0.07], alpha: [1.3, 5, -2], bulk: 20)",
        Law::Ogden(&[(0.9, 1.3), (0.03, 5.0), (0.07, -2.0)]),
    ),
];

/// Deformations that keep the volume.
fn deformations() -> Vec<(Test, f64, [f64; 9])> {
    let diagonal = |a: f64, b: f64| [a, 0.0, 0.0, 0.0, b, 0.0, 0.0, 0.0, 1.0 / (a * b)];
    let three = |s: f64| {
        [
            (Test::Uniaxial, s, diagonal(s, s.powf(-0.5))),
            (Test::Biaxial, s, diagonal(s, s)),
            // Along Y, so that it stretches fibres that lie along X.
            (Test::Shear, s - 1.0, [1.0, 0.0, 0.0, s - 1.0, 1.0, 0.0, 0.0, 0.0, 1.0]),
        ]
    };
    [0.7, 0.95, 0.999, 1.002, 1.03, 1.06, 1.1, 1.3, 1.7].into_iter().flat_map(three).collect()
}

/// The Cauchy stress along X less that along Z, or the shear stress.
fn closed_form(law: Law, test: Test, s: f64) -> f64 {
    let principal = 0.5 * s + (1.0 + 0.25 * s * s).sqrt();
    let [a, b, c] = match test {
        Test::Uniaxial => [s, s.powf(-0.5), s.powf(-0.5)],
        Test::Biaxial => [s, s, s.powi(-2)],
        _ => [principal, 1.0, 1.0 / principal],
    };
    match (law, test) {
        (Law::Ogden(terms), _) => {
            let gap: f64 =
                terms.iter().map(|(mu, n)| 2.0 * mu / n * (a.powf(*n) - c.powf(*n))).sum();
            if test == Test::Shear { gap / (a + c) } else { gap }
        }
        (Law::Invariants(slopes), Test::Shear) => {
            2.0 * s * slopes(3.0 + s * s, 1.0 + s * s).iter().sum::<f64>()
        }
        (Law::Invariants(slopes), _) => {
            let [w1, w2, w4] = slopes(a * a + b * b + c * c, a * a);
            2.0 * (a * a - c * c) * (w1 + b * b * w2) + 2.0 * a * a * w4
        }
    }
}

fn energy_of<M: Material>(world: &mut World, f: Matrix) -> Option<Expr> {
    let material = world.query::<&M>().single(world).ok()?;
    Some(material.energy(f, world.resource::<Context>().reader::<M>("block")).unwrap())
}

/// The same stresses from a pass of the simulation's back end.
fn computed(material: &str, mut simulation: Simulation) -> Vec<f64> {
    let block = format!(r#""block": [Body(shape: Box(min: [0, 0], max: [1, 1])), {material}]"#);
    simulation
        .load_text(&scene(0.25, "Static()", &block))
        .and_then(|()| simulation.check())
        .unwrap();
    let (world, states) = (simulation.app().world_mut(), deformations());
    let mut engine = world.resource_mut::<Engine>();
    let list = engine.list(states.len());
    let h =
        engine.field_from("gradient", list, 9, |k, row| states[k].2[row] - f64::from(row % 4 == 0));
    let (f, stress) = (Matrix::identity() + h.matrix(), engine.field("stress", list, 9));
    let kinds = [
        energy_of::<IsochoricNeoHookean>,
        energy_of::<MooneyRivlin>,
        energy_of::<Yeoh>,
        energy_of::<Gent>,
        energy_of::<ArrudaBoyce>,
        energy_of::<HolzapfelGasserOgden>,
        energy_of::<Energy>,
        energy_of::<Ogden>,
        energy_of::<LinearElastic>,
    ];
    let energy = kinds.iter().find_map(|kind| kind(world, f)).unwrap();
    let piola =
        Matrix::from_slice(3, &without_cancellation(&gradient(energy, &h.rows()), &h.rows()));
    let mut engine = world.resource_mut::<Engine>();
    let pass = engine
        .declare(Pass::new("stress", list).store(stress, &(piola * f.transpose()).entries(3)));
    engine.record(pass);
    let pick = |(s, state): (&[f64], &(Test, _, _))| {
        if state.0 == Test::Shear { s[1] } else { s[0] - s[8] }
    };
    engine.read(stress).unwrap().chunks(9).zip(&states).map(pick).collect()
}

fn check_curves(new: impl Fn() -> Option<Simulation>, tolerance: f64) {
    let check = |material: &str, exact: &dyn Fn(Test, f64, [f64; 9]) -> f64| {
        let Some(simulation) = new() else { return };
        for (found, (test, s, f)) in computed(material, simulation).into_iter().zip(deformations())
        {
            let exact = exact(test, s, f);
            assert!(
                (found / exact - 1.0).abs() < tolerance,
                "{material}, {test:?} at {s}: {found}, not {exact}"
            );
        }
    };
    LAWS.iter()
        .for_each(|&(material, law)| check(material, &|test, s, _| closed_form(law, test, s)));
    check("LinearElastic(mu: 1, lambda: 0)", &|test, s, f| match test {
        Test::Shear => s,
        _ => 2.0 * (f[0] * (f[0] - 1.0) - f[8] * (f[8] - 1.0)),
    });
}

#[test]
fn materials_follow_their_curves_on_the_processor() {
    check_curves(|| Some(empty(Precision::F64)), 1e-8);
    check_curves(|| Some(empty(Precision::F32)), 3e-4);
}

#[test]
fn materials_follow_their_curves_on_the_gpu() {
    check_curves(|| on_gpu(Precision::F32), 3e-4);
}

#[test]
fn a_sheared_cell_of_each_material_settles_on_its_curve() {
    for (material, law) in LAWS {
        let cell = "Body(shape: Box(min: [0, 0], max: [1, 1])), Periodic([X, Y]), MeanDeformation([[1, 0], [0.6, 1]])";
        let simulation = settle(0.125, &format!(r#""cell": [{cell}, {material}]"#));
        assert_column(&simulation, "cell.P21", closed_form(law, Test::Shear, 0.6), 2e-4);
    }
}

#[test]
fn each_volumetric_term_gives_its_pressure() {
    let j = 0.81_f64;
    for (form, slope) in
        [("SimoTaylor", 0.5 * (j - 1.0 / j)), ("Quadratic", j - 1.0), ("Logarithmic", j.ln() / j)]
    {
        let simulation = settle(
            0.125,
            &format!(
                r#""cell": [Body(shape: Box(min: [0, 0], max: [1, 1])), IsochoricNeoHookean(mu: 1, bulk: 5, volumetric: {form}),
                Periodic([X, Y]), MeanDeformation([[0.9, 0], [0, 0.9]])],
            "middle": [Probe(at: [0.5, 0.5])]"#
            ),
        );
        let stress = simulation.quantity("middle", "cauchy_stress").unwrap();
        assert_close(&[stress[..3].iter().sum::<f64>() / 3.0], &[5.0 * slope], 2e-4);
    }
}
