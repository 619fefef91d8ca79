//! `new`.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use event_plugin::Metadata;

macro_rules! templates {
    ($($file:literal = $template:literal),*) => { [$(($file, include_str!(concat!("../templates/", $template)))),*] };
}

const SHARED: [(&str, &str); 3] =
    templates!("plugin.toml" = "plugin.toml", "default-config.toml" = "default-config.toml", "README.md" = "README.md");
const LUA: [(&str, &str); 3] =
    templates!("main.lua" = "main.lua", "greeting.lua" = "greeting.lua", "greeting.test.lua" = "greeting.test.lua");
const RUST: [(&str, &str); 3] =
    templates!("Cargo.toml" = "cargo.txt", "src/lib.rs" = "lib.rs", ".gitignore" = "gitignore.txt");

/// The guest library in the clone that this tool was built from, if that is still there.
fn library() -> String {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("guests").join("rust");
    match path.to_str().filter(|_| path.is_dir()) {
        Some(path) => format!("{{ path = {} }}", serde_json::Value::from(path)),
        None => format!("\"{}\"", env!("CARGO_PKG_VERSION")),
    }
}

pub fn create(folder: &Path, is_rust: bool) -> Result<()> {
    let name: &str = folder.file_name().and_then(|name| name.to_str()).context("name a new folder")?;
    Metadata::from_json(folder, serde_json::json!({ "name": name, "version": "1" }))?;
    ensure!(
        name.starts_with(char::is_alphabetic) && !name.contains(':'),
        "start the name with a letter, and leave out `:`"
    );
    ensure!(folder.symlink_metadata().is_err(), "{} exists already", folder.display());
    let (own, main, host) = if is_rust {
        (RUST, "main.wasm", Some(event_plugin::guest::rust_definitions()?))
    } else {
        (LUA, "main.lua", None)
    };
    for (file, text) in SHARED.into_iter().chain(own).chain(host.as_deref().map(|text| ("src/host.rs", text))) {
        let (path, text) =
            (folder.join(file), text.replace("$MAIN", main).replace("$NAME", name).replace("$LIBRARY", &library()));
        std::fs::create_dir_all(path.parent().unwrap_or(folder))
            .and_then(|()| std::fs::write(&path, text))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    crate::say(format_args!("made {0}; try `eventctl test {0}` and `eventctl pack {0}`", folder.display()));
    Ok(())
}
