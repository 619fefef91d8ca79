//! Installing from web servers and through proxies, all of them on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::Desk;
use crate::installing::{publish, versions};

/// The lines of a request.
pub struct Request(Vec<String>);

impl Request {
    fn target(&self) -> &str {
        self.0[0].split(' ').nth(1).unwrap()
    }

    pub fn path(&self) -> &str {
        self.target().split('?').next().unwrap()
    }

    fn has(&self, text: &str) -> bool {
        self.0.iter().any(|line| line.to_lowercase().contains(&text.to_lowercase()))
    }
}

#[derive(Default)]
pub struct Reply {
    pub status: u16,
    pub header: String,
    pub body: Vec<u8>,
    pub is_cut: bool,
}

impl Reply {
    fn status(status: u16, header: &str) -> Self {
        Self { status, header: format!("{header}\r\n").trim_start().into(), ..Self::default() }
    }

    /// The file of the folder that the path ends with.
    pub fn file(folder: &Path, path: &str) -> Self {
        let body = std::fs::read(folder.join(path.trim_start_matches('/').replace("%2B", "+")));
        let kind = if path.ends_with(".svg") { "Content-Type: image/svg+xml" } else { "" };
        body.map_or(Self::status(404, ""), |body| Self { body, ..Self::status(200, kind) })
    }
}

fn answer(mut stream: impl Read + Write, reply: &impl Fn(&Request) -> Reply) {
    let head: Vec<String> =
        BufReader::new(&mut stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    if !head.is_empty() {
        let Reply { status, header, body, is_cut } = reply(&Request(head));
        let head =
            format!("HTTP/1.1 {status} X\r\n{header}Content-Length: {}\r\nConnection: close\r\n\r\n", body.len());
        let _ = stream
            .write_all(&[head.as_bytes(), &body[..if is_cut { 100 } else { body.len() }]].concat())
            .and(stream.flush());
    }
}

/// Gives the address of a server that lasts until the tests end.
fn listen(mut serve: impl FnMut(TcpStream) + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || listener.incoming().flatten().for_each(&mut serve));
    address
}

pub fn serve_with(reply: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> String {
    let reply = Arc::new(reply);
    // A browser opens connections that it may never use.
    let serve = move |stream: TcpStream| {
        let reply = Arc::clone(&reply);
        std::thread::spawn(move || answer(stream, &*reply));
    };
    format!("http://{}", listen(serve))
}

/// A desk whose folder `site` has one package, and what serves that under any path.
fn site() -> (Desk, impl Fn(&Request) -> Reply + Clone + Send + Sync + 'static) {
    let desk = Desk::new();
    publish(&desk, &[("bank", "1.0.0", "")]);
    let site = desk.path("site");
    (desk, move |request: &Request| Reply::file(&site, request.path().rsplit('/').next().unwrap()))
}

#[track_caller]
fn installs(desk: &Desk, index: &str, environment: &[(&str, &str)]) {
    desk.run_with(&format!("install bank --index {index}"), environment).unwrap();
    assert_eq!(versions(desk), "bank 1.0.0");
    std::fs::remove_dir_all(desk.path("plugins")).unwrap();
}

#[test]
fn a_token_and_a_password_reach_each_file_through_a_redirect_and_no_message() {
    let (desk, files) = site();
    let url = serve_with(move |request| match request.path() {
        // It is the Base64 of `me:p@ss`.
        _ if !request.has("authorization: Basic bWU6cEBzcw==") || !request.target().ends_with("?token=sesame") => {
            Reply::status(401, "")
        }
        "/old/index.json" => Reply::status(301, "Location: /new/index.json?token=sesame"),
        path if path.starts_with("/new/") => files(request),
        _ => Reply::status(404, ""),
    });
    let with_password = url.replace("//", "//me:p%40ss@");
    for place in ["new/index.json", "new/", "old"] {
        installs(&desk, &format!("{with_password}/{place}?token=sesame"), &[]);
    }
    std::fs::remove_file(desk.path("site/bank-1.0.0.zip")).unwrap();
    let closed = format!("http://me:p%40ss@{}", TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap());
    for index in
        [format!("{with_password}/old"), format!("{with_password}/nowhere"), closed, "http://me:p%40ss@[".into()]
    {
        let said = desk.run(&format!("install bank --index {index}?token=sesame")).unwrap_err();
        assert!(!said.contains("sesame") && !said.contains("%40") && !said.contains("p@ss"), "{said}");
    }
}

#[test]
fn another_server_is_told_no_secret_and_packages_are_found_at_either_address() {
    let (desk, files) = site();
    let (told, of_store) = (Arc::new(Mutex::new(Vec::new())), files.clone());
    let heard = Arc::clone(&told);
    let store = serve_with(move |request| {
        heard.lock().unwrap().extend(request.0.clone());
        if request.path() == "/blobs/bank-1.0.0.zip" { Reply::status(403, "") } else { of_store(request) }
    });
    let url = serve_with(move |request| match request.path() {
        "/moved/index.json" => Reply::status(308, &format!("Location: {store}/all/index.json")),
        "/release/index.json" => Reply::status(302, &format!("Location: {store}/blobs/index.json")),
        "/release/bank-1.0.0.zip" => files(request),
        _ => Reply::status(404, ""),
    });
    for folder in ["moved", "release"] {
        installs(&desk, &format!("{}/{folder}?token=sesame", url.replace("//", "//me:pw@")), &[]);
    }
    let told = Request(std::mem::take(&mut told.lock().unwrap()));
    assert!(told.has("GET /all/bank-1.0.0.zip ") && !told.has("sesame") && !told.has("authorization"), "{:?}", told.0);
}

#[test]
fn an_index_may_be_compressed_and_have_a_byte_order_mark_and_a_busy_server_is_asked_again() {
    let (desk, files) = site();
    desk.write("site/index.json", [b"\xef\xbb\xbf", &desk.read("site/index.json")[..]].concat());
    let (asked, count) = (Arc::new(AtomicUsize::new(0)), AtomicUsize::new(0));
    let url = serve_with(move |request| {
        if count.fetch_add(1, SeqCst) % 4 < 3 {
            return Reply::status(503, "Retry-After: 0");
        }
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        encoder.write_all(&files(request).body).unwrap();
        Reply { body: encoder.finish().unwrap(), ..Reply::status(200, "Content-Encoding: gzip") }
    });
    installs(&desk, &url, &[]);

    for (status, tries) in [(503, 4), (404, 1)] {
        let counter = Arc::clone(&asked);
        let url = serve_with(move |_| (counter.fetch_add(1, SeqCst), Reply::status(status, "Retry-After: 0")).1);
        desk.refuses(&format!("install bank --index {url}"), &format!("the server answers {status}"));
        assert_eq!(asked.swap(0, SeqCst), tries);
    }
}

#[test]
fn proxies_are_used_as_curl_uses_them() {
    let (desk, files) = site();
    // Only the proxies, which answer for it, get past this server.
    let direct = serve_with(|_| Reply::status(403, ""));
    let (wanted, of_proxy) = (format!("GET {direct}/"), files.clone());
    let proxy =
        serve_with(move |request| if request.has(&wanted) { of_proxy(request) } else { Reply::status(405, "") });
    installs(&desk, &direct, &[("http_proxy", &proxy)]);
    assert!(
        desk.run_with(&format!("install bank --index {direct}"), &[("http_proxy", &proxy), ("NO_PROXY", "127.0.0.1")])
            .unwrap_err()
            .contains("403")
    );

    let socks = listen(move |mut stream| {
        let (mut greeting, mut connect) = ([0; 3], [0; 10]);
        stream.read_exact(&mut greeting).and_then(|()| stream.write_all(&[5, 0])).unwrap();
        stream.read_exact(&mut connect).and_then(|()| stream.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0])).unwrap();
        answer(stream, &files);
    });
    installs(&desk, &direct, &[("ALL_PROXY", &format!("socks5://{socks}"))]);
    let said = desk.run_with(&format!("install bank --index {direct}"), &[("ALL_PROXY", &format!("gopher://{socks}"))]);
    assert!(said.unwrap_err().contains("ALL_PROXY names a proxy of the kind `gopher`"));
}

#[test]
fn a_private_authority_is_trusted_only_if_it_is_named() {
    let (desk, files) = site();
    let pem = include_bytes!("loopback.pem");
    let (certificate, key) =
        (CertificateDer::from_pem_slice(pem).unwrap(), PrivateKeyDer::from_pem_slice(pem).unwrap());
    #[allow(deprecated)]
    let builder = rustls::ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let config = Arc::new(builder.with_single_cert(vec![certificate], key).unwrap());
    let plain = serve_with(files.clone());
    let reply = move |request: &Request| match request.path() {
        "/down/index.json" => Reply::status(302, &format!("Location: {plain}/index.json")),
        _ => files(request),
    };
    let address = listen(move |stream| {
        answer(rustls::StreamOwned::new(rustls::ServerConnection::new(Arc::clone(&config)).unwrap(), stream), &reply);
    });
    desk.refuses(&format!("install bank --index https://{address}"), "UnknownIssuer");
    desk.write("authority.pem", include_bytes!("authority.pem"));
    let trusting = [("SSL_CERT_FILE", "authority.pem")];
    installs(&desk, &format!("https://{address}"), &trusting);
    let said = desk.run_with(&format!("install bank --index https://{address}/down"), &trusting).unwrap_err();
    assert!(said.contains("scheme is not allowed"), "{said}");
}
