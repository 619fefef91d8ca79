//! A map from types to values that is read without a lock, and only grows.
//!
//! A `TypeId` is already a hash, and the compiler folds it to a constant at each `fire`, so a lookup mostly reads one
//! bucket at a fixed place. Unlike a numbered static per event, that also serves generic events. Keys that share a
//! bucket form a tree, in which further bits of the hash pick the branch. So no value ever moves.

use std::sync::OnceLock;

use crate::support::seldom;
use crate::support::sync::LoomEdge;
use crate::vocabulary::Key;

const BUCKETS: usize = if cfg!(event_loom) { 2 } else { 256 };

type Branch<V> = OnceLock<Box<Node<V>>>;

// In this order, a lookup finds the start of the value on the cache line of the key.
#[repr(C, align(64))]
struct Node<V> {
    key: Key,
    value: V,
    branches: [Branch<V>; 2],
}

pub(crate) struct Table<V> {
    buckets: [Branch<V>; BUCKETS],
    inserted: LoomEdge,
}

impl<V> Table<V> {
    pub fn new() -> Self {
        Self { buckets: [const { OnceLock::new() }; BUCKETS], inserted: LoomEdge::default() }
    }

    /// The value of `key`, or else the empty branch where it belongs.
    #[inline(always)]
    fn search(&self, key: Key) -> Result<&V, &Branch<V>> {
        let (mut branch, mut path): (&Branch<V>, u32) =
            (&self.buckets[key[0] as usize % BUCKETS], (key[0] >> 32) as u32);
        loop {
            let Some(node) = branch.get() else {
                seldom();
                return Err(branch);
            };
            if node.key[0] == key[0] && node.key[1] == key[1] {
                self.inserted.mark();
                return Ok(&node.value);
            }
            seldom();
            (branch, path) = (&node.branches[path as usize % 2], path / 2);
        }
    }

    #[inline(always)]
    pub fn get(&self, key: Key) -> Option<&V> {
        self.search(key).ok()
    }

    /// Adds a key that is not there yet. Writers have to take turns.
    pub fn insert(&self, key: Key, value: V) {
        self.inserted.mark();
        let node = Box::new(Node { key, value, branches: [const { OnceLock::new() }; 2] });
        assert!(self.search(key).is_err_and(|branch| branch.set(node).is_ok()), "a type was added twice");
    }
}
