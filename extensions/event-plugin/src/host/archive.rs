//! Packages: zip archives of a plugin's folder. A signature is minisign's, of the archive without a comment, and is the
//! archive's comment.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use minisign_verify::{PublicKey, Signature};
use tempfile::TempDir;
use zip::ZipArchive;

use crate::base::error::PluginError;
use crate::base::files::{MANIFEST, entries};

/// For a package, and for all that it unpacks to.
pub const MAX_PACKAGE_BYTES: u64 = 256 << 20;
const MAX_ENTRIES: usize = 2_000;
const MAX_DEPTH: usize = 32;
/// The record that ends an archive. Its last two bytes are the length of the comment that follows.
const END: &[u8] = b"PK\x05\x06";
const END_BYTES: usize = 22;

/// Reads a key alone, or the text of its file.
pub(crate) fn public_key(text: &str) -> Result<PublicKey, String> {
    let key: &str = text.trim().lines().last().unwrap_or_default().trim();
    PublicKey::from_base64(key).map_err(|_| "a trusted key is no minisign public key, which starts with `RW`".into())
}

/// The archive without its comment, if that is a signature of it by one of `keys`.
fn verified(mut bytes: Vec<u8>, keys: &[String]) -> Result<Vec<u8>, String> {
    let ends_at = |length: u16| {
        let end: usize = bytes.len().checked_sub(length.into())?;
        let record: &[u8] = &bytes[end.checked_sub(END_BYTES)?..end];
        (record.starts_with(END) && record.ends_with(&length.to_le_bytes())).then_some(end)
    };
    let end: usize = (0..=u16::MAX).find_map(ends_at).ok_or("this is no zip archive, or it is cut off")?;
    let comment: Vec<u8> = bytes.split_off(end);
    bytes[end - 2..].fill(0);
    let signature: Option<Signature> = str::from_utf8(&comment).ok().and_then(|text| Signature::decode(text).ok());
    let signature: Signature = signature.ok_or("it is not signed, and a trusted key's signature is required")?;
    for key in keys {
        match public_key(key)?.verify(&bytes, &signature, false) {
            Ok(()) => return Ok(bytes),
            Err(minisign_verify::Error::UnexpectedKeyId) => {}
            Err(_) => return Err("it does not match its signature, so it has been altered".into()),
        }
    }
    Err("it is signed with a key that is not trusted".into())
}

/// Whether this is the note of where a file was downloaded from, which becomes a file of its own when it leaves Windows.
pub fn is_download_mark(name: &str) -> bool {
    // WSL shows Windows a character of its own in place of the colon.
    name.strip_suffix("Zone.Identifier").is_some_and(|file| file.ends_with([':', '\u{f03a}']))
}

/// Where an entry goes, by rules that hold on every system.
fn place(folder: &Path, name: &str) -> Result<PathBuf, String> {
    let steps: Vec<&str> = name.split(['/', '\\']).filter(|step| !matches!(*step, "" | ".")).collect();
    let escapes = |step: &&str| step.trim_end_matches(['.', ' ']).is_empty() || step.find(':') == Some(1);
    if name.starts_with(['/', '\\']) || steps.iter().any(escapes) {
        Err("its path leaves the plugin's folder".into())
    } else if name.contains(':') {
        Err("a name in a package cannot have a colon, since Windows does not allow one; rename the file".into())
    } else if steps.len() > MAX_DEPTH {
        Err(format!("its path is more than {MAX_DEPTH} deep"))
    } else {
        Ok(steps.iter().fold(folder.to_owned(), |path, step| path.join(step)))
    }
}

fn unpack(bytes: &[u8], folder: &Path) -> Result<(), String> {
    let damaged =
        |error: zip::result::ZipError| format!("this is no zip archive, or it is cut off or damaged ({error})");
    let (mut archive, mut room) = (ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?, MAX_PACKAGE_BYTES);
    if archive.len() > MAX_ENTRIES {
        return Err(format!("it has more than {MAX_ENTRIES} entries"));
    }
    for index in 0..archive.len() {
        let entry = archive.by_index(index).map_err(damaged)?;
        let name: String = entry.name().map(Cow::into_owned).map_err(damaged)?;
        if is_download_mark(&name) {
            continue;
        }
        let wrong = |problem: &dyn std::fmt::Display| format!("`{name:.200}`: {problem}");
        let path: PathBuf = place(folder, &name).map_err(|problem| wrong(&problem))?;
        if entry.is_symlink() {
            return Err(wrong(&"a package cannot hold links"));
        } else if entry.is_dir() {
            continue;
        }
        let size: u64 = entry.size();
        room = room.checked_sub(size).ok_or("it unpacks to more than 256 MiB")?;
        let file = std::fs::create_dir_all(path.parent().unwrap_or(folder)).and_then(|()| File::create_new(&path));
        // The checksum is compared when the entry's end is read.
        match io::copy(&mut entry.take(size + 1), &mut file.map_err(|error| wrong(&error))?) {
            Ok(written) if written == size => {}
            Ok(_) => return Err(wrong(&"it does not have the size that the archive states")),
            Err(error) => return Err(wrong(&format_args!("it cannot be unpacked, and may be damaged ({error})"))),
        }
    }
    Ok(())
}

fn read(package: &Path, keys: &[String]) -> Result<TempDir, String> {
    let mut bytes: Vec<u8> = Vec::new();
    let read = File::open(package).and_then(|file| file.take(MAX_PACKAGE_BYTES + 1).read_to_end(&mut bytes));
    if read.map_err(|error| error.to_string())? as u64 > MAX_PACKAGE_BYTES {
        return Err("it is larger than 256 MiB".into());
    }
    let bytes: Vec<u8> = if keys.is_empty() { bytes } else { verified(bytes, keys)? };
    #[cfg_attr(not(unix), allow(unused_mut))]
    let mut builder: tempfile::Builder<'_, '_> = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    let folder: TempDir = builder.tempdir().map_err(|error| format!("there is no place to unpack it: {error}"))?;
    unpack(&bytes, folder.path()).map(|()| folder)
}

/// Gives `open` a private folder with a package's files. If there are `keys`, one of them has to have signed it.
pub fn with_unpacked<T>(
    package: &Path,
    keys: &[String],
    open: impl FnOnce(&Path) -> Result<T, PluginError>,
) -> Result<T, PluginError> {
    let unpacked: TempDir = read(package, keys).map_err(|problem| PluginError::file(package, None, problem))?;
    // A file manager puts the folder itself into the archive.
    let inner: Vec<PathBuf> =
        entries(unpacked.path()).into_iter().filter(|path| path.join(MANIFEST).is_file()).collect();
    let folder: &Path = match &inner[..] {
        _ if unpacked.path().join(MANIFEST).is_file() => unpacked.path(),
        [only] => only,
        _ => return Err(PluginError::file(package, None, "a package has to hold one plugin.toml")),
    };
    open(folder).map_err(|error| match error {
        PluginError::File { path, line, problem } => PluginError::file(
            &path.strip_prefix(folder).map_or_else(|_| path.clone(), |inside| package.join(inside)),
            line,
            problem,
        ),
        other => other,
    })
}
