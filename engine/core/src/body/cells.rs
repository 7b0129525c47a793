//! The cut cells of all links. They take much memory and only set-up needs them, so they are then
//! forgotten, and made again for whoever still asks.

use std::sync::{Arc, OnceLock};

use bevy_ecs::prelude::*;
use piola_geometry::{CutCell, Lattice, Link, Skin, Solid, SurfacePoint};
use rayon::prelude::*;

use super::Discretization;

pub(super) struct Cells {
    all: OnceLock<Vec<CutCell>>,
    /// Those that reach into other boundaries than their link's, with the number of that link.
    mixed: Arc<[(usize, CutCell)]>,
}

/// A copy does not keep the cells alive.
impl Clone for Cells {
    fn clone(&self) -> Cells {
        Cells { all: OnceLock::new(), mixed: self.mixed.clone() }
    }
}

impl Cells {
    /// Also gives the boundaries of each link that is not periodic.
    pub fn new(
        skin: &Skin,
        lattice: &Lattice,
        solid: &Solid,
        classify: impl Fn(&SurfacePoint) -> u64 + std::marker::Sync,
    ) -> (Cells, Vec<Option<u64>>) {
        let cell = |link: &Link| {
            let (own, is_mixed) =
                (link.seam.is_none().then(|| classify(&link.cut)), std::cell::Cell::new(false));
            let cell = CutCell::new(link, skin, lattice, solid, |at| {
                let found = classify(at);
                is_mixed.set(is_mixed.get() || Some(found) != own);
                found
            });
            (cell, (own, is_mixed.get()))
        };
        let (all, (sets, is_mixed)): (Vec<CutCell>, (Vec<_>, Vec<bool>)) =
            skin.links.par_iter().map(cell).unzip();
        let mixed = (0..all.len()).filter(|&k| is_mixed[k]).map(|k| (k, all[k].clone())).collect();
        (Cells { all: all.into(), mixed }, sets)
    }

    /// The cell of each of the skin's links.
    pub fn all(&self, mesh: &Discretization) -> &[CutCell] {
        if let Some(all) = self.all.get() {
            return all;
        }
        // Made outside the lock, since a thread of the pool may come back here while it waits.
        let (skin, mut sets) =
            (Skin::new(&mesh.solid, &mesh.lattice), vec![0; mesh.skin.links.len()]);
        for group in &mesh.groups {
            mesh.order[group.range.clone()]
                .iter()
                .for_each(|&link| sets[link as usize] = group.boundaries);
        }
        let cell = |(link, set): (&Link, u64)| {
            CutCell::new(link, &skin, &mesh.lattice, &mesh.solid, |_| set)
        };
        let mut all: Vec<CutCell> = skin.links.iter().zip(sets).map(cell).collect();
        self.mixed.iter().for_each(|(link, cell)| all[*link] = cell.clone());
        self.all.get_or_init(|| all)
    }
}

pub(super) fn forget(mut meshes: Query<&mut Discretization>) {
    meshes.iter_mut().for_each(|mut mesh| _ = mesh.cells.all.take());
}
