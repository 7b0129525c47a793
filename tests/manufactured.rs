//! Solutions chosen first, with the loads that they need, to show the order of accuracy.

use piola::expr::{Symbol, gradient};
use piola::prelude::*;

use crate::support::{displacement_error, empty};

const LAMBDA: f64 = 1.5;

/// Strains of about 25 %, with no symmetry.
fn displacement(dim: usize, moving: bool) -> Vector {
    let (x, t) = (inputs::position(), if moving { inputs::time() } else { Expr::zero() });
    let wave = |i: usize| (1.3 * x[(i + 1) % dim] + 0.8 * x[i] + 0.4 * i as f64 + 2.0 * t).sin();
    Vector::from_fn(dim, |i| 0.15 * wave(i) + 0.1 * x[i])
}

fn slope(value: Expr) -> Vector {
    Vector::from_slice(&gradient(value, &inputs::position().0))
}

fn rate(vector: Vector) -> Vector {
    Vector(vector.0.map(|entry| gradient(entry, &[inputs::time()])[0]))
}

/// The error on a ring or a hollow ball: moving and held all round, or at rest and loaded outside.
fn error(dim: usize, moving: bool, cells: i32) -> f64 {
    let u = displacement(dim, moving);
    let f = Matrix::identity() + Matrix(u.0.map(slope));
    let inverse = f.inverse().transpose();
    let stress = f - inverse + inverse * (LAMBDA / 2.0 * (f.determinant().pow(2.0) - 1.0));
    let divergence = Vector::from_fn(dim, |i| (0..dim).map(|j| slope(stress[i][j])[j]).sum());
    let numbers = |vector: Vector| Number::list(vector.entries(dim));
    let at_start = |vector: Vector| {
        numbers(Vector(vector.0.map(|entry| entry.replace(&[inputs::time()], &[Expr::zero()]))))
    };

    let center = [0.013, -0.021, 0.008];
    let ball = |radius: f64| Shape::Ball {
        center: Number::list(center.into_iter().take(dim)),
        radius: radius.into(),
    };
    let shape = Shape::Difference(vec![ball(0.5).named("outer"), ball(0.2).named("inner")]);
    let mut simulation = empty(Precision::F64);
    simulation.set_resolution(Resolution::Cells(cells.into()));
    let matter = (
        NeoHookean::lame(1, LAMBDA),
        Density(1.into()),
        Acceleration(numbers(rate(rate(u)) - divergence)),
    );
    let body = simulation.spawn("body", (Body::new(shape), matter));
    let boundary = |name: &str| Boundary::new(Selector::Surface(name.into()));
    simulation.spawn("inner", (boundary("inner"), Displacement(numbers(u))));
    let end = 0.5;
    if moving {
        simulation.set_run(Run::until(end));
        simulation
            .app()
            .world_mut()
            .entity_mut(body)
            .insert((InitialDisplacement(at_start(u)), InitialVelocity(at_start(rate(u)))));
        simulation.spawn("outer", (boundary("outer"), Displacement(numbers(u))));
    } else {
        // Far below the error of the lattice, whose order is wanted.
        simulation.set_run_text("Static(tolerance: 1e-6)").unwrap();
        let arm = Vector::from_fn(dim, |i| inputs::position()[i] - center[i]);
        simulation.spawn(
            "outer",
            (boundary("outer"), Traction(numbers(stress * arm * (1.0 / arm.length())))),
        );
    }
    simulation.run().unwrap();
    let exact = |x: [f64; 3]| {
        u.0.map(|entry| entry.evaluate(|s| if s == Symbol::TIME { end } else { x[s.0 as usize] }))
    };
    displacement_error(&mut simulation, exact)
}

fn assert_second_order(dim: usize, moving: bool, cells: i32) {
    let [coarse, fine] = [cells, 2 * cells].map(|cells| error(dim, moving, cells));
    let order = (coarse / fine).log2();
    assert!(order >= 1.8 && fine < 2e-3, "the errors {coarse:e} and {fine:e} have order {order}");
}

#[test]
fn motion_is_second_order_in_the_plane() {
    assert_second_order(2, true, 48);
}

#[test]
fn motion_is_second_order_in_space() {
    assert_second_order(3, true, 24);
}

#[test]
fn a_loaded_equilibrium_is_second_order_in_the_plane() {
    assert_second_order(2, false, 40);
}

#[test]
fn a_loaded_equilibrium_is_second_order_in_space() {
    assert_second_order(3, false, 18);
}
