//! Cutting a body into blocks, and opening a back end for each.

use std::sync::Arc;

use piola_base::Result;
use piola_compute::backend::Layout;
use piola_compute::{BackendChoice, Options};
use piola_geometry::{Direction, LANES, Node};

use super::Distributed;
use crate::blocks;
use crate::bonds::{Bonds, chunks_above, end_of};
use crate::client::Client;
use crate::domain::Placement;
use crate::halos::Halos;
use crate::network::{Network, garbled};
use crate::passes::Reaches;
use crate::protocol::{Block, Command, Opened};
use crate::storage::Storage;

/// Who leaves the two populations of each link.
type LinkEnds = Vec<[(Node, Direction); 2]>;

fn link_ends(layout: &Layout) -> Option<LinkEnds> {
    let above = chunks_above(layout);
    let end = |slot| end_of(slot, layout, &above);
    layout.links.iter().map(|slots| Some([end(slots[0])?, end(slots[1])?])).collect()
}

fn block(
    rank: usize,
    layout: &Layout,
    ends: &LinkEnds,
    [nodes, links]: [&Placement; 2],
) -> Option<Block> {
    let chunks = &nodes.groups[rank];
    let own = |(node, way): (Node, Direction)| Some((nodes.on_rank(node, rank)?, way));
    let link = |&link: &u32| Some([own(ends[link as usize][0])?, own(ends[link as usize][1])?]);
    let mut all: LinkEnds = links.groups[rank].iter().map(link).collect::<Option<_>>()?;
    if let Some(&last) = all.last() {
        all.resize(all.len().next_multiple_of(LANES), last);
    }
    // A pass over none of this rank's links has the empty range.
    let ranges = layout.link_ranges.iter().cloned().chain(std::iter::once(0..0));
    Some(Block {
        lattice: layout.lattice.subset(chunks),
        is_owned: chunks.iter().map(|&chunk| nodes.home(chunk * LANES as u32).0 == rank).collect(),
        links: all,
        link_ranges: ranges.map(|range| links.range(&range, rank)).collect(),
    })
}

impl Distributed {
    pub fn open(
        network: Arc<Network>,
        layout: Arc<Layout>,
        options: &Options,
        bytes: usize,
    ) -> Result<Distributed> {
        let lattice = &*layout.lattice;
        let ranks = network.sites.len().min(lattice.chunks().len());
        let client = Arc::new(Client::new(network, ranks, options.precision));
        let owners = blocks::owners(lattice, ranks);
        let ghosts = blocks::ghosts(lattice, &owners, ranks);
        let nodes =
            Placement::of_nodes(&owners, ghosts.iter().map(|it| it.keys().copied().collect()));
        let ends = link_ends(&layout).ok_or_else(garbled)?;
        let links = Placement::of_list(ends.iter().map(|link| nodes.home(link[0].0).0), ranks);

        let open = |rank: usize, options: &Options| -> Result<_> {
            let block = block(rank, &layout, &ends, [&nodes, &links]).ok_or_else(garbled)?;
            let bytes = bytes / lattice.chunks().len() * nodes.groups[rank].len();
            Ok(client.tell_some([(rank, Command::Open(block.into(), options.clone(), bytes))]))
        };
        // The others follow the choice of rank 0, since a step takes as long as on the slowest.
        let opened: Opened = client.answer(0, open(0, options)?)?;
        let mut chosen = options.clone();
        if !opened.is_gpu {
            chosen.backend = BackendChoice::Cpu;
        }
        let tags = (1..ranks).map(|rank| open(rank, &chosen)).collect::<Result<Vec<_>>>()?;
        (1..ranks)
            .zip(tags)
            .try_for_each(|(rank, tag)| client.answer::<Opened>(rank, tag).map(drop))?;

        let mut halos = Halos::default();
        let steps = [0, 1].map(|layer| {
            let mut pairs = Vec::new();
            for (rank, chunks) in ghosts.iter().enumerate() {
                for (&chunk, lanes) in chunks {
                    let lanes = (0..LANES as u32).filter(|lane| lanes[layer] >> lane & 1 == 1);
                    let pair =
                        |node: Node| Some((nodes.home(node), (rank, nodes.on_rank(node, rank)?)));
                    pairs.extend(lanes.filter_map(|lane| pair(chunk * LANES as u32 + lane)));
                }
            }
            halos.add(pairs, &client)
        });
        let bonds = Bonds { tables: client.ask(Command::Tables)?, above: Vec::new() };
        let crossings = [false, true]
            .map(|parity| halos.add(bonds.crossings(parity, &layout, &nodes), &client));
        Ok(Distributed {
            storage: Storage::new(client, nodes, links),
            reaches: Reaches { steps, indexed: Default::default() },
            layout,
            opened,
            halos,
            crossings,
            bonds: None,
            ids: Vec::new(),
            passes: Vec::new(),
            laws: Vec::new(),
            parities: Vec::new(),
            exchanged: 0,
        })
    }
}
