//! `#[derive(Cancellable)]`.

use proc_macro2::{Ident, TokenStream};
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::{Data, DeriveInput, Fields, Meta, parse_quote};

use super::shape::{Named, Shape, is_generic, named};
use crate::errors::{Errors, nearest};
use crate::tokens::{near, replace_lifetimes};

pub fn derive(input: &DeriveInput) -> TokenStream {
    // `derive(Event)` reports mistakes in `#[event(..)]`.
    let mut theirs = Errors::default();
    let shape = Shape::read(input, &mut theirs);
    let (facade, name) = (&shape.facade, &input.ident);
    let mut errors = Errors::default();
    let mut generics = input.generics.clone();
    let (mut outside, mut inside, mut place) = (None, None, None);

    let own = |(member, field): Named<'_>, path: TokenStream| {
        let ty = &field.ty;
        (quote!(#path { #member: __flag, .. }), quote!(<#ty as #facade::__private::FlagField>))
    };
    // For each variant, a pattern that binds `__flag`, and the impl that reads and writes it.
    let mut arms: Vec<(TokenStream, TokenStream)> = Vec::new();
    match &input.data {
        Data::Struct(data) => match (flag(&data.fields, &mut errors), &shape.parent) {
            (Some(flag), parent) => {
                if let Some((_, parent)) = parent {
                    let check = one_flag(input, facade, &parent.ty, &flag);
                    if is_generic(input) {
                        inside = Some(quote!(const { #check }));
                    } else {
                        outside = Some(quote!(const _: () = #check;));
                    }
                }
                let (offset, member, ty) = (shape.offset_of(&flag.0), &flag.0, &flag.1.ty);
                // An attribute below the derive may still change the field, so its type is asked of the compiler.
                place = Some(quote!(Field({
                    if let ::core::option::Option::Some(__event) = ::core::option::Option::None::<&Self> {
                        let _: *const <#ty as #facade::__private::FlagField>::Bool = &raw const __event.#member;
                    }
                    #offset
                })));
                arms.push(own(flag, quote!(Self)));
            }
            (None, Some((member, field))) => {
                let ty = &field.ty;
                if shape.generic_parent(input).is_some() {
                    generics.make_where_clause().predicates.push(parse_quote!(#ty: #facade::Cancellable));
                }
                place = Some(quote!(Parent));
                arms.push((quote!(Self { #member: __flag, .. }), quote!(<#ty as #facade::Cancellable>)));
            }
            (None, None) if theirs.count() == 0 => missing(name, &data.fields, &mut errors),
            (None, None) => {}
        },
        Data::Enum(data) => {
            for variant in &data.variants {
                let ident = &variant.ident;
                match flag(&variant.fields, &mut errors) {
                    Some(flag) => arms.push(own(flag, quote!(Self::#ident))),
                    None => missing(ident, &variant.fields, &mut errors),
                }
            }
        }
        Data::Union(_) => {}
    }

    let (patterns, owners): (Vec<_>, Vec<_>) = arms.into_iter().unzip();
    // After an error the impl is still there, so that its users add no errors of their own.
    let variants: usize = if let Data::Enum(data) = &input.data { data.variants.len() } else { 1 };
    let rest = (patterns.len() < variants.max(1)).then(|| quote!(_ => ::core::unreachable!(),));
    let (parameters, arguments, bounds) = generics.split_for_impl();
    let plain: Option<TokenStream> = place.map(|place| {
        quote! {
            #[automatically_derived]
            unsafe impl #parameters #facade::__private::PlainFlag for #name #arguments #bounds {
                const PLACE: #facade::__private::FlagPlace = #facade::__private::FlagPlace::#place;
            }
        }
    });
    quote! {
        const _: () = {
            #[automatically_derived]
            impl #parameters #facade::Cancellable for #name #arguments #bounds {
                #[inline]
                fn is_cancelled(&self) -> ::core::primitive::bool {
                    #inside
                    match self { #(#patterns => #owners::is_cancelled(__flag),)* #rest }
                }

                #[inline]
                fn set_cancelled(&mut self, __value: ::core::primitive::bool) {
                    match self { #(#patterns => #owners::set_cancelled(__flag, __value),)* #rest }
                }
            }
            #plain
            #outside
        };
        #errors
    }
}

/// The field marked `#[cancelled]`, or else the one named `cancelled`.
fn flag<'a>(fields: &'a Fields, errors: &mut Errors) -> Option<Named<'a>> {
    let mut marked = None;
    for (member, field) in named(fields) {
        for mark in field.attrs.iter().filter(|attribute| attribute.path().is_ident("cancelled")) {
            if !matches!(mark.meta, Meta::Path(_)) {
                errors.at(mark, "`#[cancelled]` takes no arguments");
            } else if marked.is_some() {
                errors.at(mark, "an event has one cancelled flag; remove this mark");
            }
            marked.get_or_insert((member.clone(), field));
        }
    }
    marked.or_else(|| {
        named(fields).find(|(_, field)| field.ident.as_ref().is_some_and(|name| name.unraw() == "cancelled"))
    })
}

fn missing(owner: &Ident, fields: &Fields, errors: &mut Errors) {
    let mut names = fields.iter().filter_map(|field| field.ident.as_ref());
    match names.find(|name| nearest(&name.to_string(), &["cancelled"]).is_some()) {
        Some(name) => errors.at(
            name,
            format!("`{owner}` has no cancelled flag; name this field `cancelled`, or mark it `#[cancelled]`"),
        ),
        None => errors.at(
            owner,
            format!("`{owner}` has no cancelled flag; add `cancelled: bool`, or mark a `bool` field `#[cancelled]`"),
        ),
    }
}

/// Asserts that the parent has no flag, which the parent's handlers would use while the fire reads this one.
fn one_flag(input: &DeriveInput, facade: &TokenStream, parent: &syn::Type, (_, field): &Named<'_>) -> TokenStream {
    let lifetimes: Vec<&Ident> = input.generics.lifetimes().map(|param| &param.lifetime.ident).collect();
    let parent = replace_lifetimes(parent, &lifetimes, "_");
    let at = field.ident.as_ref().map_or_else(|| near(&field.ty), near);
    quote_spanned! {at=>
        ::core::assert!(
            !<#parent as #facade::Event>::__FLAG.exists(),
            "the parent event already holds the cancelled flag; remove this field"
        )
    }
}
