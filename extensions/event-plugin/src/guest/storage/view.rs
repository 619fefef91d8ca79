//! The storage as one version of a plugin sees it. Until that has loaded, no other sees its writes.

use std::collections::BTreeSet;
use std::ops::Bound::{Included, Unbounded};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::shared::Shared;
use super::{Changes, decode, encode, size};
use crate::base::error::PluginError;
use crate::base::lock;
use crate::guest::values::value::Value;
use crate::plugin::host::Host;

/// The writes of a version that may yet be refused.
#[derive(Default)]
struct Provisional {
    changes: Changes,
    /// By how many bytes they make the storage larger.
    growth: isize,
}

struct View {
    /// A plugin that has stored nothing opens it at its first use. So two hosts can share the plugins that never do.
    shared: Option<Arc<Shared>>,
    provisional: Option<Provisional>,
}

impl View {
    fn get(&self, shared: &Shared, key: &str) -> Option<Arc<[u8]>> {
        let own = self.provisional.as_ref().and_then(|own| own.changes.get(key).cloned());
        own.unwrap_or_else(|| shared.content().entries.get(key).cloned())
    }
}

pub(crate) struct Storage {
    host: Arc<dyn Host>,
    limit: usize,
    view: Mutex<View>,
    /// A copy of its size, since the view may be locked while the disk is read.
    used: AtomicUsize,
}

impl Storage {
    pub fn open(host: &Arc<dyn Host>, limit: usize) -> Result<Self, PluginError> {
        let (folder, mut shared) = (host.data_folder(), None);
        if folder.is_open_to_guest || Shared::exists(folder) {
            let created: Result<(), PluginError> = shared.insert(Shared::open(host)?).ensure_database();
            // As long as there is no database, a file in the guest's own folder counts as its storage.
            if folder.is_open_to_guest {
                created?;
            }
        }
        let used: AtomicUsize = AtomicUsize::new(shared.as_ref().map_or(0, |shared| shared.content().bytes));
        let view: View = View { shared, provisional: Some(Provisional::default()) };
        Ok(Self { host: Arc::clone(host), limit, view: Mutex::new(view), used })
    }

    /// How many bytes count towards the limit.
    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    fn with<R>(&self, body: impl FnOnce(&mut View, &Arc<Shared>) -> Result<R, String>) -> Result<R, String> {
        let view: &mut View = &mut lock(&self.view);
        let shared: Arc<Shared> = match &view.shared {
            Some(shared) => Arc::clone(shared),
            None => Arc::clone(view.shared.insert(Shared::open(&self.host).map_err(|error| error.to_string())?)),
        };
        body(view, &shared)
    }

    /// Nil if there is none.
    pub fn get(&self, key: &str) -> Result<Value, String> {
        self.with(|view, shared| Ok(view.get(shared, key)))?.map_or(Ok(Value::Nil), |bytes| decode(&bytes))
    }

    /// In order.
    pub fn keys(&self, prefix: &str) -> Result<Vec<Value>, String> {
        let from = (Included(prefix), Unbounded);
        self.with(|view, shared| {
            let content = shared.content();
            let stored = content.entries.range::<str, _>(from).map(|(key, _)| &**key);
            let mut keys: BTreeSet<&str> = stored.take_while(|key| key.starts_with(prefix)).collect();
            let own = view.provisional.iter().flat_map(|own| own.changes.range::<str, _>(from));
            for (key, value) in own.take_while(|(key, _)| key.starts_with(prefix)) {
                if value.is_some() {
                    keys.insert(key)
                } else {
                    keys.remove(&**key)
                };
            }
            Ok(keys.into_iter().map(|key| Value::Text(key.to_owned())).collect())
        })
    }

    /// Nil removes the key. What makes the storage no larger is allowed even beyond the limit.
    pub fn set(&self, key: &str, value: &Value) -> Result<(), String> {
        let new: Option<Arc<[u8]>> = encode(key, value)?;
        self.with(|view, shared| {
            let old: Option<Arc<[u8]>> = view.get(shared, key);
            let growth: isize = size(key, new.as_deref()).cast_signed() - size(key, old.as_deref()).cast_signed();
            let unshared: isize = growth + view.provisional.as_ref().map_or(0, |own| own.growth);
            let used: usize = shared.content().bytes.saturating_add_signed(unshared);
            if growth > 0 && used > self.limit {
                return Err(format!("the plugin's storage may hold {} bytes, and is full", self.limit));
            }
            self.used.store(used, Relaxed);
            match &mut view.provisional {
                _ if old == new => {}
                Some(own) => {
                    own.changes.insert(key.into(), new);
                    own.growth = unshared;
                }
                None => shared.apply([(key.into(), new)]),
            }
            Ok(())
        })
    }

    /// Makes the writes so far count, and all later ones.
    pub fn accept(&self) {
        let View { shared, provisional } = &mut *lock(&self.view);
        if let (Some(own), Some(shared)) = (provisional.take(), shared) {
            shared.apply(own.changes);
        }
    }

    /// Returns once the disk has every write that counts. If it has not, they stay in memory until it has.
    pub fn close(&self) -> Result<(), PluginError> {
        let shared: Option<Arc<Shared>> = lock(&self.view).shared.take();
        shared.map_or(Ok(()), |shared| shared.flush())
    }
}
