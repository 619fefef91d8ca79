//! `#[event(state = World)]`, and its inheritance.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::{DeriveInput, Generics, Type, TypeParamBound, parse_quote};

use super::shape::Shape;
use crate::tokens::{bare, mentions, near, replace_lifetimes, shown_at};

/// The item for the `Event` impl.
pub fn item(shape: &Shape<'_>) -> TokenStream {
    let (facade, parent) = (&shape.facade, shape.parent.as_ref().map(|(_, field)| &field.ty));
    let value: TokenStream = match (&shape.state, parent) {
        (None, None) => return TokenStream::new(),
        (None, Some(parent)) => quote!(<#parent as #facade::Event>::__STATE),
        (Some(state), parent) => {
            let check: Option<TokenStream> = parent.map(|parent| {
                let (shown, is_shared) = (shown_at(facade, near(state)), shape.shared.is_some());
                quote_spanned! {near(state)=>
                    let _: fn(&()) = |__any| #shown::__private::Probe::<#parent>::share_state::<Self>(__any);
                    ::core::assert!(
                        #shown::__private::Probe::<#parent>::HAS_STATE || <#parent as #shown::Event>::__STATE.is_none(),
                        "this event inherits the state of its generic parent; remove its `state = ..`"
                    );
                    ::core::assert!(
                        #shown::__private::shares_like(<#parent as #shown::Event>::__STATE, #is_shared),
                        "a child's state is `shared` exactly if its parent's is; remove its `state = ..`"
                    );
                }
            });
            quote!({ #check ::core::option::Option::Some(#facade::__private::StateType::of::<Self>()) })
        }
    };
    quote!(const __STATE: ::core::option::Option<#facade::__private::StateType> = #value;)
}

/// The impls that follow the `Event` impl.
pub fn impls(input: &DeriveInput, shape: &Shape<'_>, generics: &Generics) -> TokenStream {
    match (&shape.state, &shape.parent) {
        (Some(state), _) => own(&input.ident, &shape.facade, generics, state, shape.shared.is_some()),
        (None, Some((_, parent))) => inherited(&input.ident, &shape.facade, generics, &parent.ty),
        (None, None) => TokenStream::new(),
    }
}

/// Only guests need this.
fn as_any(facade: &TokenStream, function: TokenStream) -> TokenStream {
    if !cfg!(feature = "expose") {
        return TokenStream::new();
    }
    quote! {
        #[inline]
        fn __as_any<'__a>(
            __state: #facade::__private::StateRef<'__a, Self::State<'_>>,
        ) -> ::core::option::Option<#facade::__private::StateRef<'__a, dyn ::core::any::Any>> {
            #function(__state)
        }
    }
}

/// The state with `'__state` for each `'_`. For a trait object, it is only the bounds.
fn borrowing(state: &Type) -> TokenStream {
    let anonymous = Ident::new("_", Span::call_site());
    let Type::TraitObject(object) = bare(state) else {
        return replace_lifetimes(bare(state), &[&anonymous], "__state");
    };
    let mut bounds: TokenStream = replace_lifetimes(&object.bounds, &[&anonymous], "__state");
    if !object.bounds.iter().any(|bound| matches!(bound, TypeParamBound::Lifetime(_))) {
        bounds.extend(quote!(+ '__state));
    }
    bounds
}

/// The items of the `StatefulEvent` impl of a type that names its state.
pub fn stateful_items(facade: &TokenStream, state: &Type, is_shared: bool) -> TokenStream {
    let (object, borrowing) = (matches!(bare(state), Type::TraitObject(_)).then(|| quote!(dyn)), borrowing(state));
    let mut items: TokenStream = quote! {
        type State<'__state> = #object #borrowing;
        type __Origin = Self;
        const __STATE_ID: ::core::any::TypeId =
            ::core::any::TypeId::of::<for<'__state> fn(&'__state (), *mut Self::State<'__state>)>();
    };
    if is_shared {
        items.extend(quote!(
            const __IS_SHARED: ::core::primitive::bool = true;
        ));
    }
    if cfg!(feature = "native") {
        let layout: TokenStream = quote!(#facade::__private::Probe::<Self::State<'static>>::LAYOUT);
        items.extend(quote!(const __STATE_LAYOUT: ::core::primitive::usize = #layout;));
    }
    items
}

fn own(name: &Ident, facade: &TokenStream, generics: &Generics, state: &Type, is_shared: bool) -> TokenStream {
    let (parameters, arguments, bounds) = generics.split_for_impl();
    let (borrowing, items): (TokenStream, TokenStream) = (borrowing(state), stateful_items(facade, state, is_shared));
    let accept = |given: &TokenStream, extra: Option<TokenStream>| {
        let mut generics: Generics = generics.clone();
        generics.params.insert(0, parse_quote!('__state));
        let coerce: Option<TokenStream> = extra.is_some().then(|| {
            quote! {
                #[inline(always)]
                fn coerce(__state: *mut (#given)) -> *mut Self::State<'__state> {
                    __state
                }
            }
        });
        generics.params.extend(extra.map(|extra| -> syn::GenericParam { parse_quote!(#extra) }));
        let (parameters, _, bounds) = generics.split_for_impl();
        quote! {
            #[automatically_derived]
            unsafe impl #parameters #facade::__private::AcceptsState<'__state, #given> for #name #arguments #bounds {
                #coerce
            }
        }
    };
    let mut implementors = TokenStream::new();
    if let Type::TraitObject(_) = bare(state) {
        implementors = accept(&quote!(__State), Some(quote!(__State: #borrowing)));
        implementors.extend(quote! {
            #[automatically_derived]
            impl #parameters #facade::__private::HasObjectAsState for #name #arguments #bounds {}
        });
    }
    // A macro in the user's type may expand differently each time, so the type is written only once.
    let itself: TokenStream = accept(&quote!(<#name #arguments as #facade::StatefulEvent>::State<'__state>), None);
    let as_any: Option<TokenStream> = (!mentions(borrowing.clone(), "__state"))
        .then(|| as_any(facade, quote!(#facade::__private::Probe::<Self::State<'static>>::as_any)));
    quote! {
        #[automatically_derived]
        unsafe impl #parameters #facade::StatefulEvent for #name #arguments #bounds {
            #items
            #as_any
        }
        #itself
        #implementors
    }
}

/// An impl that applies if the parent has state. The `for` keeps it legal if the parent has none, and the type
/// parameter if the parent is private.
fn inherited(name: &Ident, facade: &TokenStream, generics: &Generics, parent: &Type) -> TokenStream {
    let (mut extended, arguments) = (generics.clone(), generics.split_for_impl().1);
    extended.params.push(parse_quote!(__Origin: #facade::StatefulEvent));
    extended
        .make_where_clause()
        .predicates
        .push(parse_quote!(for<'__any> #parent: #facade::StatefulEvent<__Origin = __Origin>));
    let ((parameters, _, bounds), as_any) = (extended.split_for_impl(), as_any(facade, quote!(__Origin::__as_any)));
    quote! {
        #[automatically_derived]
        #[diagnostic::do_not_recommend]
        unsafe impl #parameters #facade::StatefulEvent for #name #arguments #bounds {
            type State<'__state> = __Origin::State<'__state>;
            type __Origin = __Origin;
            #as_any
        }
    }
}
