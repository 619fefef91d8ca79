//! `#[listener]`.

use proc_macro2::{Delimiter, Group, Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::{Generics, ItemImpl, Path, Type, parse_quote};

use super::conditions;
use super::expand::{ListenerTraits, fail_unless_failed, source, token_place};
use super::items::{Items, Marked};
use super::options::HandlerOptions;
use super::signature::{Handler, Receiver, may_take_mut_self};
use crate::arguments::Argument;
use crate::deprecation;
use crate::errors::Errors;
use crate::implementations::{self, Mentioned};
use crate::tokens::{bare, facade, mentions, spell};

struct Listener {
    /// The `impl` block without its items.
    header: ItemImpl,
    facade: TokenStream,
    auto: Option<Ident>,
    traits: ListenerTraits,
}

pub fn attribute(args: TokenStream, item: TokenStream) -> TokenStream {
    let mut errors = Errors::default();
    let (mut auto, mut local, mut cancel_on_failure, mut path) = (None, None, None, None);
    for argument in Argument::list(args, &["auto", "local", "cancel_on_failure", "crate"], &mut errors) {
        match argument.key.to_string().as_str() {
            "auto" => auto = errors.keep(argument.flag()).flatten(),
            "local" => local = errors.keep(argument.flag()).flatten(),
            "cancel_on_failure" => cancel_on_failure = errors.keep(argument.flag()).flatten(),
            _ => path = errors.keep(argument.value::<Path>("path::to::event_registry")),
        }
    }
    let Some((header, head, body)) = split(item.clone()) else {
        let message = "`#[listener]` goes on the `impl` block that holds the handlers";
        let error = syn::Error::new(Span::call_site(), message).into_compile_error();
        return quote!(#item #error);
    };
    // What is left to fail here is a broken attribute, which the compiler reports better.
    let Ok(items) = Items::read(body.stream(), &mut errors) else { return item };
    let mut block = Group::new(Delimiter::Brace, items.tokens.clone());
    block.set_span(body.span());
    if let Some((path, _)) = header.trait_.as_ref().filter(|(path, _)| path.is_ident("Listener")) {
        let message: String = format!(
            "`#[listener]` implements `Listener` for you, so write `impl {}`; for a trait of your own, write `self::Listener`",
            spell(&header.self_ty)
        );
        errors.at(path, message);
        let (generics, ty, bounds) = (&header.generics, &header.self_ty, &header.generics.where_clause);
        return quote!(impl #generics #ty #bounds #block #errors);
    }
    let may_lock: bool = items.marked.iter().any(|marked| may_take_mut_self(&marked.sig));
    let traits = ListenerTraits { cancel_on_failure: cancel_on_failure.is_some(), may_lock, is_local: local.is_some() };
    let listener = Listener { header, facade: facade(path.as_ref()), auto, traits };
    let mut code: TokenStream = listener.expand(&items.marked, &mut errors);
    if items.has_unread {
        code.extend(fail_unless_failed(&listener.facade, false));
    } else if items.marked.is_empty() && (items.may_hide_handlers || listener.header.trait_.is_some()) {
        code.extend(fail_unless_failed(&listener.facade, true));
    } else if items.marked.is_empty() && errors.count() == 0 {
        errors.at(&listener.header.self_ty, "this listener has no handlers; mark a method with `#[event_handler]`");
    }
    if deprecation::is_mentioned(item) {
        code = deprecation::wrap(&listener.facade, &code);
    }
    quote!(#head #block const _: () = { #code }; #errors)
}

/// An `impl` block's header, parsed and as tokens, and its braces.
fn split(item: TokenStream) -> Option<(ItemImpl, TokenStream, Group)> {
    let mut tokens: Vec<TokenTree> = item.into_iter().collect();
    let TokenTree::Group(body) = tokens.pop()? else { return None };
    let head: TokenStream = tokens.into_iter().collect();
    Some((syn::parse2(quote!(#head {})).ok()?, head, body))
}

/// What a listener's methods come to.
#[derive(Default)]
struct Handlers {
    declarations: Vec<TokenStream>,
    /// A `cfg` predicate for each that takes `&mut self`.
    exclusive: Vec<TokenStream>,
    /// The events and traits that they take, each once.
    taken: Vec<Mentioned>,
    errors: TokenStream,
}

impl Listener {
    fn type_name(&self) -> String {
        match bare(&self.header.self_ty) {
            Type::Path(path) => {
                path.path.segments.last().map_or_else(String::new, |last| last.ident.unraw().to_string())
            }
            other => spell(other),
        }
    }

    fn add(&self, Marked { sig, args, conditions }: &Marked, handlers: &mut Handlers) {
        let (ident, mut errors) = (&sig.ident, Errors::default());
        let options = HandlerOptions::parse(args.clone(), &mut errors);
        if let Some(key) = options.detached.as_ref().filter(|_| self.traits.is_local) {
            errors.at(
                key,
                "a `local` listener stays on its thread, so it cannot be `detached`; move this to another one",
            );
        }
        let callee: TokenStream = match &self.header.trait_ {
            Some((path, _)) => quote!(<Self as #path>::#ident),
            None => quote!(Self::#ident),
        };
        let (name, cases) =
            (format!("{}::{}", self.type_name(), ident.unraw()), conditions::cases(sig.clone(), &mut errors));
        handlers.errors.extend(errors.only_if(conditions));
        for (sig, own) in cases {
            let (conditions, mut mistakes) = ([conditions.clone(), own].concat(), Errors::default());
            let handler: Option<Handler<'_>> = Handler::new(&sig, &options, &mut mistakes);
            handlers.errors.extend(mistakes.only_if(&conditions));
            let Some(handler) = handler.filter(|_| errors.count() == 0) else { continue };
            let declaration: TokenStream = handler.declare(&self.facade, &callee, &name, self.traits);
            handlers.declarations.push(quote!(#(#[cfg(#conditions)])* #declaration));
            if let Some(ty) = handler.event_outside_listener()
                && !handlers.taken.iter().any(|other| spell(&other.ty) == spell(&ty))
            {
                handlers.taken.push(Mentioned { ty, conditions: conditions.clone() });
            }
            if handler.receiver == Receiver::Exclusive {
                handlers.exclusive.push(quote!(all(#(#conditions),*)));
            }
        }
    }

    fn expand(&self, marked: &[Marked], errors: &mut Errors) -> TokenStream {
        let (ty, facade, mut handlers) = (&self.header.self_ty, &self.facade, Handlers::default());
        marked.iter().for_each(|marked| self.add(marked, &mut handlers));
        let Handlers { declarations, exclusive, taken, errors: mistakes } = handlers;

        let mut generics: Generics = self.header.generics.clone();
        let entry: Option<TokenStream> = generics.params.is_empty().then(|| self.entry(&taken));
        if entry.is_none() {
            let shareable = (!self.traits.is_local).then(|| quote!(+ ::core::marker::Send + ::core::marker::Sync));
            generics.make_where_clause().predicates.push(parse_quote!(Self: 'static #shareable));
            if let Some(auto) = &self.auto {
                errors.at(
                    auto,
                    "the bus cannot choose a generic listener's type; remove `auto`, and call `bus.register`",
                );
            }
        }
        let (parameters, arguments, bounds) = generics.split_for_impl();
        let (list, mut value) = (quote!(&'static [#facade::__private::Declaration]), quote!(&[#(#declarations),*]));
        let mut scope: Option<TokenStream> = None;
        // `Self::Wanted` means something only in an impl of the user's trait, or of one that extends it.
        if let Some((path, _)) = &self.header.trait_
            && marked.iter().any(|marked| mentions(marked.sig.to_token_stream(), "Self"))
        {
            scope = Some(quote! {
                trait __Handlers #parameters: ::core::marker::Sized + #path #bounds { const ALL: #list; }
                impl #parameters __Handlers #arguments for #ty #bounds { const ALL: #list = #value; }
            });
            value = quote!(<Self as __Handlers #arguments>::ALL);
        }
        let listener: TokenStream =
            if self.traits.is_local { quote!(__private::AnyListener) } else { quote!(Listener) };
        quote! {
            #scope
            #[automatically_derived]
            impl #parameters #facade::#listener for #ty #bounds {
                #[cfg(any(#(#exclusive),*))]
                type __Lock = #facade::__private::HasLock;
                #[cfg(not(any(#(#exclusive),*)))]
                type __Lock = #facade::__private::NoLock;

                const __HANDLERS: #list = #value;
            }
            #entry
            #mistakes
        }
    }

    /// Tells the linker of the type, how to build one if it is `auto`, and which of the types in `taken` implement which.
    fn entry(&self, taken: &[Mentioned]) -> TokenStream {
        let (ty, facade, name) = (&self.header.self_ty, &self.facade, self.type_name());
        let (source, token) = (source(facade, ty), token_place(ty));
        let build: TokenStream = match self.auto {
            Some(_) => quote!(Some(<#ty as #facade::__private::Auto>::BUILD)),
            None => quote!(None),
        };
        let implementations: TokenStream = implementations::link(facade, taken);
        quote! {
            #implementations
            #facade::__submit! {
                #facade::__private::Entry {
                    module: ::core::module_path!(), source: #source, token: #token, name: #name,
                    kind: #facade::__private::Kind::listener::<#ty>(::core::option::Option::#build),
                }
            }
        }
    }
}
