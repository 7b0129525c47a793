//! The fields that users see.

use bevy_ecs::prelude::*;
use glam::{DAffine3, DMat3, DVec3};
use piola_expr::{Dimension, Expr, Symbol, Vector, suggest};

use crate::{Discretization, Engine, Error, PassId, Result, SurfaceState, inputs};

/// A field that users see, as expressions in node fields and in the scene's units.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Observable {
    /// Its name in result files.
    pub name: String,
    /// Its physical dimension.
    pub dimension: Dimension,
    /// The name and the value of each component.
    pub components: Vec<(String, Expr)>,
    /// The gradient of each component, if known, which makes samples more accurate.
    pub gradients: Vec<Vector>,
    /// Whether probes put it in histories.
    pub in_histories: bool,
    /// Whether files of whole fields have it unasked.
    pub in_files: bool,
    /// What its components make up.
    pub structure: Structure,
    /// The least and the most that a component can be. Samples on the surface keep to that.
    pub range: [f64; 2],
}

/// What the components of an [`Observable`] make up.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Structure {
    /// A scalar or a vector.
    #[default]
    Plain,
    /// Principal values, from the largest to the least.
    Principal,
    /// A symmetric tensor: `xx`, `yy`, `zz`, `xy` and, in space, `yz` and `xz`.
    Symmetric,
    /// A tensor of the plane, row by row, and its entry across the plane.
    PlaneTensor(Expr),
}

impl Observable {
    /// A field with these named components.
    pub fn new<S: Into<String>>(
        name: &str,
        dimension: Dimension,
        components: impl IntoIterator<Item = (S, Expr)>,
    ) -> Observable {
        let components = components.into_iter().map(|(name, value)| (name.into(), value)).collect();
        Observable {
            name: name.into(),
            dimension,
            components,
            gradients: Vec::new(),
            in_histories: false,
            in_files: true,
            structure: Structure::Plain,
            range: [f64::NEG_INFINITY, f64::INFINITY],
        }
    }

    /// The values of the components.
    pub fn values(&self) -> Vec<Expr> {
        self.components.iter().map(|component| component.1).collect()
    }

    /// The components, with a tensor of the plane filled up to one of space.
    pub fn components_in_space(&self) -> Vec<(String, Expr)> {
        // The last two characters of a tensor's column are its indices.
        let first = self.components.first().map_or("", |it| it.0.as_str());
        let symbol: String = first.chars().take(first.chars().count().saturating_sub(2)).collect();
        let entry = |indices: &str, value: Expr| (format!("{symbol}{indices}"), value);
        let zero = |indices: &str| entry(indices, Expr::zero());
        match (self.structure, self.components.as_slice()) {
            (Structure::Symmetric, own @ [_, _, _, _]) => [own, &["yz", "xz"].map(zero)].concat(),
            (Structure::PlaneTensor(across), own @ [_, _, _, _]) => {
                let last = [zero("23"), zero("31"), zero("32"), entry("33", across)];
                [&own[..2], &[zero("13")], &own[2..], &last].concat()
            }
            (_, own) => own.to_vec(),
        }
    }

    /// One number for it: the largest of principal values, or else its magnitude if it has several components.
    fn size(&self) -> Expr {
        let square = |(k, &value): (usize, &Expr)| {
            value * value * if self.structure == Structure::Symmetric && k >= 3 { 2.0 } else { 1.0 }
        };
        match (&self.values()[..], self.structure) {
            (&[first], _) | (&[first, ..], Structure::Principal) => first,
            (values, _) => values.iter().enumerate().map(square).sum::<Expr>().sqrt(),
        }
    }

    /// The names of the components.
    pub fn columns(&self) -> Vec<&str> {
        self.components.iter().map(|component| component.0.as_str()).collect()
    }
}

/// The fields of a body that users see. Plugins add theirs up to [`SetupSet::Compose`](crate::SetupSet).
#[derive(Component, Clone, Debug, Default)]
pub struct Observables {
    list: Vec<Observable>,
    refresh: Vec<PassId>,
    fresh: bool,
    surface: Option<SurfaceState>,
    cracked: Option<Expr>,
    covered: Option<Expr>,
}

impl Resource for Observables {}

impl Observables {
    /// Adds a field.
    pub fn add(&mut self, observable: Observable) -> Result {
        if self.get(&observable.name).is_ok() {
            let message = format!("two plugins add a field named `{}`", observable.name);
            return Err(Error::input(message, "rename one of them"));
        }
        self.list.push(observable);
        Ok(())
    }

    /// Adds a pass that brings the node fields behind the observables up to date.
    pub fn refresh_with(&mut self, pass: PassId) {
        self.refresh.push(pass);
    }

    /// Says what the state on the surface is.
    pub fn set_surface(&mut self, surface: SurfaceState) {
        self.surface = Some(surface);
    }

    /// The state on the surface, if a physics knows it.
    pub fn surface(&self) -> Option<&SurfaceState> {
        self.surface.as_ref()
    }

    /// Says where the body has come apart: a node expression that is 1 in a crack and 0 where it is whole. Pictures leave
    /// the cracks open.
    pub fn set_cracked(&mut self, cracked: Expr) {
        self.cracked = Some(cracked);
    }

    /// That expression, if the body can crack.
    pub fn cracked(&self) -> Option<Expr> {
        self.cracked
    }

    /// Says that other bodies may move within this one, as in a fluid: a node expression that is 1 where they cover it, and else 0.
    /// Pictures leave that out, and show what lies inside.
    pub fn set_covered(&mut self, covered: Expr) {
        self.covered = Some(covered);
    }

    /// That expression, if there is one.
    pub fn covered(&self) -> Option<Expr> {
        self.covered
    }

    /// The fields, in the order in which they were added.
    pub fn list(&self) -> &[Observable] {
        &self.list
    }

    /// The field of this name.
    pub fn get(&self, name: &str) -> Result<&Observable> {
        self.list.iter().find(|observable| observable.name == name).ok_or_else(|| {
            let help = suggest(name, self.list.iter().map(|observable| observable.name.as_str()));
            Error::input(format!("there is no field `{name}`"), help).near(name)
        })
    }

    /// The dimension and the value of a component, or of a field: its magnitude, or the largest of principal values.
    pub fn scalar(&self, name: &str) -> Result<(Dimension, Expr)> {
        for observable in &self.list {
            if let Some((_, value)) =
                observable.components.iter().find(|component| component.0 == name)
            {
                return Ok((observable.dimension, *value));
            }
            if observable.name == name {
                return Ok((observable.dimension, observable.size()));
            }
        }
        let names = self.list.iter().flat_map(|observable| {
            observable.columns().into_iter().chain([observable.name.as_str()])
        });
        Err(Error::input(format!("there is no field `{name}`"), suggest(name, names)).near(name))
    }

    pub(crate) fn invalidate(&mut self) {
        self.fresh = false;
    }

    pub(crate) fn refresh(&mut self, engine: &mut Engine) {
        if !std::mem::replace(&mut self.fresh, true) {
            engine.record_all(&self.refresh);
        }
    }
}

/// The undeformed point at which an entity reports fields, so that a physics can mind its error there.
#[derive(Component, Clone, Copy, Debug)]
pub struct ProbePoint(pub DVec3);

/// That point, as it follows the [varied](crate::Context::vary) parameters.
#[derive(Component, Clone, Copy, Debug)]
pub struct ProbeFormula(pub Vector);

/// A number for each voxel of an image, to be written as `<entity>.npy`. The entity must have this from
/// [`SetupSet::Declare`](crate::SetupSet) on.
#[derive(Component, Clone, Debug, Default)]
#[non_exhaustive]
pub struct VoxelValues {
    /// The voxels along each axis.
    pub size: Vec<usize>,
    /// The numbers, with the first axis running fastest.
    pub values: Vec<f64>,
}

/// The shapes that an entity finds for its body, to be written and drawn. It must have this from
/// [`SetupSet::Declare`](crate::SetupSet) on.
#[derive(Component, Clone, Debug, Default)]
#[non_exhaustive]
pub struct ModeShapes {
    /// How many there may be.
    pub count: usize,
    /// The title of each, and its displacement for each place in storage, of which the largest is 1.
    pub found: Vec<(String, Vec<glam::Vec3>)>,
}

impl ModeShapes {
    /// Room for so many.
    pub fn new(count: usize) -> ModeShapes {
        ModeShapes { count, found: Vec::new() }
    }
}

/// The names of some quantities of this entity that are lists of one length, to be written as a table and plotted against
/// the first. It must have this from [`SetupSet::Declare`](crate::SetupSet) on.
#[derive(Component, Clone, Debug)]
pub struct Spectrum(pub &'static [&'static str]);

/// A table along a line, to be written and plotted against its first column. The entity must have this from
/// [`SetupSet::Declare`](crate::SetupSet) on.
#[derive(Component, Clone, Debug, Default)]
#[non_exhaustive]
pub struct Profile {
    /// What the names of its files have after that of the entity.
    pub suffix: &'static str,
    /// The name and the dimension of each column.
    pub columns: Vec<(String, Dimension)>,
    /// How many of those after the first are plotted.
    pub plotted: usize,
    /// Whether the rows lie along no line, and are plotted as dots.
    pub is_scattered: bool,
    /// The rows.
    pub rows: Vec<Vec<f64>>,
}

/// A rigid part that belongs to a body, to be drawn and written with it. The entity must have this from
/// [`SetupSet::Declare`](crate::SetupSet) on.
#[derive(Component, Clone, Debug)]
pub struct RigidShape {
    /// Its shape at the start.
    pub shape: piola_geometry::Shape,
    /// The displacement of its point at `X`, `Y`, `Z`, in the uniforms of the body.
    pub displacement: Vector,
    /// About the farthest that this goes.
    pub travel: f64,
}

impl RigidShape {
    /// What carries a rigid part with such a displacement from its start, given the value of each uniform. It is most exact beside a body.
    pub fn pose(
        displacement: Vector,
        mesh: &Discretization,
        uniform: impl Fn(Symbol) -> f64,
    ) -> DAffine3 {
        let (center, size) = (mesh.skin.bounds.center(), mesh.length());
        let at = |point: DVec3| {
            let value = |symbol| {
                let axis = inputs::position().0.iter().position(|&it| it == Expr::symbol(symbol));
                axis.map_or_else(|| uniform(symbol), |axis| point[axis])
            };
            DVec3::from(
                displacement.0.map(|it| it.as_constant().unwrap_or_else(|| it.evaluate(value))),
            )
        };
        let shift = at(center);
        let [x, y, z] = DVec3::AXES.map(|axis| (at(center + axis * size) - shift) / size);
        let swing = DMat3::from_cols(x, y, z);
        DAffine3::from_mat3_translation(DMat3::IDENTITY + swing, shift - swing * center)
    }
}

/// A field at every node.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NodeValues {
    /// The undeformed position of each node.
    pub positions: Vec<[f64; 3]>,
    /// The number of components.
    pub components: usize,
    /// The components, node by node.
    pub values: Vec<f64>,
}
