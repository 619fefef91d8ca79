//! `#[derive(Event)]`.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::{Data, DeriveInput, GenericParam, Generics, Lifetime, Member, parse_quote};

use super::shape::{Shape, is_generic};
use super::{facets, naming, state};
use crate::errors::Errors;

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
    let (mut link, mut parents_flag) = (None, quote!(#facade::__private::Flag::NONE));
    if let Some((member, field)) = &shape.parent {
        let (ty, offset) = (&field.ty, shape.offset_of(member));
        let parent = quote!(<#ty as #facade::Event>);
        // The reference keeps a packed struct, whose parent may be unaligned, from compiling. The result is a raw
        // pointer, since a reference to a `Box` of the parent would be coerced.
        link = Some(quote! {
            const __PARENT: ::core::option::Option<#facade::__private::Parent> = #facade::__private::Parent::new(
                #parent::__TYPE,
                #offset,
                |__event: &mut Self| { let _ = &__event.#member; &raw mut __event.#member },
            );
        });
        parents_flag = quote!(#parent::__FLAG.inside_child(#offset));
    }
    let (naming, named) = (naming::item(input, &shape), naming::named(input, &shape, &generics));
    let (state, stateful): (TokenStream, TokenStream) = (state::item(&shape), state::impls(input, &shape, &generics));
    let (facets, subtraits): (TokenStream, TokenStream) =
        (facets::items(&shape), facets::link_subtraits(input, &shape));
    let entry: Option<TokenStream> = entry(input, &shape);
    // An event's fields are there for handlers that may be elsewhere, so they do not count as dead code.
    let members: Vec<Member> =
        if let Data::Struct(data) = &input.data { data.fields.members().collect() } else { Vec::new() };
    quote! {
        const _: () = {
            use #facade::__private::Otherwise as _;

            #[automatically_derived]
            unsafe impl #parameters #facade::Event for #name #arguments #bounds {
                type At<#any> = #name<#(#rebound),*>;
                #link
                #naming
                #state
                #facets
                const __FLAG: #facade::__private::Flag = {
                    let () = #facade::__private::Probe::<()>::IN_SCOPE;
                    if let ::core::option::Option::Some(__event) = ::core::option::Option::None::<&Self> {
                        #(let _ = __event.#members;)*
                    }
                    #facade::__private::choose_flag(#probe::FLAG, #probe::FLAG_PLACE, #parents_flag)
                };
            }
            #named
            #stateful
            #entry
            #subtraits
        };
        #errors
    }
}

/// Tells the linker of an event that has a stable name, names a trait, or adds a target to a parent that may. It cannot be
/// told of a generic one.
fn entry(input: &DeriveInput, shape: &Shape<'_>) -> Option<TokenStream> {
    let adds_target: bool = shape.parent.is_some() && !shape.targets.is_empty();
    let (facade, name, lifetimes) = (&shape.facade, &input.ident, input.generics.lifetimes().map(|_| quote!('static)));
    ((shape.name.is_some() || !shape.traits.is_empty() || adds_target) && !is_generic(input)).then(|| {
        quote! {
            #facade::__submit! {
                #facade::__private::Entry::event(
                    ::core::module_path!(),
                    #facade::__private::Source(::core::file!(), ::core::line!(), ::core::column!()),
                    #facade::EventType::of::<#name<#(#lifetimes),*>>(),
                )
            }
        }
    })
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
