//! A hash of a crate's sources, by which a native plugin and its host know that they were built from the same.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::{Path, PathBuf};

use proc_macro2::TokenStream;
use quote::quote;

/// In an order that is the same on every system.
fn sources(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut entries: Vec<PathBuf> = folder.read_dir()?.map(|entry| Ok(entry?.path())).collect::<io::Result<_>>()?;
    entries.sort();
    let mut files: Vec<PathBuf> = Vec::new();
    for path in entries
        .into_iter()
        .filter(|path| path.file_name().is_some_and(|name| !name.as_encoded_bytes().starts_with(b".")))
    {
        if path.is_dir() {
            files.extend(sources(&path)?);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    Ok(files)
}

/// The hasher may differ between compilers, which the handshake tells apart anyway. Line endings do not count.
fn hash<'a>(texts: impl IntoIterator<Item = &'a str>) -> u64 {
    let mut hasher: DefaultHasher = DefaultHasher::new();
    texts.into_iter().flat_map(str::lines).for_each(|line| line.hash(&mut hasher));
    hasher.finish()
}

pub fn expand() -> io::Result<TokenStream> {
    let root: PathBuf =
        std::env::var_os("CARGO_MANIFEST_DIR").ok_or_else(|| io::Error::other("build it with cargo"))?.into();
    let files: Vec<PathBuf> = sources(&root.join("src"))?;
    let texts: Vec<String> = files.iter().map(std::fs::read_to_string).collect::<io::Result<_>>()?;
    let (hash, paths) = (hash(texts.iter().map(String::as_str)), files.iter().map(|file| file.to_string_lossy()));
    // So cargo also rebuilds the crate for a file that its features leave out.
    Ok(quote!({ #(let _ = ::core::include_bytes!(#paths);)* #hash }))
}

#[cfg(test)]
mod tests {
    use super::{hash, sources};

    #[test]
    fn it_covers_every_source_file_and_changes_with_any_line_but_not_with_its_ending() {
        let files = sources(&std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src")).unwrap();
        assert!(["src/lib.rs", "src/handler/mod.rs"].iter().all(|name| files.iter().any(|file| file.ends_with(name))));
        assert_eq!(hash(["a: u8,\nb: u16,\n", "c"]), hash(["a: u8,\r\nb: u16,\r\n", "c"]));
        assert_ne!(hash(["a: u8,\nb: u16,\n", "c"]), hash(["b: u16,\na: u8,\n", "c"]));
    }
}
