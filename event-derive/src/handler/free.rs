//! `#[event_handler]` where no `#[listener]` has dealt with it: on a free function.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::{Attribute, Path, Signature};

use super::conditions;
use super::expand::{ListenerTraits, fail_unless_failed, token_place};
use super::function::{Function, Item};
use super::items::DONE;
use super::options::HandlerOptions;
use super::signature::Handler;
use crate::deprecation;
use crate::errors::Errors;
use crate::tokens::{facade, mentions};

pub fn attribute(args: TokenStream, tokens: TokenStream) -> TokenStream {
    let Ok(item) = syn::parse2::<Item>(tokens.clone()) else { return tokens };
    let mut output: TokenStream = item.as_handler();
    if args.clone().into_iter().next().is_some_and(|first| first.to_string() == DONE) {
        return output;
    }
    let mut errors = Errors::default();
    let options = HandlerOptions::parse(args, &mut errors);
    let facade: TokenStream = facade(options.facade.as_ref());
    let is_mark = |path: &&Path| path.segments.last().is_some_and(|last| last.ident == "event_handler");
    if let Some(second) = item.attrs.iter().map(Attribute::path).find(is_mark) {
        // The second mark expands next, and declares the handler.
        errors.at(second, "this function is already a handler; put all options in one `#[event_handler]`");
    }
    match item.function() {
        Some(Function { sig, .. }) if sig.receiver().is_some() || mentions(sig.to_token_stream(), "Self") => {
            errors = Errors::default();
            errors.at(&sig.ident, advice_for_method());
        }
        Some(function) if errors.count() == 0 => {
            let is_deprecated: bool =
                item.attrs.iter().any(|attribute| deprecation::is_mentioned(attribute.to_token_stream()));
            let (name, outer) = (function.sig.ident.clone(), conditions::of(&function.inner_attrs));
            let cases = conditions::cases(function.sig, &mut errors).into_iter();
            let entries: TokenStream =
                cases.map(|(sig, own)| link(&sig, &options, &facade, &[outer.clone(), own].concat())).collect();
            output.extend(hold(&name, if is_deprecated { deprecation::wrap(&facade, &entries) } else { entries }));
        }
        Some(function) => drop(Handler::new(&function.sig, &options, &mut errors)),
        // The compiler has reported a half-typed signature.
        None if item.has_word("fn") && !item.rest.to_string().ends_with(';') => {
            output.extend(fail_unless_failed(&facade, false));
        }
        None => {
            let message: &str =
                "`#[event_handler]` goes on a function with a body; an `impl` block takes `#[listener]`";
            return [tokens, syn::Error::new(Span::call_site(), message).into_compile_error()].into_iter().collect();
        }
    }
    errors.to_tokens(&mut output);
    output
}

/// `const _` would add a second, puzzling error in an `impl` block that lacks `#[listener]`.
fn hold(function: &Ident, items: TokenStream) -> TokenStream {
    let holder: Ident = format_ident!("_EVENT_HANDLER_{}", function.unraw(), span = Span::call_site());
    quote!(#[doc(hidden)] const #holder: () = { #items };)
}

fn advice_for_method() -> String {
    let written: String = Span::call_site().source_text().unwrap_or_default();
    let name: Option<&str> = written.strip_prefix("#[").and_then(|rest| rest.split(['(', ']']).next()).map(str::trim);
    match name.filter(|name| !name.ends_with("event_handler") && !name.contains('$')) {
        Some(name) => {
            format!("`#[listener]` knows its handlers by the name `event_handler`; write that instead of `{name}`")
        }
        None => "this handler is a method, and has to be written out in an `impl` block that has `#[listener]`\n\
                 - if the block lacks `#[listener]`, add it\n\
                 - if a macro makes the method, let it make the whole block\n\
                 - if it is a trait's default method, move `#[event_handler]` to the method in each `impl`"
            .to_owned(),
    }
}

/// Hands the linker the handler, if `conditions` hold.
fn link(sig: &Signature, options: &HandlerOptions, facade: &TokenStream, conditions: &[TokenStream]) -> TokenStream {
    let mut errors = Errors::default();
    let Some(handler) = Handler::new(sig, options, &mut errors) else { return errors.only_if(conditions) };
    let declaration: TokenStream = handler.declare(
        facade,
        &sig.ident.to_token_stream(),
        &sig.ident.unraw().to_string(),
        ListenerTraits::default(),
    );
    let token: TokenStream = token_place(&sig.ident);
    quote! {
        #(#[cfg(#conditions)])*
        #facade::__submit! { #facade::__private::Entry::function(::core::module_path!(), #token, #declaration) }
    }
}
