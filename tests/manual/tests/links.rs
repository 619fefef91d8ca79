//! The manual's links lead somewhere, its snippets are compiled, and it reads the same as files and as a book.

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

fn pages() -> Vec<PathBuf> {
    let files = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs").read_dir().unwrap();
    files.map(|entry| entry.unwrap().path()).filter(|page| page.extension().unwrap() == "md").collect()
}

#[test]
fn every_link_has_its_file_and_heading() {
    let (root, mut pages) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("../.."), pages());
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
    let (mut pages, compiled) = (pages(), include_str!("../src/lib.rs"));
    pages.retain(|page| std::fs::read_to_string(page).unwrap().contains("```rust"));
    assert!(pages.len() > 10);
    pages.retain(|page| !compiled.contains(&format!("/docs/{}", page.file_name().unwrap().display())));
    assert!(pages.is_empty(), "add these to tests/manual/src/lib.rs: {pages:#?}");
}

#[test]
fn every_page_is_in_the_book_and_has_no_hidden_line_or_link_that_leaves_it() {
    let contents = include_str!("../../../docs/SUMMARY.md");
    for page in pages() {
        let (name, text) = (page.file_name().unwrap().to_str().unwrap(), std::fs::read_to_string(&page).unwrap());
        assert!(name == "SUMMARY.md" || contents.contains(&format!("({name})")), "{name} is not in SUMMARY.md");
        assert!(!text.contains("](../"), "{name} links to a file outside the book");
        for snippet in text.split("```rust").skip(1).map(|rest| rest.split("```").next().unwrap()) {
            assert!(!snippet.lines().any(|line| line.trim_start().starts_with("# ")), "{name} hides a line: {snippet}");
        }
    }
}
