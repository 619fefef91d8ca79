//! `#[derive(Event)]`.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::{DeriveInput, GenericParam, Generics, Lifetime, parse_quote};

use super::shape::Shape;
use super::{facets, naming, state};
use crate::errors::Errors;
use crate::tokens::import_otherwise;

pub fn derive(input: &DeriveInput) -> TokenStream {
    let mut errors = Errors::default();
    let shape = Shape::read(input, &mut errors);
    let (facade, name) = (&shape.facade, &input.ident);
    let generics = bounded(input, &shape);
    let (parameters, arguments, bounds) = generics.split_for_impl();
    let any = Lifetime::new("'__fire", Span::call_site());
    let rebound = input.generics.params.iter().map(|param| match param {
        GenericParam::Lifetime(_) => any.to_token_stream(),
        GenericParam::Type(param) => param.ident.to_token_stream(),
        GenericParam::Const(param) => param.ident.to_token_stream(),
    });

    // A derive cannot see whether the type is `Cancellable`, but method lookup can: `Probe` has inherent items for
    // types that are, and `Otherwise` supplies the same names for the rest. Those defer to the parent.
    let probe = quote!(#facade::__private::Probe::<Self>);
    let (mut link, mut inherited, mut read, mut write) = (None, quote!(false), quote!(false), quote!());
    let mut parents_flag: TokenStream = quote!(::core::option::Option::None);
    if let Some((member, field)) = &shape.parent {
        let (ty, offset) = (&field.ty, shape.offset_of(member));
        let parent = quote!(<#ty as #facade::Event>);
        link = Some(quote! {
            const __PARENT: ::core::option::Option<#facade::__private::Parent> = #facade::__private::Parent::new(
                #parent::__TYPE,
                #offset,
                |__event: &mut Self| &raw mut __event.#member,
            );
        });
        parents_flag = quote!(::core::option::Option::Some((#offset, #parent::__FLAG_OFFSET)));
        inherited = quote!(#parent::__CANCELLABLE);
        // These references also keep a packed struct, whose parent may be unaligned, from compiling.
        read = quote!(#parent::__is_cancelled(&__event.#member));
        write = quote!(#parent::__cancel(&mut __event.#member));
    }
    let (naming, named) = (naming::item(input, &shape), naming::named(input, &shape, &generics));
    let (state, stateful): (TokenStream, TokenStream) = (state::item(&shape), state::impls(input, &shape, &generics));
    let (facets, implementor): (TokenStream, TokenStream) = (facets::items(&shape), facets::link(input, &shape));
    let otherwise: TokenStream = import_otherwise(&quote!(#facade::__private));
    quote! {
        const _: () = {
            #otherwise

            #[automatically_derived]
            unsafe impl #parameters #facade::Event for #name #arguments #bounds {
                type At<#any> = #name<#(#rebound),*>;
                #link
                #naming
                #state
                #facets
                const __CANCELLABLE: ::core::primitive::bool = #probe::CANCELLABLE || #inherited;
                const __FLAG_OFFSET: ::core::option::Option<::core::primitive::usize> =
                    #facade::__private::flag_offset(#probe::CANCELLABLE, #probe::FLAG_PLACE, #parents_flag);

                #[inline]
                fn __is_cancelled(__event: &Self) -> ::core::primitive::bool {
                    if #probe::CANCELLABLE { #probe::is_cancelled(__event) } else { #read }
                }

                #[inline]
                fn __cancel(__event: &mut Self) {
                    if #probe::CANCELLABLE { #probe::cancel(__event) } else { #write }
                }
            }
            #named
            #stateful
            #implementor
        };
        #errors
    }
}

/// The type's generics, with what makes `At` sound: type parameters borrow nothing, and all lifetimes are one.
/// Otherwise a handler, which sees one lifetime, could move a short borrow into a field that lives longer.
pub fn bounded(input: &DeriveInput, shape: &Shape<'_>) -> Generics {
    let mut generics = input.generics.clone();
    let predicates = &mut generics.make_where_clause().predicates;
    for param in input.generics.type_params() {
        let param = &param.ident;
        predicates.push(parse_quote!(#param: 'static));
    }
    let lifetimes: Vec<&Lifetime> = input.generics.lifetimes().map(|param| &param.lifetime).collect();
    for pair in lifetimes.windows(2) {
        let (a, b) = (pair[0], pair[1]);
        predicates.extend::<[syn::WherePredicate; 2]>([parse_quote!(#a: #b), parse_quote!(#b: #a)]);
    }
    if let Some(parent) = shape.generic_parent(input) {
        let facade = &shape.facade;
        predicates.push(parse_quote!(#parent: #facade::Event));
    }
    generics
}
