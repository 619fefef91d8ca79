//! The folder that compiled code is kept in.

use std::fs::DirBuilder;
use std::path::{Path, PathBuf};

use wasmtime::{Cache, CacheConfig};

/// Whoever can write to the folder, or replace it, can run code in the host.
#[cfg(unix)]
fn check_private(folder: &Path) -> wasmtime::Result<()> {
    use std::os::unix::fs::MetadataExt;
    const OTHERS_WRITE: u32 = 0o022;
    const STICKY: u32 = 0o1000;
    let user: u32 = tempfile::tempfile_in(folder)?.metadata()?.uid();
    for path in folder.ancestors() {
        let found: std::fs::Metadata = path.metadata()?;
        // Many systems give each user a group of their own, and let that write.
        let open: u32 = if path == folder {
            OTHERS_WRITE
        } else if found.mode() & STICKY == 0 {
            0o002
        } else {
            0
        };
        if found.mode() & open != 0 || ![0, user].contains(&found.uid()) {
            wasmtime::bail!("other users can write to {}, and so could run code in the host", path.display());
        }
    }
    Ok(())
}

pub(crate) fn open(folder: &Path) -> wasmtime::Result<Cache> {
    let mut builder: DirBuilder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    // wasmtime removes what it does not recognise, so it gets a folder of its own.
    let own: PathBuf = folder.join("wasmtime");
    builder.recursive(true).create(&own)?;
    let own: PathBuf = own.canonicalize()?;
    #[cfg(unix)]
    check_private(&own)?;
    let mut config: CacheConfig = CacheConfig::new();
    config.with_directory(own);
    Cache::new(config)
}
