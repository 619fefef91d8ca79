//! From a target to the list of its handlers.

use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::list::List;
use crate::handler::{TargetRef, TargetValue};

/// Fires of different targets seldom share a lock, and growing a table holds up only a few of them.
const SHARDS: usize = 64;

struct Row {
    hash: u64,
    target: TargetValue,
    list: Arc<List>,
}

#[derive(Default)]
#[repr(align(64))]
struct Shard(RwLock<HashTable<Row>>);

impl Shard {
    #[inline(always)]
    fn read(&self) -> RwLockReadGuard<'_, HashTable<Row>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) struct TargetIndex {
    shards: [Shard; SHARDS],
    keys: RandomState,
}

impl TargetIndex {
    pub fn new() -> Box<Self> {
        Box::new(Self { shards: std::array::from_fn(|_| Shard::default()), keys: RandomState::default() })
    }

    #[inline(always)]
    pub fn hash(&self, target: TargetRef<'_>) -> u64 {
        target.hash_with(&self.keys)
    }

    /// The table goes by a hash's lowest and highest bits, so this takes others.
    #[inline(always)]
    fn shard(&self, hash: u64) -> &Shard {
        &self.shards[(hash >> 40) as usize % SHARDS]
    }

    #[inline(always)]
    pub fn get(&self, target: TargetRef<'_>) -> Option<Arc<List>> {
        self.get_hashed(self.hash(target), target)
    }

    /// It runs the `Eq` of `target`, so that a panic in it is the caller's own, and no other library's.
    #[inline(always)]
    pub fn get_hashed(&self, hash: u64, target: TargetRef<'_>) -> Option<Arc<List>> {
        self.shard(hash)
            .read()
            .find(hash, |row| row.hash == hash && target == row.target.borrow())
            .map(|row| Arc::clone(&row.list))
    }

    /// Puts `new` in the place of `old`, without a call of the target's own code. Returns the value that a row which
    /// is gone was kept under.
    pub fn replace(
        &self,
        hash: u64,
        target: &TargetValue,
        old: Option<&Arc<List>>,
        new: Option<Arc<List>>,
    ) -> Option<TargetValue> {
        let mut table = self.shard(hash).0.write().unwrap_or_else(PoisonError::into_inner);
        let row = old.and_then(|old| table.find_entry(hash, |row| Arc::ptr_eq(&row.list, old)).ok());
        let gone: Option<TargetValue> = row.map(|row| row.remove().0.target);
        if let Some(list) = new {
            table.insert_unique(hash, Row { hash, target: target.clone(), list }, |row| row.hash);
        } else if table.len() <= table.capacity() / 4 {
            let room: usize = table.len() * 2;
            table.shrink_to(room, |row| row.hash);
        }
        gone
    }

    pub fn all(&self) -> Vec<Arc<List>> {
        let of_shard = |shard: &Shard| shard.read().iter().map(|row| Arc::clone(&row.list)).collect::<Vec<_>>();
        self.shards.iter().flat_map(of_shard).collect()
    }
}
