//! The manual's links lead somewhere, and its snippets are compiled.

use std::path::{Path, PathBuf};

use pulldown_cmark::{Event, Parser, Tag, TagEnd};

/// The anchors that a forge gives a page's headings.
fn anchors(page: &Path) -> Vec<String> {
    let (text, mut anchors, mut in_heading) = (std::fs::read_to_string(page).unwrap(), Vec::<String>::new(), false);
    for event in Parser::new(&text) {
        match event {
            Event::Start(Tag::Heading { .. }) => {
                anchors.push(String::new());
                in_heading = true;
            }
            Event::End(TagEnd::Heading(_)) => in_heading = false,
            Event::Text(words) | Event::Code(words) if in_heading => {
                let words = words.to_lowercase().replace(' ', "-");
                anchors.last_mut().unwrap().extend(words.chars().filter(|c| c.is_alphanumeric() || "-_".contains(*c)));
            }
            _ => {}
        }
    }
    anchors
}

#[test]
fn every_link_has_its_file_and_heading() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let mut pages: Vec<PathBuf> = root.join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    pages.retain(|page| page.extension().unwrap() == "md");
    pages.extend(["README.md", "CONTRIBUTING.md"].map(|name| root.join(name)));

    let (mut links, mut broken) = (0, Vec::new());
    for page in pages {
        for event in Parser::new(&std::fs::read_to_string(&page).unwrap()) {
            let Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) = event else { continue };
            let (file, anchor) = dest_url.split_once('#').unwrap_or((&dest_url, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let is_there = target.exists() && (anchor.is_empty() || anchors(&target).iter().any(|a| a == anchor));
            if !is_there && !file.starts_with("https://") {
                broken.push(format!("{}: {dest_url}", page.file_name().unwrap().display()));
            }
            links += 1;
        }
    }
    assert!(links > 100 && broken.is_empty(), "of {links} links, these are broken: {broken:#?}");
}

#[test]
fn every_page_with_rust_in_it_is_compiled() {
    let (docs, compiled) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs"), include_str!("../src/lib.rs"));
    let mut pages: Vec<PathBuf> = docs.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    pages.retain(|page| std::fs::read_to_string(page).unwrap().contains("```rust"));
    assert!(pages.len() > 10);
    pages.retain(|page| !compiled.contains(&format!("/docs/{}", page.file_name().unwrap().display())));
    assert!(pages.is_empty(), "add these to tests/manual/src/lib.rs: {pages:#?}");
}
