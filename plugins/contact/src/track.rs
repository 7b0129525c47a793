//! What the host has seen of one body's surface, and the loads that it has put on it.

use std::collections::BTreeMap;

use glam::{DMat3, DVec3};
use piola_core::prelude::*;
use piola_solid::control::SolidItem;
use serde::{Deserialize, Serialize};

use crate::proximity::Displacements;
use crate::surface::Surface;

/// The share of a change in the traction that reaches the gradient of the surface in one step.
const EASE: f64 = 0.05;

/// The displacement of a surface at a time.
type Look = (f64, Vec<DVec3>);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Track {
    /// The latest look, and the one before.
    looks: [Option<Look>; 2],
    /// Those of links that are near no other date from the last search.
    pub gradients: Vec<DMat3>,
    /// Its displacement at that search.
    searched: Vec<DVec3>,
    pub next_look: u64,
    /// The traction that the gradient carries, where there is any.
    eased: BTreeMap<u32, DVec3>,
    /// The springs that it bore when it first touched, and whether it has touched another body.
    pub first_limit: f64,
    pub is_coupled: bool,
}

impl Track {
    /// Reads the displacement of a body that is within its step if it `is_active`, and else before it.
    pub fn look(&mut self, solid: &mut SolidItem<'_, '_>, is_active: bool) -> Result {
        let time = solid.clock.time() + solid.clock.dt() * if is_active { 0.5 } else { -0.5 };
        let latest = Some((time, solid.read_cut_displacements()?));
        match self.looks[0].take() {
            Some(before) if before.0 < time => self.looks = [latest, Some(before)],
            _ => self.looks[0] = latest,
        }
        Ok(())
    }

    /// The time of the latest look.
    pub fn seen_at(&self) -> Option<f64> {
        self.looks[0].as_ref().map(|it| it.0)
    }

    /// Reads every gradient, and counts its travel from the latest look on.
    pub fn begin_search(&mut self, solid: &mut SolidItem<'_, '_>) -> Result {
        self.gradients = solid.read_cut_gradients()?;
        self.searched = self.looks[0].as_ref().map_or(Vec::new(), |it| it.1.clone());
        Ok(())
    }

    pub fn read_gradients(&mut self, links: &[u32], solid: &mut SolidItem<'_, '_>) -> Result {
        let found = solid.read_some_cut_gradients(links)?;
        links
            .iter()
            .zip(found)
            .for_each(|(&link, gradient)| self.gradients[link as usize] = gradient);
        Ok(())
    }

    /// The displacement at a time, or with none the latest.
    pub fn at(&self, time: Option<f64>) -> Displacements<'_> {
        match (&self.looks, time) {
            ([Some((now, latest)), Some((then, before))], Some(time)) if time != *now => {
                Displacements::Extrapolated(
                    [latest, before],
                    ((time - now) / (now - then)).clamp(-1.0, 1.0),
                )
            }
            ([latest, _], _) => {
                latest.as_ref().map_or(Displacements::None, |it| Displacements::Seen(&it.1))
            }
        }
    }

    /// How far its points have moved from some others. For a body that `is_alone`, their mean does not count.
    fn distance(&self, others: &[DVec3], is_alone: bool) -> f64 {
        let Some((_, latest)) = &self.looks[0] else { return 0.0 };
        let changes = || latest.iter().zip(others).map(|(a, b)| a - b);
        let mean =
            if is_alone { changes().sum::<DVec3>() / latest.len() as f64 } else { DVec3::ZERO };
        changes().map(|it| it.distance_squared(mean)).fold(0.0, f64::max).sqrt()
    }

    /// That since the last search.
    pub fn travel(&self, is_alone: bool) -> f64 {
        self.distance(&self.searched, is_alone)
    }

    /// The fastest speed between its last two looks.
    pub fn speed(&self, is_alone: bool) -> f64 {
        let [Some((now, _)), Some((then, before))] = &self.looks else { return 0.0 };
        self.distance(before, is_alone) / (now - then)
    }

    pub fn is_loaded(&self) -> bool {
        !self.eased.is_empty()
    }

    /// Puts the tractions of a step on some links, and takes the earlier ones off.
    pub fn load(
        &mut self,
        tractions: &BTreeMap<u32, DVec3>,
        surface: &Surface,
        solid: &mut SolidItem<'_, '_>,
    ) -> Result {
        let mut changed: Vec<u32> = self.eased.keys().chain(tractions.keys()).copied().collect();
        if changed.is_empty() {
            return Ok(());
        }
        // The spline model may have left loads on any link.
        if !self.is_loaded() {
            solid.load_links(|_| [DVec3::ZERO; 2]);
        }
        changed.sort();
        changed.dedup();
        let least = 1e-6 * solid.spring_limit() * solid.mesh.spacing() * EASE;
        self.eased.values_mut().for_each(|it| *it *= 1.0 - EASE);
        self.eased.retain(|_, it| it.length() > least * 1e-3);
        tractions
            .iter()
            .for_each(|(&link, &traction)| *self.eased.entry(link).or_default() += traction * EASE);
        solid.load_some_links(&changed, |link| {
            let [eased, traction] =
                [&self.eased, tractions].map(|it| it.get(&link).copied().unwrap_or_default());
            [eased, traction * surface.area(link as usize)]
        })
    }

    /// Forgets all that a body which goes back in time has done.
    pub fn forget(&mut self) {
        *self = Track {
            is_coupled: self.is_coupled,
            first_limit: self.first_limit,
            ..Track::default()
        };
    }
}
