//! Between the splines and the lattice, which stays on its device.
//!
//! The host takes moments of the lattice's displacement for each leaf, and gives each leaf's splines back. It reads single
//! nodes only near the surfaces, and writes them only at interfaces and where the leaves are as small as a few cells.

mod blocks;
mod fit;
mod homes;
mod passes;
mod record;

use std::sync::{Arc, Weak};

use glam::DVec3;
use piola_core::prelude::*;
use rustc_hash::FxHashMap;

use self::fit::Fit;
use self::homes::Homes;
use self::passes::{Leaves, On, Passes};
use crate::detail::Detail;
use crate::element::LARGE_SIDE;
use crate::interior::Interior;
use crate::model::SplineModel;
use crate::nodes::{Members, Scalars, map_members, nodes};
use crate::parallel;
use crate::system::System;
use crate::vectors::add;

/// The node fields that hold a state.
#[derive(Clone, Copy, Debug)]
struct StateFields {
    displacement: Field,
    gradient: Field,
    scalars: Option<Field>,
}

/// The largest sizes in a state at the nodes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Extremes {
    /// That of the displacement.
    pub displacement: f64,
    /// That of each medium's scalar within it, if the lattice holds those.
    pub scalars: Vec<f64>,
}

/// Moves states between the lattice of a body and its spline models.
pub struct GridTransfer {
    fields: StateFields,
    /// There are none for a body that is too small to repay them, whose first boxes are blocks.
    passes: Option<Passes>,
    latest: Option<OnSpace>,
}

/// What it takes for one space.
struct OnSpace {
    system: Weak<System>,
    homes: Homes,
    leaves: Option<Leaves>,
    fit: Option<Fit>,
}

/// The displacement in a field less that of some unknowns, for each node of some leaves.
fn differences(
    field: Field,
    (model, unknowns): (&SplineModel, &[f64]),
    members: &[Members],
    engine: &mut Engine,
) -> Result<Vec<DVec3>> {
    let (grid, read) = (&model.system.space.grid, engine.read_elements(field, &nodes(members))?);
    let splines = map_members(members, |leaf, nodes| {
        let at = model.plain(unknowns).sampler(leaf);
        nodes.iter().map(|&node| grid.vector(&at(model.point(node))[0])).collect()
    });
    Ok(read.chunks(grid.dim).zip(splines).map(|(own, less)| grid.vector(own) - less).collect())
}

/// What the lattice has beyond some unknowns, in the deep blocks of each leaf. `None` if a projection is singular.
fn interiors(
    passes: &Passes,
    on @ (model, homes, _): On<'_>,
    unknowns: &[f64],
    engine: &mut Engine,
) -> Result<Option<FxHashMap<usize, Interior>>> {
    let (space, blocks) = (&model.system.space, &passes.blocks);
    let has_deep = |&k: &usize| homes.deep(&homes.of_blocks[k].1).next().is_some();
    let wanted: Vec<usize> = (0..homes.of_blocks.len()).filter(has_deep).collect();
    let slots =
        if wanted.is_empty() { Vec::new() } else { passes.restrict_deep(on, unknowns, engine)? };
    let all = parallel::map(&wanted, 8, |(), &k| {
        let (leaf, own) = &homes.of_blocks[k];
        let places = homes.deep(own).map(|it| blocks.all[it as usize].0.to_array()).collect();
        let moments: Vec<_> = slots.iter().map(|slot| &slot[k][..]).collect();
        let (element, grid) = (&space.elements[*leaf], &space.grid);
        let frame = (element.low(grid) + blocks.shift(), grid.side(element.level));
        Some((*leaf, Interior::new((frame, grid.dim), places, &moments)?))
    });
    Ok(all.into_iter().collect())
}

impl GridTransfer {
    /// For a lattice with these node fields: the displacement in cells, its gradient row by row, and maybe the scalar of each medium.
    pub fn new(displacement: Field, gradient: Field, scalars: Option<Field>) -> GridTransfer {
        let fields = StateFields { displacement, gradient, scalars };
        GridTransfer { fields, passes: None, latest: None }
    }

    fn on(&mut self, model: &SplineModel, engine: &mut Engine) -> (Option<&Passes>, &mut OnSpace) {
        if self.passes.is_none() && model.system.space.grid.side(0) > LARGE_SIDE {
            self.passes = Some(Passes::new(model, self.fields, engine));
        }
        let (passes, system) = (self.passes.as_ref(), Arc::downgrade(&model.system));
        let stale = self.latest.take_if(|it| !it.system.ptr_eq(&system));
        stale.and_then(|it| it.leaves).into_iter().for_each(|it| engine.release(it.records));
        let on_space = self.latest.get_or_insert_with(|| {
            let homes = Homes::new(model, passes.map(|it| &it.blocks));
            let leaves =
                passes.filter(|_| !homes.of_blocks.is_empty()).map(|it| it.leaves(&homes, engine));
            OnSpace { system, homes, leaves, fit: None }
        });
        (passes, on_space)
    }

    /// The unknowns that come nearest to the lattice's displacement. `None` if the memory runs out.
    fn restrict(&mut self, model: &SplineModel, engine: &mut Engine) -> Result<Option<Vec<f64>>> {
        let (field, mixed) = (self.fields.displacement, model.parts.mixed_nodes());
        let (passes, OnSpace { homes, leaves, fit, .. }) = self.on(model, engine);
        if fit.is_none() {
            *fit = Fit::new(model, homes, passes.map(|it| &it.blocks));
        }
        let Some(fit) = fit else { return Ok(None) };
        let moments = match passes.zip(leaves.as_ref()) {
            Some((passes, leaves)) => passes.restrict((model, homes, leaves), engine)?,
            None => Vec::new(),
        };
        let values = differences(field, (model, &model.progress.unknowns), &homes.listed, engine)?;
        let mut rest = &values[..];
        let listed: Vec<_> = (homes.listed.iter())
            .map(|own| (own, rest.split_off(..own.1.len()).unwrap_or_default()))
            .collect();
        let listed = parallel::map(&listed, 16, |(), &(own, values)| {
            (own.0, fit::moments(model, own, values.iter().copied(), &mixed))
        });
        let of_blocks = homes.of_blocks.iter().map(|it| it.0).zip(moments);
        let mut fitted = fit.solve(model, listed.into_iter().chain(of_blocks));
        add(&mut fitted, 1.0, &model.progress.unknowns);
        Ok(Some(fitted))
    }

    /// Puts the splines where the lattice is.
    pub fn take_smooth(&mut self, model: &mut SplineModel, engine: &mut Engine) -> Result {
        if let Some(fitted) = self.restrict(model, engine)? {
            (model.progress.unknowns, model.inverse, model.detail) = (fitted, None, None);
        }
        Ok(())
    }

    /// Gives a model what its splines cannot hold of the lattice's displacement. The lattice must not move until it is [written](GridTransfer::write).
    pub fn take_detail(&mut self, model: &mut SplineModel, engine: &mut Engine) -> Result {
        let Some(mut fitted) = self.restrict(model, engine)? else { return Ok(()) };
        let (field, mixed) = (self.fields.displacement, model.parts.mixed_nodes());
        let (passes, OnSpace { homes, leaves, .. }) = self.on(model, engine);
        let (lattice, mut members, mut deep) =
            (&model.mesh.lattice, homes.listed.clone(), FxHashMap::default());
        if let Some((passes, leaves)) = passes.zip(leaves.as_ref()) {
            let Some(found) = interiors(passes, (model, homes, leaves), &fitted, engine)? else {
                return Ok(());
            };
            deep = found;
            members.extend(homes.shallow(&passes.blocks, lattice));
        }
        let values = differences(field, (model, &fitted), &members, engine)?;
        tracing::debug!(nodes = values.len(), "detail");
        let values = nodes(&members).into_iter().zip(values).map(|(node, value)| {
            (lattice.cell(node), value.as_vec3() * f32::from(mixed.binary_search(&node).is_err()))
        });
        fitted.chunks_mut(model.system.rows).for_each(|own| own[lattice.dim()..].fill(0.0));
        model.detail = Some(Arc::new(Detail::new(values.collect(), deep, fitted, lattice)));
        Ok(())
    }

    /// Puts the state of a model in the lattice's fields.
    pub fn write(&mut self, model: &SplineModel, engine: &mut Engine) -> Result<Extremes> {
        let (StateFields { displacement, gradient, scalars }, dim) =
            (self.fields, model.mesh.dim());
        let (passes, OnSpace { homes, leaves, .. }) = self.on(model, engine);
        let (nodes, media) = (nodes(&homes.listed), scalars.map_or(0, Field::row_count));
        let mut read = |field: Field| match model.detail {
            Some(_) => engine.read_elements(field, &nodes),
            None => Ok(vec![0.0; nodes.len() * field.row_count()]),
        };
        let (mut moved, mut slopes, mut own) = (read(displacement)?, read(gradient)?, Vec::new());
        let mut largest = match passes.zip(leaves.as_ref()) {
            Some((passes, leaves)) => passes.prolong((model, homes, leaves), engine)?,
            None => Extremes { displacement: 0.0, scalars: vec![0.0; media] },
        };
        let rows = moved.chunks_mut(dim).zip(slopes.chunks_mut(dim * dim));
        for ((moved, slopes), at) in rows.zip(model.at_nodes(&homes.listed)) {
            let put = |to: &mut f64, new: f64| *to = if at.is_change { *to + new } else { new };
            (0..dim).for_each(|i| put(&mut moved[i], at.displacement[i]));
            (0..dim * dim).for_each(|k| put(&mut slopes[k], at.gradient.col(k % dim)[k / dim]));
            largest.displacement =
                largest.displacement.max(model.system.space.grid.vector(moved).length());
            for (k, largest) in largest.scalars.iter_mut().enumerate() {
                let (scalar, is_own) = match &at.scalars {
                    Scalars::Own(medium, scalar) => (*scalar, *medium == k),
                    Scalars::Each(all) => (all[k], true),
                };
                *largest = largest.max(scalar.abs() * f64::from(is_own));
                own.push(scalar);
            }
        }
        engine.write_elements(displacement, &nodes, &moved)?;
        engine.write_elements(gradient, &nodes, &slopes)?;
        scalars.map_or(Ok(()), |field| engine.write_elements(field, &nodes, &own))?;
        Ok(largest)
    }
}
