//! Reading an index and its packages, from a folder or a web server.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use event_plugin::__files::MAX_PACKAGE_BYTES;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Url;

use crate::index::{self, Entry, checksum};
use crate::web::{Download, Web, shown};

const MAX_INDEX_BYTES: u64 = 16 << 20;
pub const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

/// Where an index is.
pub enum Source {
    File(PathBuf),
    Web {
        web: Web,
        index: Url,
        /// Where a redirect has led. The packages may have moved along, or, as on a release page, each be redirected too.
        moved: Option<Url>,
    },
}

fn read(file: impl Read, limit: u64) -> Result<Vec<u8>> {
    let mut bytes: Vec<u8> = Vec::new();
    file.take(limit + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= limit, "it is larger than {limit} bytes");
    Ok(bytes)
}

fn entries(file: impl Read) -> Result<Vec<Entry>> {
    index::parse(&read(file, MAX_INDEX_BYTES)?)
}

/// The package, if it has the size and the checksum that the index gives.
fn package(file: impl Read, entry: &Entry) -> Result<Vec<u8>> {
    let progress: ProgressBar = ProgressBar::new(entry.size)
        .with_style(ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes}")?)
        .with_message(entry.plugin.name.clone())
        .with_finish(ProgressFinish::AndClear);
    let bytes: Vec<u8> = read(progress.wrap_read(file), entry.size.min(MAX_PACKAGE_BYTES))?;
    ensure!(checksum(&bytes) == entry.sha256, "it does not have the checksum that the index gives");
    Ok(bytes)
}

/// The address of a file beside the index, with the same password and query.
fn beside(index: &Url, file: &str) -> Url {
    let (mut url, folder): (Url, &str) = (index.clone(), index.path().rsplit_once('/').unwrap_or_default().0);
    url.set_path(&format!("{folder}/{}", utf8_percent_encode(file, ESCAPED)));
    url
}

/// The address that `asked` was redirected to. Only the same server is told the password and the query.
fn redirected(asked: &Url, reached: &Url) -> Url {
    if asked.origin() != reached.origin() {
        return reached.clone();
    }
    let mut url: Url = asked.clone();
    url.set_path(reached.path());
    url.set_query(reached.query().or(asked.query()));
    url
}

impl Source {
    /// Reads the index at `place`, or in the folder there.
    pub fn open(place: &str) -> Result<(Self, Vec<Entry>)> {
        if !["http://", "https://"].iter().any(|scheme| place.to_lowercase().starts_with(scheme)) {
            let file: PathBuf =
                if place.ends_with(".json") { place.into() } else { Path::new(place).join(index::FILE) };
            let entries = std::fs::File::open(&file).map_err(Into::into).and_then(entries);
            let entries: Vec<Entry> = entries.with_context(|| format!("cannot read {}", file.display()))?;
            return Ok((Self::File(file), entries));
        }
        let mut index: Url = Url::parse(place).context("`--index` is no valid address")?;
        if !index.path().ends_with(".json") {
            index.set_path(&format!("{}/{}", index.path().trim_end_matches('/'), index::FILE));
        }
        let (web, failed) = (Web::new(index.scheme() == "https")?, || format!("cannot read {}", shown(&index)));
        let download: Download = web.get(&index).with_context(failed)?;
        let moved: Option<Url> = Some(redirected(&index, download.url())).filter(|moved| *moved != index);
        let entries: Vec<Entry> = entries(download).with_context(failed)?;
        Ok((Self::Web { web, index, moved }, entries))
    }

    pub fn package(&self, entry: &Entry) -> Result<Vec<u8>> {
        match self {
            Self::File(index) => {
                let file: PathBuf = index.with_file_name(&entry.file);
                let bytes = std::fs::File::open(&file).map_err(Into::into).and_then(|file| package(file, entry));
                bytes.with_context(|| format!("cannot get {}", file.display()))
            }
            Self::Web { web, index, moved } => {
                let get = |index: &Url| {
                    let url: Url = beside(index, &entry.file);
                    web.get(&url)
                        .and_then(|file| package(file, entry))
                        .with_context(|| format!("cannot get {}", shown(&url)))
                };
                let Some(moved) = moved else { return get(index) };
                get(moved).or_else(|first| get(index).map_err(|second| anyhow::anyhow!("{first:#}; and {second:#}")))
            }
        }
    }
}
