//! Reading the arguments of the attributes.

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::{Attribute, Expr, Ident, LitBool, Token, Type};

use crate::errors::{Errors, unknown};

pub const PRIORITIES: [&str; 6] = ["Lowest", "Low", "Normal", "High", "Highest", "Monitor"];

/// `key` or `key = value`.
pub struct Argument {
    pub key: Ident,
    /// All that follows the key.
    pub rest: TokenStream,
}

impl Parse for Argument {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let key = Ident::parse_any(input)
            .map_err(|error| syn::Error::new(error.span(), "expected `option` or `option = value`"))?;
        // An expression or a type may hold commas, as in `check::<A, B>`.
        let ahead = input.fork();
        let is_type: bool = key == "state" || key == "implements";
        let is_expression: bool = ahead.parse::<Token![=]>().is_ok()
            && if is_type { ahead.parse::<Type>().is_ok() } else { ahead.parse::<Expr>().is_ok() };
        let mut rest = TokenStream::new();
        while !input.is_empty() && (!input.peek(Token![,]) || (is_expression && input.cursor() < ahead.cursor())) {
            rest.extend([input.parse::<TokenTree>()?]);
        }
        Ok(Self { key, rest })
    }
}

impl Argument {
    /// Splits an argument list, and reports keys that are not `known` or come twice.
    pub fn list(tokens: TokenStream, known: &[&str], errors: &mut Errors) -> Vec<Self> {
        let mut list: Vec<Self> = Vec::new();
        for argument in
            errors.keep(Punctuated::<Self, Token![,]>::parse_terminated.parse2(tokens)).into_iter().flatten()
        {
            let key = argument.key.to_string();
            let priority = PRIORITIES.iter().find(|name| name.eq_ignore_ascii_case(&key));
            if let Some(name) = priority.filter(|_| known.contains(&"priority")) {
                errors.at(&argument.key, format!("a priority needs its option's name: write `priority = {name}`"));
            } else if !known.contains(&key.as_str()) {
                errors.at(&argument.key, unknown("option", &key, known));
            } else if key != "implements" && list.iter().any(|earlier| earlier.key == key) {
                let mend =
                    if key == "before" || key == "after" { "give one list: `[\"a\", \"b\"]`" } else { "remove one" };
                errors.at(&argument.key, format!("`{key}` is given twice; {mend}"));
            } else {
                list.push(argument);
            }
        }
        list
    }

    /// The arguments of all attributes called `name`. `mend` is the message for one that has no list.
    pub fn of_attributes(
        attrs: &[Attribute],
        name: &str,
        known: &[&str],
        mend: &str,
        errors: &mut Errors,
    ) -> Vec<Self> {
        let mut all: Vec<Self> = Vec::new();
        for attribute in attrs.iter().filter(|attribute| attribute.path().is_ident(name)) {
            match attribute.meta.require_list() {
                Ok(list) => all.extend(Self::list(list.tokens.clone(), known, errors)),
                Err(_) => errors.at(attribute, mend),
            }
        }
        all
    }

    pub fn mistake(&self, message: String) -> syn::Error {
        let value: TokenStream = self.rest.clone().into_iter().skip(1).collect();
        syn::Error::new_spanned(if value.is_empty() { self.key.to_token_stream() } else { value }, message)
    }

    pub fn value_with<T>(
        &self,
        parse: impl FnOnce(ParseStream<'_>) -> syn::Result<T>,
        example: &str,
    ) -> syn::Result<T> {
        let parser = |input: ParseStream<'_>| input.parse::<Token![=]>().and_then(|_| parse(input));
        parser.parse2(self.rest.clone()).map_err(|_| self.mistake(format!("write this as `{} = {example}`", self.key)))
    }

    pub fn value<T: Parse>(&self, example: &str) -> syn::Result<T> {
        self.value_with(T::parse, example)
    }

    /// The key, if the flag is on.
    pub fn flag(&self) -> syn::Result<Option<Ident>> {
        let on = self.rest.is_empty() || self.value::<LitBool>("true` or `false")?.value;
        Ok(on.then(|| self.key.clone()))
    }
}
