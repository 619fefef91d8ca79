//! `#[derive(ExposeValue)]`.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use syn::{Data, DataEnum, DeriveInput, Fields, Generics, parse_quote};

use super::attributes::{Translation, arguments, doc, is_on, root, value};
use crate::arguments::Argument;
use crate::derive::shape::named;
use crate::errors::Errors;

/// The code for a struct, for one variant, or for a whole enum.
struct Parts {
    kind: TokenStream,
    /// The arms of a `match` on a reference to it, which give its `Value`.
    read: TokenStream,
    /// Makes it from `__value`, or leaves the function with an error.
    make: TokenStream,
}

/// `HttpServer` and `HTTPServer` give `http_server`.
fn snake_case(name: &str) -> String {
    let letters: Vec<char> = name.chars().collect();
    let spell = |(index, letter): (usize, &char)| {
        let (before, after) = (letters[..index].last(), letters.get(index + 1));
        let starts_word: bool = letter.is_uppercase()
            && before.is_some_and(|before| {
                *before != '_' && (!before.is_uppercase() || after.is_some_and(|after| after.is_lowercase()))
            });
        starts_word.then_some('_').into_iter().chain(letter.to_lowercase())
    };
    letters.iter().enumerate().flat_map(spell).collect()
}

/// `path` names the struct or the variant, and `wrap` is given the expression for the `Value` of its fields.
fn of_fields(
    root: &TokenStream,
    (name, own_doc): (&str, &str),
    path: TokenStream,
    fields: &Fields,
    wrap: impl FnOnce(TokenStream) -> TokenStream,
    errors: &mut Errors,
) -> Parts {
    let (guest, private) = (quote!(#root::guest), quote!(#root::__private));
    let (mut kinds, mut bindings, mut reads, mut makes): (Vec<_>, Vec<_>, Vec<_>, Vec<_>) = Default::default();
    for (index, (member, field)) in named(fields).enumerate() {
        let marks: Vec<Argument> = arguments(&field.attrs, &["with"], errors);
        let translation = Translation { root, ty: &field.ty, with: value(&marks, "with", "path::to::module", errors) };
        let binding = format_ident!("__{index}");
        let (kind, read) = (translation.kind(), translation.read(quote!(#binding)));
        bindings.push(quote!(#member: #binding));
        if let Some(name) = field.ident.as_ref().map(|ident| ident.unraw().to_string()) {
            let (doc, make) = (doc(&field.attrs), translation.make(quote!(__items.named(#name))));
            kinds.push(quote!(#private::field(#name, #kind, true, #doc)));
            reads.push(quote!(#private::entry(#name, #read)));
            makes.push(quote!(#member: #private::about(#name, #make)?));
        } else {
            let make: TokenStream =
                translation.make(if fields.len() == 1 { quote!(__value) } else { quote!(__items.take()) });
            kinds.push(kind);
            reads.push(read);
            makes.push(quote!(#member: #make.map_err(|__error| ::std::string::ToString::to_string(&__error))?));
        }
    }
    let items: TokenStream = quote!(let mut __items = #private::Items::of(__value););
    let (kind, read, start): (TokenStream, TokenStream, Option<TokenStream>) = match (fields, fields.len()) {
        (_, 0) => (quote!(#guest::Kind::Nil), quote!(#guest::Value::Nil), None),
        (Fields::Named(_), _) => (
            quote!(#guest::Kind::Record(#private::named(#name, #own_doc, ::std::vec![#(#kinds),*]))),
            quote!(#guest::Value::Map(::std::vec![#(#reads),*])),
            Some(items),
        ),
        (_, 1) => (kinds.remove(0), reads.remove(0), None),
        _ => (
            quote!(#guest::Kind::Tuple(::std::vec![#(#kinds),*])),
            quote!(#guest::Value::List(::std::vec![#(#reads),*])),
            Some(items),
        ),
    };
    let read: TokenStream = wrap(read);
    Parts { kind, read: quote!(#path { #(#bindings),* } => #read,), make: quote!({ #start #path { #(#makes),* } }) }
}

fn of_enum(root: &TokenStream, (name, own_doc): (&str, &str), data: &DataEnum, errors: &mut Errors) -> Parts {
    let (mut kinds, mut read, mut makes): (Vec<TokenStream>, TokenStream, TokenStream) = Default::default();
    for variant in &data.variants {
        let (ident, doc) = (&variant.ident, doc(&variant.attrs));
        let key: String = snake_case(&ident.unraw().to_string());
        let wrap = |content: TokenStream| quote!(#root::__private::variant_of(#key, #content));
        let parts: Parts = of_fields(
            root,
            (&format!("{name}{}", ident.unraw()), &doc),
            quote!(Self::#ident),
            &variant.fields,
            wrap,
            errors,
        );
        let (kind, make) = (parts.kind, parts.make);
        kinds.push(quote!(#root::__private::field(#key, #kind, true, #doc)));
        read.extend(parts.read);
        makes.extend(quote!(#key => #make,));
    }
    let make: TokenStream = quote! {{
        let (__name, __value) = #root::__private::variant(__value);
        match __name.as_str() {
            #makes
            _ => return ::core::result::Result::Err(::std::format!("unknown variant `{}`", __name)),
        }
    }};
    Parts {
        kind: quote!(#root::guest::Kind::Enum(#root::__private::named(#name, #own_doc, ::std::vec![#(#kinds),*]))),
        read,
        make,
    }
}

fn with_bound(generics: &Generics, bound: TokenStream) -> Generics {
    let mut bounded: Generics = generics.clone();
    for name in generics.type_params().map(|param| &param.ident) {
        bounded.make_where_clause().predicates.push(parse_quote!(#name: #bound));
    }
    bounded
}

pub fn derive(input: &DeriveInput) -> TokenStream {
    let mut errors: Errors = Errors::default();
    let options: Vec<Argument> = arguments(&input.attrs, &["read", "crate"], &mut errors);
    let (root, ident, doc) = (root(&options, &mut errors), &input.ident, doc(&input.attrs));
    let name: String = ident.unraw().to_string();
    let Parts { kind, read, make } = match &input.data {
        Data::Struct(data) => of_fields(&root, (&name, &doc), quote!(Self), &data.fields, |value| value, &mut errors),
        Data::Enum(data) if !data.variants.is_empty() => of_enum(&root, (&name, &doc), data, &mut errors),
        _ => {
            errors.at(ident, "only a struct, or an enum that has a variant, can be exposed");
            return quote!(#errors);
        }
    };
    let (readable, makable) = (
        with_bound(&input.generics, quote!(#root::guest::ReadValue)),
        with_bound(&input.generics, quote!(#root::guest::FromValue)),
    );
    // What borrows cannot be made.
    let from = (!is_on(&options, "read", &mut errors) && input.generics.lifetimes().count() == 0).then(|| {
        let (parameters, arguments, bounds) = makable.split_for_impl();
        quote! {
            #[automatically_derived]
            impl #parameters #root::guest::FromValue for #ident #arguments #bounds {
                fn from_value(__value: #root::guest::Value) -> ::core::result::Result<Self, ::std::string::String> {
                    ::core::result::Result::Ok(#make)
                }
            }
        }
    });
    let (parameters, arguments, bounds) = readable.split_for_impl();
    quote! {
        #[automatically_derived]
        impl #parameters #root::guest::ReadValue for #ident #arguments #bounds {
            fn kind() -> #root::guest::Kind {
                #root::__private::once::<Self>(#name, || #kind)
            }

            fn read(&self) -> #root::guest::Value {
                match self { #read }
            }
        }
        #from
        #errors
    }
}
