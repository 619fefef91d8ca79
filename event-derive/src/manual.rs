//! The manual's Markdown as rustdoc needs it.

use std::path::{Path, PathBuf};

use proc_macro2::TokenStream;
use quote::quote;
use syn::LitStr;

pub(crate) fn expand(module: &LitStr) -> syn::Result<TokenStream> {
    let folder: PathBuf = Path::new(&std::env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default()).join("manual");
    let path = |module: &str| folder.join(format!("{module}.md"));
    let text: String = std::fs::read_to_string(path(&module.value()))
        .map_err(|error| syn::Error::new(module.span(), format!("cannot read this page of the manual: {error}")))?;
    let page: String = relink(&text, |module| path(module).exists());
    Ok(quote!(#page))
}

/// A link to another page leads to that page's module. If the crate has no such page, only the link's words stay.
fn relink(text: &str, is_there: impl Fn(&str) -> bool) -> String {
    let mut parts = text.split("](");
    let mut page: String = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (address, rest): (&str, &str) = part.split_once(')').unwrap_or_default();
        let Some((file, anchor)) = address.split_once(".md") else {
            page += &format!("]({part}");
            continue;
        };
        let module: String = if file == "async" { "asynchronous".to_owned() } else { file.replace('-', "_") };
        if is_there(&module) {
            page += &format!("](crate::manual::{module}{anchor})");
        } else if let Some(bracket) = page.rfind('[') {
            page.remove(bracket);
        }
        page += rest;
    }
    page
}

#[cfg(test)]
mod tests {
    #[test]
    fn links_lead_to_modules_or_become_words() {
        let text = "[a](from-bukkit.md#same), [b](lua.md), [c](#here), [d](async.md) and list[0](x)";
        let expected =
            "[a](crate::manual::from_bukkit#same), b, [c](#here), [d](crate::manual::asynchronous) and list[0](x)";
        assert_eq!(super::relink(text, |module| module != "lua"), expected);
    }
}
