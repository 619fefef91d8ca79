//! Reading what people type.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::DeTable;

use super::error::PluginError;

const MAX_BYTES: u64 = 4 << 20;

/// Reads a text file of up to 4 MiB as editors save it: UTF-8, or UTF-16 in either byte order, with or without a
/// byte-order mark, and with any line ending. The result has `\n` only.
///
/// # Errors
///
/// If it cannot be read, is too large, is in another encoding, or has a null character.
pub fn read_text(path: &Path) -> Result<String, PluginError> {
    let file: File = File::open(path).map_err(|error| PluginError::file(path, None, error))?;
    read_open_text(path, file).map(|(text, _)| text)
}

/// How an editor has saved a text.
#[derive(Clone, Copy)]
pub(crate) struct Encoding {
    utf16: Option<ByteOrder>,
    has_mark: bool,
    has_crlf: bool,
}

#[derive(Clone, Copy)]
enum ByteOrder {
    Little,
    Big,
}

impl Encoding {
    /// The bytes that the same editor would save for `text`.
    pub fn encode(self, text: &str) -> Vec<u8> {
        let mark: &str = if self.has_mark { "\u{feff}" } else { "" };
        let text: String = mark.to_owned() + &text.replace('\n', if self.has_crlf { "\r\n" } else { "\n" });
        match self.utf16 {
            None => text.into_bytes(),
            Some(ByteOrder::Little) => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            Some(ByteOrder::Big) => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        }
    }
}

/// [`read_text`], of the file that was opened at `path`.
pub(crate) fn read_open_text(path: &Path, file: File) -> Result<(String, Encoding), PluginError> {
    let mut bytes = Vec::new();
    let read = file.take(MAX_BYTES + 1).read_to_end(&mut bytes);
    if read.map_err(|error| PluginError::file(path, None, error))? as u64 > MAX_BYTES {
        return Err(PluginError::file(path, None, "the file is larger than 4 MiB"));
    }
    // Without a mark, the first character is ASCII in every format that is read here.
    let utf16: Option<ByteOrder> = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Some(ByteOrder::Little),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Some(ByteOrder::Big),
        _ => None,
    };
    let text = decode(&bytes, utf16)
        .map_err(|line| PluginError::file(path, line, "this is not UTF-8 or UTF-16 text; save it as UTF-8"))?;
    // Luau would take it for the end of the file.
    if let Some(offset) = text.find('\0') {
        let line: usize = line_at(text.as_bytes(), offset);
        return Err(PluginError::file(path, Some(line), "this line has a null character; remove it"));
    }
    let encoding = Encoding { utf16, has_mark: text.starts_with('\u{feff}'), has_crlf: text.contains("\r\n") };
    Ok((text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"), encoding))
}

/// Fails with the line of the first bad byte, if that is known.
fn decode(bytes: &[u8], utf16: Option<ByteOrder>) -> Result<String, Option<usize>> {
    let unit: fn([u8; 2]) -> u16 = match utf16 {
        Some(ByteOrder::Little) => u16::from_le_bytes,
        Some(ByteOrder::Big) => u16::from_be_bytes,
        None => {
            return str::from_utf8(bytes).map(String::from).map_err(|error| Some(line_at(bytes, error.valid_up_to())));
        }
    };
    let (pairs, []) = bytes.as_chunks() else { return Err(None) };
    // UTF-32 would read as UTF-16 with every other character null.
    String::from_utf16(&pairs.iter().copied().map(unit).collect::<Vec<_>>())
        .ok()
        .filter(|text| !text.contains('\0'))
        .ok_or(None)
}

pub(crate) fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text.iter().take(offset).filter(|byte| **byte == b'\n').count()
}

pub(crate) fn parse_toml<T: DeserializeOwned>(path: &Path, text: &str) -> Result<T, PluginError> {
    from_table(path, text, parse_table(path, text)?)
}

pub(crate) fn parse_table<'a>(path: &Path, text: &'a str) -> Result<Spanned<DeTable<'a>>, PluginError> {
    DeTable::parse(text).map_err(|error| PluginError::file(path, line_of(text, &error), error.message()))
}

/// Reads a table that was parsed from `text`.
pub(crate) fn from_table<T: DeserializeOwned>(
    path: &Path,
    text: &str,
    table: Spanned<DeTable<'_>>,
) -> Result<T, PluginError> {
    serde_path_to_error::deserialize(toml::Deserializer::from(table)).map_err(|error| {
        PluginError::file(path, line_of(text, error.inner()), explain(error.inner().message(), error.path()))
    })
}

fn line_of(text: &str, error: &toml::de::Error) -> Option<usize> {
    // A missing key is reported at the whole table, where a line would mislead.
    error
        .span()
        .filter(|span| span.start <= text.len() && !error.message().starts_with("missing field"))
        .map(|span| line_at(text.as_bytes(), span.start))
}

/// serde's message, with the key that it is about.
pub(crate) fn explain(message: &str, key: &serde_path_to_error::Path) -> String {
    let message: String = with_suggestion(message).replace("expected a sequence", "expected a list");
    let key: String = key.to_string();
    if key == "." || message.contains(&format!("`{key}`")) { message } else { format!("{message}, at `{key}`") }
}

/// Shortens serde's "unknown field `x`, expected one of `a`, `b`" to the key that was probably meant.
fn with_suggestion(message: &str) -> String {
    let parts = message.strip_prefix("unknown field `").and_then(|rest| rest.rsplit_once("`, expected "));
    parts.map_or_else(
        || message.to_owned(),
        |(key, expected)| unknown("key", key, expected.split('`').skip(1).step_by(2)),
    )
}

/// The choice closest to `word`, ignoring case and separators, if one is close.
pub fn nearest<'a>(word: &str, choices: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let plain =
        |text: &str| text.chars().take(200).filter(|c| !matches!(c, '_' | '-')).collect::<String>().to_lowercase();
    let word = plain(word);
    let score = |choice: &str| strsim::normalized_damerau_levenshtein(&word, &plain(choice));
    choices
        .into_iter()
        .map(|choice| (score(choice), choice))
        .filter(|(score, _)| *score >= 0.5)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|best| best.1)
}

/// The message for a `word` that is none of `choices`.
pub fn unknown<'a>(what: &str, word: &str, choices: impl IntoIterator<Item = &'a str>) -> String {
    let choices: Vec<&str> = choices.into_iter().collect();
    let word: String = word.chars().take(200).collect();
    match nearest(&word, choices.iter().copied()) {
        Some(choice) => format!("unknown {what} `{word}`; did you mean `{choice}`?"),
        None if (1..=12).contains(&choices.len()) => {
            format!("unknown {what} `{word}`; use one of `{}`", choices.join("`, `"))
        }
        None => format!("unknown {what} `{word}`"),
    }
}
