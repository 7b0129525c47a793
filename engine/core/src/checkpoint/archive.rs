//! What plugins keep on the host, on its way into a checkpoint or out of one.

use std::collections::BTreeMap;

use bevy_ecs::prelude::*;

use serde::Serialize;
use serde::de::DeserializeOwned;

/// The named values of a body, for systems in [`Checkpoint`](crate::Checkpoint).
#[derive(Component, Debug, Default)]
pub struct Archive {
    pub(super) entries: BTreeMap<String, Vec<u8>>,
    pub(super) is_loading: bool,
    /// The first name that was used twice, or could not be read.
    pub(super) fault: Option<String>,
}

impl Resource for Archive {}

impl Archive {
    /// Stores a value under a name of its own or, when a run resumes, replaces it by the stored one.
    pub fn keep<T: Serialize + DeserializeOwned>(&mut self, name: &str, value: &mut T) {
        let is_done = match self.is_loading {
            true => self
                .entries
                .get(name)
                .and_then(|bytes| postcard::from_bytes(bytes).ok())
                .map(|stored| *value = stored)
                .is_some(),
            false => postcard::to_stdvec(value)
                .is_ok_and(|bytes| self.entries.insert(name.to_string(), bytes).is_none()),
        };
        if !is_done {
            self.fault.get_or_insert_with(|| name.to_string());
        }
    }

    /// Reads a value that only the checkpoints of an earlier release hold.
    pub fn retired<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        postcard::from_bytes(self.entries.get(name).filter(|_| self.is_loading)?).ok()
    }

    /// Whether values are being replaced, and not stored.
    pub fn is_loading(&self) -> bool {
        self.is_loading
    }

    /// [`Archive::keep`] for a value that the checkpoints of an earlier release lack. It then stays as it is.
    pub fn keep_added<T: Serialize + DeserializeOwned>(&mut self, name: &str, value: &mut T) {
        if !self.is_loading || self.entries.contains_key(name) {
            self.keep(name, value);
        }
    }
}

/// [`Archive::keep`] for some fields of a struct: `keep!(archive, "name", value: first, second)`.
#[macro_export]
macro_rules! keep {
    ($archive:expr, $name:expr, $value:ident: $($field:ident),+) => {{
        $($archive.keep(&format!("{}.{}", $name, stringify!($field)), &mut $value.$field);)+
    }};
}
