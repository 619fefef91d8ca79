//! `pack`.

use std::collections::BTreeMap;
use std::io::{Cursor, Write};
use std::path::{Path, PathBuf};
use std::process::{Output, Stdio};

use anyhow::{Context, Result, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use event_plugin::__files::{inside, is_download_mark, read_manifest, with_unpacked};
use event_plugin::{Metadata, read_text};
use minisign::SecretKey;
use zip::write::SimpleFileOptions;
use zip::{DateTime, System, ZipWriter};

use crate::check::{cargo, check_component, code, is_rust, name_in};
use crate::keys::{holds_key, is_named_as_key};
use crate::warn;

const TARGET: &str = "wasm32-wasip2";
/// What the names of the other files that are packed start with.
const PAPERS: [&str; 5] = ["readme", "license", "licence", "copying", "notice"];

/// Gives the path of the component.
pub fn build(folder: &Path) -> Result<PathBuf> {
    let mut command = cargo(folder, "build");
    command.args(["--release", "--lib", "--target", TARGET, "--message-format=json-render-diagnostics"]);
    let Output { status, stdout, .. } = command.stderr(Stdio::inherit()).output().context("cannot run cargo")?;
    ensure!(status.success(), "`cargo build` failed; if it lacks the target, run `rustup target add {TARGET}`");
    let messages = serde_json::Deserializer::from_slice(&stdout).into_iter::<serde_json::Value>().map_while(Result::ok);
    let files = messages.filter_map(|message| message["filenames"].as_array().cloned()).flatten();
    let file: Option<PathBuf> =
        files.filter_map(|file| file.as_str().filter(|file| file.ends_with(".wasm")).map(PathBuf::from)).last();
    file.context("cargo built no component; Cargo.toml needs `crate-type = [\"cdylib\"]` under `[lib]`")
}

fn files(folder: &Path, metadata: &Metadata) -> Result<BTreeMap<String, Vec<u8>>> {
    let mut names: Vec<String> = code(folder, metadata)?;
    for entry in folder.read_dir()? {
        let name: String = name_in(folder, &entry?.path());
        let is_paper: bool = PAPERS.iter().any(|paper| name.to_lowercase().starts_with(paper));
        if !folder.join(&name).is_file() || !(is_paper || ["plugin.toml", "default-config.toml"].contains(&&*name)) {
            continue;
        } else if is_named_as_key(name.as_ref()) {
            warn(format_args!("{name} is left out, since it is named like a key"));
        } else if !is_download_mark(&name) {
            names.push(name);
        }
    }
    let plain = |name: &str| name.split('/').filter(|step| !matches!(*step, "" | ".")).collect::<Vec<_>>().join("/");
    let read = |name: &String| {
        Ok((plain(name), std::fs::read(inside(folder, name)?).with_context(|| format!("cannot read {name}"))?))
    };
    let mut files: BTreeMap<String, Vec<u8>> = names.iter().map(read).collect::<Result<_>>()?;
    if let Some(main) = metadata.main.as_ref().filter(|_| is_rust(folder, metadata)) {
        let component: PathBuf = build(folder)?;
        check_component(&component, metadata)?;
        files.insert(plain(main), std::fs::read(component)?);
    }
    if let Some((name, _)) = files.iter().find(|(_, bytes)| holds_key(bytes)) {
        bail!(
            "{name} holds a secret key, which must not get into a package; move the key out of it, or it out of the folder"
        );
    }
    Ok(files)
}

/// Nothing but the files' names and contents goes in.
fn archive(files: &BTreeMap<String, Vec<u8>>) -> Result<Vec<u8>> {
    let options =
        SimpleFileOptions::default().last_modified_time(DateTime::DEFAULT).system(System::Unix).unix_permissions(0o644);
    let mut writer: ZipWriter<Cursor<Vec<u8>>> = ZipWriter::new(Cursor::default());
    for (name, bytes) in files {
        writer.start_file(name, options)?;
        writer.write_all(bytes)?;
    }
    Ok(writer.finish()?.into_inner())
}

/// minisign gives a key without a password no checksum, which the library's own reader insists on.
fn secret_key(text: String) -> Result<SecretKey> {
    let key: SecretKey =
        SecretKey::from_bytes(&BASE64_STANDARD.decode(text.lines().nth(1).unwrap_or_default().trim())?)?;
    Ok(if key.is_encrypted() {
        SecretKey::from_box(text.into(), std::env::var("EVENTCTL_PASSWORD").ok())?
    } else {
        key
    })
}

/// Makes the signature the archive's comment, whose length is in its last two bytes.
fn sign(archive: &mut Vec<u8>, key_file: &Path, metadata: &Metadata) -> Result<()> {
    let key: SecretKey = secret_key(read_text(key_file)?)
        .with_context(|| format!("cannot use the secret key in {}", key_file.display()))?;
    let comment: String = format!("{} {}", metadata.name, metadata.version);
    let signature: String = minisign::sign(None, &key, &archive[..], Some(&comment), None)?.into_string();
    archive.truncate(archive.len() - 2);
    archive.extend(u16::try_from(signature.len())?.to_le_bytes().into_iter().chain(signature.bytes()));
    Ok(())
}

/// Replaces a file in one step, so that neither a host nor a web server sees half of it.
pub fn replace(file: &Path, bytes: &[u8], check: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    let write = || -> Result<()> {
        let folder: &Path = file.parent().filter(|folder| *folder != "").unwrap_or(".".as_ref());
        std::fs::create_dir_all(folder)?;
        let mut new = tempfile::Builder::new().make_in(folder, |path| std::fs::File::create_new(path))?;
        new.write_all(bytes)?;
        new.as_file().sync_all()?;
        check(new.path())?;
        Ok(new.persist(file).map(drop)?)
    };
    write().with_context(|| format!("cannot write {}", file.display()))
}

/// `:` cannot be in a file's name everywhere.
pub fn file_stem(plugin: &str) -> String {
    plugin.replace(':', "@")
}

pub fn pack(folder: &Path, output: Option<PathBuf>, key_file: Option<&Path>) -> Result<()> {
    let metadata: Metadata = read_manifest(folder)?;
    let files: BTreeMap<String, Vec<u8>> = files(folder, &metadata)?;
    let mut bytes: Vec<u8> = archive(&files)?;
    key_file.map(|key_file| sign(&mut bytes, key_file, &metadata)).transpose()?;
    let name: String = format!("{}-{}.zip", file_stem(&metadata.name), metadata.version);
    let output: PathBuf =
        output.map_or_else(|| name.clone().into(), |path| if path.is_dir() { path.join(&name) } else { path });
    replace(&output, &bytes, |written| Ok(with_unpacked(written, &[], read_manifest).map(drop)?))?;
    crate::say(format_args!("packed {}: {}", output.display(), files.into_keys().collect::<Vec<_>>().join(", ")));
    Ok(())
}
