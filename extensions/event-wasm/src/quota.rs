//! How much of the disk a guest's files take.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use event_plugin::Level;
use event_plugin::guest::runtime::{Guest, uncharged};

/// What a file or a folder counts besides its content.
pub(crate) const ENTRY_BYTES: u64 = 4 << 10;

pub(crate) struct Quota {
    guest: Arc<Guest>,
    folder: PathBuf,
    limit: u64,
    /// What was last measured, and all growth since. It is too high if something has been removed meanwhile.
    at_most: u64,
    /// The files that have grown, since one that is removed takes its room until it is closed.
    open: Vec<Weak<File>>,
    has_warned: bool,
}

/// It follows no link, and stops counting beyond `limit`.
fn measure(folder: &Path, limit: u64) -> io::Result<u64> {
    let (mut bytes, mut folders): (u64, Vec<PathBuf>) = (0, vec![folder.to_owned()]);
    while let Some(folder) = folders.pop() {
        let entries = match folder.read_dir() {
            // The guest has no use of those either.
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::PermissionDenied) => continue,
            entries => entries?,
        };
        for entry in entries {
            let entry = entry?;
            let Ok(metadata) = entry.metadata() else { continue };
            bytes =
                bytes.saturating_add(ENTRY_BYTES).saturating_add(if metadata.is_file() { metadata.len() } else { 0 });
            if bytes > limit {
                return Ok(bytes);
            } else if metadata.is_dir() {
                folders.push(entry.path());
            }
        }
    }
    Ok(bytes)
}

#[cfg(unix)]
fn length_if_removed(file: &File) -> u64 {
    use std::os::unix::fs::MetadataExt;
    file.metadata().map_or(0, |metadata| if metadata.nlink() == 0 { metadata.len() } else { 0 })
}

/// Where that cannot be asked, each open file counts twice.
#[cfg(not(unix))]
fn length_if_removed(file: &File) -> u64 {
    file.metadata().map_or(0, |metadata| metadata.len())
}

impl Quota {
    pub fn new(guest: &Arc<Guest>, folder: PathBuf, limit: u64) -> Self {
        // The first growth has it measured.
        Self { guest: Arc::clone(guest), folder, limit, at_most: u64::MAX, open: Vec::new(), has_warned: false }
    }

    /// Counts `bytes` more, and says whether there was room for them.
    pub fn take(&mut self, bytes: u64) -> bool {
        let fits = |used: u64| used.checked_add(bytes).is_some_and(|sum| sum < u64::MAX && sum <= self.limit);
        if bytes > 0 && !fits(self.at_most) {
            // A folder that is too deep to be measured counts as full.
            let named: u64 = uncharged(|| measure(&self.folder, self.limit)).unwrap_or(u64::MAX);
            let removed = self.open.iter().filter_map(Weak::upgrade).map(|file| length_if_removed(&file));
            self.at_most = removed.fold(named, u64::saturating_add);
            if !fits(self.at_most) {
                self.warn();
                return false;
            }
        }
        self.at_most += bytes;
        true
    }

    fn warn(&mut self) {
        if !std::mem::replace(&mut self.has_warned, true) {
            let message: String =
                format!("its files may take {} bytes, the host's `Limits::files`, and are full", self.limit);
            self.guest.log(Level::Warn, &message);
        }
    }

    /// The same for `length` bytes in a file, at `offset` or else at its end.
    pub fn take_in(&mut self, file: &Arc<File>, offset: Option<u64>, length: u64) -> bool {
        let size: u64 = file.metadata().map_or(0, |metadata| metadata.len());
        if !self.open.iter().any(|open| open.as_ptr() == Arc::as_ptr(file)) {
            self.open.retain(|open| open.strong_count() > 0);
            self.open.push(Arc::downgrade(file));
        }
        self.take(offset.map_or(length, |offset| offset.saturating_add(length).saturating_sub(size)))
    }
}
