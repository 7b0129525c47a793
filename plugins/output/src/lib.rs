//! Probes, histories, samples, VTK files, pictures and the summary, as a plugin.
//!
//! Nothing is written unless the world has an [`OutputFolder`]. A thread of its own does the
//! writing, and each file appears whole or not at all.

mod arriving;
mod corners;
mod desk;
mod drawing;
mod folder;
mod grid;
mod history;
mod numpy;
mod picture;
mod pieces;
mod probe;
mod profile;
mod rigid;
mod sample;
mod series;
mod shapes;
mod skin_files;
mod skin_values;
mod spectrum;
mod statistics;
mod summary;
mod tables;
mod timer;
mod untangle;
mod vtk;
mod writer;

pub use drawing::Picture;
pub use folder::{OutputFolder, stem};
pub use history::History;
pub use numpy::NumPy;
pub use picture::Chart;
#[doc(hidden)]
pub use pieces::serve_piece;
use piola_core::prelude::*;
pub use probe::Probe;
pub use sample::{LineProbe, Sample};
pub use series::Fields;
pub use skin_files::DeformedSurface;
pub use statistics::Statistics;
pub use summary::summary;
pub use tables::{write_cells, write_table};

/// Measures and writes what a scene asks for.
#[derive(Clone, Copy, Debug, Default)]
pub struct OutputPlugin;

impl Plugin for OutputPlugin {
    fn build(&self, app: &mut App) {
        explain!(app: DeformedSurface, Fields, History, LineProbe, NumPy, Picture, Probe, Sample);
        explain!(app: Statistics);
        app.add_plugins((
            folder::plugin,
            probe::plugin,
            history::plugin,
            sample::plugin,
            desk::plugin,
            drawing::plugin,
            series::plugin,
            skin_files::plugin,
            statistics::plugin,
            shapes::plugin,
            (spectrum::plugin, profile::plugin, rigid::plugin),
            summary::plugin,
            numpy::plugin,
        ));
    }
}
