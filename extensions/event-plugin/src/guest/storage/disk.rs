//! The files of one plugin's storage, and the move from format 1 to format 2.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use super::{Changes, Entries, cbor_file, database};
use crate::base::data_folder::{DANGLING_LINK, DataFolder, is_absent};
use crate::base::error::PluginError;
use crate::base::log::Level;
use crate::plugin::host::Host;

/// Whether the plugin with this folder has stored anything, in either format.
pub(super) fn exists(folder: DataFolder<'_>) -> bool {
    !is_absent(&database::path_beside(folder.path)) || !is_absent(&folder.path.join(cbor_file::FILE))
}

/// The entries, and whether they come from the database.
pub(super) fn read(folder: DataFolder<'_>) -> Result<(Entries, bool), PluginError> {
    let path: PathBuf = database::path_beside(folder.path);
    if is_absent(&path) {
        return Ok((cbor_file::read(folder)?.unwrap_or_default(), false));
    }
    let read = if path.exists() { database::read(&path) } else { Err(DANGLING_LINK.into()) };
    read.map(|entries| (entries, true)).map_err(|problem| PluginError::file(&path, None, problem))
}

/// This host's claim to one plugin's storage. The system ends it with the process.
struct Claim(File);

impl Claim {
    /// `None` where no file can be made or locked.
    fn take(data_folder: &Path) -> Result<Option<Self>, PluginError> {
        let path: PathBuf = data_folder.with_added_extension("storage.lock");
        let Ok(file) = File::options().create(true).truncate(false).write(true).open(&path) else { return Ok(None) };
        match file.try_lock() {
            Ok(()) => Ok(Some(Self(file))),
            Err(TryLockError::Error(_)) => Ok(None),
            Err(TryLockError::WouldBlock) => {
                let problem: &str =
                    "another host is using this plugin's storage; give each host a data folder of its own";
                Err(PluginError::file(&path, None, problem))
            }
        }
    }
}

impl Drop for Claim {
    /// Closing the file would not be enough while a child process that is just starting has a copy of it.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

pub(super) struct Disk {
    folder: PathBuf,
    /// Whether this host has read or made the database.
    has_database: bool,
    _claim: Option<Claim>,
}

impl Disk {
    /// Claims the files and reads them.
    pub fn open(host: &dyn Host) -> Result<(Self, Entries), PluginError> {
        let folder: DataFolder<'_> = host.data_folder();
        let _claim: Option<Claim> = Claim::take(folder.path)?;
        let (entries, has_database): (Entries, bool) = read(folder)?;
        let disk: Self = Self { folder: folder.path.to_owned(), has_database, _claim };
        if has_database && !is_absent(&disk.old_file()) {
            if cbor_file::read(folder).is_ok_and(|old| old.as_ref() == Some(&entries)) {
                // The host was killed just before this step.
                disk.retire_old_file();
            } else {
                let problem: String = format!("this is not read; to restore it, remove {}", disk.path().display());
                host.log(Level::Warn, &PluginError::file(&disk.old_file(), None, problem).to_string());
            }
        }
        Ok((disk, entries))
    }

    pub fn path(&self) -> PathBuf {
        database::path_beside(&self.folder)
    }

    fn old_file(&self) -> PathBuf {
        self.folder.join(cbor_file::FILE)
    }

    pub fn has_database(&self) -> bool {
        self.has_database && !is_absent(&self.path())
    }

    pub fn write(&self, changes: &Changes) -> Result<(), String> {
        database::write(&self.path(), changes)
    }

    pub fn create(&mut self, entries: &Entries) -> Result<(), String> {
        if !self.has_database && !is_absent(&self.path()) {
            return Err("another host has made this file meanwhile".into());
        }
        let permissions = self.old_file().metadata().ok().map(|old| old.permissions()).filter(|old| !old.readonly());
        database::create(&self.path(), entries, permissions)?;
        if !std::mem::replace(&mut self.has_database, true) {
            self.retire_old_file();
        }
        Ok(())
    }

    /// If this fails, the database is read all the same.
    fn retire_old_file(&self) {
        let _ = std::fs::rename(self.old_file(), self.old_file().with_added_extension("migrated"));
        // What a write of format 1 left when the disk was full.
        let _ = std::fs::remove_file(self.old_file().with_added_extension("next"));
    }
}
