//! Small token helpers.

use proc_macro2::{Group, Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{Path, Type};

/// The path of the facade crate.
pub fn facade(chosen: Option<&Path>) -> TokenStream {
    chosen.map_or_else(|| quote!(::event_registry), ToTokens::to_token_stream)
}

/// A span at the user's `tokens` that still counts as the macro's: errors point there, and lints keep quiet.
pub fn near(tokens: &impl ToTokens) -> Span {
    let first = tokens.to_token_stream().into_iter().next();
    first.map_or_else(Span::call_site, |token| Span::call_site().located_at(token.span()))
}

/// Rewrites every token, groups included.
pub fn map(tokens: TokenStream, rewrite: &mut impl FnMut(TokenTree) -> TokenTree) -> TokenStream {
    let each = |token| match token {
        TokenTree::Group(group) => {
            let mut inner = Group::new(group.delimiter(), map(group.stream(), rewrite));
            inner.set_span(group.span());
            rewrite(inner.into())
        }
        other => rewrite(other),
    };
    tokens.into_iter().map(each).collect()
}

/// The same tokens, resolving as before, but shown at `span` in errors.
pub fn shown_at(tokens: &impl ToTokens, span: Span) -> TokenStream {
    map(tokens.to_token_stream(), &mut |mut token| {
        token.set_span(token.span().located_at(span));
        token
    })
}

/// The same tokens as the macro's own, each shown where `place` says.
pub fn own_at(tokens: TokenStream, place: impl Fn(Span) -> Span) -> TokenStream {
    map(tokens, &mut |mut token| {
        // `$crate` means something only with its own span.
        if !matches!(&token, TokenTree::Ident(ident) if ident == "$crate") {
            token.set_span(Span::call_site().located_at(place(token.span())));
        }
        token
    })
}

/// Replaces the lifetimes named in `from` with `'to`.
pub fn replace_lifetimes(tokens: &impl ToTokens, from: &[&Ident], to: &str) -> TokenStream {
    let mut after_quote = false;
    map(tokens.to_token_stream(), &mut |token| {
        let was_quote =
            std::mem::replace(&mut after_quote, matches!(&token, TokenTree::Punct(p) if p.as_char() == '\''));
        match token {
            TokenTree::Ident(name) if was_quote && from.contains(&&name) => Ident::new(to, name.span()).into(),
            other => other,
        }
    })
}

pub fn mentions(tokens: TokenStream, word: &str) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Ident(ident) => ident == word,
        TokenTree::Group(group) => mentions(group.stream(), word),
        _ => false,
    })
}

/// Brings in the trait that answers where a `Probe` of the module `private` has no inherent item.
pub fn import_otherwise(private: &TokenStream) -> TokenStream {
    quote!(use #private::Otherwise as _; const _: () = #private::Probe::<()>::IN_SCOPE;)
}

/// A type without the parentheses, visible or from `macro_rules!`, around it.
pub fn bare(ty: &Type) -> &Type {
    match ty {
        Type::Group(group) => bare(&group.elem),
        Type::Paren(paren) => bare(&paren.elem),
        other => other,
    }
}

/// Tokens as a person would write them.
pub fn spell(tokens: &impl ToTokens) -> String {
    let spaced = tokens.to_token_stream().to_string();
    [(" <", "<"), ("< ", "<"), (" >", ">"), (" ::", "::"), (":: ", "::"), ("& ", "&"), (" ,", ",")]
        .iter()
        .fold(spaced, |text, (from, to)| text.replace(from, to))
}
