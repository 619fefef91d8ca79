//! The derives.

mod cancellable;
pub mod event;
mod facets;
mod naming;
pub mod shape;
pub mod state;
pub mod targets;

pub use cancellable::derive as cancellable;
pub use event::derive as event;
use proc_macro2::TokenStream;
use syn::DeriveInput;

use crate::deprecation;

pub fn run(input: proc_macro::TokenStream, derive: fn(&DeriveInput) -> TokenStream) -> proc_macro::TokenStream {
    let is_deprecated: bool = deprecation::is_mentioned(input.clone().into());
    let code: TokenStream = derive(&syn::parse_macro_input!(input));
    if is_deprecated { deprecation::quiet(code) } else { code }.into()
}
