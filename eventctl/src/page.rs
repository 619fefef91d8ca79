//! The web page of an index, and a badge for each plugin. All that an author has written is shown as text.

use std::path::{Path, PathBuf};

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use event_plugin::__files::{folder_name, with_unpacked};
use event_plugin::read_text;
use event_registry::Escaped;
use percent_encoding::utf8_percent_encode;

use crate::check::{list, name_in};
use crate::index::{Entry, Summary};
use crate::pack::replace;
use crate::resolve::same;
use crate::source::ESCAPED;
use crate::warn;

const FILE: &str = "index.html";
const BADGES: &str = "badges";
const TEMPLATE: &str = include_str!("../templates/index.html");
/// By this, eventctl knows the files that it may replace.
const MARK: &str = r#"name="generator" content="eventctl""#;
const ADDRESS: &str = r#"<span class="address">ADDRESS-OF-THIS-FOLDER/</span>"#;
const MAX_README: usize = 64 << 10;

/// For an element's text or an attribute's value. Control characters are spelled out.
fn text(raw: impl std::fmt::Display) -> String {
    let marks = [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;"), ("'", "&#39;")];
    marks.iter().fold(Escaped(raw).to_string(), |text, (mark, entity)| text.replace(mark, entity))
}

/// The id of the key that a package's signature names, as minisign prints it. Nothing is verified.
fn signer(package: &Path) -> Option<String> {
    let archive = zip::ZipArchive::new(std::fs::File::open(package).ok()?).ok()?;
    let signature: Vec<u8> =
        BASE64_STANDARD.decode(str::from_utf8(archive.comment()).ok()?.lines().nth(1)?.trim()).ok()?;
    Some(format!("{:016X}", u64::from_le_bytes(signature.get(2..10)?.try_into().ok()?)))
}

fn readme(package: &Path) -> Result<Option<String>> {
    let find = |folder: &Path| {
        let files = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        let readmes = files.filter(|file| name_in(folder, file).to_lowercase().starts_with("readme"));
        // The shortest name is the one without a language.
        Ok(readmes.min_by_key(|file| (file.as_os_str().len(), file.clone())).and_then(|file| read_text(&file).ok()))
    };
    let Some(whole) = with_unpacked(package, &[], find)? else { return Ok(None) };
    let shown: &str = &whole[..whole.floor_char_boundary(MAX_README)];
    let more: Option<String> = (shown.len() < whole.len()).then(|| "(The package has the rest.)".into());
    Ok(Some(shown.lines().map(|line| text(line.replace('\t', "    "))).chain(more).collect::<Vec<_>>().join("\n")))
}

fn row(folder: &Path, Entry { plugin, file, size, .. }: &Entry) -> String {
    let needs: Vec<String> = plugin.dependencies.iter().map(|(name, range)| format!("{name} {range}")).collect();
    let native: &str = if plugin.native.is_empty() {
        ""
    } else {
        "; <strong>native code, which can do all that the server can</strong>"
    };
    format!(
        "<tr><td><a href=\"./{}\">{}</a></td><td>{}{native}</td><td>{}</td><td>{}</td><td>{}&nbsp;KiB</td></tr>\n",
        utf8_percent_encode(file, ESCAPED),
        text(&plugin.version),
        text(list(&plugin.permissions)),
        text(list(&needs)),
        signer(&folder.join(file)).map_or_else(|| "not signed".into(), |id| format!("<code>{id}</code>")),
        size.div_ceil(1 << 10),
    )
}

fn badge_file(plugin: &Summary) -> String {
    format!("{BADGES}/{}.svg", folder_name(&plugin.name))
}

fn badge(plugin: &Summary) -> String {
    let (name, version): (String, String) = (text(&plugin.name), text(&plugin.version));
    // Each text is stretched to its box, whatever the font.
    let [first, second] = [name.len(), version.len()].map(|letters| 7 * letters);
    let (middle, width, start): (usize, usize, usize) = (first + 12, first + second + 24, first + 18);
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="20" role="img" aria-label="{name} {version}">
<!-- {MARK} -->
<rect width="{width}" height="20" rx="3" fill="#1f6feb"/>
<path d="M3 0H{middle}V20H3a3 3 0 0 1-3-3V3a3 3 0 0 1 3-3" fill="#444"/>
<g fill="#fff" font-family="monospace" font-size="12">
<text x="6" y="14" textLength="{first}">{name}</text>
<text x="{start}" y="14" textLength="{second}">{version}</text>
</g>
</svg>
"##
    )
}

/// The version that `install` takes. `versions` are those of one plugin, the oldest first.
fn newest<'a>(versions: &[&'a Entry]) -> &'a Entry {
    versions.iter().rfind(|entry| entry.plugin.version.pre.is_empty()).unwrap_or(&versions[versions.len() - 1])
}

fn section(folder: &Path, versions: &[&Entry]) -> Result<String> {
    let Entry { plugin, file, .. } = newest(versions);
    let (name, version, description) = (text(&plugin.name), text(&plugin.version), text(&plugin.description));
    let (badge, rows): (String, String) =
        (text(badge_file(plugin)), versions.iter().rev().map(|it| row(folder, it)).collect());
    let install: String = match name.starts_with('-') {
        true => format!("--index {ADDRESS} -- {name}"),
        false => format!("{name} --index {ADDRESS}"),
    };
    let readme: String = readme(&folder.join(file))?.map_or_else(String::new, |readme| {
        format!("<details><summary>README</summary><pre class=\"readme\">{readme}</pre></details>\n")
    });
    Ok(format!(
        r#"<section id="plugin-{name}">
<h2>{name} <img src="./{badge}" alt="version {version}"></h2>
<p>{description}</p>
<pre class="install">eventctl install {install}</pre>
<div class="versions"><table>
<tr><th>Version</th><th>Permissions</th><th>Needs</th><th>Signer</th><th>Size</th></tr>
{rows}</table></div>
{readme}<details><summary>Badge, in Markdown</summary><pre>[![{name}]({ADDRESS}{badge})]({ADDRESS}{FILE}#plugin-{name})</pre></details>
</section>
"#
    ))
}

fn is_ours(file: &Path) -> bool {
    std::fs::read_to_string(file).is_ok_and(|text| text.contains(MARK))
}

fn write_ours(file: &Path, content: &str) -> Result<()> {
    if file.exists() && !is_ours(file) {
        warn(format_args!("{} stays as it is, since eventctl did not write it", file.display()));
        return Ok(());
    }
    replace(file, content.as_bytes(), |_| Ok(()))
}

/// `entries` are in the order of their names and versions.
pub fn write(folder: &Path, entries: &[&Entry]) -> Result<()> {
    let (mut links, mut sections, mut badges): (String, String, Vec<PathBuf>) = Default::default();
    for versions in entries.chunk_by(|a, b| same(&a.plugin.name, &b.plugin.name)) {
        let plugin: &Summary = &newest(versions).plugin;
        write_ours(badges.push_mut(folder.join(badge_file(plugin))), &badge(plugin))?;
        links += &format!("<a href=\"#plugin-{0}\">{0}</a>\n", text(&plugin.name));
        sections += &section(folder, versions)?;
    }
    let all = folder.join(BADGES).read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    all.filter(|file| !badges.contains(file) && is_ours(file)).try_for_each(std::fs::remove_file)?;
    let body: String = if entries.is_empty() {
        "<p>There are none yet.</p>".into()
    } else {
        format!("<nav>\n{links}</nav>\n{sections}")
    };
    write_ours(&folder.join(FILE), &TEMPLATE.replacen("<!-- plugins -->", &body, 1))
}
