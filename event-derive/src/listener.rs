//! `#[listener]`.

use proc_macro2::{Delimiter, Group, Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::{Attribute, ImplItem, ItemImpl, Meta, Path, Token, Type, parse_quote};

use crate::errors::Errors;
use crate::expand::{specs, submit};
use crate::free::DONE;
use crate::function::Function;
use crate::options::{Argument, HandlerOptions};
use crate::signature::{Handler, Receiver};
use crate::tokens::{allow_deprecated, bare, facade, spell};

/// A method marked `#[event_handler]`.
struct Marked {
    function: Function,
    args: TokenStream,
    /// The `cfg` predicates under which it is a handler.
    conditions: Vec<TokenStream>,
}

pub fn attribute(args: TokenStream, item: TokenStream) -> TokenStream {
    let mut errors = Errors::default();
    let (mut auto, mut path) = (None, None);
    for argument in Argument::list(args, &["auto", "crate"], &mut errors) {
        if argument.key == "auto" {
            auto = errors.keep(argument.flag()).flatten();
        } else {
            path = errors.keep(argument.value::<Path>("path::to::event_registry"));
        }
    }
    let Some((header, head, body)) = split(item.clone()) else {
        let message = "`#[listener]` goes on the `impl` block that holds the handlers";
        let error = syn::Error::new(Span::call_site(), message).into_compile_error();
        return quote!(#item #error);
    };
    let mut marked = Vec::new();
    let Ok(items) = (|input: ParseStream<'_>| read_items(input, &mut marked, &mut errors)).parse2(body.stream()) else {
        // The compiler reports the syntax error better.
        return item;
    };
    let mut items = Group::new(Delimiter::Brace, items);
    items.set_span(body.span());
    if let Some((path, _)) = header.trait_.as_ref().filter(|(path, _)| path.is_ident("Listener")) {
        let message: String = format!(
            "`#[listener]` implements `Listener` for you, so write `impl {}`; for a trait of your own, write `self::Listener`",
            spell(&header.self_ty)
        );
        errors.at(path, message);
        let (generics, ty, bounds) = (&header.generics, &header.self_ty, &header.generics.where_clause);
        return quote!(#[allow(dead_code)] impl #generics #ty #bounds #items #errors);
    }
    if marked.is_empty() && errors.count() == 0 {
        errors.at(&header.self_ty, "this listener has no handlers; mark a method with `#[event_handler]`");
    }
    let impls = expand(&header, &marked, &facade(path.as_ref()), auto.as_ref(), &mut errors);
    let allow = allow_deprecated(item);
    quote!(#head #items #allow const _: () = { #impls }; #errors)
}

/// An `impl` block's header, parsed and as tokens, and its braces.
fn split(item: TokenStream) -> Option<(ItemImpl, TokenStream, Group)> {
    let mut tokens: Vec<TokenTree> = item.into_iter().collect();
    let TokenTree::Group(body) = tokens.pop()? else { return None };
    let head: TokenStream = tokens.into_iter().collect();
    Some((syn::parse2(quote!(#head {})).ok()?, head, body))
}

/// Collects the marked methods, and returns the items with their marks ticked off.
fn read_items(input: ParseStream<'_>, marked: &mut Vec<Marked>, errors: &mut Errors) -> syn::Result<TokenStream> {
    let mut items: TokenStream =
        input.call(Attribute::parse_inner)?.iter().flat_map(ToTokens::to_token_stream).collect();
    while !input.is_empty() {
        if input.fork().parse::<Function>().is_err() {
            input.parse::<ImplItem>()?.to_tokens(&mut items);
            continue;
        }
        let mut function: Function = input.parse()?;
        let (mut marks, mut conditions) = (Vec::new(), Vec::new());
        for attribute in &mut function.attrs {
            match &attribute.meta {
                Meta::List(list) if list.path.is_ident("cfg") => conditions.push(list.tokens.clone()),
                _ => take_marks(&mut attribute.meta, &[], &mut marks),
            }
        }
        function.to_tokens(&mut items);
        let mut unconditional = marks.iter().filter(|mark| mark.conditions.is_empty());
        if let Some(second) = unconditional.nth(1) {
            errors.at(&second.path, "this method is already a handler; put all options in one `#[event_handler]`");
        }
        for mark in marks {
            let function = syn::parse2(function.to_token_stream())?;
            marked.push(Marked {
                function,
                args: mark.args,
                conditions: [conditions.clone(), mark.conditions].concat(),
            });
        }
    }
    Ok(items)
}

struct Mark {
    path: Path,
    args: TokenStream,
    conditions: Vec<TokenStream>,
}

/// Finds `event_handler` in an attribute, also under `cfg_attr`, and replaces its arguments with [`DONE`].
fn take_marks(meta: &mut Meta, conditions: &[TokenStream], marks: &mut Vec<Mark>) {
    let path = meta.path().clone();
    if path.segments.last().is_some_and(|last| last.ident == "event_handler") {
        let args = match &meta {
            Meta::Path(_) => TokenStream::new(),
            Meta::List(list) => list.tokens.clone(),
            Meta::NameValue(pair) => pair.value.to_token_stream(),
        };
        let done = Ident::new(DONE, Span::call_site());
        *meta = parse_quote!(#path(#done));
        marks.push(Mark { path, args, conditions: conditions.to_vec() });
    } else if let Meta::List(list) = meta
        && path.is_ident("cfg_attr")
    {
        let mut tokens = list.tokens.clone().into_iter();
        let is_comma = |token: &TokenTree| matches!(token, TokenTree::Punct(punct) if punct.as_char() == ',');
        let predicate: TokenStream = tokens.by_ref().take_while(|token| !is_comma(token)).collect();
        if let Ok(mut inner) = Punctuated::<Meta, Token![,]>::parse_terminated.parse2(tokens.collect()) {
            let conditions = [conditions, std::slice::from_ref(&predicate)].concat();
            inner.iter_mut().for_each(|meta| take_marks(meta, &conditions, marks));
            list.tokens = quote!(#predicate, #inner);
        }
    }
}

fn expand(
    header: &ItemImpl,
    marked: &[Marked],
    facade: &TokenStream,
    auto: Option<&Ident>,
    errors: &mut Errors,
) -> TokenStream {
    let ty = &header.self_ty;
    let type_name = match bare(ty) {
        Type::Path(path) => path.path.segments.last().map_or_else(String::new, |last| last.ident.unraw().to_string()),
        other => spell(other),
    };
    let (mut declarations, mut exclusive) = (Vec::new(), Vec::new());
    for Marked { function, args, conditions } in marked {
        let before = errors.count();
        let options = HandlerOptions::parse(args.clone(), errors);
        let Some(handler) = Handler::new(&function.sig, options, errors).filter(|_| errors.count() == before) else {
            continue;
        };
        let ident = &function.sig.ident;
        let callee = match &header.trait_ {
            Some((path, _)) => quote!(<Self as #path>::#ident),
            None => quote!(Self::#ident),
        };
        let declare = handler.declare(facade, &callee, &format!("{type_name}::{}", ident.unraw()));
        declarations.push(quote!(#(#[cfg(#conditions)])* { #declare }));
        if handler.receiver == Receiver::Exclusive {
            exclusive.push(quote!(all(#(#conditions),*)));
        }
    }

    let is_generic = !header.generics.params.is_empty();
    let mut generics = header.generics.clone();
    if is_generic {
        generics
            .make_where_clause()
            .predicates
            .push(parse_quote!(Self: ::core::marker::Send + ::core::marker::Sync + 'static));
    }
    if let Some(auto) = auto.filter(|_| is_generic) {
        errors.at(auto, "the bus cannot choose a generic listener's type; remove `auto`, and call `bus.register`");
    }
    let kind = match auto {
        Some(_) => {
            quote!(#facade::__private::Kind::listener::<#ty>(::core::option::Option::Some(<#ty as #facade::__private::Auto>::BUILD)))
        }
        None => quote!(#facade::__private::Kind::listener::<#ty>(::core::option::Option::None)),
    };
    let entry = (!is_generic).then(|| submit(facade, ty, &type_name, &kind));
    let (parameters, _, bounds) = generics.split_for_impl();
    let (specs, locked) = (specs(), quote!(any(#(#exclusive),*)));
    quote! {
        #[automatically_derived]
        impl #parameters #facade::Listener for #ty #bounds {
            const __LOCKED: ::core::primitive::bool = ::core::cfg!(#locked);

            fn __declare(#specs: &mut #facade::__private::Specs) { #(#declarations)* }
        }
        #[cfg(#locked)]
        #[automatically_derived]
        impl #parameters #facade::__private::Locked for #ty #bounds {}
        #[cfg(not(#locked))]
        #[automatically_derived]
        impl #parameters #facade::__private::Unlocked for #ty #bounds {}
        #entry
    }
}
