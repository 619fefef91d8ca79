//! A function whose body stays raw tokens, so that half-typed code still expands in an editor.

use proc_macro2::{Span, TokenStream, TokenTree};
use syn::parse::{Parse, ParseStream, Parser};
use syn::{Attribute, Signature, Token, Visibility};

pub struct Function {
    pub sig: Signature,
    /// The attributes at the top of its body, which apply to all of it.
    pub inner_attrs: Vec<Attribute>,
}

/// Reads what follows the outer attributes.
impl Parse for Function {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        input.parse::<Visibility>()?;
        let sig: Signature = input.parse()?;
        let TokenTree::Group(body) = input.parse()? else { return Err(input.error("expected a body")) };
        let has_attrs: bool =
            matches!(body.stream().into_iter().next(), Some(TokenTree::Punct(first)) if first.as_char() == '#');
        let inner = |input: ParseStream<'_>| Ok((input.call(Attribute::parse_inner)?, input.parse::<TokenStream>()?).0);
        let inner_attrs: Vec<Attribute> =
            if has_attrs { inner.parse2(body.stream()).unwrap_or_default() } else { Vec::new() };
        Ok(Self { sig, inner_attrs })
    }
}

/// An item, or what has been typed of one.
pub struct Item {
    pub attrs: Vec<Attribute>,
    pub rest: TokenStream,
}

impl Parse for Item {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let attrs: Vec<Attribute> =
            if input.peek(Token![#]) { input.call(Attribute::parse_outer)? } else { Vec::new() };
        Ok(Self { attrs, rest: input.parse()? })
    }
}

impl Item {
    pub fn function(&self) -> Option<Function> {
        syn::parse2(self.rest.clone()).ok()
    }

    pub fn has_word(&self, word: &str) -> bool {
        self.rest.clone().into_iter().any(|token| matches!(token, TokenTree::Ident(ident) if ident == word))
    }

    /// The item, beginning with a token of the macro's. The bus dictates how a handler takes its arguments, and this
    /// keeps clippy from advising otherwise.
    pub fn as_handler(&self) -> TokenStream {
        let mut rest = self.rest.clone().into_iter();
        let first: Option<TokenTree> = rest.next().map(|mut first| {
            first.set_span(Span::call_site().located_at(first.span()));
            first
        });
        self.attrs.iter().flat_map(quote::ToTokens::to_token_stream).chain(first).chain(rest).collect()
    }
}
