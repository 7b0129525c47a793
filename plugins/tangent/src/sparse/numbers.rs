//! The memory of a factor.

use std::ops::{Deref, DerefMut};

use memmap2::MmapMut;

use crate::lanes::Aligned;

/// From so many numbers on, the heap would give them back to the system after each factor and fault them in again, page by page.
const LARGE: usize = 1 << 22;

#[derive(Debug)]
pub(super) enum Numbers {
    Heap(Aligned<f64>),
    Pages(MmapMut),
}

impl Numbers {
    /// `None` if the memory runs out.
    pub fn zeros(count: usize) -> Option<Numbers> {
        if count < LARGE {
            let mut all = Aligned::default();
            all.reset(count, 0.0);
            return Some(Numbers::Heap(all));
        }
        let pages = MmapMut::map_anon(count * size_of::<f64>()).ok()?;
        #[cfg(target_os = "linux")]
        let _only_a_hint = pages.advise(memmap2::Advice::HugePage);
        Some(Numbers::Pages(pages))
    }
}

impl Deref for Numbers {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        match self {
            Numbers::Heap(all) => all,
            Numbers::Pages(pages) => bytemuck::cast_slice(pages),
        }
    }
}

impl DerefMut for Numbers {
    fn deref_mut(&mut self) -> &mut [f64] {
        match self {
            Numbers::Heap(all) => all,
            Numbers::Pages(pages) => bytemuck::cast_slice_mut(pages),
        }
    }
}
