//! Telling `check` which of the events and traits that a macro sees implement which of those traits.

use proc_macro2::TokenStream;
use quote::quote;
use syn::Type;

use crate::tokens::bare;

/// An event or a `dyn Trait` that is written without generic parameters, and the `cfg` predicates under which it exists.
pub struct Mentioned {
    pub ty: Type,
    pub conditions: Vec<TokenStream>,
}

/// Links, for each trait among `types`, which of the others implement it.
pub fn link(facade: &TokenStream, types: &[Mentioned]) -> TokenStream {
    let mut pairs: Vec<TokenStream> = Vec::new();
    for wanted in types {
        let Type::TraitObject(object) = bare(&wanted.ty) else { continue };
        let bounds = &object.bounds;
        for Mentioned { ty, conditions } in types.iter().filter(|other| !std::ptr::eq(*other, wanted)) {
            let of: TokenStream = if matches!(bare(ty), Type::TraitObject(_)) { quote!(of_trait) } else { quote!(of) };
            let conditions = conditions.iter().chain(&wanted.conditions);
            pairs.push(quote! {
                #(#[cfg(#conditions)])*
                {
                    use #facade::__private::Unimplemented as _;
                    struct __Probe<__T: ?::core::marker::Sized>(::core::marker::PhantomData<__T>);
                    impl<__T: ?::core::marker::Sized + #bounds> __Probe<__T> {
                        const IMPLEMENTS: ::core::primitive::bool = true;
                    }
                    // Both items count as used, whichever of them answers.
                    let _ = (<()>::IMPLEMENTS, <__Probe<#object>>::IMPLEMENTS);
                    if <__Probe<#ty>>::IMPLEMENTS {
                        ::core::option::Option::Some([#facade::EventType::#of::<#ty>(), #facade::EventType::of_trait::<#object>()])
                    } else {
                        ::core::option::Option::None
                    }
                }
            });
        }
    }
    if pairs.is_empty() {
        return TokenStream::new();
    }
    quote! {
        const __IMPLEMENTATIONS: #facade::__private::Implementations = #facade::__private::Implementations(&[#(#pairs),*]);
        #facade::link_value!(__IMPLEMENTATIONS);
    }
}
