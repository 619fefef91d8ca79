//! The private copies of libraries that are mapped.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tempfile::TempDir;

const PREFIX: &str = "event-plugin-";
const LOCK: &str = "in-use";
/// A library may look for others at `$ORIGIN/../lib`, which has to be private too.
const NESTING: &str = "private/copies/of/libraries";
/// Each library's `std` takes one of the process's thread keys for good, and aborts if there is none. glibc has 1,024,
/// macOS 512 and musl 128.
const MAX_LIBRARIES: usize = if cfg!(target_env = "gnu") { 500 } else { 100 };

static MAPPED: AtomicUsize = AtomicUsize::new(0);
static NAMED: AtomicUsize = AtomicUsize::new(0);

/// Counts one more library.
fn count(mapped: &AtomicUsize) -> Result<usize, String> {
    let more = |count: usize| (count < MAX_LIBRARIES).then_some(count + 1);
    let full = |_| {
        format!(
            "this process has loaded {MAX_LIBRARIES} versions of native plugins, and none can be unloaded; restart it"
        )
    };
    mapped.fetch_update(Relaxed, Relaxed, more).map_err(full)
}

/// A folder that only this user can enter. The copies stay while it does, since a backtrace reads its names from them.
#[derive(Debug)]
pub(super) struct Copies {
    in_use: File,
    folder: TempDir,
}

/// Removes the folders of processes that were killed.
fn remove_abandoned(scratch: &Path) {
    let entries = scratch.read_dir().into_iter().flatten().flatten();
    let ours = entries.filter(|entry| {
        entry.file_name().to_string_lossy().starts_with(PREFIX) && entry.file_type().is_ok_and(|kind| kind.is_dir())
    });
    for folder in
        ours.map(|entry| entry.path()).filter(|folder| folder.join(NESTING).is_dir() && folder.join(LOCK).is_file())
    {
        if File::open(folder.join(LOCK)).is_ok_and(|lock| lock.try_lock().is_ok()) {
            let _ = std::fs::remove_dir_all(folder);
        }
    }
}

impl Copies {
    pub fn new(scratch: &Path) -> io::Result<Self> {
        remove_abandoned(scratch);
        let mut builder: tempfile::Builder<'_, '_> = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let folder: TempDir = builder.prefix(PREFIX).tempdir_in(scratch)?;
        let in_use: File = File::create_new(folder.path().join(LOCK))?;
        // Where locks do not work, nobody gets one, and no folder counts as abandoned.
        let _ = in_use.try_lock();
        std::fs::create_dir_all(folder.path().join(NESTING))?;
        Ok(Self { in_use, folder })
    }

    /// Whether a cleaner of the temporary folder has left it alone. Otherwise anyone could make it anew.
    pub fn is_intact(&self) -> bool {
        let is_ours = |found: std::fs::Metadata| {
            self.in_use.metadata().is_ok_and(|own| own.modified().ok() == found.modified().ok())
        };
        self.folder.path().join(LOCK).metadata().is_ok_and(is_ours) && self.folder.path().join(NESTING).is_dir()
    }

    /// The system keeps one library for each path, so every version needs a path of its own.
    pub fn add(&self, bytes: &[u8]) -> Result<PathBuf, String> {
        count(&MAPPED)?;
        let name: String = format!("plugin-{}.{}", NAMED.fetch_add(1, Relaxed), std::env::consts::DLL_EXTENSION);
        let copy: PathBuf = self.folder.path().join(NESTING).join(name);
        let written: io::Result<()> = std::fs::write(&copy, bytes).inspect_err(|_| Self::discard(&copy));
        written.map_err(|error| format!("cannot copy it to {}: {error}", copy.display()))?;
        Ok(copy)
    }

    /// Undoes [`add`](Self::add), for a copy that was not mapped.
    pub fn discard(copy: &Path) {
        MAPPED.fetch_sub(1, Relaxed);
        let _ = std::fs::remove_file(copy);
    }
}

#[cfg(test)]
mod tests {
    use super::{AtomicUsize, Copies, LOCK, MAX_LIBRARIES, NESTING, count};

    #[test]
    fn versions_are_refused_before_the_thread_keys_run_out() {
        let mapped = AtomicUsize::new(0);
        assert_eq!((0..2_000).filter(|_| count(&mapped).is_ok()).count(), MAX_LIBRARIES);
        assert!(count(&mapped).unwrap_err().ends_with("restart it"));
    }

    #[test]
    fn the_copies_of_a_killed_process_are_removed_and_those_of_a_running_one_are_not() {
        let scratch = tempfile::tempdir().unwrap();
        let abandoned = scratch.path().join("event-plugin-killed");
        std::fs::create_dir_all(abandoned.join(NESTING)).unwrap();
        std::fs::write(abandoned.join(LOCK), "").unwrap();
        let running = Copies::new(scratch.path()).unwrap();
        let _next = Copies::new(scratch.path()).unwrap();
        assert!(running.is_intact() && !abandoned.exists());
    }
}
