//! Collecting errors, so that one build shows every mistake once.

use std::fmt::Display;

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};

#[derive(Default)]
pub struct Errors(Vec<syn::Error>);

impl Errors {
    pub fn at(&mut self, tokens: impl ToTokens, message: impl Display) {
        self.0.push(syn::Error::new_spanned(tokens, message));
    }

    pub fn keep<T>(&mut self, result: syn::Result<T>) -> Option<T> {
        result.map_err(|error| self.0.push(error)).ok()
    }

    /// These errors, for code that exists only under `conditions`.
    pub fn only_if(&self, conditions: &[TokenStream]) -> TokenStream {
        let errors = self.0.iter().map(syn::Error::to_compile_error);
        errors.map(|error| quote!(#(#[cfg(#conditions)])* #error)).collect()
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }
}

impl ToTokens for Errors {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        tokens.extend(self.0.iter().map(syn::Error::to_compile_error));
    }
}

/// The choice closest to `word`, ignoring case and underscores, if one is close.
pub fn nearest<'a>(word: &str, choices: &[&'a str]) -> Option<&'a str> {
    let plain = |text: &str| text.replace('_', "").to_lowercase();
    let distances = choices.iter().map(|choice| (strsim::damerau_levenshtein(&plain(word), &plain(choice)), *choice));
    distances
        .min_by_key(|(distance, _)| *distance)
        .filter(|(distance, _)| *distance <= word.len().div_ceil(3))
        .map(|found| found.1)
}

/// The message for a `word` that is none of `choices`.
pub fn unknown(what: &str, word: &str, choices: &[&str]) -> String {
    match nearest(word, choices) {
        Some(choice) => format!("unknown {what} `{word}`; did you mean `{choice}`?"),
        None => format!("unknown {what} `{word}`; use one of `{}`", choices.join("`, `")),
    }
}

/// For `dyn Trait + Send`, in a handler or in `implements`.
pub const EXTRA_BOUND: &str =
    "with another bound this is another type, which nothing matches; make the bound a supertrait";
