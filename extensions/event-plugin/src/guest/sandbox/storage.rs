//! A plugin's storage. It lives in memory, and a thread of its own writes it out while there are changes.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use super::storage_file::{self, Entries};
use crate::base::error::PluginError;
use crate::base::lock;
use crate::base::log::Level;
use crate::guest::values::cbor::{self, Decoder, Encoder};
use crate::guest::values::value::{SizeBudget, Value};
use crate::plugin::host::Host;

const FILE: &str = "storage.cbor";
const MAX_KEY: usize = 256;
/// What an entry counts besides its key and its value: about what it takes in memory.
const OVERHEAD: usize = 64;
/// Between two writes of the file.
const PAUSE: Duration = Duration::from_secs(1);

/// So that a plugin's old and new version, and a writer that outlasts both, share one.
static OPEN: Mutex<BTreeMap<PathBuf, Weak<Storage>>> = Mutex::new(BTreeMap::new());

struct Content {
    entries: Entries,
    bytes: usize,
    is_saved: bool,
    has_writer: bool,
    /// Whom to tell if the file cannot be written.
    host: Arc<dyn Host>,
}

pub struct Storage {
    path: PathBuf,
    content: Mutex<Content>,
    /// Held while the file is written. It holds the error of the last write.
    writing: Mutex<Option<String>>,
}

fn size(key: &str, value: &[u8]) -> usize {
    key.len() + value.len() + OVERHEAD
}

impl Storage {
    pub(super) fn open(host: &Arc<dyn Host>) -> Result<Arc<Self>, PluginError> {
        let path: PathBuf = host.data_folder().path.join(FILE);
        let path: PathBuf = std::path::absolute(&path).map_err(|error| PluginError::file(&path, None, error))?;
        let mut open = lock(&OPEN);
        open.retain(|_, storage| storage.strong_count() > 0);
        if let Some(storage) = open.get(&path).and_then(Weak::upgrade) {
            let _earlier: Arc<dyn Host> = std::mem::replace(&mut lock(&storage.content).host, Arc::clone(host));
            return Ok(storage);
        }
        let storage: Arc<Self> = Arc::new(Self::read(&path, host)?);
        open.insert(path, Arc::downgrade(&storage));
        Ok(storage)
    }

    fn read(path: &Path, host: &Arc<dyn Host>) -> Result<Self, PluginError> {
        let entries: Entries = storage_file::read(path)?;
        let bytes: usize = entries.iter().map(|(key, value)| size(key, value)).sum();
        let content: Content = Content { entries, bytes, is_saved: true, has_writer: false, host: Arc::clone(host) };
        Ok(Self { path: path.to_owned(), content: Mutex::new(content), writing: Mutex::new(None) })
    }

    /// Nil if there is none.
    pub(super) fn get(&self, key: &str) -> Result<Value, String> {
        let Some(bytes) = lock(&self.content).entries.get(key).cloned() else { return Ok(Value::Nil) };
        cbor::decode(&mut Decoder::new(&bytes), &|_| Err("a stored value names an object".into()))
    }

    /// In order.
    pub(super) fn keys(&self, prefix: &str) -> Vec<Value> {
        let content = lock(&self.content);
        let keys = content
            .entries
            .range(Arc::<str>::from(prefix)..)
            .map(|(key, _)| key)
            .take_while(|key| key.starts_with(prefix));
        keys.map(|key| Value::Text(key.to_string())).collect()
    }

    /// Nil removes the key. What makes the storage no larger is allowed even beyond `quota`.
    pub(super) fn set(self: &Arc<Self>, key: &str, value: &Value, quota: usize) -> Result<(), String> {
        if key.len() > MAX_KEY {
            return Err(format!("a key is at most {MAX_KEY} bytes"));
        }
        SizeBudget::default().spend(value.size())?;
        let mut encoder: Encoder<Vec<u8>> = Encoder::new(Vec::new());
        cbor::encode(value, &mut encoder, &mut |object| {
            Err(format!("a `{}` cannot be stored; store its id or name", object.class().name()))
        })?;
        let new: Option<&[u8]> = (*value != Value::Nil).then_some(encoder.writer());

        let mut content = lock(&self.content);
        let old: Option<&[u8]> = content.entries.get(key).map(|old| &**old);
        let bytes: usize = content.bytes + new.map_or(0, |new| size(key, new)) - old.map_or(0, |old| size(key, old));
        if old == new {
            return Ok(());
        } else if bytes > quota.max(content.bytes) {
            return Err(format!("the plugin's storage may hold {quota} bytes, and is full"));
        }
        if !content.has_writer {
            let (this, thread) = (Arc::clone(self), std::thread::Builder::new().name("plugin-storage".into()));
            thread.spawn(move || this.write_while_changed()).map_err(|error| format!("it cannot be saved: {error}"))?;
        }
        match new {
            Some(new) => content.entries.insert(key.into(), new.into()),
            None => content.entries.remove(key),
        };
        (content.bytes, content.is_saved, content.has_writer) = (bytes, false, true);
        Ok(())
    }

    fn write_while_changed(self: Arc<Self>) {
        let mut this: Arc<Self> = self;
        loop {
            this.flush();
            // What is saved need not stay in memory for the pause, and is then read anew by the next plugin.
            let (weak, unsaved) = (Arc::downgrade(&this), (!lock(&this.content).is_saved).then(|| Arc::clone(&this)));
            drop(this);
            std::thread::sleep(PAUSE);
            let Some(storage) = unsaved.or_else(|| weak.upgrade()) else { return };
            let mut content = lock(&storage.content);
            content.has_writer = !content.is_saved;
            if content.is_saved {
                return;
            }
            drop(content);
            this = storage;
        }
    }

    /// Returns once the disk has every change so far, or the log has been told why not.
    pub(super) fn flush(&self) {
        let mut last_error = lock(&self.writing);
        let mut content = lock(&self.content);
        if std::mem::replace(&mut content.is_saved, true) {
            return;
        }
        let (entries, host): (Entries, Arc<dyn Host>) = (content.entries.clone(), Arc::clone(&content.host));
        drop(content);
        let error: Option<String> = storage_file::write(&self.path, &entries).err().map(|error| error.to_string());
        lock(&self.content).is_saved &= error.is_none();
        if let Some(error) = error.as_ref().filter(|_| error != *last_error) {
            host.log(
                Level::Error,
                &format!(
                    "{}: its storage is not saved, which is tried again each second: {error}",
                    self.path.display()
                ),
            );
        }
        *last_error = error;
    }
}

impl Drop for Storage {
    /// Only a manager that was dropped without `shutdown` leaves something to do.
    fn drop(&mut self) {
        self.flush();
    }
}
