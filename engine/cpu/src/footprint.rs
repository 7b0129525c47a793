//! The memory that each chunk of a pass touches, in whole chunks of fields and entries of laws.

use std::ops::Range;

use piola_compute::backend::{Buffer, Place, Source, Sums, Target, Transfer, Value};
use piola_geometry::{LANES, Lattice};

use crate::kernels::plan::Plan;
use crate::kernels::{Memory, walk};

/// The way from a chunk of a pass to places in a buffer.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Reach {
    At(Place),
    /// The entries of a node's bonds.
    Bonds,
    /// Those of a link's outgoing population, or of its partner.
    Link(usize),
    /// The terms of a sum.
    Terms,
    /// The elements of the excerpt of this number.
    Excerpt(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Touch {
    pub buffer: Buffer,
    pub writes: bool,
    reach: Reach,
}

impl Touch {
    /// Whether it reads along a diagonal, as a pass does that streams populations from one field into another.
    pub fn is_diagonal(&self) -> bool {
        matches!(self.reach, Reach::At(Place::Beside(way, _)) if way.legs().is_some())
    }
}

/// All that a pass loads and stores.
pub(crate) struct Footprint<'a> {
    /// The elements of a list, or `None` for the nodes.
    pub range: Option<Range<usize>>,
    pub touches: Vec<Touch>,
    sums: Option<&'a Sums>,
    pub transfer: Option<&'a Transfer>,
}

/// What a plan touches, before machine code takes over its loads and stores.
pub(crate) fn touches(plan: &Plan, collides: Option<usize>, lattice: &Lattice) -> Vec<Touch> {
    let mut all = Vec::new();
    let mut add = |buffer: Buffer, reach: Reach, writes: bool| {
        let covers = |known: &Touch| (known.buffer, known.reach) == (buffer, reach);
        if !all.iter().any(covers) {
            all.push(Touch { buffer, writes, reach });
        }
    };
    // Stores first, since they stand for a load from the same place too.
    collides.into_iter().for_each(|law| add(Buffer::Law(law), Reach::Bonds, true));
    for (target, _) in &plan.stores {
        let (buffer, reach) = match *target {
            Target::Field(id, _) | Target::NearSurface(id, _) => {
                (Buffer::Field(id), Reach::At(Place::Here))
            }
            Target::Scatter(id, _, index) => (Buffer::Field(id), Reach::At(Place::Via(index))),
            Target::Population(law, ..) => (Buffer::Law(law), Reach::Bonds),
            Target::Incoming(law, _) => (Buffer::Law(law), Reach::Link(0)),
        };
        add(buffer, reach, true);
    }
    for &(Source { value, place }, _) in &plan.loads {
        match (value, place) {
            (Value::Field(id, _), Place::Beside(way, _)) if lattice.split(way).1 != 0 => {
                let level =
                    lattice.split(way).0.map_or(Place::Here, |across| Place::Beside(across, 1));
                add(Buffer::Field(id), Reach::At(level), false);
                add(Buffer::Field(id), Reach::At(Place::Beside(way, 1)), false);
            }
            (Value::Field(id, _), _) => add(Buffer::Field(id), Reach::At(place), false),
            (Value::Moment(law, _), _) => add(Buffer::Law(law), Reach::Bonds, false),
            (Value::Outgoing(law, _), _) => add(Buffer::Law(law), Reach::Link(0), false),
            (Value::Partner(law, _), _) => add(Buffer::Law(law), Reach::Link(1), false),
            (Value::Coordinate(_) | Value::Uniform(_) | Value::Inside, _) => {}
        }
    }
    all
}

impl<'a> Footprint<'a> {
    pub fn of_kernel(range: Option<Range<usize>>, touches: &[Touch]) -> Footprint<'a> {
        Footprint { range, touches: touches.to_vec(), sums: None, transfer: None }
    }

    pub fn of_gather(sums: &'a Sums) -> Footprint<'a> {
        let touches = vec![
            Touch { buffer: Buffer::Field(sums.from), writes: false, reach: Reach::Terms },
            Touch { buffer: Buffer::Field(sums.to), writes: true, reach: Reach::At(Place::Here) },
        ];
        Footprint {
            range: Some(0..sums.starts.len() - 1),
            touches,
            sums: Some(sums),
            transfer: None,
        }
    }

    pub fn of_transfer(transfer: &'a Transfer) -> Footprint<'a> {
        let touches = transfer.excerpts().enumerate().map(|(k, excerpt)| Touch {
            buffer: excerpt.buffer,
            writes: !transfer.is_outgoing,
            reach: Reach::Excerpt(k),
        });
        Footprint {
            range: Some(0..1),
            touches: touches.collect(),
            sums: None,
            transfer: Some(transfer),
        }
    }

    pub fn chunks<R>(&self, memory: &Memory<R>) -> Range<usize> {
        crate::tasks::chunks(self.range.as_ref(), &memory.layout)
    }

    /// Calls `visit` with each chunk and each place that it touches.
    pub fn visit<R>(&self, touch: Touch, memory: &Memory<R>, mut visit: impl FnMut(usize, usize)) {
        let layout = &*memory.layout;
        let runs = crate::tasks::runs(self.range.as_ref(), layout);
        let chunks = runs.into_iter().flatten().map(|chunk| chunk as usize);
        let elements = self.range.clone().unwrap_or_default();
        match touch.reach {
            Reach::At(Place::Here) => chunks.for_each(|chunk| visit(chunk, chunk)),
            Reach::At(Place::Beside(way, steps)) => chunks.for_each(|chunk| {
                // Machine code reads the chunk after the lattice's last for the outside.
                let outside =
                    Some(layout.masks.len()).filter(|&it| it < memory.places(touch.buffer));
                walk(&layout.lattice, chunk, way, steps)
                    .or(outside)
                    .into_iter()
                    .for_each(|next| visit(chunk, next))
            }),
            Reach::At(Place::Via(index)) => {
                elements.for_each(|k| visit(k / LANES, memory.indices[index][k] as usize / LANES))
            }
            Reach::Bonds => chunks.for_each(|chunk| {
                for axis in 0..layout.lattice.dim() {
                    visit(chunk, axis * layout.stride + chunk);
                    visit(chunk, layout.below[chunk][axis] as usize);
                }
            }),
            Reach::Link(which) => elements
                .for_each(|k| visit(k / LANES, layout.links[k][which] as usize / (2 * LANES))),
            Reach::Excerpt(k) => {
                let Some(excerpt) = self.transfer.and_then(|it| it.excerpts().nth(k)) else {
                    return;
                };
                // The two slots of a bond lie in one entry.
                let places = memory.places(touch.buffer);
                excerpt.elements.iter().for_each(|&at| visit(0, at as usize / LANES % places));
            }
            Reach::Terms => {
                let Some(Sums { starts, elements, .. }) = self.sums else { return };
                for (k, ends) in starts.windows(2).enumerate() {
                    let terms = &elements[ends[0] as usize..ends[1] as usize];
                    terms.iter().for_each(|&element| visit(k / LANES, element as usize / LANES));
                }
            }
        }
    }
}
