//! Freeing the graph. It is a program of its own, since it counts the nodes of the whole process.

use piola_expr::{Expr, Lease, Placeholders, Symbol, Tape};

/// A polynomial of two thousand nodes that shares none with that of another seed.
fn polynomial(seed: u32) -> Expr {
    let x = Expr::symbol(Symbol(0));
    (0..700).fold(x, |sum, k| sum * x + (f64::from(seed) + f64::from(k) / 1000.0))
}

#[test]
fn many_leases_do_not_grow_the_graph_and_spare_what_is_in_use() {
    let within = |build: &dyn Fn() -> Expr| {
        let _entered = Lease::default().enter();
        build()
    };
    let (outside, kept, cached, forgotten) = (
        polynomial(1),
        within(&|| polynomial(2).keep()),
        within(&|| polynomial(3)),
        within(&|| polynomial(4)),
    );
    let tape = {
        let _entered = Lease::default().enter();
        Tape::new(&[polynomial(5)], |_| false)
    };
    for seed in 10..400 {
        within(&|| polynomial(seed) + cached);
    }
    assert!(Lease::node_count() < 50_000, "{} of 800 000 nodes", Lease::node_count());

    // At zero, a polynomial is its last coefficient.
    for (expr, seed) in [(outside, 1.0), (kept, 2.0), (cached, 3.0)] {
        assert_eq!(expr.evaluate(|_| 0.0), seed + 0.699);
    }
    let mut registers = Vec::new();
    tape.evaluate(&mut registers, |_| 0.0);
    assert_eq!(registers[tape.outputs[0] as usize], 5.699);
    assert!(forgotten.evaluate(|_| 0.0).is_nan());
}

#[test]
fn families_of_placeholders_share_no_symbol() {
    let [first, second] = [(); 2].map(|()| Placeholders::default().draw::<40>());
    let all: std::collections::HashSet<Expr> = first.into_iter().chain(second).collect();
    assert_eq!(all.len(), 80);
}
