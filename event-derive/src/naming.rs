//! `#[event(name = "..", version = N)]`: an event's identity outside the program.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::{Data, DeriveInput, Fields, GenericParam, LitStr};

use crate::errors::Errors;
use crate::shape::Shape;

const MAX_LENGTH: usize = 100;

/// The name goes into topics, paths and scripts as it is, so it is kept to characters that mean nothing there.
pub fn check(name: &LitStr, input: &DeriveInput, errors: &mut Errors) -> bool {
    let text = name.value();
    let is_word = |word: &str| {
        word.starts_with(|c: char| c.is_ascii_lowercase())
            && word.chars().all(|c| matches!(c, 'a'..='z' | '0'..='9' | '_' | '-'))
    };
    if text.len() > MAX_LENGTH || !text.split_once(':').is_some_and(|(space, word)| is_word(space) && is_word(word)) {
        errors.at(
            name,
            "write a stable name as \"namespace:name\", in up to 100 lower-case letters, digits, `_` and `-`",
        );
    } else if input.generics.params.iter().any(|param| !matches!(param, GenericParam::Lifetime(_))) {
        errors.at(
            name,
            "a stable name stands for one type, so a generic event cannot have one; wrap the instance you need",
        );
    } else {
        return true;
    }
    false
}

/// The item for the `Event` impl, and the items that follow it.
pub fn expand(input: &DeriveInput, shape: &Shape<'_>, generics: &syn::Generics) -> Option<(TokenStream, TokenStream)> {
    let (name, version, facade, ident) = (shape.name.as_ref()?, shape.version, &shape.facade, &input.ident);
    let (definition, measures) = layout(input);
    let item = quote! {
        const __NAMING: ::core::option::Option<#facade::__private::Naming> =
            #facade::__private::Naming::new::<Self>(#name, #version, #definition, &[#measures]);
    };
    let (parameters, arguments, bounds) = generics.split_for_impl();
    let lifetimes = input.generics.lifetimes().map(|_| quote!('static));
    let rest = quote! {
        #[automatically_derived]
        impl #parameters #facade::NamedEvent for #ident #arguments #bounds {
            const NAME: &'static ::core::primitive::str = #name;
            const VERSION: ::core::primitive::u32 = #version;
        }
        #facade::link_value!(#facade::__private::Named(#facade::EventType::of::<#ident<#(#lifetimes),*>>()));
    };
    Some((item, rest))
}

/// The fields as text, and their offsets. Together they tell a native plugin's idea of the event from the host's.
fn layout(input: &DeriveInput) -> (String, TokenStream) {
    let spell = |fields: &Fields| -> String {
        let flag = |field: &syn::Field| field.attrs.iter().any(|attribute| attribute.path().is_ident("cancelled"));
        fields
            .iter()
            .map(|field| format!("{}{}:{};", flag(field), field.ident.to_token_stream(), field.ty.to_token_stream()))
            .collect()
    };
    let (text, offsets) = match &input.data {
        Data::Struct(data) => {
            let members = data.fields.members();
            (spell(&data.fields), quote!(#(::core::mem::offset_of!(Self, #members)),*))
        }
        Data::Enum(data) => {
            let variant = |variant: &syn::Variant| {
                let discriminant = variant.discriminant.as_ref().map(|(_, value)| value);
                format!("{}({}){}", variant.ident, spell(&variant.fields), discriminant.to_token_stream())
            };
            (data.variants.iter().map(variant).collect(), TokenStream::new())
        }
        Data::Union(_) => (String::new(), TokenStream::new()),
    };
    let reprs = input.attrs.iter().filter(|attribute| attribute.path().is_ident("repr"));
    (format!("{}{text}", quote!(#(#reprs)*)).replace(char::is_whitespace, ""), offsets)
}
