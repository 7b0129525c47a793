//! The weak form at a point: what each test function is multiplied by, and the derivative of that.
//!
//! Supports, sleeves, interfaces and periodic faces all prescribe a displacement, by Nitsche's method. For
//! the last three it depends on the unknowns of what the point is tied to.

use std::collections::BTreeMap;
use std::sync::Arc;

use piola_core::prelude::*;
use piola_expr::{directional_derivative, gradient};
use rustc_hash::FxHashMap;

use crate::diffusion;
use crate::element::{Beyond, Grid};
use crate::problem::{Point, Problem, ROWS, SLOTS, SYMBOLS, Sleeve, Support, TIED};
use crate::program::Program;

/// The entries of a state, row by row. They are the first inputs, and the others follow.
pub(crate) const STATE: usize = ROWS * SLOTS;
pub(crate) const POSITION: usize = STATE;
pub(crate) const NORMALS: usize = POSITION + 3;
pub(crate) const PENALTY: usize = NORMALS + 6;
pub(crate) const CONTACT: usize = PENALTY + 1;
pub(crate) const FIELDS: usize = CONTACT + 3;

/// The measures inside: the work of the stress, its square over the longitudinal modulus, and its columns.
pub(crate) const WORK: usize = 0;
pub(crate) const STRESS: usize = 1;
pub(crate) const COLUMNS: usize = 2;
/// Those of a surface: the squared misfit of the traction over the shear modulus, the energy of the penalty as often as it counts, the
/// position times the sum of those two, and the displacement. A force and a moment follow for each boundary.
pub(crate) const MISFIT: usize = 0;
pub(crate) const GAP: usize = 1;
pub(crate) const PLACE: usize = 2;
pub(crate) const MOVED: usize = 5;
pub(crate) const WRENCHES: usize = 8;

/// A misfit changes sign within a box, and so fades within a fraction of one. This is its energy, over its square
/// times the side of the box over the shear modulus.
pub(crate) const ENERGY: f64 = 1.0 / 16.0;
/// The sine of the angle from which a face does not lie along the lattice.
const OBLIQUE: f64 = 0.1;

/// Where stress does no work, this share of what the strain could do counts.
const IDLE_WORK: f64 = 1e-2;

/// With less than this share of its stiffness, a medium has cracked.
const FRAIL: f64 = 0.1;

/// A medium, and what lies beyond it if this is on its surface.
pub(crate) type Site = (usize, Option<Beyond>);

/// The term of each site that has one.
pub(crate) type Terms = BTreeMap<Site, Arc<Term>>;

#[derive(Debug)]
pub(crate) struct Term {
    pub flux: Program,
    /// The symmetric part of its derivative, for each [pair](crate::element_matrix::pair) of rows, each slot of the second, and each of the first.
    pub tangent: Program,
    pub measures: Program,
    /// The vectors whose squares are [`MISFIT`] and [`GAP`].
    pub misfits: Program,
    /// The work of its reaction for a unit of each control, and then of each parameter.
    pub conjugates: Program,
    /// The present value of each internal variable of its medium.
    pub updates: Program,
    /// The squares of the error of a stride and of its size.
    pub step_error: Program,
    /// The share of the stiffness that cracks have taken.
    pub weakness: Program,
    /// The sleeve that it is tied to.
    pub sleeve: Option<usize>,
}

/// The row of each input.
pub(crate) fn input_rows(fields: &[Expr]) -> FxHashMap<Expr, usize> {
    let (state, normals) = (SYMBOLS.state.as_flattened(), SYMBOLS.normals.as_flattened());
    let all = [state, &inputs::position().0, normals, &[SYMBOLS.penalty], &SYMBOLS.contact, fields];
    all.concat().into_iter().zip(0..).collect()
}

fn derivative(values: &[Expr], by: Expr) -> Vec<Expr> {
    directional_derivative(values, &[by], &[Expr::one()])
}

/// What a turn about a rotation vector adds to a vector.
fn swing(turn: Vector, vector: Vector) -> Vector {
    let angle = (turn.dot(turn) + 1e-12).sqrt();
    let across = turn.cross(vector);
    across * (angle.sin() / angle)
        + turn.cross(across) * (2.0 * ((0.5 * angle).sin() / angle).pow(2.0))
}

impl Sleeve {
    /// The shift and the rotation vector. In the plane the first row holds the angle.
    fn motion(&self, dim: usize) -> [Vector; 2] {
        let shift = Vector::from_fn(dim, |i| Point(dim).slot(TIED)[i] * f64::from(self.slides[i]));
        let turn = Point(dim).slot(TIED + 1) * f64::from(self.turns);
        [shift, if dim == 2 { Vector::axis(2) * turn[0] } else { turn }]
    }

    /// The work that its load does along an unknown.
    fn work(&self, unknown: Expr, dim: usize) -> Expr {
        let [shift, turn] = self.motion(dim);
        let rate = |vector: Vector| Vector::from_slice(&derivative(&vector.0, unknown));
        let turned = [0, 1, 2].map(|axis| Vector::axis(axis) + swing(turn, Vector::axis(axis)));
        let spin: Vector = turned.into_iter().map(|axis| axis.cross(rate(axis)) * 0.5).sum();
        self.load[0].dot(rate(shift + swing(turn, self.arm.to_array().into())))
            + self.load[1].dot(spin)
    }
}

/// The supports that act where some boundaries meet, each with its share of the reaction.
fn supports(problem: &Problem, bits: u64, grid: &Grid) -> Vec<(Support, f64)> {
    let of_sleeve = |sleeve: &Sleeve| {
        let [shift, turn] = sleeve.motion(grid.dim);
        let reach = (inputs::position() - sleeve.center.to_array().into()) * (1.0 / grid.spacing);
        let displacement = shift + swing(turn, Vector::from_slice(&reach.0[..grid.dim]));
        Support { bit: sleeve.bit, directions: Matrix::identity(), displacement }
    };
    let all = problem.sleeves.iter().map(of_sleeve).chain(problem.supports.iter().copied());
    let mut all: Vec<Support> = all.filter(|support| support.bit & bits != 0).collect();
    let is_same =
        |a: &Support, b: &Support| (a.directions, a.displacement) == (b.directions, b.displacement);
    if let Some(&whole) = all.iter().find(|it| it.directions == Matrix::identity()) {
        all.retain(|support| is_same(support, &whole));
    }
    // The true normal lets a roller slide round a curve.
    let smooth =
        |exprs: &[Expr]| Expr::replace_all(exprs, &SYMBOLS.normals[0], &SYMBOLS.normals[1]);
    let shared = |own: &Support| {
        let displacement = Vector::from_slice(&smooth(&own.displacement.0));
        let share = 1.0 / all.iter().filter(|other| is_same(own, other)).count() as f64;
        (Support { directions: own.directions.map_all(smooth), displacement, ..*own }, share)
    };
    all.iter().map(shared).collect()
}

/// The displacement gradient, with the hoop strain of a body of revolution.
pub(crate) fn whole_gradient(grid: &Grid) -> Matrix {
    let point = Point(grid.dim);
    let hoop = point.hoop_strain(grid.spacing) * f64::from(grid.is_axisymmetric);
    point.gradient() + Vector::axis(2).outer(Vector::axis(2)) * hoop
}

/// The outputs of a [`Term`], with the gap that the symbols of that name stand for.
#[derive(Default)]
pub(crate) struct Form {
    pub flux: Vec<Expr>,
    pub measures: Vec<Expr>,
    misfits: Vec<Expr>,
    conjugates: Vec<Expr>,
    updates: Vec<Expr>,
    step_error: Vec<Expr>,
    weakness: Vec<Expr>,
    pub gap: Vector,
}

impl Form {
    pub fn new(problem: &Problem, site: Site, grid: &Grid) -> Form {
        let form = match site.1 {
            None => inside(problem, site.0, grid),
            Some(beyond) => on_surface(problem, site.0, beyond, grid),
        };
        let variables = &problem.media[site.0].inelastic.variables;
        Form { updates: variables.iter().map(|it| it[1]).collect(), ..form }
    }

    /// That of an energy at a point.
    pub fn of_energy(energy: Expr) -> Form {
        Form { flux: gradient(energy, SYMBOLS.state.as_flattened()), ..Form::default() }
    }
}

fn inside(problem: &Problem, number: usize, grid: &Grid) -> Form {
    let (dim, h) = (grid.dim, whole_gradient(grid));
    let (medium, point, mut flux) = (&problem.media[number], Point(dim), vec![Expr::zero(); STATE]);
    for i in 0..dim {
        flux[i * SLOTS] = -(problem.force[i] + problem.acceleration[i] * medium.density);
        flux[i * SLOTS + 1..][..dim].copy_from_slice(&medium.stress[i].0[..dim]);
    }
    if grid.is_axisymmetric {
        flux[0] += medium.stress[2][2] * derivative(&[h[2][2]], point.displacement()[0])[0];
    }
    let held = point.scalar() * (problem.scalar_modulus(number) * f64::from(problem.has_scalar()));
    flux[dim * SLOTS] = medium.scalar.map_or(held, |scalar| scalar.0);
    diffusion::add_inside(&mut flux, problem, number, dim);

    let stress =
        Matrix::from_fn(dim + usize::from(grid.is_axisymmetric), |i, j| medium.stress[i][j]);
    let strain = (h + h.transpose() + h.transpose() * h) * 0.5;
    let work = ((Matrix::identity() + h).inverse() * stress).contract(strain).abs();
    let idle = medium.moduli[1] * strain.contract(strain);
    let mut measures = vec![work + IDLE_WORK * idle, stress.contract(stress) / medium.moduli[0]];
    measures.extend(stress.transpose().entries(3));
    let step_error = medium.inelastic.step_error.iter().map(|&it| it * it).collect();
    let weakness = medium.inelastic.weakening.iter().map(|it| 1.0 - it.0).collect();
    Form { flux, measures, step_error, weakness, ..Form::default() }
}

/// How many times the energy of a gap counts. Splines can meet a support on a face that lies along the lattice. On any other
/// they lock, and the stiffness then errs by all of that energy.
fn locking(normal: Vector) -> Expr {
    let along = normal.0.into_iter().map(|it| it * it).fold(Expr::zero(), Expr::max);
    1.0 + (1.0 / ENERGY - 1.0) * ((1.0 - along) / OBLIQUE.powi(2)).min(1.0)
}

fn on_surface(problem: &Problem, number: usize, beyond: Beyond, grid: &Grid) -> Form {
    let (medium, dim, point) = (&problem.media[number], grid.dim, Point(grid.dim));
    let flat = |vector: Vector| Vector::from_slice(&vector.0[..dim]);
    let tie = |offset: Vector| {
        let displacement = point.slot(TIED) + offset;
        (0, vec![(Support { bit: 0, directions: Matrix::identity(), displacement }, 1.0)])
    };
    let (bits, supports) = match beyond {
        Beyond::Void(bits) => (bits, supports(problem, bits, grid)),
        Beyond::Medium(_) | Beyond::Tying => tie(Vector::default()),
        Beyond::Image(axis) => {
            tie(problem.mean_gradient.column(axis) * f64::from(grid.period[axis]))
        }
    };
    let directions: Matrix = supports.iter().map(|it| it.0.directions * it.1).sum();
    let wanted: Vector = supports.iter().map(|it| it.0.directions * it.0.displacement * it.1).sum();
    let free = Matrix::identity() - directions;
    let load = |bits: u64| {
        let own = problem.loads.iter().filter(|load| load.0 & bits != 0);
        flat(free * own.map(|load| load.1).sum::<Vector>())
    };

    let (normal, traction) = (point.normal(), flat(medium.stress * point.normal()));
    // In a crack the penalty alone is far stiffer than it needs to be, and the stress may be anything.
    let is_whole =
        medium.inelastic.weakening.map_or(Expr::one(), |it| Expr::constant(FRAIL).less(it.0));
    let traction = Vector(traction.0.map(|it| is_whole.select(it, 0.0)));
    let gap = if supports.is_empty() { Vector::default() } else { flat(Vector(SYMBOLS.gap)) };
    let acoustic = |i: usize| {
        directional_derivative(&[traction[i]], &point.gradient()[i].0[..dim], &normal.0[..dim])[0]
    };
    let penalty = SYMBOLS.penalty * (0..dim).map(acoustic).sum::<Expr>().max(medium.moduli[0]);
    let reaction = flat(directions * traction) - gap * penalty;

    let state = SYMBOLS.state.as_flattened();
    let mut flux: Vec<Expr> = gradient(-traction.dot(gap), state);
    (0..dim).for_each(|i| flux[i * SLOTS] += -reaction[i] - load(bits)[i]);
    let sleeve = problem.sleeves.iter().find(|sleeve| sleeve.bit & bits != 0);
    for entry in (0..dim * SLOTS).filter(|entry| entry % SLOTS >= TIED) {
        let work = sleeve.map(|it| it.work(state[entry], dim) / point.area(it.bit));
        flux[entry] = Vector::from_slice(&derivative(&wanted.0, state[entry])).dot(reaction)
            - work.unwrap_or_default();
    }

    let misfit = flat(free * (traction - Vector(SYMBOLS.contact))) - load(bits);
    let moved = free * point.displacement() + wanted;
    let [leak, step] = diffusion::add_on_surface(&mut flux, problem, (number, beyond), dim);
    let penalty = penalty * locking(normal);
    let mut measures =
        vec![misfit.dot(misfit) / medium.moduli[1] + leak, penalty * gap.dot(gap) + step];
    measures.extend((inputs::position() * (measures[MISFIT] + measures[GAP])).0);
    measures.extend(flat(moved).0);
    for bit in (0..u64::BITS).map(|k| 1 << k).filter(|bit| bit & bits != 0) {
        let own = supports.iter().filter(|it| it.0.bit == bit);
        let force = load(bit) + own.map(|it| it.0.directions * reaction * it.1).sum::<Vector>();
        let position = flat(inputs::position() + moved * grid.spacing);
        measures.extend([force.0, position.cross(force).0].as_flattened());
    }
    let varied = problem.controls.iter().map(|it| it.symbol).chain(SYMBOLS.parameters);
    Form {
        flux,
        measures,
        misfits: [(misfit * medium.moduli[1].powf(-0.5)).0, (gap * penalty.sqrt()).0].concat(),
        conjugates: varied
            .map(|by| Vector::from_slice(&derivative(&wanted.0, by)).dot(reaction))
            .collect(),
        gap: flat(directions * point.displacement() - wanted),
        ..Form::default()
    }
}

impl Term {
    pub fn new(problem: &Problem, site: Site, grid: &Grid, rows: &FxHashMap<Expr, usize>) -> Term {
        let is_on = |it: &Sleeve| matches!(site.1, Some(Beyond::Void(bits)) if bits & it.bit != 0);
        let sleeve = problem.sleeves.iter().position(is_on);
        Term { sleeve, ..Term::of_form(Form::new(problem, site, grid), site, rows) }
    }

    pub fn of_form(form: Form, site: Site, rows: &FxHashMap<Expr, usize>) -> Term {
        let Form { flux, measures, misfits, conjugates, updates, step_error, weakness, gap } = form;
        // The tangent is that for a closed gap, which spares it the third derivatives of the energy.
        let closed = Expr::replace_all(&flux, &SYMBOLS.gap, &[Expr::zero(); 3]);
        let column = |&by: &Expr| -> Vec<Expr> {
            let opening = directional_derivative(&flux, &SYMBOLS.gap, &derivative(&gap.0, by));
            derivative(&closed, by).into_iter().zip(opening).map(|(a, b)| a + b).collect()
        };
        let columns: Vec<Vec<Expr>> = SYMBOLS.state.as_flattened().iter().map(column).collect();
        let is_symmetric = site.1.is_none();
        let pairs = (0..ROWS).flat_map(|j| (0..=j).map(move |i| (i, j)));
        let entries = pairs.flat_map(|(i, j)| {
            (0..SLOTS * SLOTS).map(move |k| (i * SLOTS + k % SLOTS, j * SLOTS + k / SLOTS))
        });
        let entry = |places: (usize, usize)| match places {
            (row, column) if is_symmetric && row % SLOTS + column % SLOTS > 0 => {
                columns[row.min(column)][row.max(column)]
            }
            (row, column) => 0.5 * (columns[column][row] + columns[row][column]),
        };
        let known = [&SYMBOLS.gap, SYMBOLS.frozen.as_flattened()].concat();
        let values = [&gap.0, SYMBOLS.state.as_flattened()].concat();
        let program = |all: &[Expr]| Program::new(&Expr::replace_all(all, &known, &values), rows);
        Term {
            flux: program(&flux),
            tangent: program(&entries.map(entry).collect::<Vec<_>>()),
            measures: program(&measures),
            misfits: program(&misfits),
            conjugates: program(&conjugates),
            updates: program(&updates),
            step_error: program(&step_error),
            weakness: program(&weakness),
            sleeve: None,
        }
    }
}
