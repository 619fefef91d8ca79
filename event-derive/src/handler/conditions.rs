//! `cfg` on a handler and inside its signature. A macro cannot evaluate it, so it writes code for each case.

use proc_macro2::{TokenStream, TokenTree};
use quote::quote;
use syn::parse::Parser;
use syn::punctuated::Punctuated;
use syn::{Attribute, FnArg, GenericParam, Meta, MetaList, Signature, Token};

use crate::errors::Errors;

/// A signature with this many different conditions has 64 cases.
const MAX_IN_SIGNATURE: usize = 6;

/// The predicate of a `cfg_attr`, and the attributes that depend on it.
pub fn split_cfg_attr(list: &MetaList) -> Option<(TokenStream, Punctuated<Meta, Token![,]>)> {
    if !list.path.is_ident("cfg_attr") {
        return None;
    }
    let mut tokens = list.tokens.clone().into_iter();
    let is_comma = |token: &TokenTree| matches!(token, TokenTree::Punct(punct) if punct.as_char() == ',');
    let predicate: TokenStream = tokens.by_ref().take_while(|token| !is_comma(token)).collect();
    Some((predicate, Punctuated::parse_terminated.parse2(tokens.collect()).ok()?))
}

/// The predicates under which something with these attributes exists.
pub fn of(attrs: &[Attribute]) -> Vec<TokenStream> {
    fn of_meta(meta: &Meta) -> Vec<TokenStream> {
        let Meta::List(list) = meta else { return Vec::new() };
        if list.path.is_ident("cfg") {
            let predicate: &TokenStream = &list.tokens;
            return vec![quote!(all(#predicate))];
        }
        let Some((predicate, inner)) = split_cfg_attr(list) else { return Vec::new() };
        inner.iter().flat_map(of_meta).map(|inner| quote!(any(not(#predicate), #inner))).collect()
    }
    attrs.iter().flat_map(|attribute| of_meta(&attribute.meta)).collect()
}

fn of_input(input: &FnArg) -> Vec<TokenStream> {
    match input {
        FnArg::Receiver(receiver) => of(&receiver.attrs),
        FnArg::Typed(typed) => of(&typed.attrs),
    }
}

fn of_generic(param: &GenericParam) -> Vec<TokenStream> {
    match param {
        GenericParam::Lifetime(param) => of(&param.attrs),
        GenericParam::Type(param) => of(&param.attrs),
        GenericParam::Const(param) => of(&param.attrs),
    }
}

/// Each form that the signature can take, with the predicates under which it does.
pub fn cases(sig: Signature, errors: &mut Errors) -> Vec<(Signature, Vec<TokenStream>)> {
    let mut all: Vec<TokenStream> =
        sig.inputs.iter().flat_map(of_input).chain(sig.generics.params.iter().flat_map(of_generic)).collect();
    all.sort_by_key(ToString::to_string);
    all.dedup_by_key(|predicate| predicate.to_string());
    if all.is_empty() {
        return vec![(sig, all)];
    } else if all.len() > MAX_IN_SIGNATURE {
        errors.at(
            &sig.ident,
            format!("a signature may have {MAX_IN_SIGNATURE} different `cfg`s; put one on each version of the handler"),
        );
        return Vec::new();
    }
    let case = |bits: usize| {
        let holds = |index: usize| bits & (1 << index) != 0;
        let exists = |needs: Vec<TokenStream>| {
            needs.iter().all(|need| all.iter().position(|one| one.to_string() == need.to_string()).is_some_and(holds))
        };
        let mut sig: Signature = sig.clone();
        sig.inputs = sig.inputs.into_iter().filter(|input| exists(of_input(input))).collect();
        sig.generics.params = sig.generics.params.into_iter().filter(|param| exists(of_generic(param))).collect();
        let predicate =
            |(index, one): (usize, &TokenStream)| if holds(index) { one.clone() } else { quote!(not(#one)) };
        (sig, all.iter().enumerate().map(predicate).collect())
    };
    (0..1 << all.len()).map(case).collect()
}
