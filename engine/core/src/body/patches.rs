//! The pieces of true surface that belong to boundaries.

use std::collections::BTreeMap;
use std::ops::Range;

use piola_expr::{Expr, Vector};
use piola_geometry::{LANES, Share};

use crate::{Discretization, Domain, Engine, Field, Gather, Index, PassId};

/// The shares of cut cells as a list, grouped by the boundaries that they belong to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Patches {
    /// The list.
    pub domain: Domain,
    /// Each set of [`BoundaryBit`](crate::BoundaryBit)s, and its elements.
    pub groups: Vec<(u64, Range<usize>)>,
    /// The link of each patch.
    pub links: Vec<u32>,
    /// The geometry of each.
    pub shares: Vec<Share>,
    /// The node within.
    pub node: Index,
    /// The undeformed middle.
    pub point: Vector,
    /// The outward unit normal.
    pub normal: Vector,
    /// The area, in cells.
    pub area: Expr,
    /// From the node to the middle, in cells.
    pub offset: Vector,
}

impl Patches {
    /// Declares the list and its fields.
    pub fn new(mesh: &Discretization, engine: &mut Engine) -> Patches {
        let mut members = BTreeMap::<u64, Vec<(usize, Share)>>::new();
        for element in mesh.links() {
            for share in mesh.cell(element).shares.iter().filter(|share| share.boundaries != 0) {
                members.entry(share.boundaries).or_default().push((element, *share));
            }
        }
        let (mut all, mut groups) = (Vec::new(), Vec::new());
        for (boundaries, shares) in members {
            groups.push((boundaries, all.len()..all.len() + shares.len()));
            all.extend(&shares);
            all.resize(all.len().next_multiple_of(LANES), shares[0]);
        }
        let (domain, link) = (engine.list(all.len()), |k: usize| mesh.link(all[k].0));
        let node =
            engine.index(domain, Domain::NODES, (0..all.len()).map(|k| link(k).node).collect());
        let mut vector = |name: &str, value: &dyn Fn(usize) -> glam::DVec3| {
            engine.field_from(name, domain, mesh.dim(), |k, axis| value(k)[axis]).vector()
        };
        let offset = vector("patch offset", &|k| {
            (all[k].1.point - mesh.lattice.position(link(k).node)) / mesh.spacing()
        });
        let normal = vector("patch normal", &|k| all[k].1.normal);
        let point = engine.points("patch point", domain, |k, axis| all[k].1.point[axis]);
        let area = engine.field_from("patch area", domain, 1, |k, _| all[k].1.area).row(0);
        let (links, shares) = all.iter().map(|patch| (patch.0 as u32, patch.1)).unzip();
        Patches { domain, groups, links, shares, node, point, normal, area, offset }
    }

    /// For a field over the patches, its sum over each link's patches in the groups that `counts`
    /// picks, and the pass that forms it.
    pub fn sum_on_links(
        &self,
        field: Field,
        counts: impl Fn(u64) -> bool,
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> (Field, PassId) {
        let mut of_link = vec![Vec::new(); mesh.link_elements()];
        for patch in
            self.groups.iter().filter(|group| counts(group.0)).flat_map(|group| group.1.clone())
        {
            of_link[self.links[patch] as usize].push((patch as u32, [1.0]));
        }
        let sum = engine.field("link load", Domain::LINKS, field.row_count());
        let mut gather = Gather::new("loads", field, sum);
        of_link.into_iter().for_each(|terms| gather.push(terms));
        (sum, engine.declare_gather(gather))
    }
}
