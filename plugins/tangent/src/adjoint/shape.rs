//! From configurational forces to the derivative by a change of the shape.
//!
//! A change says only how fast each surface advances along its normal, and each rim of a boundary across itself. The velocity inside
//! is the harmonic extension of that, with those as penalties. The extension is linear, so its transpose is applied to the
//! forces once, and each change then costs one sum over the surface.

use std::sync::Arc;

use glam::IVec3;
use piola_core::prelude::*;
use piola_geometry::{Footing, Rim, Selection, Solid};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::basis::{block, ones};
use crate::batch::State;
use crate::element::{Beyond, Sample};
use crate::element_matrix::ElementMatrix;
use crate::extraction::Extraction;
use crate::inverse::Inverse;
use crate::model::SplineModel;
use crate::problem::{Point, SYMBOLS, TIED};
use crate::system::Patch;
use crate::terms::{Form, Site, Term, Terms, input_rows, whole_gradient};

/// The penalty on a velocity that misses that of a surface, over Nitsche's.
const STIFFNESS: f64 = 100.0;
/// A surface that advances by less than this share of the largest advance stands still.
const STILL: f64 = 1e-4;

/// The shapes of a body after a small change.
pub struct Change<'a> {
    /// Its own.
    pub body: &'a Solid,
    /// Those of the regions of its problem.
    pub regions: &'a [Solid],
    /// Its boundaries, in the order of their bits.
    pub selections: &'a [Selection<'a>],
}

/// A point of a surface or of an interface.
struct Share {
    /// Its footing on the body, or on each region that ends there, by the number of that.
    footings: Vec<(Option<usize>, Footing)>,
    /// The boundaries that it belongs to.
    bits: u64,
    /// What a unit of advance there adds to the objective.
    weight: f64,
}

/// The derivative of an objective by the advance of each part of the surface.
pub struct ShapeSensitivity<'a> {
    model: &'a SplineModel,
    shares: Vec<Share>,
    /// Each with the number of its boundary, and its weight.
    rims: Vec<(usize, Rim, f64)>,
}

impl SplineModel {
    /// The terms of the extension.
    fn extension(&self) -> Terms {
        let (problem, grid) = (&self.system.problem, &self.system.space.grid);
        let (point, rows) = (Point(grid.dim), input_rows(&self.fields.symbols));
        let along = point.displacement().dot(Vector::from_slice(&SYMBOLS.normals[1][..grid.dim]));
        let (jump, slopes) = (point.displacement() - point.slot(TIED), whole_gradient(grid));
        let term = |&site: &Site| {
            let modulus = 0.5 * problem.media[site.0].moduli[1];
            let idle = 0.5
                * problem.scalar_modulus(site.0)
                * point.scalar().pow(2.0)
                * f64::from(problem.has_scalar());
            let penalty = STIFFNESS * modulus * SYMBOLS.penalty;
            let energy = match site.1 {
                None => modulus * slopes.contract(slopes) + idle,
                Some(Beyond::Void(_)) => penalty * along * along,
                Some(_) => penalty * (along * along + jump.dot(jump)),
            };
            (site, Arc::new(Term::of_form(Form::of_energy(energy), site, &rows)))
        };
        self.system.terms.keys().map(term).collect()
    }

    fn penalty(&self, patch: &Patch) -> f64 {
        STIFFNESS * self.system.problem.media[patch.site.0].moduli[1] * patch.penalty
    }

    /// Where a boundary ends on a smooth piece of the surface, once for each leaf: its number, the rim and the penalty there.
    fn rims(&self, selections: &[Selection<'_>]) -> Vec<(usize, Rim, f64)> {
        let (space, grid) = (&self.system.space, &self.system.space.grid);
        let outer = |patch: &'_ Patch| {
            if let Some(Beyond::Void(bits)) = patch.site.1 { Some(bits) } else { None }
        };
        let mut cells = FxHashMap::<IVec3, Vec<(u64, &Sample)>>::default();
        for (patch, bits) in self.system.patches.iter().filter_map(|it| Some((it, outer(it)?))) {
            for sample in patch.surface(space).unwrap_or_default() {
                let own = cells.entry(grid.cell(sample.point)).or_default();
                let is_alike = |it: &(u64, &Sample)| {
                    it.0 == bits
                        && Rim::may_lie_between([it.1.normals[1], sample.normals[1]])
                        && it.1.point.distance(sample.point) < 0.25
                };
                if !own.iter().any(is_alike) {
                    own.push((bits, sample));
                }
            }
        }
        let of_patch = |patch: &Patch| {
            let (bits, samples) =
                (outer(patch).unwrap_or(0), patch.surface(space).unwrap_or_default());
            let rim = |number: usize| {
                let pairs = samples.iter().flat_map(|inner| {
                    let around = block(3, grid.dim)
                        .map(|step| grid.cell(inner.point) + step - ones(grid.dim));
                    let near = around.filter_map(|cell| cells.get(&cell)).flatten();
                    let fits = move |it: &&(u64, &Sample)| {
                        it.0 >> number & 1 == 0
                            && Rim::may_lie_between([inner.normals[1], it.1.normals[1]])
                    };
                    near.filter(fits).map(move |it| [inner, it.1])
                });
                let length = |pair: &[&Sample; 2]| pair[0].point.distance(pair[1].point);
                let pair = pairs.min_by(|a, b| length(a).total_cmp(&length(b)))?;
                let (ends, selected) = (
                    pair.map(|it| grid.in_scene(it.point)),
                    (&*self.mesh.solid, selections.get(number)?),
                );
                let rim = Rim::between(ends, pair[0].normals[1], selected, grid.spacing)?;
                let area = grid.side(space.elements[patch.leaf].level).powi(grid.dim as i32 - 1)
                    * grid.weight(pair[0].point);
                Some((number, rim, self.penalty(patch) * area))
            };
            (0..64).filter(|number| bits >> number & 1 == 1).filter_map(rim).collect::<Vec<_>>()
        };
        self.system.patches.par_iter().flat_map_iter(of_patch).collect()
    }

    fn footings(&self, beyond: Beyond, sample: &Sample) -> Vec<(Option<usize>, Footing)> {
        let grid = &self.system.space.grid;
        let x = grid.in_scene(sample.point);
        let on = |solid: &Solid| solid.footing(x, sample.normals[1], grid.spacing);
        let Beyond::Medium(_) = beyond else {
            return on(&self.mesh.solid)
                .map(|it| (None, it))
                .into_iter()
                .filter(|_| matches!(beyond, Beyond::Void(_)))
                .collect();
        };
        let regions = self.system.problem.regions.iter().zip(0..);
        let mut all: Vec<_> =
            regions.filter_map(|(region, k)| Some((Some(k), on(region)?))).collect();
        let least = all.iter().map(|it| it.1.distance(x)).fold(f64::MAX, f64::min);
        all.retain(|it| it.1.distance(x) < least + 1e-6 * grid.spacing);
        all
    }

    /// Spreads the derivative by the shape over the surface. `selections` has the boundaries in the order of their bits. `None` if the memory runs out.
    pub(super) fn spread(
        &self,
        forces: &[f64],
        selections: &[Selection<'_>],
    ) -> Option<ShapeSensitivity<'_>> {
        let (space, grid) = (&self.system.space, &self.system.space.grid);
        let (terms, mut rims) = (self.extension(), self.rims(selections));
        let mut matrix = State { terms: &terms, ..self.plain(forces) }.tangent()?;
        let mut own = ElementMatrix::default();
        for (_, Rim { point, across, .. }, penalty) in &rims {
            let (unknowns, values): (Vec<u32>, Vec<f64>) =
                space.values_at(grid.in_cells(*point))?.into_iter().unzip();
            // The value at the point is like one spline that follows those unknowns.
            let weights =
                values.into_iter().zip(0..).map(|(value, place)| (0, place, value)).collect();
            own.reset(1, grid.dim);
            for (i, j) in (0..grid.dim).flat_map(|j| (0..=j).map(move |i| (i, j))) {
                own.columns(i, j).for_each(|column| column[0] = across[i] * across[j]);
            }
            let blocks = own.blocks([(&Extraction { unknowns, weights }, 0)].into_iter(), &matrix);
            matrix.add(&[blocks], *penalty);
        }
        let answer = Inverse::bare(matrix, &self.joint(), 0.0)?.apply(forces);
        let answer = self.plain(&answer);
        for (_, rim, weight) in &mut rims {
            let point = grid.in_cells(rim.point);
            *weight *=
                grid.vector(&answer.sampler(space.locate(point, None)?)(point)[0]).dot(rim.across)
                    / grid.spacing;
        }
        let of_patch = |patch: &Patch| {
            let Some((beyond, samples)) = patch.site.1.zip(patch.surface(space)) else {
                return Vec::new();
            };
            let (at, bits) = (
                answer.sampler(patch.leaf),
                if let Beyond::Void(bits) = beyond { bits } else { 0 },
            );
            let share = |sample: &Sample| {
                let along = grid.vector(&at(sample.point)[0]).dot(sample.normals[1]);
                let weight = self.penalty(patch) * sample.weight * along / grid.spacing;
                Share { footings: self.footings(beyond, sample), bits, weight }
            };
            samples.iter().map(share).collect()
        };
        let shares = self.system.patches.par_iter().flat_map_iter(of_patch).collect();
        Some(ShapeSensitivity { model: self, shares, rims })
    }
}

impl ShapeSensitivity<'_> {
    /// What a change adds to the objective and, unless it moves nothing, the boundaries that it moves.
    pub fn of(&self, change: &Change<'_>) -> (f64, Option<u64>) {
        let (mesh, regions) = (&self.model.mesh, &self.model.system.problem.regions);
        let advance = |share: &Share| {
            let advances = share.footings.iter().flat_map(|(region, footing)| {
                let (old, new) = region
                    .map_or((&mesh.solid, change.body), |k| (&regions[k], &change.regions[k]));
                old.advances(footing, new, mesh.spacing())
            });
            // Of faces that coincide, one counts when the change is made and the other when it is reversed.
            let range = advances.map(|it| [it; 2]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]);
            range.map_or(0.0, |[least, most]| 0.5 * (least + most))
        };
        let of_shares: Vec<f64> = self.shares.par_iter().with_min_len(1024).map(advance).collect();
        let of_rim = |(number, rim, _): &(usize, Rim, f64)| {
            rim.advance((change.body, &change.selections[*number]), mesh.spacing())
        };
        let of_rims: Vec<f64> = self.rims.par_iter().with_min_len(8).map(of_rim).collect();
        let weights = self.shares.iter().map(|it| it.weight).chain(self.rims.iter().map(|it| it.2));
        let advances = || of_shares.iter().chain(&of_rims);
        let largest = advances().fold(0.0, |most, it| it.abs().max(most));
        let moved = self.shares.iter().zip(&of_shares).filter(|it| it.1.abs() > STILL * largest);
        let moved = moved.fold(0, |all, it| all | it.0.bits);
        (
            weights.zip(advances()).map(|(a, b)| a * b).sum(),
            (largest > 1e-10 * mesh.spacing()).then_some(moved),
        )
    }
}
