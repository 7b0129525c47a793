//! Lattices, cut links and cut cells against closed forms.

use std::f64::consts::PI;

use glam::DVec3;
use piola_expr::{Number, Scope};
use piola_geometry::{CutCell, Lattice, Occupancy, Pieces, Shape, Skin, Solid};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

struct Cut {
    lattice: Lattice,
    skin: Skin,
    cells: Vec<CutCell>,
}

fn cut(shape: &Shape, spacing: f64) -> Cut {
    let solid = Solid::new(shape, &Scope::default()).unwrap();
    let lattice = Lattice::new(&Occupancy::new(&solid, spacing).unwrap());
    let skin = Skin::new(&solid, &lattice);
    let cell = |link| CutCell::new(link, &skin, &lattice, &solid, |_| 0);
    Cut { cells: skin.links.iter().map(cell).collect(), lattice, skin }
}

impl Cut {
    fn volume(&self) -> f64 {
        let thin: f64 = self.cells.iter().map(|cell| cell.volume).sum();
        (self.lattice.node_count() as f64 + thin)
            * self.lattice.spacing().powi(self.lattice.dim() as i32)
    }

    fn area(&self) -> f64 {
        let area: f64 =
            self.cells.iter().flat_map(|cell| &cell.shares).map(|share| share.area).sum();
        area * self.lattice.spacing().powi(self.lattice.dim() as i32 - 1)
    }
}

fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value / expected - 1.0).abs() < tolerance, "{value} is not {expected}");
}

#[test]
fn the_annulus_has_the_papers_nodes_and_links() {
    let ring = Shape::Difference(vec![Shape::ball([0.5; 2], 0.42), Shape::ball([0.5; 2], 0.18)]);
    let ring = cut(&ring, 1.0 / 196.0);
    assert_eq!((ring.lattice.node_count(), ring.skin.links.len()), (17396, 936));
    assert_near(ring.volume(), PI * (0.42 * 0.42 - 0.18 * 0.18), 2e-5);
    assert_near(ring.area(), 2.0 * PI * 0.6, 5e-5);
    for link in &ring.skin.links {
        let arm = link.cut.point - DVec3::new(0.5, 0.5, 0.0);
        let (radius, side) = if arm.length() > 0.3 { (0.42, 1.0) } else { (0.18, -1.0) };
        assert!((arm.length() - radius).abs() < 1e-12);
        assert!(link.cut.normal.distance(side * arm / radius) < 1e-9);
    }
}

#[test]
fn a_level_set_need_not_be_a_distance() {
    let (min, max) = (Number::list([-1; 3]), Number::list([1; 3]));
    let ball = cut(
        &Shape::LevelSet { phi: "exp(3 * (X^2 + Y^2 + Z^2 - 0.64)) - 1".into(), min, max },
        0.05,
    );
    assert_near(ball.volume(), 4.0 / 3.0 * PI * 0.512, 3e-3);
    assert_near(ball.area(), 4.0 * PI * 0.64, 3e-3);
}

#[test]
fn abutting_blocks_have_no_surface_between_them() {
    let halves = [Shape::block([0.0, 0.0], [0.52, 0.33]), Shape::block([0.52, 0.0], [1.01, 0.33])];
    let whole = cut(&Shape::Union(halves.into()), 0.1);
    assert_near(whole.area(), 2.0 * 1.34, 1e-6);
    assert_eq!(Pieces::new(&whole.lattice).sizes(), [30]);
}

#[test]
fn nodes_exactly_on_the_surface_do_no_harm() {
    let block = cut(&Shape::block([0.25; 3], [2.25; 3]), 0.5);
    assert_near(block.volume(), 8.0, 1e-6);
    assert_near(block.area(), 24.0, 1e-6);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn sharp_edges_keep_their_volume(low in [0.0..0.1, 0.0..0.1, 0.0..0.1], size in [0.5..1.0, 0.5..1.0, 0.5..1.0]) {
        let [a, b, c]: [f64; 3] = size;
        let block = cut(&Shape::block(low, std::array::from_fn(|k| low[k] + size[k])), 0.05);
        // Only the eight corners are inexact, each by a fraction of a cell.
        prop_assert!((block.volume() - a * b * c).abs() < 2.0 * 0.05f64.powi(3));
        prop_assert!((block.area() - 2.0 * (a * b + b * c + c * a)).abs() < 6.0 * 0.05f64.powi(2));
    }

    #[test]
    fn turned_squares_are_exact(turn in 0.0..6.0f64) {
        let corner = |k: i32| (turn + f64::from(k) * PI / 2.0).sin_cos();
        let square = cut(&Shape::Polygon((0..4).map(|k| Number::list(<[f64; 2]>::from(corner(k)))).collect()), 0.07);
        assert_near(square.volume(), 2.0, 1e-7);
        assert_near(square.area(), 4.0 * 2f64.sqrt(), 1e-7);
    }

    #[test]
    fn walls_cancel_and_stencils_are_exact(center in [0.7..1.0, 0.0..1.0, 0.0..1.0], radius in 0.1..0.4) {
        let body = cut(&Shape::Difference(vec![Shape::block([0.0; 3], [1.0; 3]), Shape::ball(center, radius)]), 0.09);
        let weighted = |(link, cell): (&piola_geometry::Link, &CutCell)| {
            cell.walls.iter().map(|wall| wall.area * f64::from(link.node + wall.partner)).sum::<DVec3>()
        };
        let total: DVec3 = body.skin.links.iter().zip(&body.cells).map(weighted).sum();
        prop_assert!(total.length() < 1e-7);

        let link = body.skin.links[0];
        let position = |tap: &piola_geometry::Tap| body.lattice.position(tap.node);
        let linear = body.lattice.interpolation(link.cut.point, link.node);
        let found: DVec3 = linear.iter().map(|tap| tap.value * position(tap)).sum();
        prop_assert!(found.distance(link.cut.point) < 1e-10);
        let quadratic = body.lattice.quadratic_fit(link.cut.point, link.node, 3.08);
        let slope: DVec3 = quadratic.iter().map(|tap| tap.slope * position(tap).length_squared()).sum();
        prop_assert!((slope / 0.09).distance(2.0 * link.cut.point) < 1e-9);
    }
}
