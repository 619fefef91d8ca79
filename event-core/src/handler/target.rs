//! The targets that handlers listen to, each kept once.
//!
//! A target's `Hash` and `Eq` are user code, which may panic or use the bus. They run here, outside every lock, and all
//! that changes the bus afterwards goes by the key's number.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::listener::ListenerValue;
use crate::vocabulary::{EventType, Target, TargetRef, TargetValue};

/// The one value that stands for all equal targets on a bus.
pub struct TargetKey {
    value: TargetValue,
    hash: u64,
    number: u64,
    /// The last owner of the value, so that a panic in its destructor is contained as a listener's is.
    pub(crate) owner: Arc<ListenerValue>,
    keys: Arc<TargetKeys>,
}

impl TargetKey {
    /// Tells it from all other keys that its bus has ever had. It is never zero.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// Its type.
    pub fn target_type(&self) -> &'static EventType {
        self.value.identity()
    }

    /// Whether a fire of `event` can have this target.
    pub fn fits(&self, event: &EventType) -> bool {
        event.capacity_for(self.target_type()) > 0
    }

    pub(crate) fn hash_and_number(&self) -> (u64, u64) {
        (self.hash, self.number)
    }

    /// A copy has to be dropped before the key is.
    pub(crate) fn value(&self) -> &TargetValue {
        &self.value
    }
}

impl Drop for TargetKey {
    fn drop(&mut self) {
        self.keys.lock().by_hash.remove(&self.hash_and_number());
    }
}

/// The keys of one bus.
pub(crate) struct TargetKeys {
    pub seed: u64,
    known: Mutex<Known>,
}

#[derive(Default)]
struct Known {
    by_hash: BTreeMap<(u64, u64), Weak<TargetKey>>,
    last_number: u64,
}

impl TargetKeys {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { seed: RandomState::new().hash_one(()), known: Mutex::default() })
    }

    fn lock(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The key of `target`, whose type has this `identity` on the bus.
    pub fn key<T: Target>(self: &Arc<Self>, target: T, identity: &'static EventType) -> Arc<TargetKey> {
        let target: Arc<T> = Arc::new(target);
        let owner: Arc<ListenerValue> = ListenerValue::shared(Arc::clone(&target));
        TargetValue::with(&target, identity, self.seed, |value, target| self.find_or_add(value, target, owner))
    }

    fn find_or_add(
        self: &Arc<Self>,
        value: TargetValue,
        target: &TargetRef<'_>,
        owner: Arc<ListenerValue>,
    ) -> Arc<TargetKey> {
        let (hash, mut compared): (u64, u64) = (target.hash, 0);
        loop {
            let mut known = self.lock();
            let next = known.by_hash.range((hash, compared + 1)..=(hash, u64::MAX)).next();
            let Some((number, other)) = next.map(|((_, number), other)| (*number, other.upgrade())) else {
                known.last_number += 1;
                let key = Arc::new(TargetKey { value, hash, number: known.last_number, owner, keys: Arc::clone(self) });
                known.by_hash.insert(key.hash_and_number(), Arc::downgrade(&key));
                return key;
            };
            drop(known);
            match other {
                Some(other) if target.is(&other.value) => return other,
                _ => compared = number,
            }
        }
    }
}
