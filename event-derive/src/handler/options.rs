//! The options of `#[event_handler]`.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::parse::ParseStream;
use syn::punctuated::Punctuated;
use syn::{ExprPath, Ident, LitStr, Path, Token};

use crate::arguments::{Argument, PRIORITIES};
use crate::errors::{Errors, nearest, unknown};

impl Argument {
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
        let path: Path = self.value(last_word.and_then(|word| nearest(word, &PRIORITIES)).unwrap_or("High"))?;
        let mut names = path.segments.iter().rev().map(|segment| &segment.ident);
        let Some(last) = names.next().filter(|last| spelled_priority(last).is_none()) else { return Ok(path) };
        let message: String = unknown("priority", &last.to_string(), &PRIORITIES);
        match names.next() {
            Some(owner) if owner != "Priority" => Ok(path),
            None if !last.to_string().contains(char::is_lowercase) => {
                Err(syn::Error::new(last.span(), format!("{message} (for a constant of yours, write `self::{last}`)")))
            }
            _ => Err(syn::Error::new(last.span(), message)),
        }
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
    /// Whether `cancel_on_failure` is given at all, which overrides the listener's.
    pub mentions_cancel_on_failure: bool,
    pub concurrent: Option<Ident>,
    pub detached: Option<Ident>,
    pub exact: Option<Ident>,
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
        const KEYS: [&str; 13] = [
            "priority",
            "ignore_cancelled",
            "cancel_on_failure",
            "channel",
            "name",
            "before",
            "after",
            "filter",
            "exact",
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
            "cancel_on_failure" => (self.cancel_on_failure, self.mentions_cancel_on_failure) = (argument.flag()?, true),
            "concurrent" => self.concurrent = argument.flag()?,
            "exact" => self.exact = argument.flag()?,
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
        self.priority.as_ref().and_then(|path| path.segments.last()).and_then(|last| spelled_priority(&last.ident))
            == Some("Monitor")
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

    /// The priority as an expression, if it is given. A path of several parts is used as it is written.
    pub fn priority(&self, facade: &TokenStream) -> Option<TokenStream> {
        let path: &Path = self.priority.as_ref()?;
        let Some(name) = path.get_ident().and_then(spelled_priority) else { return Some(path.to_token_stream()) };
        let name = Ident::new(name, Span::call_site());
        Some(quote!(#facade::Priority::#name))
    }

    /// The priority, if only the compiler can tell whether it is `Monitor`.
    pub fn unknown_priority(&self) -> Option<&Path> {
        self.priority
            .as_ref()
            .filter(|path| path.segments.iter().nth_back(1).is_some_and(|owner| owner.ident != "Priority"))
    }
}

/// The variant that is spelled like `word`, as in Rust or as in Bukkit.
fn spelled_priority(word: &Ident) -> Option<&'static str> {
    let word: String = word.to_string();
    PRIORITIES.into_iter().find(|name| *name == word || name.to_uppercase() == word)
}
