//! `#[event(target)]` and `#[event(implements = dyn Trait)]`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::DeriveInput;

use super::shape::Shape;
use crate::implementations::{self, Mentioned};
use crate::tokens::{mentions, near, shown_at};

/// The items for the `Event` impl.
pub fn items(shape: &Shape<'_>) -> TokenStream {
    let (facade, mut items): (&TokenStream, TokenStream) = (&shape.facade, TokenStream::new());
    if !shape.targets.is_empty() {
        let fields = shape.targets.iter().map(|(member, field)| {
            let (ty, shown) = (&field.ty, shown_at(facade, near(&field.ty)));
            let visit: TokenStream = quote!(|__event, __targets| __targets.add(&__event.#member));
            quote_spanned!(near(ty)=> #shown::__private::TargetField::new::<Self, #ty>(1, #visit))
        });
        items.extend(quote!(const __TARGETS: &'static [#facade::__private::TargetField] = &[#(#fields),*];));
    }
    if !shape.traits.is_empty() {
        let views = shape.traits.iter().map(|object| {
            let event: TokenStream = quote_spanned!(near(object)=> __event.cast::<Self>());
            quote!(#facade::__private::TraitView {
                identity: #facade::EventType::of_trait::<#object>(),
                cast: |__event| #facade::__private::WidePointer::new::<#object>(
                    match #facade::__private::no_object::<#object>() {
                        ::core::option::Option::Some(__object) => __object,
                        ::core::option::Option::None => #event,
                    }
                ),
            })
        });
        items.extend(quote!(const __TRAITS: &'static [#facade::__private::TraitView] = &[#(#views),*];));
    }
    items
}

/// Tells the linker of an event that implements a trait, or adds a target to a parent that may. It cannot be told of a generic one.
pub fn link(input: &DeriveInput, shape: &Shape<'_>) -> TokenStream {
    let adds_target: bool = shape.parent.is_some() && !shape.targets.is_empty();
    if (shape.traits.is_empty() && !adds_target) || input.generics.lifetimes().count() < input.generics.params.len() {
        return TokenStream::new();
    }
    let (facade, name, lifetimes) = (&shape.facade, &input.ident, input.generics.lifetimes().map(|_| quote!('static)));
    let traits: Vec<Mentioned> = shape
        .traits
        .iter()
        .filter(|ty| !mentions(quote!(#ty), "Self"))
        .map(|ty| Mentioned { ty: ty.clone(), conditions: Vec::new() })
        .collect();
    let subtraits: TokenStream = implementations::link(facade, &traits);
    quote! {
        #facade::link_value!(#facade::__private::Implementor(#facade::EventType::of::<#name<#(#lifetimes),*>>()));
        #subtraits
    }
}
