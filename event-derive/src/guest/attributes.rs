//! `#[expose(..)]`, doc comments, and how a field is read.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::{Attribute, Expr, Lit, Meta, Path, Type};

use crate::arguments::Argument;
use crate::errors::Errors;
use crate::tokens::{near, shown_at};

/// `known` starts with the options that can stand alone.
pub fn arguments(attrs: &[Attribute], known: &[&str], errors: &mut Errors) -> Vec<Argument> {
    let flags: Vec<&str> = known.iter().copied().filter(|key| !["with", "crate"].contains(key)).collect();
    let mend: String = match flags.is_empty() {
        true => "say how: `#[expose(with = module)]`".into(),
        false => format!("say how: `#[expose({})]`", flags.join(")]` or `#[expose(")),
    };
    Argument::of_attributes(attrs, "expose", known, &mend, errors)
}

pub fn is_on(arguments: &[Argument], key: &str, errors: &mut Errors) -> bool {
    arguments
        .iter()
        .filter(|argument| argument.key == key)
        .any(|argument| errors.keep(argument.flag()).flatten().is_some())
}

pub fn value<T: syn::parse::Parse>(arguments: &[Argument], key: &str, example: &str, errors: &mut Errors) -> Option<T> {
    errors.keep(arguments.iter().find(|argument| argument.key == key)?.value(example))
}

/// The path of event-plugin.
pub fn root(arguments: &[Argument], errors: &mut Errors) -> TokenStream {
    let chosen: Option<Path> = value(arguments, "crate", "path::to::event_plugin", errors);
    chosen.map_or_else(|| quote!(::event_plugin), |path| path.to_token_stream())
}

pub fn doc(attrs: &[Attribute]) -> String {
    let line = |attribute: &Attribute| match &attribute.meta {
        Meta::NameValue(pair) if pair.path.is_ident("doc") => match &pair.value {
            Expr::Lit(syn::ExprLit { lit: Lit::Str(text), .. }) => Some(text.value().trim().to_owned()),
            _ => None,
        },
        _ => None,
    };
    attrs.iter().filter_map(line).collect::<Vec<_>>().join("\n")
}

/// A field's type, and the module that translates it for guests, if any.
pub struct Translation<'a> {
    pub root: &'a TokenStream,
    pub ty: &'a Type,
    pub with: Option<Path>,
}

impl Translation<'_> {
    fn as_trait(&self, name: TokenStream) -> TokenStream {
        let (ty, root, name) = (self.ty, shown_at(self.root, near(self.ty)), shown_at(&name, near(self.ty)));
        quote_spanned!(near(ty)=> <#ty as #root::guest::#name>)
    }

    pub fn kind(&self) -> TokenStream {
        let (root, ty, read) = (self.root, self.ty, self.as_trait(quote!(ReadValue)));
        match &self.with {
            Some(with) => quote! {{
                let __none: ::core::option::Option<&#ty> = ::core::option::Option::None;
                #root::__private::kind_of(__none.map(|__field| #with::to_guest(__field)))
            }},
            None => quote!(#read::kind()),
        }
    }

    /// The `Value` of the field that `reference` points at.
    pub fn read(&self, reference: TokenStream) -> TokenStream {
        let (root, read) = (self.root, self.as_trait(quote!(ReadValue)));
        match &self.with {
            Some(with) => quote!(#root::guest::ReadValue::read(&#with::to_guest(#reference))),
            None => quote!(#read::read(#reference)),
        }
    }

    /// The `Result` of making one from `value`. It may also leave its function with an error.
    pub fn make(&self, value: TokenStream) -> TokenStream {
        let (root, from) = (self.root, self.as_trait(quote!(FromValue)));
        match &self.with {
            Some(with) => quote!(#with::from_guest(#root::guest::FromValue::from_value(#value)?)),
            None => quote!(#from::from_value(#value)),
        }
    }
}
