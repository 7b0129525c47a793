//! Every operation and every kind of access, on each back end, against plain arithmetic.
//! The skeletons that move populations are held to the oracle in `agreement.rs`.

use piola::engine::Gather;
use piola::geometry::{Direction, Lattice};
use piola::prelude::*;

use crate::support::{empty, on_gpu, with_small_bindings};

/// Runs `check` with the engine of each back end and of ranks in each precision, and that precision's epsilon, on
/// a ring and on a hollow ball.
fn on_every_backend(check: impl Fn(&mut Engine, &Lattice, f64)) {
    let precisions = [(Precision::F32, f64::from(f32::EPSILON)), (Precision::F64, f64::EPSILON)];
    for ((precision, epsilon), (dim, cells)) in
        precisions.into_iter().flat_map(|each| [(each, (2, 44)), (each, (3, 13))])
    {
        let shared = crate::ranks::on::<3>(empty(precision));
        let all =
            [Some(empty(precision)), on_gpu(precision).map(with_small_bindings), Some(shared)];
        for mut simulation in all.into_iter().flatten() {
            let ball = |center: [f64; 3], radius: f64| Shape::Ball {
                center: Number::list(center.into_iter().take(dim)),
                radius: radius.into(),
            };
            let hollow =
                Shape::Difference(vec![ball([0.3, -0.2, 0.1], 1.0), ball([0.4, 0.0, 0.0], 0.45)]);
            simulation.set_resolution(Resolution::Cells(cells.into()));
            simulation.spawn("hollow", (Body::new(hollow), NeoHookean::lame(1, 1)));
            simulation.setup().unwrap();
            let lattice = simulation.world().resource::<Discretization>().lattice.clone();
            check(&mut simulation.app().world_mut().resource_mut::<Engine>(), &lattice, epsilon);
        }
    }
}

/// A repeatable number between -1 and 1 that f32 holds exactly.
fn noise(element: usize, row: usize) -> f64 {
    f64::from(((element * 7919 + row * 104_729) % 2003) as f32 / 1001.5 - 0.9995)
}

#[test]
fn every_operation_is_accurate() {
    type Case = (&'static str, fn(Expr, Expr) -> Expr, fn(f64, f64) -> f64);
    let cases: [Case; 26] = [
        ("neg", |a, _| -a, |a, _| -a),
        ("abs", |a, _| a.abs(), |a, _| a.abs()),
        ("floor", |a, _| a.floor(), |a, _| a.floor()),
        ("sqrt", |a, _| a.abs().sqrt(), |a, _| a.abs().sqrt()),
        ("exp", |a, _| a.exp(), |a, _| a.exp()),
        ("exp_m1", |a, _| a.exp_m1(), |a, _| a.exp_m1()),
        ("ln", |a, _| a.abs().ln(), |a, _| a.abs().ln()),
        (
            "ln of tiny",
            |a, _| (a.abs() * 2f64.powi(-70)).ln(),
            |a, _| (a.abs() * 2f64.powi(-70)).ln(),
        ),
        ("ln_1p", |a, _| a.max(-0.875).ln_1p(), |a, _| a.max(-0.875).ln_1p()),
        ("sin", |a, _| a.sin(), |a, _| a.sin()),
        ("cos", |a, _| a.cos(), |a, _| a.cos()),
        ("add", |a, b| a + b, |a, b| a + b),
        ("sub", |a, b| a - b, |a, b| a - b),
        ("mul", |a, b| a * b, |a, b| a * b),
        ("div", |a, b| a / b, |a, b| a / b),
        ("min", |a, b| a.min(b), f64::min),
        ("max", |a, b| a.max(b), f64::max),
        ("pow", |a, b| a.abs().pow(b), |a, b| a.abs().powf(b)),
        ("pow of negative", |a, b| a.pow(b.floor()), |a, b| a.powf(b.floor())),
        ("atan2", |a, b| a.atan2(b), f64::atan2),
        ("less", |a, b| a.floor().less(b.floor()), |a, b| f64::from(a.floor() < b.floor())),
        ("less_eq", |a, b| a.floor().less_eq(b.floor()), |a, b| f64::from(a.floor() <= b.floor())),
        ("select", |a, b| a.floor().select(a, b), |a, b| if a.floor() != 0.0 { a } else { b }),
        ("mul_add", |a, _| a * a + 3.0, |a, _| a * a + 3.0),
        ("mul_sub", |_, b| b * b - 9.0, |_, b| b * b - 9.0),
        ("neg_mul_add", |a, b| 99.0 - a.abs() * b, |a, b| 99.0 - a.abs() * b),
    ];
    // The first argument spans eight decades.
    let input = |k: usize, row: usize| {
        noise(k, row) * if row == 0 { 2f64.powi(5 - (k % 28) as i32) } else { 2.0 }
    };
    on_every_backend(|engine, _, epsilon| {
        let list = engine.list(1003);
        let (inputs, outputs) =
            (engine.field_from("in", list, 2, input), engine.field("out", list, cases.len()));
        let pass = engine.declare(
            Pass::new("all", list)
                .store(outputs, &cases.map(|case| case.1(inputs.row(0), inputs.row(1)))),
        );
        engine.record(pass);
        for (k, values) in engine.read(outputs).unwrap().chunks(cases.len()).enumerate() {
            for ((name, _, exact), value) in cases.iter().zip(values) {
                let (a, b) = (input(k, 0), input(k, 1));
                // Sine and cosine are accurate against 1, and an exponential magnifies its argument's error.
                let size = if matches!(*name, "sin" | "cos") && a.abs() > 1.0 {
                    1.0
                } else {
                    exact(a, b).abs()
                };
                let slack = match &name[..2] {
                    "po" => 80.0,
                    "ex" => 8.0 + a.abs(),
                    _ => 8.0,
                };
                let device = engine.device();
                assert!(
                    (value - exact(a, b)).abs() <= slack * epsilon * size,
                    "{name}({a}, {b}) is {value}, not {}, on {device}",
                    exact(a, b)
                );
            }
        }
    });
}

#[test]
fn passes_that_share_a_dispatch_keep_their_order() {
    const LENGTH: usize = 1003;
    on_every_backend(|engine, _, _| {
        let list = engine.list(LENGTH);
        let mirror = engine.index(list, list, (0..LENGTH as u32).rev().collect());
        let [x, y, z] =
            ["x", "y", "z"].map(|name| engine.field_from(name, list, 1, |k, _| k as f64));
        let (shift, pass) = (engine.uniform(0.0), || Pass::new("chain", list));
        // The third must wait for other elements' stores, and the last for their loads.
        let passes = [
            pass().store(y, &[x.row(0) + shift.expr()]),
            pass().over(496..900).store(y, &[y.row(0) + 1.0]),
            pass().store(z, &[mirror.read(y.row(0))]),
            pass().store(x, &[z.row(0) - shift.expr() * 0.5]),
            pass().store(y, &[Expr::zero()]),
        ]
        .map(|pass| engine.declare(pass));
        let mut expected: Vec<f64> = (0..LENGTH).map(|k| k as f64).collect();
        for round in (0..21).map(f64::from) {
            engine.set(shift, round);
            engine.record_all(&passes);
            expected[496..900].iter_mut().for_each(|it| *it += 1.0);
            expected = expected.iter().rev().map(|it| it + 0.5 * round).collect();
        }
        assert_eq!(engine.read(x).unwrap(), expected, "on {}", engine.device());
        let fused: u64 = engine.costs().iter().map(|cost| cost.fused).sum();
        assert_eq!(fused > 0, engine.backend_name() == "gpu");
    });
}

#[test]
fn what_is_no_number_passes_through_functions_and_wins_a_maximum() {
    on_every_backend(|engine, _, _| {
        let list = engine.list(70);
        let x = engine.field_from("in", list, 1, |k, _| if k == 66 { -2.0 } else { 1.0 }).row(0);
        for value in
            [x.ln(), x.ln().exp(), x.ln().exp_m1(), x.pow(-2.0 / 3.0), x.ln_1p(), x.ln().sin()]
        {
            let pass = engine.declare(Pass::new("totals", list).sum(&[value]).max(value));
            engine.record(pass);
            let totals = engine.totals(pass).unwrap();
            let is_seen =
                totals[0].value.is_nan() && totals[1].value > 1e38 && totals[1].element == 66;
            assert!(is_seen, "{totals:?} on {}", engine.device());
        }
    });
}

#[test]
fn nodes_see_their_neighbours_and_reduce() {
    on_every_backend(|engine, lattice, epsilon| {
        let field = engine.field_from("noise", Domain::NODES, 2, noise);
        let places: Vec<(Direction, usize)> =
            Direction::all(lattice.dim()).flat_map(|way| [(way, 1), (way, 2)]).collect();
        let seen = |&(way, steps): &(Direction, usize)| {
            let reached = inputs::inside(way, 1) * inputs::inside(way, steps);
            reached.select(engine.beside(&[field.row(1)], way, steps)[0], 7.0)
        };
        let mut exprs: Vec<Expr> = places.iter().map(seen).collect();
        exprs.push(inputs::position()[lattice.dim() - 1]);
        let values = engine.evaluate(&exprs, |value| value).unwrap();
        for node in lattice.nodes() {
            let own = &values[node as usize * exprs.len()..][..exprs.len()];
            for (&(way, steps), &value) in places.iter().zip(own) {
                let other = (0..steps).try_fold(node, |at, _| lattice.neighbour(at, way));
                assert_eq!(value, other.map_or(7.0, |other| noise(other as usize, 1)));
            }
            assert!(
                (own[places.len()] - lattice.position(node)[lattice.dim() - 1]).abs()
                    < 4.0 * epsilon
            );
        }

        let factor = engine.uniform(2.0);
        let pass = engine.declare(
            Pass::new("totals", Domain::NODES)
                .sum(&[field.row(0) + factor.expr()])
                .max(field.row(1)),
        );
        engine.set(factor, 3.0);
        engine.record(pass);
        let totals = engine.totals(pass).unwrap();
        let sum: f64 = lattice.nodes().map(|node| noise(node as usize, 0) + 3.0).sum();
        let largest = lattice
            .nodes()
            .reduce(|a, b| if noise(b as usize, 1) > noise(a as usize, 1) { b } else { a })
            .unwrap();
        assert!((totals[0].value / sum - 1.0).abs() < 20.0 * epsilon);
        assert_eq!((totals[1].value, totals[1].element), (noise(largest as usize, 1), largest));
    });
}

#[test]
fn lists_gather_and_scatter() {
    const LENGTH: usize = 20_003;
    let shuffled = |k: usize| (k * 31 + 5) % LENGTH;
    on_every_backend(|engine, _, epsilon| {
        let list = engine.list(LENGTH);
        let source = engine.field_from("source", list, 2, noise);
        let index = engine.index(list, list, (0..LENGTH).map(|k| shuffled(k) as u32).collect());
        let [picked, scattered, summed] = [1, 1, 4].map(|rows| engine.field("result", list, rows));
        let pass =
            Pass::new("move", list).over(8..LENGTH - 2).store(picked, &[index.read(source.row(1))]);
        let pass = engine.declare(pass.scatter(index, scattered, &[source.row(0)]));
        let mut gather = Gather::new("sums", source, summed);
        (0..LENGTH).for_each(|k| {
            gather.push((0..k % 4).map(|j| (shuffled(k + j) as u32, [1.0, 0.5 * j as f64])))
        });
        let gather = engine.declare_gather(gather);
        engine.record_all(&[pass, gather]);
        let [picked, scattered, summed] =
            [picked, scattered, summed].map(|field| engine.read(field).unwrap());
        for k in 0..LENGTH {
            let within = f64::from((8..LENGTH - 2).contains(&k));
            assert_eq!(
                (picked[k], scattered[shuffled(k)]),
                (within * noise(shuffled(k), 1), within * noise(k, 0))
            );
            for row in 0..4 {
                let sum: f64 = (0..k % 4)
                    .map(|j| [1.0, 0.5 * j as f64][row / 2] * noise(shuffled(k + j), row % 2))
                    .sum();
                assert!((summed[4 * k + row] - sum).abs() < 8.0 * epsilon);
            }
        }
    });
}

#[test]
fn a_list_reads_nodes_anywhere_in_the_body() {
    on_every_backend(|engine, lattice, epsilon| {
        let all: Vec<u32> = lattice.nodes().collect();
        let far: Vec<u32> = (0..all.len()).map(|k| all[(k * 37 + 11) % all.len()]).collect();
        let (field, list) =
            (engine.field_from("noise", Domain::NODES, 1, noise), engine.list(all.len()));
        let double =
            engine.declare(Pass::new("double", Domain::NODES).store(field, &[field.row(0) * 2.0]));
        engine.record(double);
        engine.wait().unwrap();
        let [near, far_index] =
            [&all, &far].map(|nodes| engine.index(list, Domain::NODES, nodes.clone()));
        let seen = [
            near.read(field.row(0)),
            far_index.read(field.row(0)),
            far_index.read(inputs::position()[1]),
        ];
        for factor in [2.0, 4.0] {
            let values =
                engine.evaluate_later_on(list, &seen).unwrap().wait(|value| value).unwrap();
            for (k, own) in values.chunks(3).enumerate() {
                assert_eq!(own[..2], [all[k], far[k]].map(|node| factor * noise(node as usize, 0)));
                assert!((own[2] - lattice.position(far[k]).y).abs() < 4.0 * epsilon);
            }
            engine.record(double);
        }
    });
}
