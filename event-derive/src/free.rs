//! `#[event_handler]` where no `#[listener]` has dealt with it: on a free function.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;

use crate::errors::Errors;
use crate::expand::{specs, submit};
use crate::function::Function;
use crate::options::HandlerOptions;
use crate::signature::Handler;
use crate::tokens::{allow_deprecated, facade, mentions};

/// The argument that `#[listener]` leaves on the attributes it has read. They stay, so that their import is used.
pub const DONE: &str = "__in_listener";

pub fn attribute(args: TokenStream, item: TokenStream) -> TokenStream {
    // The bus dictates how a handler takes its arguments.
    let allowed = quote!(#[allow(clippy::trivially_copy_pass_by_ref, clippy::unused_self)]);
    if args.to_string() == DONE {
        return quote!(#allowed #item);
    }
    let Some(function) = syn::parse2::<Function>(item.clone()).ok().filter(Function::has_body) else {
        let message = "`#[event_handler]` goes on a function with a body; an `impl` block takes `#[listener]`";
        let error = syn::Error::new(Span::call_site(), message).into_compile_error();
        return quote!(#item #error);
    };
    let mut errors = Errors::default();
    let entry = link(&function, args, &mut errors);
    quote!(#allowed #item #entry #errors)
}

fn link(function: &Function, args: TokenStream, errors: &mut Errors) -> Option<TokenStream> {
    let sig = &function.sig;
    if sig.receiver().is_some() || mentions(sig.to_token_stream(), "Self") {
        errors.at(&sig.ident, "this handler is a method; put `#[listener]` on its `impl` block");
        return None;
    }
    let options = HandlerOptions::parse(args, errors);
    let facade = facade(options.facade.as_ref());
    let handler = Handler::new(sig, options, errors).filter(|_| errors.count() == 0)?;
    let name = sig.ident.unraw().to_string();
    let (specs, declare) = (specs(), handler.declare(&facade, &sig.ident.to_token_stream(), &name));
    let entry = submit(&facade, &sig.ident, &name, &quote!(#facade::__private::Kind::Function(|#specs| { #declare })));
    let allow = allow_deprecated(function.attribute_tokens());
    // `const _` would add a second, puzzling error in an `impl` block that lacks `#[listener]`.
    let holder = format_ident!("_EVENT_HANDLER_{}", name, span = Span::call_site());
    Some(quote!(#allow #[doc(hidden)] const #holder: () = { #entry };))
}
