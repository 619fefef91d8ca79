//! The web page of an index.

use serde_json::{Value, json};

use crate::Desk;
use crate::installing::publish;
use crate::web::{Reply, serve_with};

const HOSTILE: &str =
    "</pre></p></td><script>document.title = \"taken\"</script><img src=x onerror=\"document.title = 1\">&amp;";

/// A site, and the id of the key that has signed `team:shop` 1.1.0.
fn site() -> (Desk, String) {
    let desk = Desk::new();
    let key = desk.key("author");
    publish(&desk, &[("bank", "0.1.0", "description = 'Keeps coins'")]);
    desk.pack("team:shop", "1.0.0", "", "-o site/old.zip");
    desk.pack("team:shop", "2.0.0-rc.1", "", "-o site");
    desk.write("source/README.md", format!("# Shop\r\n{HOSTILE}\u{202e}"));
    let manifest = format!("description = '{HOSTILE}'\npermissions = ['{HOSTILE}']\ndependencies.bank = '<1'");
    desk.pack("team:shop", "1.1.0", &manifest, "-o site/\"<b>#.zip --sign author.key");
    desk.run("index site").unwrap();
    (desk, format!("{:0>16}", key.lines().next().unwrap().rsplit(' ').next().unwrap()))
}

#[test]
fn the_page_and_the_badges_follow_the_packages_and_leave_other_files_alone() {
    let (desk, _) = site();
    let text = |file: &str| String::from_utf8(desk.read(file)).unwrap();
    assert!(text("site/badges/team@shop.svg").contains(">1.1.0<") && text("site/index.html").contains("Keeps coins"));
    assert_eq!(text("site/index.html").matches("<script").count(), 1);

    desk.write("site/badges/mine.svg", "mine");
    desk.write("site/index.html", "mine");
    std::fs::remove_file(desk.path("site/bank-0.1.0.zip")).unwrap();
    assert!(desk.run("index site").unwrap().contains("index.html stays as it is"));
    assert!(
        !desk.path("site/badges/bank.svg").exists()
            && [text("site/badges/mine.svg"), text("site/index.html")] == ["mine"; 2]
    );
}

/// It opens the page in a frame, and writes what the browser has made of it into its own body.
const PROBE: &str = r#"<!doctype html><iframe src="index.html?token=secret" width="360"></iframe><script>
onload = async () => {
  const page = frames[0].document, shop = page.getElementById("plugin-team:shop");
  const texts = (selector) => [...shop.querySelectorAll(selector)].map((element) => element.textContent);
  const statuses = await Promise.all([...shop.querySelectorAll("a")].map(async (link) => (await fetch(link.href)).status));
  const seen = {
    title: page.title, scripts: page.scripts.length, badges: [...page.images].map((image) => image.naturalWidth > 0),
    fits: page.documentElement.scrollWidth <= 360, description: texts("p"), install: texts(".install"), readme: texts(".readme"),
    versions: texts("td:first-child"), row: texts("tr:nth-child(3) td").slice(1, 4), statuses,
  };
  document.body.textContent = `SEEN ${encodeURIComponent(JSON.stringify(seen))} END`;
};
</script>"#;

#[test]
#[ignore = "needs chromium on the PATH"]
fn in_a_browser_authors_text_stays_text_and_the_install_command_works() {
    let (desk, key) = site();
    desk.write("site/probe.html", PROBE);
    let site = desk.path("site");
    let url = serve_with(move |request| {
        Reply::file(&site, &percent_encoding::percent_decode_str(request.path()).decode_utf8_lossy())
    });
    let mut browser = std::process::Command::new("chromium");
    browser.args([
        "--headless",
        "--disable-gpu",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
    ]);
    // Chromium does not start as root with its sandbox.
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::uid(&desk.path("site").metadata().unwrap()) == 0 {
        browser.arg("--no-sandbox");
    }
    browser.args(["--no-proxy-server", "--virtual-time-budget=20000", "--dump-dom", &format!("{url}/probe.html")]);
    let output = browser
        .arg(format!("--user-data-dir={}", desk.path("profile").display()))
        .output()
        .expect("chromium is needed");
    let page = String::from_utf8(output.stdout).unwrap();
    let seen = page.rsplit_once("SEEN ").and_then(|(_, rest)| rest.split_once(" END")).expect(&page).0;
    let seen: Value =
        serde_json::from_str(&percent_encoding::percent_decode_str(seen).decode_utf8_lossy()).expect(&page);

    let install = format!("install team:shop --index {url}/");
    assert_eq!(
        seen,
        json!({
            "title": "Plugins", "scripts": 1, "badges": [true, true], "fits": true, "description": [HOSTILE],
            "install": [format!("eventctl {install}")], "readme": [format!("# Shop\n{HOSTILE}\\u{{202e}}")],
            "versions": ["2.0.0-rc.1", "1.1.0", "1.0.0"], "row": [HOSTILE, "bank <1", key], "statuses": [200, 200, 200],
        })
    );
    assert!(desk.run(&format!("{install} --yes")).unwrap().contains("team:shop 1.1.0"));
}
