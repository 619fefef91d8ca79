//! The code that describes one handler to the bus.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{ReturnType, Type};

use crate::signature::{EventParameter, Handler, Receiver};
use crate::tokens::{near, replace_lifetimes, shown_at};

fn local(name: &str) -> Ident {
    Ident::new(name, Span::mixed_site())
}

/// The variable that [`Handler::declare`] adds to.
pub fn specs() -> Ident {
    local("__specs")
}

/// The `Source` of the item named by `ident`.
pub fn source(facade: &TokenStream, ident: &impl ToTokens) -> TokenStream {
    let span = ident.to_token_stream().into_iter().next().map_or_else(Span::call_site, |token| token.span());
    let position = quote_spanned!(span=> ::core::file!(), ::core::line!(), ::core::column!());
    quote!(#facade::__private::Source::new(#position))
}

/// Hands the linker an entry of this `kind` for the item named by `ident`.
pub fn submit(facade: &TokenStream, ident: &impl ToTokens, name: &str, kind: &TokenStream) -> TokenStream {
    let source = source(facade, ident);
    // Inside `macro_rules!`, `line!` is that of the invocation. The token's own place orders such items.
    let token = near(ident).unwrap();
    let (line, column) = (token.line(), token.column());
    quote! {
        #facade::__submit! {
            #facade::__private::Entry {
                module: ::core::module_path!(), source: #source, token: (#line, #column), name: #name, kind: #kind,
            }
        }
    }
}

impl Handler<'_> {
    /// Statements that add this handler, which `callee` calls, to [`specs`].
    pub fn declare(&self, facade: &TokenStream, callee: &TokenStream, default_name: &str) -> TokenStream {
        let specs = specs();
        let options = &self.options;
        let (event, mutable) = self.event_type(facade);
        let declaration = self.declaration(facade, default_name);
        let mut code = self.callable(facade, callee, &event, mutable);
        let argument = local("__event");
        if let Some(key) = &options.detached {
            let (at, shown) = (near(key), shown_at(facade, key.span()));
            let argument = shown_at(&argument, at);
            let copy = quote_spanned!(at=> #shown::__private::copy(#argument));
            code = quote!(#code.detach::<#event, _>(|#argument| #copy));
        }
        let filter = options.filter.as_ref().map(|path| {
            let argument = shown_at(&argument, near(path));
            let call = quote_spanned!(near(path)=> #path(#argument));
            quote!(#specs.filter(#facade::__private::Filter::new::<#event>(|#argument| #call));)
        });
        let needs_flag = options.ignore_cancelled.as_ref().or(options.cancel_on_failure.as_ref()).map(|key| {
            let event = shown_at(&event, key.span());
            quote!(<#event as #facade::Cancellable>::__assert_visible();)
        });
        let needs_tokio = options.timeout.as_ref().map(|(key, _)| {
            let marker = quote_spanned!(near(key)=> ());
            quote!(let _ = <#marker as #facade::__private::Timeouts>::SUPPORTED;)
        });
        quote!(#needs_flag #needs_tokio #specs.add(const { &#declaration }, #code); #filter)
    }

    /// The event's type, and whether the handler gets it by `&mut`.
    fn event_type(&self, facade: &TokenStream) -> (TokenStream, bool) {
        match self.event {
            EventParameter::Shared(ty) => (self.anonymous(ty), false),
            EventParameter::Exclusive(ty) => (self.anonymous(ty), true),
            EventParameter::Opaque(ty) => (self.reference(facade, ty, "Event"), self.options.observer().is_none()),
        }
    }

    /// An item of the impl that shows `alias` to be a reference that this handler may take.
    fn reference(&self, facade: &TokenStream, alias: &Type, item: &str) -> TokenStream {
        let (anonymous, mutable) = (self.anonymous(alias), self.options.observer().is_none());
        // With the user's own span throughout, every use gives the very same error, which is then shown once.
        let at = alias.span();
        let item = Ident::new(item, at);
        quote_spanned!(at=> <() as #facade::__private::EventReference<#anonymous, #mutable>>::#item)
    }

    /// A type without the handler's own lifetime parameters, which are not in scope outside it.
    fn anonymous(&self, ty: &Type) -> TokenStream {
        let own: Vec<&Ident> = self.sig.generics.lifetimes().map(|param| &param.lifetime.ident).collect();
        replace_lifetimes(ty, &own, "_")
    }

    fn declaration(&self, facade: &TokenStream, default_name: &str) -> TokenStream {
        let options = &self.options;
        let name = options.name.as_ref().map_or_else(|| default_name.to_owned(), syn::LitStr::value);
        let source = source(facade, &self.sig.ident);
        let priority = options.priority(facade);
        let (before, after) = (&options.before, &options.after);
        let [ignore, deny, concurrent] =
            [&options.ignore_cancelled, &options.cancel_on_failure, &options.concurrent].map(Option::is_some);
        let timeout = options.timeout.as_ref().map_or(0, |(_, microseconds)| *microseconds);
        let channel = match &options.channel {
            Some(path) => {
                let channel = quote_spanned!(near(path)=> &#path);
                quote!(::core::option::Option::Some(#channel))
            }
            None => quote!(::core::option::Option::None),
        };
        quote! {
            #facade::__private::Declaration {
                name: #name, source: #source, priority: #priority, channel: #channel,
                before: &[#(#before),*], after: &[#(#after),*],
                ignore_cancelled: #ignore, cancel_on_failure: #deny, concurrent: #concurrent, timeout_micros: #timeout,
            }
        }
    }

    fn callable(
        &self,
        facade: &TokenStream,
        callee: &TokenStream,
        event_type: &TokenStream,
        mutable: bool,
    ) -> TokenStream {
        let (EventParameter::Shared(ty) | EventParameter::Exclusive(ty) | EventParameter::Opaque(ty)) = self.event;
        let (this, event, frame) = (local("__this"), shown_at(&local("__event"), near(ty)), local("__frame"));
        let has_receiver = self.receiver != Receiver::None;
        let state = if has_receiver { quote!(Self) } else { quote!(()) };
        let exclusive = self.receiver == Receiver::Exclusive;

        let mut bindings = quote!(let #event = #event.get(););
        if let EventParameter::Opaque(alias) = self.event {
            // Passing the event as it is would be a second error, if the alias is no reference.
            let convert = self.reference(facade, alias, "CONVERT");
            bindings.extend(quote!(let #event = (#convert)(#event);));
        }
        let mut arguments = vec![event.clone()];
        if has_receiver {
            bindings.extend(quote!(let #this = #this.get();));
            arguments.insert(0, this.to_token_stream());
        }
        if let Some(ty) = self.context {
            let ty = self.anonymous(ty);
            arguments.push(quote!(<#ty as #facade::__private::ContextParameter<'_>>::of(#frame)));
        }
        let at = match &self.sig.output {
            ReturnType::Type(_, ty) => near(ty),
            ReturnType::Default => near(&self.sig.ident),
        };
        let (shown, callee) = (shown_at(facade, at), shown_at(callee, at));
        let result = match self.options.observer() {
            Some(_) => quote_spanned!(at=> #shown::__private::ObserverResult),
            None => quote_spanned!(at=> #shown::HandlerResult),
        };
        let wait = self.sig.asyncness.map(|_| quote_spanned!(at=> .await));
        let reply = quote_spanned!(at=> #result::into_reply(#callee(#(#arguments),*) #wait));

        // A type that is no event is reported at the whole call, so the call is shown at that type.
        let (call_at, called) = (near(ty), shown_at(facade, near(ty)));
        if self.sig.asyncness.is_none() {
            let (ignore, context) = (self.options.ignore_cancelled.is_some(), self.context.is_some());
            return quote_spanned! {call_at=>
                #called::__private::Callable::sync::<#state, #event_type, _, #exclusive, #mutable, #ignore, #context>(
                    |#this, #event, #frame| { #bindings #reply }
                )
            };
        }
        let at = near(&self.sig.ident);
        let shown = shown_at(facade, at);
        let room = local("__room");
        let pending = quote_spanned!(at=> #shown::__private::Probe::of(&#event).pending(#room, async move { #reply }));
        quote_spanned! {call_at=>
            #called::__private::Callable::future::<#state, #event_type, _, #exclusive, #mutable>(|#this, #event, #frame, #room| {
                #[allow(unused_imports)]
                use #facade::__private::Otherwise as _;
                #bindings #pending
            })
        }
    }
}
