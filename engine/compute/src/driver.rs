//! For the runtime, which makes engines and takes them through a run. Plugins do not need this
//! module, and `piola` does not export it.

use std::ops::Range;
use std::sync::Arc;

use piola_expr::Expr;
use piola_geometry::{Lattice, Link};

use crate::Engine;
use crate::backend::{Backend, Layout};
pub use crate::bonds::Spares;
pub use crate::engine::{Contents, Snapshot};
pub use crate::polyline::Polyline;

/// The layout for some cut links. Those outside `link_ranges` are padding.
pub fn layout(
    lattice: Arc<Lattice>,
    links: impl Iterator<Item = Link>,
    link_ranges: Vec<Range<usize>>,
    spares: Spares,
) -> Layout {
    Layout::new(lattice, links, link_ranges, spares)
}

/// An engine on a back end that was opened for this layout.
pub fn engine(backend: Box<dyn Backend>, layout: &Layout) -> Engine {
    Engine::new(backend, layout)
}

/// What only the owner of an [`Engine`] does with it.
pub trait Drive {
    /// Marks the start or the end of a cycle of steps.
    fn cut(&mut self);

    /// A table as an expression in time, which holds from the start of a step to its end.
    fn timeline(&mut self, rows: Polyline) -> Expr;
}

impl Drive for Engine {
    fn cut(&mut self) {
        self.cut_batch();
    }

    fn timeline(&mut self, rows: Polyline) -> Expr {
        self.add_timeline(rows)
    }
}
