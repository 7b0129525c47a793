//! For the runtime, which loads and edits scenes. Plugins do not need this module, and `piola` does not export it.

use piola_expr::Scope;

use crate::Context;
pub use crate::document::Document;
pub use crate::inputs::inputs_of;
pub use crate::limits::read_scene;
pub use crate::registry::{Registry, check_components};

/// Changes what a [`Context`] says.
pub trait Configure {
    /// The parameters and units.
    fn scope_mut(&mut self) -> &mut Scope;

    /// Sets the dimension of the bodies.
    fn set_dim(&mut self, dim: usize);

    /// Sets whether the run seeks an equilibrium.
    fn set_static(&mut self, is_static: bool);
}

impl Configure for Context {
    fn scope_mut(&mut self) -> &mut Scope {
        &mut self.scope
    }

    fn set_dim(&mut self, dim: usize) {
        self.dim = dim;
    }

    fn set_static(&mut self, is_static: bool) {
        self.is_static = is_static;
    }
}
