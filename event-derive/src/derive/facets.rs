//! `#[event(target)]` and `#[event(implements = dyn Trait)]`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::DeriveInput;

use super::shape::{Shape, is_generic};
use crate::implementations::{self, Mentioned};
use crate::tokens::{mentions, near};

/// The items for the `Event` impl.
pub fn items(shape: &Shape<'_>) -> TokenStream {
    let (facade, mut items): (&TokenStream, TokenStream) = (&shape.facade, TokenStream::new());
    if !shape.targets.is_empty() {
        let fields = shape.targets.iter().map(|target| target.describe(facade));
        items.extend(quote!(const __TARGETS: &'static [#facade::__private::TargetField] = &[#(#fields),*];));
    }
    if !shape.traits.is_empty() {
        let views = shape.traits.iter().map(|object| {
            let event: TokenStream = quote_spanned!(near(object)=> __event.cast::<Self>());
            quote!(#facade::__private::TraitView::new::<#object>(|__event, __trait| {
                #facade::__private::WidePointer::new::<#object>(match #facade::__private::no_object(__trait) {
                    ::core::option::Option::Some(__object) => __object,
                    ::core::option::Option::None => #event,
                })
            }))
        });
        items.extend(quote!(const __TRAITS: &'static [#facade::__private::TraitView] = &[#(#views),*];));
    }
    items
}

/// Tells the linker which of the event's traits are subtraits of which.
pub fn link_subtraits(input: &DeriveInput, shape: &Shape<'_>) -> TokenStream {
    let traits = shape.traits.iter().filter(|ty| !is_generic(input) && !mentions(quote!(#ty), "Self"));
    let traits: Vec<Mentioned> = traits.map(|ty| Mentioned { ty: ty.clone(), conditions: Vec::new() }).collect();
    implementations::link(&shape.facade, &traits)
}
