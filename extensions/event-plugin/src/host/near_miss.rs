//! Files that are passed over, although someone probably meant them to count.

use std::path::{Path, PathBuf};

use crate::base::config::CONFIG;
use crate::base::error::PluginError;
use crate::base::files::{MANIFEST, entries, extension, is_package};

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// Whether this is `stem` and then the extension of some format for settings, in any case.
fn is_settings(file: &Path, stem: &str) -> bool {
    let endings: [&str; 6] = [".toml", ".toml.txt", ".toml.toml", ".yml", ".yaml", ".tml"];
    name(file).strip_prefix(stem).is_some_and(|rest| endings.contains(&rest))
}

/// Why an entry of the plugin folder is no plugin, if it looks like one.
pub(super) fn of_plugin(path: &Path, is_code: &dyn Fn(&Path) -> bool) -> Option<PluginError> {
    let warning =
        |path: &Path, mend: &str| Some(PluginError::file(path, None, format_args!("this is not loaded; {mend}")));
    if !path.is_dir() {
        let stem: &Path = Path::new(path.file_stem()?);
        return match (path.exists(), is_settings(path, "plugin"), is_code(stem)) {
            (false, ..) => warning(path, "it is a link that leads nowhere"),
            _ if is_package(path) => warning(path, "the host is built without event-plugin's `zip` feature"),
            (_, true, _) => warning(path, "put it in a folder of its own, together with the plugin's code"),
            (.., true) => warning(path, &format!("if it should be, take the `.{}` off its name", extension(path))),
            _ => None,
        };
    }
    let inner: Vec<PathBuf> = entries(path);
    if let Some(manifest) = inner.iter().find(|file| is_settings(file, "plugin")) {
        warning(manifest, &format!("it has to be TOML, and be named `{MANIFEST}`, in lower case"))
    } else if let Some(nested) = inner.iter().find(|folder| folder.join(MANIFEST).is_file()) {
        warning(nested, "move it up, right into the plugin folder")
    } else {
        let code: &PathBuf = inner.iter().find(|file| file.is_file() && is_code(file))?;
        warning(code, &format!("add a `{MANIFEST}` beside it, or move it up, right into the plugin folder"))
    }
}

/// The files that look like the config of the plugin from `source`, and are not the one in `data_folder`.
pub(crate) fn of_config(source: Option<&Path>, data_folder: &Path) -> Vec<PluginError> {
    let (config, plugin): (PathBuf, String) = (data_folder.join(CONFIG), name(data_folder));
    let real: Option<PathBuf> = config.canonicalize().ok();
    let outer: Vec<PathBuf> =
        source.into_iter().chain([data_folder]).filter_map(Path::parent).flat_map(entries).collect();
    let folders =
        outer.iter().map(PathBuf::as_path).filter(|folder| name(folder).replace(':', "@") == plugin).chain(source);
    let inner = folders.flat_map(entries).filter(|file| is_settings(file, "config"));
    let beside = outer.iter().filter(|file| is_settings(file, &plugin) || is_settings(file, "config")).cloned();
    let mut misses: Vec<PathBuf> = inner.chain(beside).filter(|file| file.canonicalize().ok() != real).collect();
    misses.sort();
    misses.dedup();
    let warning = |file: PathBuf| {
        PluginError::file(&file, None, format_args!("this is not read; the plugin's config is {}", config.display()))
    };
    misses.into_iter().map(warning).collect()
}
