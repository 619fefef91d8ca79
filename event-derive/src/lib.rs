//! The macros of `event-registry`. Depend on that crate, which re-exports and documents them.

#![forbid(unsafe_code)]

mod cancellable;
mod errors;
mod event;
mod expand;
#[cfg(feature = "expose")]
mod expose;
mod free;
mod function;
mod listener;
mod naming;
mod options;
mod shape;
mod signature;
mod tokens;

use proc_macro::TokenStream;

/// Implements `Event`.
#[proc_macro_derive(Event, attributes(event))]
pub fn derive_event(input: TokenStream) -> TokenStream {
    event::derive(&syn::parse_macro_input!(input)).into()
}

/// Implements `Cancellable`.
#[proc_macro_derive(Cancellable, attributes(cancelled, event))]
pub fn derive_cancellable(input: TokenStream) -> TokenStream {
    cancellable::derive(&syn::parse_macro_input!(input)).into()
}

/// Implements event-plugin's `Expose`.
#[cfg(feature = "expose")]
#[proc_macro_derive(Expose, attributes(expose, event))]
pub fn derive_expose(input: TokenStream) -> TokenStream {
    expose::derive(&syn::parse_macro_input!(input)).into()
}

/// Implements `Listener` from the `#[event_handler]` methods of an `impl` block.
#[proc_macro_attribute]
pub fn listener(args: TokenStream, item: TokenStream) -> TokenStream {
    listener::attribute(args.into(), item.into()).into()
}

/// Marks a method of a `#[listener]`, or a free function, as a handler.
#[proc_macro_attribute]
pub fn event_handler(args: TokenStream, item: TokenStream) -> TokenStream {
    free::attribute(args.into(), item.into()).into()
}
