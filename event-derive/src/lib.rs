//! The macros of `event-registry`. Depend on that crate, which re-exports and documents them.

#![forbid(unsafe_code)]

mod arguments;
#[cfg(feature = "guest")]
mod declared;
mod deprecation;
mod derive;
mod errors;
#[cfg(feature = "native")]
mod fingerprint;
#[cfg(feature = "expose")]
mod guest;
mod handler;
mod implementations;
mod manual;
mod tokens;

use proc_macro::TokenStream;

/// Implements `Event`.
#[proc_macro_derive(Event, attributes(event))]
pub fn derive_event(input: TokenStream) -> TokenStream {
    derive::run(input, derive::event)
}

/// Implements `Cancellable`.
#[proc_macro_derive(Cancellable, attributes(cancelled, event))]
pub fn derive_cancellable(input: TokenStream) -> TokenStream {
    derive::run(input, derive::cancellable)
}

/// Implements event-plugin's `Expose`.
#[cfg(feature = "expose")]
#[proc_macro_derive(Expose, attributes(expose, event))]
pub fn derive_expose(input: TokenStream) -> TokenStream {
    derive::run(input, guest::event::derive)
}

/// Implements event-plugin's `ReadValue` and `FromValue`.
#[cfg(feature = "expose")]
#[proc_macro_derive(ExposeValue, attributes(expose))]
pub fn derive_expose_value(input: TokenStream) -> TokenStream {
    derive::run(input, guest::value::derive)
}

/// Lets event-plugin's guests call the `#[expose]` methods of an `impl` block.
#[cfg(feature = "expose")]
#[proc_macro_attribute]
pub fn object(args: TokenStream, item: TokenStream) -> TokenStream {
    guest::object::expand(args.into(), item.into()).into()
}

/// Implements `Listener` from the `#[event_handler]` methods of an `impl` block.
#[proc_macro_attribute]
pub fn listener(args: TokenStream, item: TokenStream) -> TokenStream {
    handler::listener(args.into(), item.into()).into()
}

/// Marks a method of a `#[listener]`, or a free function, as a handler.
#[proc_macro_attribute]
pub fn event_handler(args: TokenStream, item: TokenStream) -> TokenStream {
    handler::event_handler(args.into(), item.into()).into()
}

/// Implements event-guest's `Event`.
#[cfg(feature = "guest")]
#[proc_macro_derive(GuestEvent, attributes(event))]
pub fn derive_guest_event(input: TokenStream) -> TokenStream {
    derive::run(input, declared::derive)
}

/// event-guest's `#[listener]`.
#[cfg(feature = "guest")]
#[proc_macro_attribute]
pub fn guest_listener(args: TokenStream, item: TokenStream) -> TokenStream {
    handler::sandboxed::listener(args.into(), item.into()).into()
}

/// event-guest's `#[event_handler]`.
#[cfg(feature = "guest")]
#[proc_macro_attribute]
pub fn guest_event_handler(args: TokenStream, item: TokenStream) -> TokenStream {
    handler::sandboxed::free(args.into(), item.into()).into()
}

/// Expands to the argument of its item's `#[code(..)]`, in which uses of deprecated items raise no warning.
#[doc(hidden)]
#[proc_macro_derive(Quietly, attributes(code))]
pub fn derive_quietly(input: TokenStream) -> TokenStream {
    derive::run(input, deprecation::unwrap)
}

/// Expands to a `u64` that changes with the sources of the crate that uses it.
#[cfg(feature = "native")]
#[doc(hidden)]
#[proc_macro]
pub fn fingerprint(_: TokenStream) -> TokenStream {
    let failed = |error: std::io::Error| {
        syn::Error::new(proc_macro2::Span::call_site(), format!("cannot read the crate's sources: {error}"))
    };
    fingerprint::expand().unwrap_or_else(|error| failed(error).to_compile_error()).into()
}

/// Expands to the text of a page in the folder `manual` of the crate that uses it, with links that work in rustdoc.
#[doc(hidden)]
#[proc_macro]
pub fn manual_page(name: TokenStream) -> TokenStream {
    syn::parse(name).and_then(|name| manual::expand(&name)).unwrap_or_else(syn::Error::into_compile_error).into()
}
