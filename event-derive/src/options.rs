//! Reading the arguments of the attributes.

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::{Attribute, Expr, ExprPath, Ident, LitBool, LitStr, Path, Token};

use crate::errors::{Errors, nearest, unknown};

const PRIORITIES: [&str; 6] = ["Lowest", "Low", "Normal", "High", "Highest", "Monitor"];

/// `key` or `key = value`.
pub struct Argument {
    pub key: Ident,
    rest: TokenStream,
}

impl Parse for Argument {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let key = Ident::parse_any(input)
            .map_err(|error| syn::Error::new(error.span(), "expected `option` or `option = value`"))?;
        // An expression may hold commas, as in `check::<A, B>`.
        let ahead = input.fork();
        let is_expression = ahead.parse::<Token![=]>().is_ok() && ahead.parse::<Expr>().is_ok();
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
            } else if list.iter().any(|earlier| earlier.key == key) {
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

    fn mistake(&self, message: String) -> syn::Error {
        let value: TokenStream = self.rest.clone().into_iter().skip(1).collect();
        syn::Error::new_spanned(if value.is_empty() { self.key.to_token_stream() } else { value }, message)
    }

    fn value_with<T>(&self, parse: impl FnOnce(ParseStream<'_>) -> syn::Result<T>, example: &str) -> syn::Result<T> {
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

    fn names(&self) -> syn::Result<Vec<LitStr>> {
        let parse = |input: ParseStream<'_>| {
            if !input.peek(syn::token::Bracket) {
                return Ok(vec![input.parse()?]);
            }
            let list;
            syn::bracketed!(list in input);
            Ok(Punctuated::<LitStr, Token![,]>::parse_terminated(&list)?.into_iter().collect())
        };
        self.value_with(parse, "\"a handler's name\"` or `[\"a\", \"b\"]")
    }

    fn priority(&self) -> syn::Result<Path> {
        // `"high"` and Java's `EventPriority.HIGH` still show what is meant.
        let text = self.rest.to_string();
        let last_word = text.rsplit(|c: char| !c.is_alphanumeric()).find(|word| !word.is_empty());
        let mut path: Path = self.value(last_word.and_then(|word| nearest(word, &PRIORITIES)).unwrap_or("High"))?;
        let Some(last) = path.segments.last_mut() else { return Ok(path) };
        let word = last.ident.to_string();
        match PRIORITIES.iter().find(|name| **name == word || name.to_uppercase() == word) {
            Some(name) => last.ident = Ident::new(name, last.ident.span()),
            None => return Err(syn::Error::new(last.ident.span(), unknown("priority", &word, &PRIORITIES))),
        }
        Ok(path)
    }

    fn microseconds(&self) -> syn::Result<u64> {
        let text = self.value::<LitStr>("\"250ms\"")?.value();
        let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
        let scale = [("us", 1), ("ms", 1_000), ("s", 1_000_000), ("m", 60_000_000)]
            .into_iter()
            .find(|(name, _)| *name == unit.trim());
        let time = number.parse::<u64>().ok().zip(scale).and_then(|(number, (_, scale))| number.checked_mul(scale));
        time.filter(|time| *time > 0).ok_or_else(|| {
            self.mistake(
                "a timeout is a whole number above zero and `us`, `ms`, `s` or `m`, such as \"250ms\"".to_owned(),
            )
        })
    }
}

/// The arguments of `#[event_handler]`. A flag that is on keeps its key, for errors to point at.
#[derive(Default)]
pub struct HandlerOptions {
    priority: Option<Path>,
    pub ignore_cancelled: Option<Ident>,
    pub cancel_on_failure: Option<Ident>,
    pub concurrent: Option<Ident>,
    pub detached: Option<Ident>,
    pub channel: Option<ExprPath>,
    pub name: Option<LitStr>,
    pub before: Vec<LitStr>,
    pub after: Vec<LitStr>,
    pub filter: Option<ExprPath>,
    pub timeout: Option<(Ident, u64)>,
    pub facade: Option<Path>,
}

impl HandlerOptions {
    pub fn parse(tokens: TokenStream, errors: &mut Errors) -> Self {
        const KEYS: [&str; 12] = [
            "priority",
            "ignore_cancelled",
            "cancel_on_failure",
            "channel",
            "name",
            "before",
            "after",
            "filter",
            "concurrent",
            "detached",
            "timeout",
            "crate",
        ];
        let mut options = Self::default();
        for argument in Argument::list(tokens, &KEYS, errors) {
            errors.keep(options.set(&argument));
        }
        options
    }

    fn set(&mut self, argument: &Argument) -> syn::Result<()> {
        match argument.key.to_string().as_str() {
            "priority" => self.priority = Some(argument.priority()?),
            "ignore_cancelled" => self.ignore_cancelled = argument.flag()?,
            "cancel_on_failure" => self.cancel_on_failure = argument.flag()?,
            "concurrent" => self.concurrent = argument.flag()?,
            "detached" => self.detached = argument.flag()?,
            "channel" => self.channel = Some(argument.value("GAMEPLAY`, naming a `static GAMEPLAY: Channel")?),
            "name" => self.name = Some(argument.value("\"my_plugin:guard\"")?),
            "before" => self.before = argument.names()?,
            "after" => self.after = argument.names()?,
            "filter" => self.filter = Some(argument.value("path::to::function`, naming a `fn(&Event) -> bool")?),
            "timeout" => self.timeout = Some((argument.key.clone(), argument.microseconds()?)),
            _ => self.facade = Some(argument.value("path::to::event_registry")?),
        }
        Ok(())
    }

    pub fn is_monitor(&self) -> bool {
        self.priority.as_ref().and_then(|path| path.segments.last()).is_some_and(|last| last.ident == "Monitor")
    }

    /// What to call a handler that may neither change the event nor stop the walk, if this is one.
    pub fn observer(&self) -> Option<&'static str> {
        [
            (self.is_monitor(), "a monitor"),
            (self.concurrent.is_some(), "a `concurrent` handler"),
            (self.detached.is_some(), "a `detached` handler"),
        ]
        .into_iter()
        .find_map(|(is, noun)| is.then_some(noun))
    }

    /// The priority as an expression. A qualified path is kept, so that the user's import counts as used.
    pub fn priority(&self, facade: &TokenStream) -> TokenStream {
        match &self.priority {
            Some(path) if path.segments.len() > 1 => path.to_token_stream(),
            Some(path) => {
                let name = Ident::new(&path.segments[0].ident.to_string(), Span::call_site());
                quote!(#facade::Priority::#name)
            }
            None => quote!(#facade::Priority::Normal),
        }
    }
}
