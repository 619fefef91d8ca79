//! Looking into a plugin's folder.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

pub(crate) const MANIFEST: &str = "plugin.toml";
/// How many files and folders of one plugin are looked at.
const MAX_ENTRIES: usize = 2_000;

/// In lower case.
pub(crate) fn extension(file: &Path) -> String {
    file.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

pub(crate) fn is_package(file: &Path) -> bool {
    extension(file) == "zip"
}

/// A folder's first entries that are not hidden, by name. Of a larger one it gives one more than the limit.
pub(crate) fn entries(folder: &Path) -> Vec<PathBuf> {
    let all = folder.read_dir().into_iter().flatten().flatten();
    let shown = all.filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    let mut paths: Vec<PathBuf> = shown.take(MAX_ENTRIES + 1).map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

/// What [`files_under`] has found.
#[derive(Default)]
pub struct Found {
    /// The nearest come first.
    pub files: Vec<PathBuf>,
    /// Why there may be more.
    #[cfg_attr(not(any(feature = "sandbox", feature = "zip")), expect(dead_code))]
    pub cut_short: Option<&'static str>,
}

/// The files with these extensions among the first 2,000 entries of a folder and its subfolders. Links that lead out of
/// it are not followed.
pub fn files_under(folder: &Path, extensions: &[&str]) -> Found {
    let Ok(real) = folder.canonicalize() else { return Found::default() };
    let (mut waiting, mut files): (VecDeque<PathBuf>, Vec<PathBuf>) = (entries(folder).into(), Vec::new());
    for _ in 0..MAX_ENTRIES {
        let Some(path) = waiting.pop_front() else { break };
        if path.is_symlink() && !path.canonicalize().is_ok_and(|target| target.starts_with(&real)) {
            continue;
        } else if path.is_dir() && waiting.len() < MAX_ENTRIES {
            waiting.extend(entries(&path));
        } else if path.is_file() && extensions.contains(&extension(&path).as_str()) {
            files.push(path);
        }
    }
    let cut_short: Option<&str> =
        (!waiting.is_empty()).then_some("only the first 2,000 files and folders of a plugin are searched for modules");
    Found { files, cut_short }
}
