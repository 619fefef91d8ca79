//! `#[derive(Expose)]`, for event-plugin.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::{Attribute, Data, DeriveInput, Expr, Lit, Meta, Path};

use super::shape::{Shape, named};
use crate::arguments::Argument;
use crate::errors::Errors;
use crate::tokens::import_otherwise;

fn arguments(attrs: &[Attribute], known: &[&str], errors: &mut Errors) -> Vec<Argument> {
    let mend: String = format!("say how: `#[expose({})]`", known.join(")]` or `#[expose("));
    Argument::of_attributes(attrs, "expose", known, &mend, errors)
}

fn doc(attrs: &[Attribute]) -> String {
    let line = |attribute: &Attribute| match &attribute.meta {
        Meta::NameValue(pair) if pair.path.is_ident("doc") => match &pair.value {
            Expr::Lit(syn::ExprLit { lit: Lit::Str(text), .. }) => Some(text.value().trim().to_owned()),
            _ => None,
        },
        _ => None,
    };
    attrs.iter().filter_map(line).collect::<Vec<_>>().join("\n")
}

/// The statements of the generated functions, one for each exposed field.
#[derive(Default)]
struct Bodies {
    fields: TokenStream,
    read: TokenStream,
    write: TokenStream,
    fill: TokenStream,
}

fn bodies(fields: &syn::Fields, root: &TokenStream, errors: &mut Errors) -> Bodies {
    let mut bodies = Bodies::default();
    for (member, field) in named(fields) {
        let marks = arguments(&field.attrs, &["read", "write", "parent"], errors);
        let is_on = |key: &str| marks.iter().any(|mark| mark.key == key && mark.flag().is_ok_and(|on| on.is_some()));
        let ty = &field.ty;
        if is_on("parent") {
            let parent = quote!(<#ty as #root::Expose>);
            bodies.fields.extend(quote!(#parent::__fields(__fields);));
            bodies.read.extend(quote!(#parent::__read(&__event.#member, __values);));
            bodies.write.extend(quote!(#parent::__write(&mut __event.#member, __values);));
            bodies.fill.extend(quote!(<#ty as #root::__private::Fill>::fill(&mut __event.#member, __values);));
        } else if is_on("read") || is_on("write") {
            let Some(name) =
                field.ident.as_ref().map(|ident| ident.unraw().to_string()).filter(|name| name != "cancelled")
            else {
                errors.at(
                    &marks[0].key,
                    "guests know fields by name, and always get the flag as `cancelled`; remove this mark",
                );
                continue;
            };
            let (writable, doc, read) = (is_on("write"), doc(&field.attrs), quote!(<#ty as #root::guest::ReadValue>));
            let write = quote! {
                if let ::core::option::Option::Some(__value) = __values.take() {
                    <#ty as #root::guest::WriteValue>::write(&mut __event.#member, __value);
                }
            };
            bodies
                .fields
                .extend(quote!(__fields.push(#root::__private::field(#name, #read::kind(), #writable, #doc));));
            bodies.read.extend(quote!(__values.push((#read::read(&__event.#member), false));));
            bodies.write.extend(if writable { write.clone() } else { quote!(let _ = __values.take();) });
            bodies.fill.extend(write);
        }
    }
    bodies
}

pub fn derive(input: &DeriveInput) -> TokenStream {
    // `derive(Event)` reports mistakes in `#[event(..)]`.
    let mut theirs = Errors::default();
    let shape = Shape::read(input, &mut theirs);
    let mut errors = Errors::default();
    let (mut path, mut fire): (Option<Path>, _) = (None, None);
    for argument in arguments(&input.attrs, &["fire", "crate"], &mut errors) {
        if argument.key == "fire" {
            fire = errors.keep(argument.flag()).flatten();
        } else {
            path = errors.keep(argument.value("path::to::event_plugin"));
        }
    }
    let (root, name) = (path.map_or_else(|| quote!(::event_plugin), |path| path.to_token_stream()), &input.ident);
    let Data::Struct(data) = &input.data else {
        errors.at(name, "only a struct can be exposed; wrap this in one");
        return errors.to_token_stream();
    };
    if shape.name.is_none() {
        if theirs.count() == 0 {
            errors.at(name, "guests know an event by its stable name; add `#[event(name = \"namespace:name\")]`");
        }
        return errors.to_token_stream();
    }
    let Bodies { fields, read, write, fill } = bodies(&data.fields, &root, &mut errors);
    let generics = super::event::bounded(input, &shape);
    let (parameters, arguments, bounds) = generics.split_for_impl();
    let lifetimes = input.generics.lifetimes().map(|_| quote!('static));
    let (forever, doc, private) = (quote!(#name<#(#lifetimes),*>), doc(&input.attrs), quote!(#root::__private));
    let (bool, vec) = (quote!(::core::primitive::bool), quote!(::std::vec::Vec));
    let fill = fire.is_some().then(|| {
        quote! {
            #[automatically_derived]
            impl #parameters #private::Fill for #name #arguments #bounds {
                fn fill(__event: &mut Self, __values: &mut #private::Values<'_>) { #fill }
            }
        }
    });
    let fire = fire.map_or_else(|| quote!(None), |_| quote!(Some(#private::fire::<#forever>)));
    let otherwise: TokenStream = import_otherwise(&private);
    quote! {
        const _: () = {
            #otherwise

            #[automatically_derived]
            impl #parameters #root::Expose for #name #arguments #bounds {
                const __DOC: &'static ::core::primitive::str = #doc;
                const __HAS_FLAG: #bool = #private::Probe::<Self>::HAS_FLAG;

                fn __fields(__fields: &mut #vec<#root::guest::Field>) { #fields }
                fn __read(__event: &Self, __values: &mut #vec<(#root::guest::Value, #bool)>) { #read }
                fn __write(__event: &mut Self, __values: &mut #private::Values<'_>) { #write }

                fn __set_cancelled(__event: &mut Self, __value: #bool) {
                    #private::Probe::<Self>::set_cancelled(__event, __value);
                }

                fn __flags(__on: #private::HandlerBuilder<'_, Self>, __ignore: #bool, __deny: #bool) -> #private::HandlerBuilder<'_, Self> {
                    #private::Probe::<Self>::flags(__on, __ignore, __deny)
                }
            }
            #fill
            #private::link_value!(#private::Exposed::new::<#forever>(::core::option::Option::#fire));
        };
        #errors
    }
}
