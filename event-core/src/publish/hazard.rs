//! Hazard pointers: where each thread says which published values it is reading.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr;
use std::sync::Arc;

use super::barrier;
use crate::support::seldom;
use crate::support::sync::atomic::AtomicUsize;
use crate::support::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::support::sync::{Mutex, global, lock};

/// How many reads can be under way on one thread, inside one another.
const BLOCKS: usize = if cfg!(event_loom) { 2 } else { 16 };
/// How many values one read can protect.
pub(super) const SLOTS: usize = if cfg!(event_loom) { 3 } else { 15 };

/// A value that is no longer published.
pub(super) type Unpublished = Arc<dyn Send + Sync>;

/// The addresses that one read protects. Only its thread writes them.
#[derive(Default)]
#[repr(C, align(128))]
pub(super) struct Block {
    /// How many slots count. A block in which none does is free.
    used: AtomicUsize,
    slots: [AtomicUsize; SLOTS],
}

impl Block {
    /// Puts `address` into the next slot. `false` if there is none.
    #[inline(always)]
    pub fn protect(&self, address: usize) -> bool {
        self.protect_after(self.used.load(Relaxed), address)
    }

    #[inline(always)]
    fn protect_after(&self, used: usize, address: usize) -> bool {
        let Some(slot) = self.slots.get(used) else { return false };
        slot.store(address, Release);
        self.used.store(used + 1, Release);
        barrier::light();
        true
    }

    /// Frees the block, and says how many slots were used.
    #[inline(always)]
    pub fn clear(&self) -> usize {
        let used: usize = self.used.load(Relaxed);
        self.used.store(0, Release);
        barrier::light();
        used
    }

    /// Drops what was parked for the sake of the first `used` slots, which have just been cleared.
    #[cold]
    #[inline(never)]
    pub fn drop_parked(&self, used: usize) {
        // A destructor may read and publish in turn, and so use this block or the mutex.
        let addresses: [usize; SLOTS] = std::array::from_fn(|index| self.slots[index].load(Relaxed));
        for wanted in &addresses[..used] {
            let mut domain = lock(&DOMAIN);
            let index: Option<usize> = domain.parked.iter().position(|parked| address(parked) == *wanted);
            let unread = index.filter(|_| !domain.is_being_read(*wanted)).map(|index| domain.parked.swap_remove(index));
            drop(domain);
            drop(unread);
        }
    }

    #[inline(always)]
    fn is_free(&self) -> bool {
        self.used.load(Relaxed) == 0
    }
}

type Blocks = [Block; BLOCKS];

struct Domain {
    active: Vec<&'static Blocks>,
    /// The blocks of ended threads, which new threads reuse.
    unused: Vec<&'static Blocks>,
    /// Values that were still being read when they were retired.
    parked: Vec<Unpublished>,
}

global! {
    static DOMAIN: Mutex<Domain> = Mutex::new(Domain { active: Vec::new(), unused: Vec::new(), parked: Vec::new() });
}

fn address(value: &Unpublished) -> usize {
    Arc::as_ptr(value).addr()
}

impl Domain {
    fn is_being_read(&self, address: usize) -> bool {
        let mut slots =
            self.active.iter().copied().flatten().flat_map(|block| &block.slots[..block.used.load(Acquire)]);
        slots.any(|slot| slot.load(Acquire) == address)
    }
}

/// The blocks of one thread, once it has some. This cannot leave that thread.
pub(crate) struct Hazards(Cell<Option<&'static Blocks>>, PhantomData<*const ()>);

impl Hazards {
    pub const fn new() -> Self {
        Self(Cell::new(None), PhantomData)
    }

    #[inline(always)]
    pub fn has_blocks(&self) -> bool {
        self.0.get().is_some()
    }

    pub fn acquire(&self) {
        let mut domain = lock(&DOMAIN);
        let blocks: &'static Blocks = domain.unused.pop().unwrap_or_else(|| Box::leak(Box::default()));
        domain.active.push(blocks);
        self.0.set(Some(blocks));
    }

    pub fn give_back(&self) {
        // A block is still in use if a handler is ending the process in the middle of a fire.
        if let Some(blocks) = self.0.take().filter(|blocks| blocks.iter().all(Block::is_free)) {
            let mut domain = lock(&DOMAIN);
            domain.active.retain(|other| !ptr::eq(*other, blocks));
            domain.unused.push(blocks);
        }
    }

    /// Takes a free block into use, with `address` in its first slot.
    #[inline(always)]
    pub(super) fn take_block(&self, address: usize) -> Option<&'static Block> {
        #[inline(never)]
        fn first_free(blocks: &[Block]) -> Option<&Block> {
            blocks.iter().find(|block| block.is_free())
        }

        let [first, second, rest @ ..] = self.0.get()?;
        let mut block: &Block = first;
        if !first.is_free() {
            seldom();
            block = if second.is_free() { second } else { first_free(rest)? };
        }
        block.protect_after(0, address);
        Some(block)
    }

    /// Drops the values that no thread is reading, and parks the others.
    ///
    /// A reader that has met a change may name a freed address for a moment. If one of `values` has since been given that
    /// address, it is parked too, even if it belongs to another bus. That reader then drops it.
    pub(super) fn retire(&self, values: Vec<Unpublished>) {
        let mut domain = lock(&DOMAIN);
        // A thread that takes blocks later synchronises through the mutex, and so sees the new values.
        if domain.active.iter().any(|blocks| self.0.get().is_none_or(|mine| !ptr::eq(*blocks, mine))) {
            drop(domain);
            barrier::heavy();
            domain = lock(&DOMAIN);
        }
        let (read, unread): (Vec<_>, Vec<_>) =
            values.into_iter().partition(|value| domain.is_being_read(address(value)));
        domain.parked.extend(read);
        drop(domain);
        drop(unread);
    }
}
