//! Generated code that names a deprecated item, without a warning and without an `allow`, which the user may forbid.
//!
//! The compiler does not warn of deprecated items that a derive's own tokens name.

use proc_macro2::TokenStream;
use quote::quote;
use syn::DeriveInput;

use crate::tokens::{mentions, own_at};

pub fn is_mentioned(input: TokenStream) -> bool {
    mentions(input, "deprecated")
}

/// In a derive: the same code, as the derive's own.
pub fn quiet(code: TokenStream) -> TokenStream {
    own_at(code, |span| span)
}

/// In an attribute: items that pass through a derive.
pub fn wrap(facade: &TokenStream, items: &TokenStream) -> TokenStream {
    quote!(
        #[derive(#facade::__private::Quietly)] #[code(#items)]
        struct _Deprecated;
    )
}

/// That derive.
pub fn unwrap(input: &DeriveInput) -> TokenStream {
    let lists = input.attrs.iter().filter_map(|attribute| attribute.meta.require_list().ok());
    quiet(lists.filter(|list| list.path.is_ident("code")).map(|list| list.tokens.clone()).collect())
}
