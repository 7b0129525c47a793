//! Small motions about an equilibrium. Each is found from the tangent, with the error that the splines leave in it.

mod buckling;
mod error;
mod modes;
mod stiffness;

use std::sync::Arc;

use glam::DVec3;
use piola_core::prelude::*;

pub use self::stiffness::Drive;
use crate::batch::State;
use crate::estimate::Assessment;
use crate::inverse::Inverse;
use crate::model::SplineModel;
use crate::newton::Stride;
use crate::nodes::NodeState;
use crate::problem::{Medium, Point, Problem};
use crate::sparse::Symmetric;
use crate::stability::leading_sign;
use crate::terms::{Site, Term, Terms, input_rows, whole_gradient};
use crate::vectors::{add, scaled};

/// What an analysis has found, and how good that is.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Findings<T> {
    /// The results.
    pub values: Vec<T>,
    /// The largest error of the motions that they rest on, and where to refine.
    pub assessment: Assessment,
}

impl<T> AsRef<Assessment> for Findings<T> {
    fn as_ref(&self) -> &Assessment {
        &self.assessment
    }
}

/// A mode of vibration or of buckling.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Mode {
    /// The square of its angular frequency, or its factor on the loads.
    pub value: f64,
    /// The mass that moves with it when the body is shaken along each axis.
    pub effective_mass: DVec3,
    unknowns: Vec<f64>,
}

impl SplineModel {
    /// Terms on the same patches, from a problem for each site that is to have one.
    fn terms_of(&self, problem: impl Fn(Site) -> Option<Problem>) -> Terms {
        let (grid, rows) = (&self.system.space.grid, input_rows(&self.fields.symbols));
        let term =
            |&site: &Site| Some((site, Arc::new(Term::new(&problem(site)?, site, grid, &rows))));
        self.system.terms.keys().filter_map(term).collect()
    }

    /// Its problem with other media. Those that it starts from all have the stiffness of their stress.
    fn with_media(&self, medium: impl Fn(&Medium) -> Medium) -> Problem {
        let problem = &*self.system.problem;
        let gradient = whole_gradient(&self.system.space.grid);
        let turned = |it: &Medium| {
            (gradient - gradient.map_all(Point::frozen))
                * it.stress.map_all(Point::frozen)
                * f64::from(!it.is_objective)
        };
        let medium = |it: &Medium| medium(&Medium { stress: it.stress + turned(it), ..it.clone() });
        Problem { media: problem.media.iter().map(medium).collect(), ..problem.clone() }
    }

    fn is_objective(&self) -> bool {
        self.system.problem.media.iter().all(|it| it.is_objective)
    }

    /// A copy with such media, for its tangent alone.
    fn stressed(&self) -> SplineModel {
        let terms = (!self.is_objective()).then(|| {
            let problem = self.with_media(Medium::clone);
            Arc::new(self.terms_of(|_| Some(problem.clone())))
        });
        SplineModel { terms, ..self.clone() }
    }

    /// Whether it has media that are not objective, and would buckle if they were.
    pub fn hides_instability(&self) -> bool {
        if self.is_objective() || self.has_contact() {
            return false;
        }
        let mut model = self.stressed();
        model.fresh_inverse().filter(|it| it.unstable_modes > 0).is_some_and(|it| {
            model
                .softest_mode(&it, |compliance| -compliance)
                .is_none_or(|mode| !model.is_local(&mode))
        })
    }

    fn mass_matrix(&self) -> Option<Symmetric> {
        let limp = self.with_media(|it| Medium {
            stress: Matrix::default(),
            scalar: Some((Expr::zero(), 0.0)),
            ..it.clone()
        });
        let moved = Point(self.mesh.dim()).displacement();
        let inertia = |(medium, beyond): Site| {
            beyond.is_none().then(|| Problem {
                force: moved * -limp.media[medium].density,
                acceleration: Vector::default(),
                ..limp.clone()
            })
        };
        State { terms: &self.terms_of(inertia), ..self.state() }.matrix(false)
    }

    fn fresh_inverse(&mut self) -> Option<Arc<Inverse>> {
        self.linearize(&Stride::at(self.progress.time, 0.0))
    }

    /// A mode at the nodes, with a largest displacement of one cell, and the factor that makes it so.
    fn normalized(&self, mode: &Mode) -> (NodeState, f64) {
        let moved = self.nodes_of(&mode.unknowns).displacements;
        let components: Vec<f64> = moved.iter().flat_map(DVec3::to_array).collect();
        let factor =
            leading_sign(&components) / moved.iter().map(|it| it.length()).fold(0.0, f64::max);
        (self.nodes_of(&scaled(&mode.unknowns, factor)), factor)
    }

    /// A mode of this model at the nodes, with a largest displacement of one cell.
    pub fn shape(&self, mode: &Mode) -> NodeState {
        self.normalized(mode).0
    }

    /// Moves by a multiple of the [shape](SplineModel::shape) of a mode, which it returns. Controls and scalars stay.
    pub fn deflect(&mut self, mode: &Mode, amplitude: f64) -> NodeState {
        let ((shape, factor), system) = (self.normalized(mode), &self.system);
        let mut moved = mode.unknowns[..system.place_of(0)].to_vec();
        moved.chunks_mut(system.rows).for_each(|own| own[system.space.grid.dim..].fill(0.0));
        add(&mut self.progress.unknowns, amplitude * factor, &moved);
        self.inverse = None;
        shape
    }
}
