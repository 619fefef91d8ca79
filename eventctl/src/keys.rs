//! Keeping secret keys out of packages.

use std::path::Path;

use crate::check::has_extension;

const EXTENSIONS: [&str; 10] = ["key", "sec", "pem", "der", "p12", "pfx", "jks", "ppk", "gpg", "pgp"];
/// How the Base64 of a minisign secret key starts, with a password and without.
const MINISIGN: [&str; 2] = ["RWRTY0Iy", "RWQAAEIy"];
const PEM: [&str; 2] = ["PRIVATE KEY-----", "PRIVATE KEY BLOCK-----"];
/// A program that reads keys has these marks too, but no key after them.
const LEAST_BASE64: usize = 40;
/// PEM may have a few lines about the key before it.
const PEM_HEADERS: usize = 200;

pub fn is_named_as_key(file: &Path) -> bool {
    has_extension(file, &EXTENSIONS)
}

/// Whether there is a minisign or a PEM secret key anywhere in it.
pub fn holds_key(bytes: &[u8]) -> bool {
    // Without its zeros, UTF-16 reads as ASCII.
    let text: String = bytes
        .iter()
        .filter(|byte| **byte != 0)
        .map(|byte| char::from(if byte.is_ascii() { *byte } else { b'?' }))
        .collect();
    let has_base64 = |start: usize, length: usize| {
        let mut runs = text[start..text.len().min(start + length)]
            .split(|c: char| !c.is_ascii_alphanumeric() && !"+/".contains(c));
        runs.any(|run| run.len() >= LEAST_BASE64)
    };
    let is_pem = |(at, mark): (usize, &str)| {
        let rest: &str = &text[at + mark.len()..];
        (rest.starts_with(['\n', '\r']) || rest.starts_with("\\n")) && has_base64(at, PEM_HEADERS + LEAST_BASE64)
    };
    MINISIGN.iter().flat_map(|mark| text.match_indices(mark)).any(|(at, _)| has_base64(at, LEAST_BASE64))
        || PEM.iter().flat_map(|mark| text.match_indices(mark)).any(is_pem)
}
