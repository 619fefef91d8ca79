//! `new` and `types`.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use event_lua::__tool::type_definitions_of;
use event_plugin::__files::read_manifest;
use event_plugin::Metadata;
use event_plugin::guest::runtime::{Types, rust_definitions_of};

use crate::check::is_rust;
use crate::host::{self, Choice, Host};
use crate::say;

macro_rules! templates {
    ($($file:literal = $template:literal),*) => { [$(($file, include_str!(concat!("../templates/", $template)))),*] };
}

const SHARED: [(&str, &str); 4] = templates!(
    "plugin.toml" = "plugin.toml",
    "default-config.toml" = "default-config.toml",
    "README.md" = "README.md",
    "greeting.test.lua" = "greeting.test.lua"
);
const LUA: [(&str, &str); 3] =
    templates!("main.lua" = "main.lua", "greeting.lua" = "greeting.lua", ".vscode/settings.json" = "settings.json");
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

fn write(folder: &Path, file: &str, text: &str) -> Result<()> {
    let path = folder.join(file);
    let written = std::fs::create_dir_all(path.parent().unwrap_or(folder)).and_then(|()| std::fs::write(&path, text));
    written.with_context(|| format!("cannot write {}", path.display()))
}

/// Writes the host's types, and a copy of its file. Gives the name of the file with the types.
fn write_types(folder: &Path, host: &Host, is_rust: bool) -> Result<&'static str> {
    let (file, text): (&str, String) = match is_rust {
        true => ("src/host.rs", rust_definitions_of(&host.file.types)),
        false => ("host.d.luau", type_definitions_of(&host.file.types) + include_str!("../templates/tests.d.luau")),
    };
    write(folder, file, &text)?;
    if let Some((_, text)) = &host.source {
        write(folder, host::FILE, text)?;
    }
    Ok(file)
}

pub fn types(folder: &Path, choice: &Choice) -> Result<()> {
    let (metadata, host): (Metadata, &Host) = (read_manifest(folder)?, choice.read(folder)?);
    ensure!(
        host.source.is_some(),
        "{} has no {}; name the server's host file with `--host`",
        folder.display(),
        host::FILE
    );
    say(format_args!("wrote {}", folder.join(write_types(folder, host, is_rust(folder, &metadata))?).display()));
    Ok(())
}

/// The name and the type of the event that a new plugin handles: one of the server's own, if it has any.
fn first_event(types: &Types) -> Result<(&str, &str)> {
    let events = types.events.iter().map(|event| &*event.name).zip(&types.names[types.named.len()..]);
    let first = events.min_by_key(|(name, _)| (name.starts_with("plugin:"), *name != "plugin:enabled"));
    first.map(|(name, ty)| (name, ty.as_str())).context("the host file has no events")
}

pub fn create(folder: &Path, is_rust: bool, choice: &Choice) -> Result<()> {
    let name: &str = folder.file_name().and_then(|name| name.to_str()).context("name a new folder")?;
    Metadata::from_json(folder, serde_json::json!({ "name": name, "version": "1" }))?;
    ensure!(
        name.starts_with(char::is_alphabetic) && !name.contains(':'),
        "start the name with a letter, and leave out `:`"
    );
    ensure!(folder.symlink_metadata().is_err(), "{} exists already", folder.display());
    let (host, (own, main)) = (choice.read(folder)?, if is_rust { (RUST, "main.wasm") } else { (LUA, "main.lua") });
    let (event, ty): (&str, &str) = first_event(&host.file.types)?;
    for (file, text) in SHARED.into_iter().chain(own) {
        let blanks = [("$MAIN", main), ("$NAME", name), ("$EVENT", event), ("$TYPE", ty), ("$LIBRARY", &library())];
        write(
            folder,
            file,
            &blanks.iter().fold(text.to_owned(), |text, (blank, filling)| text.replace(blank, filling)),
        )?;
    }
    write_types(folder, host, is_rust)?;
    say(format_args!("made {0}; try `eventctl test {0}` and `eventctl pack {0}`", folder.display()));
    Ok(())
}
