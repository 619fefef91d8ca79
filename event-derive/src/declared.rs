//! event-guest's `#[derive(Event)]`, for the events that plugins declare.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::{Data, DeriveInput, Field, Fields, Ident, LitStr};

use crate::arguments::Argument;
use crate::errors::Errors;
use crate::tokens::near;

const NAME_IT: &str = "name the event after its plugin: `#[event(name = \"quests:completed\")]`";

pub fn derive(input: &DeriveInput) -> TokenStream {
    let (mut errors, ty): (Errors, &Ident) = (Errors::default(), &input.ident);
    let options: Vec<Argument> = Argument::of_attributes(&input.attrs, "event", &["name"], NAME_IT, &mut errors);
    let name: Option<LitStr> = options.first().and_then(|name| errors.keep(name.value("\"quests:completed\"")));
    if name.is_none() && errors.count() == 0 {
        errors.at(ty, NAME_IT);
    }
    let fields: Vec<&Field> = match &input.data {
        Data::Struct(data) if !matches!(data.fields, Fields::Unnamed(_)) && input.generics.params.is_empty() => {
            data.fields.iter().collect()
        }
        _ => {
            errors.at(ty, "a plugin's event is a struct with named fields, and without generics");
            return quote!(#errors);
        }
    };
    let name: String = name.map(|name| name.value()).unwrap_or_default();
    let idents: Vec<&Ident> = fields.iter().flat_map(|field| &field.ident).collect();
    let keys: Vec<String> = idents.iter().map(|ident| ident.unraw().to_string()).collect();
    let flag: Option<&&Field> = fields.iter().zip(&keys).find_map(|(field, key)| (key == "cancelled").then_some(field));
    let types = fields.iter().zip(&keys).filter(|(_, key)| *key != "cancelled").map(|(Field { ty, .. }, key)| {
        quote_spanned!(near(ty)=> (#key, <#ty as ::event_guest::__private::FieldType>::name()))
    });
    let cancellable = flag.map(|Field { ty: flag, .. }| {
        let checked: TokenStream = quote_spanned!(near(flag)=> let flag: bool = self.cancelled;);
        quote! {
            #[automatically_derived]
            impl ::event_guest::Cancellable for #ty {
                fn set_cancelled(&mut self, cancelled: bool) {
                    self.cancelled = cancelled;
                }

                fn is_cancelled(&self) -> bool {
                    #checked
                    flag
                }
            }
        }
    });
    let (private, has_flag): (TokenStream, bool) = (quote!(::event_guest::__private), flag.is_some());
    quote! {
        #[automatically_derived]
        impl ::event_guest::Event for #ty {
            const NAME: &'static str = #name;
            const __CANCELLABLE: bool = #has_flag;

            fn __read(_fields: &mut #private::Fields) -> ::core::result::Result<Self, ::event_guest::Error> {
                ::core::result::Result::Ok(Self { #(#idents: _fields.get(#keys)?),* })
            }

            fn __values(
                &self,
                _: bool,
            ) -> ::core::result::Result<::std::vec::Vec<(&'static str, #private::Value)>, ::event_guest::Error> {
                ::core::result::Result::Ok(::std::vec![#((#keys, #private::to_value(&self.#idents)?)),*])
            }
        }

        #[automatically_derived]
        impl #private::Declared for #ty {
            fn types() -> ::std::vec::Vec<(&'static str, ::std::string::String)> {
                ::std::vec![#(#types),*]
            }
        }
        #cancellable
        #errors
    }
}
