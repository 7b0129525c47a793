//! Pictures of the bodies, drawn with no graphics device.

mod boundaries;
mod canvas;
mod deformed;
mod plot;
mod raster;
mod revolved;
mod skin;

use glam::Vec3;

pub(crate) use self::boundaries::draw as boundaries;
use self::canvas::Colour;
pub(crate) use self::canvas::short;
pub(crate) use self::deformed::{Shot, Stage};
pub use self::plot::Chart;
pub(crate) use self::skin::Frame;

const GREY: Colour = [205, 208, 212];
/// Where a 3D body is seen from, with Z up.
const EYE: Vec3 = Vec3::new(0.55, -0.70, 0.45);
