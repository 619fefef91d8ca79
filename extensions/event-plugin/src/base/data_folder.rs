//! The host's own files in a plugin's data folder, where the plugin may be at work too.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

pub(crate) const DANGLING_LINK: &str = "this is a link that leads nowhere; mend or remove it";

#[derive(Clone, Copy)]
pub(crate) struct DataFolder<'a> {
    pub path: &'a Path,
    /// Whether a sandboxed plugin can write here. A link may then be its way to the files of others, so none is followed.
    pub is_open_to_guest: bool,
}

/// Whether there is nothing at `path`, not even a link that leads nowhere.
pub(crate) fn is_absent(path: &Path) -> bool {
    path.symlink_metadata().is_err_and(|error| matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory))
}

/// A file beside `path`, to be renamed to that once it is whole. It is removed when it is dropped.
fn draft_of(path: &Path, bytes: &[u8]) -> io::Result<NamedTempFile> {
    let folder: &Path = path.parent().unwrap_or(path);
    std::fs::create_dir_all(folder)?;
    // Unlike a temporary file, it gets the permissions that the user's files get.
    let mut draft: NamedTempFile = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
    draft.write_all(bytes)?;
    Ok(draft)
}

impl DataFolder<'_> {
    /// `None` if there is no such file.
    pub fn open(&self, name: &str) -> io::Result<Option<File>> {
        let (path, mut options): (PathBuf, OpenOptions) = (self.path.join(name), File::options());
        if is_absent(&path) {
            return Ok(None);
        } else if self.is_open_to_guest && path.is_symlink() {
            let mend: &str = "replace it with a copy of the file, if the plugin may have that";
            return Err(io::Error::other(format!(
                "a plugin with the permission `files` cannot have a link here; {mend}"
            )));
        } else if !path.exists() {
            return Err(io::Error::other(DANGLING_LINK));
        }
        // A running guest could rename a link to this after the look above.
        #[cfg(unix)]
        if self.is_open_to_guest {
            std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, libc::O_NOFOLLOW);
        }
        options.read(true).open(path).map(Some)
    }

    /// Writes a file, whole or not at all, unless there is one. Says whether it did.
    pub fn create(&self, name: &str, bytes: &[u8]) -> io::Result<bool> {
        let path: PathBuf = self.path.join(name);
        if !is_absent(&path) {
            return Ok(false);
        }
        match draft_of(&path, bytes)?.persist_noclobber(&path) {
            Err(lost) if lost.error.kind() != ErrorKind::AlreadyExists => Err(lost.error),
            persisted => Ok(persisted.is_ok()),
        }
    }

    /// Replaces a file in one step. It keeps its permissions, and the owner's link to it stays one.
    pub fn replace(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let mut path: PathBuf = self.path.join(name);
        if !self.is_open_to_guest {
            path = path.canonicalize().unwrap_or(path);
        }
        let draft: NamedTempFile = draft_of(&path, bytes)?;
        if let Some(old) = path.symlink_metadata().ok().filter(|old| old.is_file()) {
            if old.permissions().readonly() {
                return Err(io::Error::new(ErrorKind::PermissionDenied, "the file is read-only"));
            }
            draft.as_file().set_permissions(old.permissions())?;
        }
        draft.as_file().sync_all()?;
        draft.persist(&path).map(drop).map_err(|lost| lost.error)
    }
}
