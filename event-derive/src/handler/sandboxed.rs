//! `#[listener]` and `#[event_handler]` in a WebAssembly plugin. They take the host's options, as far as a guest has them.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{Attribute, FnArg, ImplItem, ItemFn, ItemImpl, Meta, Signature, Type};

use super::options::HandlerOptions;
use crate::arguments::Argument;
use crate::errors::Errors;
use crate::tokens::{bare, near, spell};

const AVAILABLE: [&str; 7] = ["priority", "ignore_cancelled", "cancel_on_failure", "name", "before", "after", "filter"];

fn options(args: TokenStream, errors: &mut Errors) -> HandlerOptions {
    let before: usize = errors.count();
    let options: HandlerOptions = HandlerOptions::parse(args.clone(), errors);
    if errors.count() == before {
        Argument::list(args, &AVAILABLE, errors);
    }
    if let Some(path) = options.unknown_priority() {
        errors.at(path, "name the priority itself, as in `priority = High`");
    }
    options
}

/// The expression for a `Handler`. `path` is how its function is called.
fn handler(
    args: TokenStream,
    signature: &Signature,
    path: &TokenStream,
    all_guard: bool,
    errors: &mut Errors,
) -> Option<TokenStream> {
    let before: usize = errors.count();
    let options: HandlerOptions = options(args, errors);
    let types: Vec<&Type> = signature
        .inputs
        .iter()
        .filter_map(|input| if let FnArg::Typed(typed) = input { Some(bare(&typed.ty)) } else { None })
        .collect();
    let ([Type::Reference(event)] | [Type::Reference(event), _]) = types[..] else {
        errors.at(&signature.ident, "a handler takes `&Event` or `&mut Event`, and may then take `&PluginContext`");
        return None;
    };
    if signature.asyncness.is_some() {
        errors.at(signature.asyncness, "a sandboxed handler cannot wait; start a task with `cx.spawn`");
    } else if options.is_monitor() && event.mutability.is_some() {
        errors.at(event, format!("a monitor only reads its event; take `&{}`", spell(&event.elem)));
    }
    let (root, ty, writes) = (quote!(::event_guest::__private), &event.elem, event.mutability.is_some());
    let priority: TokenStream = options.priority(&root).unwrap_or_else(|| quote!(#root::Priority::Normal));
    let name: String = options.name.as_ref().map_or_else(|| signature.ident.to_string(), syn::LitStr::value);
    let (skips, guards) = (options.ignore_cancelled.is_some(), options.cancel_on_failure.is_some());
    let guards: TokenStream = match all_guard && !options.mentions_cancel_on_failure && !options.is_monitor() {
        true => quote!(<#ty as ::event_guest::Event>::__CANCELLABLE),
        false => quote!(#guards),
    };
    let needs_flag = options
        .ignore_cancelled
        .iter()
        .chain(&options.cancel_on_failure)
        .take(1)
        .map(|_| quote_spanned!(near(ty)=> ::event_guest::__private::cancellable::<#ty>();));
    let (this, cx) = (
        signature.receiver().map(|_| quote!(__this,)),
        types.get(1).map(|ty| quote_spanned!(near(ty)=> &::event_guest::PluginContext::default())),
    );
    let filter =
        options.filter.iter().map(|filter| quote!(if !#filter(&*__event) { return ::core::result::Result::Ok(()); }));
    // `line!` would give that of the attribute on the `impl` block.
    let (ident, line) = (&signature.ident, u32::try_from(signature.ident.span().unwrap().line()).unwrap_or(0));
    let call: TokenStream = quote_spanned!(near(&signature.output)=> ::event_guest::__private::HandlerResult::finish(#path #ident(#this __event, #cx)));
    let (earlier_than, later_than) = (&options.before, &options.after);
    let handler: TokenStream = quote! {
        #root::Handler::new::<#ty>(
            #root::Options {
                name: #name,
                priority: #priority,
                ignore_cancelled: #skips,
                cancel_on_failure: #guards,
                before: &[#(#earlier_than),*],
                after: &[#(#later_than),*],
            },
            (::core::file!(), #line),
            #writes,
            |__this, __event| { #(#needs_flag)* #(#filter)* #call },
        )
    };
    (errors.count() == before).then_some(handler)
}

pub fn free(args: TokenStream, item: TokenStream) -> TokenStream {
    let mut errors: Errors = Errors::default();
    let Ok(ItemFn { sig, .. }) = syn::parse2::<ItemFn>(item.clone()) else { return item };
    if let Some(receiver) = sig.receiver() {
        errors.at(receiver, "put `#[listener]` on this method's `impl` block");
        return quote!(#item #errors);
    }
    let linked = handler(args, &sig, &TokenStream::new(), false, &mut errors)
        .map(|handler| quote!(::event_guest::__link!(|| ::event_guest::__private::register_free(#handler));));
    quote!(#item #linked #errors)
}

pub fn listener(args: TokenStream, item: TokenStream) -> TokenStream {
    let mut errors: Errors = Errors::default();
    let flags: Vec<Argument> = Argument::list(args, &["auto", "cancel_on_failure"], &mut errors);
    let [auto, guards] = ["auto", "cancel_on_failure"].map(|key| {
        flags.iter().filter(|flag| flag.key == key).any(|flag| errors.keep(flag.flag()).flatten().is_some())
    });
    let Ok(mut block) = syn::parse2::<ItemImpl>(item.clone()) else {
        errors.at(item.clone().into_iter().next(), "`#[listener]` goes on the `impl` block that holds the handlers");
        return quote!(#item #errors);
    };
    let mut handlers: Vec<TokenStream> = Vec::new();
    for item in &mut block.items {
        let ImplItem::Fn(function) = item else { continue };
        let is_mark = |attribute: &mut Attribute| {
            attribute.path().segments.last().is_some_and(|last| last.ident == "event_handler")
        };
        for mark in function.attrs.extract_if(.., is_mark).collect::<Vec<_>>() {
            let args: TokenStream = if let Meta::List(list) = mark.meta { list.tokens } else { TokenStream::new() };
            let conditions = function.attrs.iter().filter(|attribute| attribute.path().is_ident("cfg"));
            let handler = handler(args, &function.sig, &quote!(Self::), guards, &mut errors);
            handlers.extend(handler.map(|handler| quote!(#(#conditions)* #handler)));
        }
    }
    let (ty, (generics, _, bounds)) = (&block.self_ty, block.generics.split_for_impl());
    let auto = auto.then(|| quote!(::event_guest::__link!(::event_guest::__private::register_default::<#ty>);));
    quote! {
        #block
        #[automatically_derived]
        impl #generics ::event_guest::Listener for #ty #bounds {
            fn __handlers() -> ::std::vec::Vec<::event_guest::__private::Handler<Self>> {
                ::std::vec![#(#handlers),*]
            }
        }
        #auto
        #errors
    }
}
