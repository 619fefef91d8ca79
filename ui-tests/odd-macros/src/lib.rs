//! Macros after which the user's tokens do not mean what a derive has read.

use std::sync::atomic::{AtomicBool, Ordering};

use proc_macro::TokenStream;

/// `fickle!(A; B)` is `A` when it is first expanded, and `B` from then on.
#[proc_macro]
pub fn fickle(input: TokenStream) -> TokenStream {
    static IS_USED: AtomicBool = AtomicBool::new(false);
    let text: String = input.to_string();
    let (first, later) = text.split_once(';').unwrap();
    if IS_USED.swap(true, Ordering::Relaxed) { later } else { first }.parse().unwrap()
}

/// Replaces the item with its arguments.
#[proc_macro_attribute]
pub fn becomes(replacement: TokenStream, _: TokenStream) -> TokenStream {
    replacement
}
