//! Finding the handlers among the items of an `impl` block, of which some may be half typed.

use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::parse::{ParseStream, Parser};
use syn::{Attribute, ImplItem, Meta, Path, Signature, Token, parse_quote};

use super::conditions::{self, split_cfg_attr};
use super::function::{Function, Item};
use crate::errors::Errors;

/// The argument that `#[listener]` leaves on the attributes it has read. They stay, so that their import is used.
pub const DONE: &str = "__in_listener";

/// The usual attributes of a method, which cannot be `event_handler` under another name.
const BUILT_IN: [&str; 9] =
    ["doc", "cfg", "allow", "expect", "inline", "cold", "must_use", "deprecated", "track_caller"];

/// A method marked `#[event_handler]`.
pub struct Marked {
    pub sig: Signature,
    pub args: TokenStream,
    /// The `cfg` predicates under which it is a handler.
    pub conditions: Vec<TokenStream>,
}

#[derive(Default)]
pub struct Items {
    /// All of them, with their marks ticked off.
    pub tokens: TokenStream,
    pub marked: Vec<Marked>,
    /// Whether one could not be read, and may be a handler.
    pub has_unread: bool,
    /// Whether a macro or another attribute may stand for a handler, which then gives its own advice.
    pub may_hide_handlers: bool,
}

impl Items {
    pub fn read(body: TokenStream, errors: &mut Errors) -> syn::Result<Self> {
        let read = |input: ParseStream<'_>| {
            let mut items = Self::default();
            items.tokens.extend(input.call(Attribute::parse_inner)?.iter().map(ToTokens::to_token_stream));
            while !input.is_empty() {
                let attrs: Vec<Attribute> = input.call(Attribute::parse_outer)?;
                match next_item(input)? {
                    Some((rest, function)) => items.add(Item { attrs, rest }, function, errors),
                    None => items.has_unread = true,
                }
            }
            Ok(items)
        };
        read.parse2(body)
    }

    fn add(&mut self, mut item: Item, function: Option<Function>, errors: &mut Errors) {
        let mut marks: Vec<Mark> = Vec::new();
        item.attrs.iter_mut().for_each(|attribute| take_marks(&mut attribute.meta, &[], &mut marks));
        let Item { attrs, rest } = &item;
        self.tokens.extend(quote!(#(#attrs)* #rest));
        let is_built_in = |attribute: &Attribute| BUILT_IN.iter().any(|name| attribute.path().is_ident(name));
        let has_attribute: bool = !attrs.iter().all(is_built_in);
        self.may_hide_handlers |= has_attribute || !["fn", "const", "type"].into_iter().any(|word| item.has_word(word));
        if let Some(second) = marks.iter().filter(|mark| mark.conditions.is_empty()).nth(1) {
            errors.at(&second.path, "this method is already a handler; put all options in one `#[event_handler]`");
        }
        for mark in marks {
            match &function {
                Some(Function { sig, inner_attrs }) => {
                    let conditions = [conditions::of(attrs), conditions::of(inner_attrs), mark.conditions].concat();
                    self.marked.push(Marked { sig: sig.clone(), args: mark.args, conditions });
                }
                None if item.has_word("fn") => self.has_unread = true,
                None => errors.at(&mark.path, "`#[event_handler]` goes on a method"),
            }
        }
    }
}

/// The tokens of the next item, whose attributes have been read; and the function, if it is a whole one. `None` if
/// the item is best left out.
fn next_item(input: ParseStream<'_>) -> syn::Result<Option<(TokenStream, Option<Function>)>> {
    let mut ahead = input.fork();
    let function: Option<Function> = ahead.parse().ok();
    if function.is_none() {
        ahead = input.fork();
        if ahead.parse::<ImplItem>().is_err() {
            return Ok(broken_item(input)?.map(|tokens| (tokens, None)));
        }
    }
    let mut tokens = TokenStream::new();
    while input.cursor() < ahead.cursor() {
        tokens.extend([input.parse::<TokenTree>()?]);
    }
    Ok(Some((tokens, function)))
}

/// Takes an item that is not valid: up to its body or a semicolon, or else to the next attribute. The compiler has
/// reported it. It is kept for its callers' sake if it has a body, unless the compiler would give up on the items
/// behind it.
fn broken_item(input: ParseStream<'_>) -> syn::Result<Option<TokenStream>> {
    let (mut tokens, mut lacks_type) = (TokenStream::new(), false);
    while !input.is_empty() && (tokens.is_empty() || !input.peek(Token![#])) {
        lacks_type |= input.peek(Token![->]) && input.peek3(syn::token::Brace);
        let (is_body, is_end): (bool, bool) = (input.peek(syn::token::Brace), input.peek(Token![;]));
        tokens.extend([input.parse::<TokenTree>()?]);
        if is_body || is_end {
            return Ok((is_body && !lacks_type).then_some(tokens));
        }
    }
    Ok(None)
}

struct Mark {
    path: Path,
    args: TokenStream,
    conditions: Vec<TokenStream>,
}

/// Finds `event_handler` in an attribute, also under `cfg_attr`, and replaces its arguments with [`DONE`].
fn take_marks(meta: &mut Meta, conditions: &[TokenStream], marks: &mut Vec<Mark>) {
    let path: Path = meta.path().clone();
    if path.segments.last().is_some_and(|last| last.ident == "event_handler") {
        let args: TokenStream = match &meta {
            Meta::Path(_) => TokenStream::new(),
            Meta::List(list) => list.tokens.clone(),
            Meta::NameValue(pair) => pair.value.to_token_stream(),
        };
        let done = Ident::new(DONE, Span::call_site());
        *meta = parse_quote!(#path(#done));
        marks.push(Mark { path, args, conditions: conditions.to_vec() });
    } else if let Meta::List(list) = meta
        && let Some((predicate, mut inner)) = split_cfg_attr(list)
    {
        let conditions: Vec<TokenStream> = [conditions, std::slice::from_ref(&predicate)].concat();
        inner.iter_mut().for_each(|meta| take_marks(meta, &conditions, marks));
        list.tokens = quote!(#predicate, #inner);
    }
}
