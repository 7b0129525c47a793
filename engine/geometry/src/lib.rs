//! From a shape to a sparse lattice and its cut links.
//!
//! A [`Shape`] is what a scene says. It builds a [`Solid`], which answers questions about points.
//! A [`Lattice`] holds the nodes inside it, and a [`Skin`] everything that lies between those nodes
//! and the true surface. Points always have three coordinates; the third is zero in the plane.

mod bounds;
mod build;
mod cavity;
mod closest_point;
mod cut_cell;
mod direction;
mod dissection;
mod error;
mod files;
mod flaws;
mod image;
mod lattice;
mod mesh;
mod moments;
mod motion;
mod occupancy;
mod offset;
mod patch;
mod pieces;
mod region;
mod scan;
mod selector;
mod shape;
mod skin;
mod solid;
mod stencil;
mod unwind;
mod vectors;

pub use bounds::Bounds;
pub use cut_cell::{CutCell, Share, Wall};
pub use direction::Direction;
pub use dissection::{Dissection, FacetPoint, Fragment};
pub use error::ShapeError;
pub use flaws::{Flaw, Flaws};
pub use lattice::{Chunk, Lattice, NO_CHUNK, Node};
pub use moments::{Moments, Rule};
pub use motion::{Footing, Rim};
pub use occupancy::{LANES, Occupancy};
pub use pieces::{DisjointSets, Pieces};
pub use scan::Scan;
pub use selector::{Selection, Selector, Side};
pub use shape::{Shape, StrutPattern};
pub use skin::{Link, Skin, Vertex};
pub use solid::{Solid, SurfacePoint};
pub use stencil::{Stencil, Tap};
#[doc(hidden)]
pub use unwind::without_panic;

/// The earlier name of [`CutCell`].
#[deprecated = "use `CutCell`"]
pub type ThinCell = CutCell;
#[doc(hidden)]
pub use lattice::Subset;
