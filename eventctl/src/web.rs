//! Getting files from a web server. An address may hold a password or a token, so no message shows those parts.

use std::io::Read;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use reqwest::Url;
use reqwest::blocking::{Client, Response};
use reqwest::header::RETRY_AFTER;
use rustls::{ClientConfig, RootCertStore};

/// How long a server may be silent, and how long a whole file may take.
const SILENCE: Duration = Duration::from_secs(30);
const FILE_TIME: Duration = Duration::from_secs(30 * 60);
/// The statuses that mean "not now", and the pauses before each further try.
const PASSING: [u16; 6] = [408, 429, 500, 502, 503, 504];
const PAUSES: [Duration; 3] = [Duration::from_millis(500), Duration::from_secs(1), Duration::from_secs(2)];
const PROXY_SCHEMES: [&str; 6] = ["http", "https", "socks4", "socks4a", "socks5", "socks5h"];

/// The address without its user, its password and its query.
pub fn shown(url: &Url) -> String {
    format!("{}{}", url.origin().ascii_serialization(), url.path())
}

/// The client would pass over such a proxy in silence, and go to the server directly.
fn check_proxies() -> Result<()> {
    for name in ["ALL_PROXY", "all_proxy", "HTTPS_PROXY", "https_proxy", "HTTP_PROXY", "http_proxy"] {
        if let Some((scheme, _)) = std::env::var(name).unwrap_or_default().split_once("://") {
            let known: String = PROXY_SCHEMES.join(", ");
            ensure!(PROXY_SCHEMES.contains(&scheme), "{name} names a proxy of the kind `{scheme}`; use one of {known}");
        }
    }
    Ok(())
}

/// Trusts Mozilla's authorities, and those of the system or of `SSL_CERT_FILE` and `SSL_CERT_DIR`.
fn tls() -> Result<ClientConfig> {
    let (mut roots, own) =
        (RootCertStore::from_iter(webpki_roots::TLS_SERVER_ROOTS.to_vec()), rustls_native_certs::load_native_certs());
    if let (Some(error), Some(_)) = (own.errors.first(), std::env::var_os("SSL_CERT_FILE")) {
        crate::warn(format_args!("some certificates cannot be read: {error}"));
    }
    roots.add_parsable_certificates(own.certs);
    #[allow(deprecated, reason = "it lacks post-quantum algorithms, and is much quicker to build than the other")]
    let provider = rustls::crypto::ring::default_provider();
    let builder = ClientConfig::builder_with_provider(Arc::new(provider)).with_safe_default_protocol_versions()?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}

/// A file on its way, and the address that it comes from after any redirects.
pub struct Download {
    response: Response,
    deadline: Instant,
}

impl Download {
    pub fn url(&self) -> &Url {
        self.response.url()
    }
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        if Instant::now() > self.deadline {
            return Err(std::io::Error::other("the download takes more than 30 minutes"));
        }
        self.response.read(buffer)
    }
}

pub struct Web(Client);

impl Web {
    /// After an address that `is_secure`, no redirect may lead to one that is not.
    pub fn new(is_secure: bool) -> Result<Self> {
        check_proxies()?;
        let builder = Client::builder().tls_backend_preconfigured(tls()?).https_only(is_secure).timeout(SILENCE);
        // The referrer of a redirect would tell another server the token.
        let builder = builder.referer(false).user_agent(concat!("eventctl/", env!("CARGO_PKG_VERSION")));
        builder.build().map(Self).context("cannot set up a web client")
    }

    pub fn get(&self, url: &Url) -> Result<Download> {
        let mut pauses = PAUSES.into_iter();
        loop {
            let response: Response = self.0.get(url.clone()).send().map_err(reqwest::Error::without_url)?;
            if response.status().is_success() {
                return Ok(Download { response, deadline: Instant::now() + FILE_TIME });
            }
            let Some(pause) = pauses.next().filter(|_| PASSING.contains(&response.status().as_u16())) else {
                bail!("the server answers {}", response.status());
            };
            let asked: Option<u64> = response.headers().get(RETRY_AFTER).and_then(|it| it.to_str().ok()?.parse().ok());
            std::thread::sleep(asked.map_or(pause, Duration::from_secs).min(SILENCE));
        }
    }
}
