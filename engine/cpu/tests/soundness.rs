//! The interpreter on a lattice small enough for Miri, and what safe code must not be able to do.

use std::sync::Arc;

use piola_compute::driver::{self, Spares};
use piola_compute::{Domain, Engine, Gather, Law, Options, Pass, Precision, inputs};
use piola_expr::{Expr, Vector};
use piola_geometry::{Direction, LANES, Lattice, Occupancy, Shape, Skin, Solid};

const NODES: f64 = 12.0;

/// An engine for a block of four by three nodes, whose links are padded with repeats.
fn engine(precision: Precision) -> Engine {
    let solid = Solid::new(&Shape::block([0.0, 0.0], [4.0, 3.0]), &Default::default()).unwrap();
    let lattice = Lattice::new(&Occupancy::new(&solid, 1.0).unwrap());
    let links = Skin::new(&solid, &lattice).links;
    assert_ne!(links.len() % LANES, 0);
    let padded =
        (0..links.len().next_multiple_of(LANES)).map(|k| *links.get(k).unwrap_or(&links[0]));
    let ranges = std::iter::once(0..links.len()).collect();
    let layout = Arc::new(driver::layout(Arc::new(lattice), padded, ranges, Spares::default()));
    let mut options = Options::default();
    (options.precision, options.threads) = (precision, Some(2));
    driver::engine(piola_cpu::open(layout.clone(), &options).unwrap(), &layout)
}

/// A law of one row that starts as `X`.
fn law(engine: &mut Engine) -> Law {
    let (law, share) = (engine.law(1), inputs::position()[0] / 4.0);
    let start = Direction::all(2)
        .fold(Pass::new("start", Domain::NODES), |pass, way| pass.populate(law, way, &[share]));
    let start = engine.declare(start);
    engine.record(start);
    law
}

fn collide(law: Law) -> Pass {
    Pass::new("collide", Domain::NODES).collide(
        law,
        1.5.into(),
        Expr::one(),
        law.moments(),
        vec![Vector::default()],
    )
}

#[test]
fn streaming_with_every_link_reflected_conserves_the_sum() {
    for precision in [Precision::F32, Precision::F64] {
        let mut engine = engine(precision);
        let law = law(&mut engine);
        // Over the whole domain, and so over its padding too.
        let close = Pass::new("close", Domain::LINKS).close(law, &[law.outgoing(0)]);
        let sum = Pass::new("sum", Domain::NODES).sum(&law.moments()).max(law.moments()[0]);
        let [collide, close, sum] = [collide(law), close, sum].map(|pass| engine.declare(pass));
        engine.record_all(&[collide, close, collide, close]);
        let totals = engine.measure(sum).unwrap();
        assert!((totals[0] - 2.0 * NODES).abs() < 1e-4 && totals[1] < 3.45, "{totals:?}");
    }
}

#[test]
fn lists_are_indexed_scattered_and_gathered() {
    let mut engine = engine(Precision::F32);
    let list = engine.list(3);
    let (source, index) = (
        engine.field_from("source", list, 1, |k, _| k as f64 + 1.0),
        engine.index(list, list, vec![2, 0, 1]),
    );
    let [moved, summed] = ["moved", "summed"].map(|name| engine.field(name, list, 1));
    let scatter = engine.declare(Pass::new("move", list).scatter(
        index,
        moved,
        &[10.0 * source.row(0) + index.read(source.row(0))],
    ));
    let mut gather = Gather::new("sum", moved, summed);
    (1..4).for_each(|count| gather.push((0..count).map(|k| (k, [1.0]))));
    let gather = engine.declare_gather(gather);
    engine.record_all(&[scatter, gather]);
    assert_eq!(engine.read(summed).unwrap()[..3], [21.0, 53.0, 66.0]);
}

#[test]
fn a_law_of_another_engine_is_refused() {
    let (mut own, mut other) = (engine(Precision::F32), engine(Precision::F32));
    let (_, foreign) = (law(&mut own), other.law(9));
    let pass = own.declare(Pass::new("close", Domain::LINKS).close(foreign, &[Expr::one(); 9]));
    own.record(pass);
    assert!(own.wait().unwrap_err().to_string().contains("another body or simulation"));
}

#[test]
fn a_pass_over_released_storage_is_refused() {
    let mut engine = engine(Precision::F32);
    let law = law(&mut engine);
    let pass = engine.declare(collide(law));
    engine.release_law(law);
    engine.record(pass);
    assert!(engine.wait().unwrap_err().to_string().contains("released"));
}
