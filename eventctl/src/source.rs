//! Reading an index and its packages, from a folder or a web server.

use std::io::Read;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use event_plugin::__files::MAX_PACKAGE_BYTES;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ureq::Agent;

use crate::index::{self, Entry, checksum};

const MAX_INDEX_BYTES: u64 = 16 << 20;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
/// For the answer to begin, and for a whole file.
const ANSWER_TIME: Duration = Duration::from_secs(30);
const FILE_TIME: Duration = Duration::from_secs(30 * 60);

pub struct Source {
    /// The folder's path or URL, and the index's name in it.
    folder: String,
    index: String,
    web: Option<Agent>,
}

impl Source {
    /// `place` is the index, or its folder.
    pub fn new(place: &str) -> Self {
        let is_web: bool = ["http://", "https://"].iter().any(|scheme| place.to_lowercase().starts_with(scheme));
        let (folder, index): (&str, &str) = match place.rfind(['/', '\\']) {
            _ if !place.ends_with(".json") => (place, index::FILE),
            Some(end) => (&place[..end], &place[end + 1..]),
            None => (".", place),
        };
        let web: Option<Agent> = is_web.then(|| {
            #[allow(
                deprecated,
                reason = "it lacks post-quantum algorithms, and is much quicker to build than the other"
            )]
            let _ = rustls::crypto::ring::default_provider().install_default();
            let config = Agent::config_builder().https_only(!place.to_lowercase().starts_with("http://"));
            config
                .timeout_connect(Some(ANSWER_TIME))
                .timeout_recv_response(Some(ANSWER_TIME))
                .timeout_global(Some(FILE_TIME))
                .build()
                .into()
        });
        Self { folder: folder.trim_end_matches('/').to_owned(), index: index.to_owned(), web }
    }

    /// For messages, without a URL's password.
    fn show(&self, file: &str) -> String {
        let after_password = self.folder.split_once("://").and_then(|(scheme, rest)| {
            Some(format!("{scheme}://{}", &rest[rest.split('/').next()?.rfind('@')? + 1..]))
        });
        format!("{}/{file}", after_password.as_ref().unwrap_or(&self.folder))
    }

    fn read(&self, file: &str, limit: u64, progress: &ProgressBar) -> Result<Vec<u8>> {
        let reader: Box<dyn Read> = match &self.web {
            Some(web) => Box::new(
                web.get(format!("{}/{}", self.folder, utf8_percent_encode(file, ESCAPED)))
                    .call()?
                    .into_body()
                    .into_reader(),
            ),
            None => Box::new(std::fs::File::open(Path::new(&self.folder).join(file))?),
        };
        let mut bytes: Vec<u8> = Vec::new();
        progress.wrap_read(reader.take(limit + 1)).read_to_end(&mut bytes)?;
        ensure!(bytes.len() as u64 <= limit, "it is larger than {limit} bytes");
        Ok(bytes)
    }

    pub fn entries(&self) -> Result<Vec<Entry>> {
        let bytes = self.read(&self.index, MAX_INDEX_BYTES, &ProgressBar::hidden());
        bytes.and_then(|bytes| index::parse(&bytes)).with_context(|| format!("cannot read {}", self.show(&self.index)))
    }

    /// A package that has the size and the checksum that the index gives.
    pub fn package(&self, entry: &Entry) -> Result<Vec<u8>> {
        let style: ProgressStyle = ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes}")?;
        let progress: ProgressBar = ProgressBar::new(entry.size)
            .with_style(style)
            .with_message(entry.plugin.name.clone())
            .with_finish(ProgressFinish::AndClear);
        let failed = || format!("cannot get {}", self.show(&entry.file));
        let bytes: Vec<u8> =
            self.read(&entry.file, entry.size.min(MAX_PACKAGE_BYTES), &progress).with_context(failed)?;
        ensure!(checksum(&bytes) == entry.sha256, "{}: it does not have the checksum that the index gives", failed());
        Ok(bytes)
    }
}
