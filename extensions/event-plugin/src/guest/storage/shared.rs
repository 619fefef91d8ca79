//! The storage that all versions of one plugin share, and the thread that writes it out while there are changes.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::Duration;

use super::disk::{self, Disk};
use super::{Changes, Entries, size};
use crate::base::data_folder::DataFolder;
use crate::base::error::PluginError;
use crate::base::lock;
use crate::base::log::Level;
use crate::plugin::host::Host;

/// Between two writes to the disk.
const PAUSE: Duration = Duration::from_secs(1);

/// By data folder, so that a plugin's old and new version, and a writer that outlasts both, share one.
static OPEN: Mutex<BTreeMap<PathBuf, Weak<Shared>>> = Mutex::new(BTreeMap::new());

pub(super) struct Content {
    pub entries: Entries,
    pub bytes: usize,
    /// What the disk lacks. It is `Some` and empty if there is only the database to make.
    unsaved: Option<Changes>,
    has_writer: bool,
    /// Whom to tell if the disk refuses.
    host: Arc<dyn Host>,
}

struct Writing {
    disk: Disk,
    last_error: Option<PluginError>,
}

/// Takes a storage out of [`OPEN`].
struct Listed(PathBuf);

impl Drop for Listed {
    fn drop(&mut self) {
        lock(&OPEN).remove(&self.0);
    }
}

pub(super) struct Shared {
    content: Mutex<Content>,
    writing: Mutex<Writing>,
    /// The last field, so that it is dropped after the disk's claim.
    _listed: Listed,
}

/// One spelling for each data folder, once the folder around it exists.
fn key_of(folder: &Path) -> PathBuf {
    let folder: PathBuf = std::path::absolute(folder).unwrap_or_else(|_| folder.to_owned());
    let (Some(outer), Some(name)) = (folder.parent(), folder.file_name()) else { return folder };
    outer.canonicalize().as_deref().unwrap_or(outer).join(name)
}

impl Shared {
    /// Whether the plugin has stored anything, on the disk or so far only in memory.
    pub fn exists(folder: DataFolder<'_>) -> bool {
        lock(&OPEN).contains_key(&key_of(folder.path)) || disk::exists(folder)
    }

    pub fn open(host: &Arc<dyn Host>) -> Result<Arc<Self>, PluginError> {
        let folder: &Path = host.data_folder().path;
        // If this fails, so does each write, and that is reported.
        let _ = folder.parent().map(std::fs::create_dir_all);
        let key: PathBuf = key_of(folder);
        let storage: Arc<Self> = loop {
            let mut open = lock(&OPEN);
            match open.get(&key).map(Weak::upgrade) {
                Some(Some(storage)) => break storage,
                // Another thread is closing it.
                Some(None) => drop(open),
                None => {
                    let storage: Arc<Self> = Arc::new(Self::read(&key, host)?);
                    open.insert(key, Arc::downgrade(&storage));
                    break storage;
                }
            }
            std::thread::sleep(Duration::from_millis(1));
        };
        let _earlier: Arc<dyn Host> = std::mem::replace(&mut storage.content().host, Arc::clone(host));
        Ok(storage)
    }

    fn read(key: &Path, host: &Arc<dyn Host>) -> Result<Self, PluginError> {
        let (disk, entries): (Disk, Entries) = Disk::open(&**host)?;
        let bytes: usize = entries.iter().map(|(key, value)| size(key, Some(value))).sum();
        let unsaved: Option<Changes> = (!disk.has_database() && disk::exists(host.data_folder())).then(Changes::new);
        Ok(Self {
            content: Mutex::new(Content { entries, bytes, unsaved, has_writer: false, host: Arc::clone(host) }),
            writing: Mutex::new(Writing { disk, last_error: None }),
            _listed: Listed(key.to_owned()),
        })
    }

    pub fn content(&self) -> MutexGuard<'_, Content> {
        lock(&self.content)
    }

    /// The disk gets these changes together.
    pub fn apply(self: &Arc<Self>, changes: impl IntoIterator<Item = (Arc<str>, Option<Arc<[u8]>>)>) {
        let content: &mut Content = &mut self.content();
        for (key, new) in changes {
            let old: Option<Arc<[u8]>> = match &new {
                Some(new) => content.entries.insert(Arc::clone(&key), Arc::clone(new)),
                None => content.entries.remove(&key),
            };
            content.bytes = content.bytes + size(&key, new.as_deref()) - size(&key, old.as_deref());
            content.unsaved.get_or_insert_default().insert(key, new);
        }
        if content.unsaved.is_some() && !content.has_writer {
            let (this, thread) = (Arc::clone(self), std::thread::Builder::new().name("plugin-storage".into()));
            // Without a thread, the next change tries again, and unloading the plugin writes.
            content.has_writer = thread.spawn(move || this.write_while_changed()).is_ok();
        }
    }

    fn write_while_changed(self: Arc<Self>) {
        let mut this: Arc<Self> = self;
        loop {
            let _logged: Result<(), PluginError> = this.flush();
            // What is saved need not stay in memory for the pause, and is then read anew by the next plugin.
            let (weak, unsaved) = (Arc::downgrade(&this), this.content().unsaved.is_some().then(|| Arc::clone(&this)));
            drop(this);
            std::thread::sleep(PAUSE);
            let Some(storage) = unsaved.or_else(|| weak.upgrade()) else { return };
            let mut content = storage.content();
            content.has_writer = content.unsaved.is_some();
            if !content.has_writer {
                return;
            }
            drop(content);
            this = storage;
        }
    }

    /// Makes the database now, if there is none yet.
    pub fn ensure_database(&self) -> Result<(), PluginError> {
        if lock(&self.writing).disk.has_database() {
            return Ok(());
        }
        self.content().unsaved.get_or_insert_default();
        self.flush()
    }

    /// Returns once the disk has every change so far. A new reason why it has not is logged too.
    pub fn flush(&self) -> Result<(), PluginError> {
        let Writing { disk, last_error } = &mut *lock(&self.writing);
        let has_database: bool = disk.has_database();
        let mut content = self.content();
        let Some(mut changes) = content.unsaved.take() else { return Ok(()) };
        let (all, host) = ((!has_database).then(|| content.entries.clone()), Arc::clone(&content.host));
        drop(content);
        let Err(problem) = (if let Some(all) = all { disk.create(&all) } else { disk.write(&changes) }) else {
            *last_error = None;
            return Ok(());
        };
        let mut content = self.content();
        changes.extend(content.unsaved.take().into_iter().flatten());
        content.unsaved = Some(changes);
        drop(content);
        let problem: String = format!("its storage is not saved, which is tried again each second: {problem}");
        let error: PluginError = PluginError::file(&disk.path(), None, problem);
        if last_error.replace(error.clone()).as_ref() != Some(&error) {
            host.log(Level::Error, &error.to_string());
        }
        Err(error)
    }
}

impl Drop for Shared {
    /// Only a manager that was dropped without `shutdown` leaves something to do.
    fn drop(&mut self) {
        let _logged: Result<(), PluginError> = self.flush();
    }
}
