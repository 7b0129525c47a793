//! What the components of a scene mean, from their doc comments.

use bevy_app::App;

use crate::registry::{Entry, Registry, name_of};

/// A component that `piola explain` can describe. Derive it, and register it with [`explain!`](crate::explain).
pub trait Explain {
    /// What it means.
    const ABOUT: &'static str;
    /// The name of each field, its type, whether it may be left out, and what it means.
    const FIELDS: &'static [(&'static str, &'static str, bool, &'static str)];

    /// Offers the explanation to an app.
    fn explain_in(app: &mut App)
    where
        Self: Sized,
    {
        let mut registry = app.world_mut().get_resource_or_init::<Registry>();
        registry.explained.insert(name_of::<Self>(), (Self::ABOUT, Self::FIELDS));
    }
}

/// [`Explain::explain_in`] for several components: `explain!(app: First, Second)`.
#[macro_export]
macro_rules! explain {
    ($app:ident: $($Component:ty),+ $(,)?) => { $(<$Component as $crate::Explain>::explain_in($app);)+ };
}

/// What is known of a component that scenes may use.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Explanation {
    /// Its name in scenes.
    pub name: &'static str,
    /// What it must stand beside.
    pub host: Option<&'static str>,
    /// [`Explain::ABOUT`], or nothing.
    pub about: &'static str,
    /// [`Explain::FIELDS`], or nothing.
    pub fields: &'static [(&'static str, &'static str, bool, &'static str)],
}

impl Registry {
    /// Every component that a scene may use, by name.
    pub fn explanations(&self) -> Vec<Explanation> {
        let explanation = |(&name, entry): (&&'static str, &Entry)| {
            let (about, fields) = self.explained.get(name).copied().unwrap_or_default();
            Explanation { name, host: entry.host.map(|host| host.0), about, fields }
        };
        self.entries.iter().map(explanation).collect()
    }
}
