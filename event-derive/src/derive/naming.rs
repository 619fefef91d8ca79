//! `#[event(name = "..", version = N)]`: an event's identity outside the program.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::{Data, DeriveInput, Fields, LitStr};

use super::shape::{Shape, is_generic};
use super::targets::TargetMark;
use crate::errors::Errors;

const MAX_LENGTH: usize = 100;

/// The name goes into topics, paths and scripts as it is, so it is kept to characters that mean nothing there.
pub fn check(name: &LitStr, input: &DeriveInput, errors: &mut Errors) -> bool {
    let text = name.value();
    let is_word = |word: &str| {
        word.starts_with(|c: char| c.is_ascii_lowercase())
            && word.chars().all(|c| matches!(c, 'a'..='z' | '0'..='9' | '_' | '-'))
    };
    let is_label =
        |label: &str| !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '-'));
    let is_dotted: bool = text.contains('.') && text.split('.').all(is_label);
    if text.len() > MAX_LENGTH
        || !(is_dotted || text.split_once(':').is_some_and(|(space, word)| is_word(space) && is_word(word)))
    {
        errors.at(
            name,
            "write a stable name as \"namespace:name\", in up to 100 lower-case letters, digits, `_` and `-`, or as \"com.example.name\"",
        );
    } else if is_generic(input) {
        errors.at(
            name,
            "a stable name stands for one type, so a generic event cannot have one; wrap the instance you need",
        );
    } else {
        return true;
    }
    false
}

/// The items for the `Event` impl. An event without a name has a layout too, since it may be the parent of one with a name.
pub fn item(input: &DeriveInput, shape: &Shape<'_>) -> TokenStream {
    let (facade, name) = (&shape.facade, shape.name.iter());
    let mut items: TokenStream = quote! {
        #(const __NAME: ::core::option::Option<&'static ::core::primitive::str> = ::core::option::Option::Some(#name);)*
    };
    if cfg!(feature = "native") {
        let (definition, measures) = layout(input, shape);
        // FNV-1a. The compiler would take far longer over the text.
        let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
        let definition: u64 = format!("{} {definition}", shape.version).bytes().fold(0xcbf2_9ce4_8422_2325, step);
        items.extend(quote!(const __LAYOUT: ::core::primitive::u64 = #facade::__private::layout::<Self>(#definition, &[#measures]);));
    }
    items
}

/// The items that follow the `Event` impl of a named event.
pub fn named(input: &DeriveInput, shape: &Shape<'_>, generics: &syn::Generics) -> Option<TokenStream> {
    let (name, version, facade, ident) = (shape.name.as_ref()?, shape.version, &shape.facade, &input.ident);
    let (parameters, arguments, bounds) = generics.split_for_impl();
    Some(quote! {
        #[automatically_derived]
        impl #parameters #facade::NamedEvent for #ident #arguments #bounds {
            const NAME: &'static ::core::primitive::str = #name;
            const VERSION: ::core::primitive::u32 = #version;
        }
    })
}

/// The fields, state, traits and targets as text, and the offsets and the state's size.
/// Together they tell a native plugin's idea of the event from the host's.
fn layout(input: &DeriveInput, shape: &Shape<'_>) -> (String, TokenStream) {
    let spell = |fields: &Fields| -> String {
        let flag = |field: &syn::Field| field.attrs.iter().any(|attribute| attribute.path().is_ident("cancelled"));
        fields
            .iter()
            .map(|field| format!("{}{}:{};", flag(field), field.ident.to_token_stream(), field.ty.to_token_stream()))
            .collect()
    };
    let (text, offsets) = match &input.data {
        Data::Struct(data) => {
            let offsets = data.fields.members().map(|member| shape.offset_of(&member));
            (spell(&data.fields), quote!(#(#offsets),*))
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
    let (state, traits, targets) = (&shape.state, &shape.traits, shape.targets.iter().map(TargetMark::spelling));
    let shared: Option<TokenStream> = shape.shared.as_ref().map(|key| quote!(+ #key));
    let rest: TokenStream = quote!(#(#reprs)* #state #shared #(, #traits)* #(; #targets)*);
    let measures: TokenStream = match state {
        Some(_) => {
            let facade: &TokenStream = &shape.facade;
            quote!(<Self as #facade::StatefulEvent>::__STATE_LAYOUT, #offsets)
        }
        None => offsets,
    };
    (format!("{rest}{text}").replace(char::is_whitespace, ""), measures)
}
