//! The memory of a node, which is read without a lock.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64, fence};

use crossbeam::atomic::AtomicCell;

use crate::{Kind, Op, Symbol};

/// Slots are allocated in pages, which never move.
const PAGE: usize = 1 << 12;
const MOST_PAGES: usize = 1 << 16;

static PAGES: [OnceLock<Box<[Slot]>>; MOST_PAGES] = [const { OnceLock::new() }; MOST_PAGES];

#[derive(Clone, Copy, Default)]
enum Tag {
    #[default]
    Constant,
    Symbol,
    Apply(Op),
}

/// Only one thread at a time may change it.
#[derive(Default)]
pub(crate) struct Slot {
    /// That of its node, or zero. It never comes back, so it serves as the count of a sequence lock.
    generation: AtomicU32,
    tag: AtomicCell<Tag>,
    /// A number, a symbol or the operands.
    words: [AtomicU64; 3],
    /// Depends on the structure alone, so that operand order does not depend on history.
    fingerprint: AtomicU64,
}

impl Slot {
    #[inline]
    pub fn at(place: u32) -> &'static Slot {
        let page = || std::iter::repeat_with(Slot::default).take(PAGE).collect();
        &PAGES[place as usize / PAGE].get_or_init(page)[place as usize % PAGE]
    }

    /// Puts a node into an empty slot.
    pub fn fill(&self, generation: u32, kind: Kind, operands: [u64; 3], fingerprint: u64) {
        let (tag, words) = match kind {
            Kind::Constant(value) => (Tag::Constant, [value.to_bits(), 0, 0]),
            Kind::Symbol(symbol) => (Tag::Symbol, [symbol.0, 0, 0]),
            Kind::Apply(op) => (Tag::Apply(op), operands),
        };
        // Whoever reads any of what follows also sees that the last node is gone.
        fence(Release);
        self.tag.store(tag);
        self.words.iter().zip(words).for_each(|(to, word)| to.store(word, Relaxed));
        self.fingerprint.store(fingerprint, Relaxed);
        self.generation.store(generation, Release);
    }

    pub fn clear(&self) {
        self.generation.store(0, Relaxed);
    }

    pub fn generation(&self) -> u32 {
        self.generation.load(Acquire)
    }

    /// The kind and the operands of its node, if that is of this generation.
    #[inline]
    pub fn read(&self, generation: u32) -> Option<(Kind, [u64; 3])> {
        let words = self.words.each_ref().map(|it| it.load(Relaxed));
        let kind = match self.tag.load() {
            Tag::Constant => Kind::Constant(f64::from_bits(words[0])),
            Tag::Symbol => Kind::Symbol(Symbol(words[0])),
            Tag::Apply(op) => Kind::Apply(op),
        };
        // A handle exists only once its node does, so the generation needs no look before.
        fence(Acquire);
        (self.generation.load(Relaxed) == generation).then_some((kind, words))
    }

    #[inline]
    pub fn fingerprint(&self) -> u64 {
        self.fingerprint.load(Relaxed)
    }
}
