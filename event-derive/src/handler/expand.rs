//! The constant that describes one handler to the bus.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{ExprPath, ReturnType, Type, TypeReference};

use super::signature::{EventParameter, Handler, Receiver};
use crate::derive::state::stateful_items;
use crate::tokens::{bare, import_otherwise, mentions, near, own_at, replace_lifetimes, shown_at};

fn local(name: &str) -> Ident {
    Ident::new(name, Span::mixed_site())
}

/// The `Source` of the item named by `ident`.
pub fn source(facade: &TokenStream, ident: &impl ToTokens) -> TokenStream {
    let span = ident.to_token_stream().into_iter().next().map_or_else(Span::call_site, |token| token.span());
    let position = quote_spanned!(span=> ::core::file!(), ::core::line!(), ::core::column!());
    quote!(#facade::__private::Source(#position))
}

/// The line and column of `ident`. Inside `macro_rules!`, `line!` is that of the invocation, and this orders the items.
pub fn token_place(ident: &impl ToTokens) -> TokenStream {
    let token: proc_macro::Span = near(ident).unwrap();
    let (line, column) = (token.line(), token.column());
    quote!((#line, #column))
}

/// An error that shows only if the compiler finds no other.
pub fn fail_unless_failed(facade: &TokenStream, no_handlers: bool) -> TokenStream {
    quote!(const _: () = { #[used] static _UNREAD: fn() = || #facade::__private::fail_unless_failed::<#no_handlers>(); };)
}

/// What a handler's code depends on in its listener. A free function has the defaults.
#[derive(Clone, Copy, Default)]
pub struct ListenerTraits {
    pub cancel_on_failure: bool,
    /// Whether a handler takes `&mut self`, under whatever `cfg`.
    pub may_lock: bool,
    pub is_local: bool,
}

/// An expression that lends `body` the state as `__state`, to change if `mutable`. It needs `__kind` and `__frame`.
fn with_state(facade: &TokenStream, mutable: bool, body: &TokenStream) -> TokenStream {
    let [frame, state, call, kind] = ["__frame", "__state", "__call", "__kind"].map(local);
    quote! {
        let #call = #facade::__private::state_body::<_, #mutable, _, _>(#kind, #frame, |#state| { #body });
        unsafe { #frame.with_state::<_, #mutable, _>(#call) }
    }
}

/// A statement that ends an adapter if the filter at `path` says no to `__event`.
fn ask_filter(facade: &TokenStream, path: &ExprPath) -> TokenStream {
    let at: Span = near(path);
    let [event, state, filter, accepted] =
        ["__event", "__state", "__filter", "__accepted"].map(|name| shown_at(&local(name), at));
    let shown: TokenStream = shown_at(facade, at);
    let ask: TokenStream = quote_spanned! {at=>
        let #filter = #shown::__private::Filter::new(#path);
        let #state = #filter.state(#state);
        let #accepted: ::core::primitive::bool = #filter.ask(&*#event, #state);
        #accepted
    };
    let ask: TokenStream = with_state(facade, false, &ask);
    quote!(let #accepted = { #ask }; if !#accepted { return #facade::__private::Reply::Filtered; })
}

impl Handler<'_> {
    /// Whether the adapter is all there is to a call, so that it can ask the filter itself.
    fn is_called_bare(&self, listener: ListenerTraits) -> bool {
        self.sig.asyncness.is_none()
            && self.options.detached.is_none()
            && !(listener.may_lock && self.receiver != Receiver::None)
    }

    /// The `Declaration` of this handler, which `callee` calls.
    pub fn declare(
        &self,
        facade: &TokenStream,
        callee: &TokenStream,
        default_name: &str,
        listener: ListenerTraits,
    ) -> TokenStream {
        let (event, mutable) = self.event_type(facade);
        let name: String = self.options.name.as_ref().map_or_else(|| default_name.to_owned(), syn::LitStr::value);
        let (source, code) =
            (source(facade, &self.sig.ident), self.for_trait(self.code(facade, callee, &event, mutable, listener)));
        let plain: TokenStream = quote!(#facade::__private::Declaration::new(#name, #source, #code));
        let mut fields: Vec<TokenStream> = self.option_fields(facade, &event, listener);
        fields.extend(self.priority(facade, mutable).map(|priority| quote!(priority: #priority)));
        if listener.cancel_on_failure && !self.options.mentions_cancel_on_failure && self.options.detached.is_none() {
            fields.push(quote!(listener_cancels_on_failure: true));
        }
        let whole: TokenStream =
            if fields.is_empty() { plain } else { quote!(#facade::__private::Declaration { #(#fields,)* ..#plain }) };
        let Some(object) = self.event.object() else { return whole };
        let stand_in: TokenStream = self.stand_in_for_event(facade, object);
        quote!({ #stand_in #whole })
    }

    /// The items of `__Object`. An adapter is typed by an event, so a trait needs a stand-in for one. That has the state
    /// which the handler takes.
    fn stand_in_for_event(&self, facade: &TokenStream, object: &Type) -> TokenStream {
        let private: TokenStream = quote!(#facade::__private);
        let (mut state, mut stateful) = (None, None);
        if let Some(reference) = self.reference_after_event()
            && let Ok(ty) = syn::parse2::<Type>(self.anonymous(&reference.elem))
        {
            let (items, otherwise) =
                (stateful_items(facade, &ty, reference.mutability.is_none()), import_otherwise(&private));
            state = Some(
                quote!(const __STATE: ::core::option::Option<#private::StateType> = #private::Probe::<Self>::STATE;),
            );
            let is_object = matches!(bare(&ty), Type::TraitObject(_));
            let object_as_state = is_object.then(|| quote!(impl #private::HasObjectAsState for __Object {}));
            // Only the compiler can tell the state from the context. The `for` keeps a bound legal that does not hold.
            stateful = Some(quote! {
                #otherwise
                #object_as_state
                unsafe impl #facade::StatefulEvent for __Object
                where
                    for<'__any> #private::If<{ !#private::Probe::<#ty>::IS_CONTEXT }>: #private::Holds,
                {
                    #items
                }
            });
        }
        quote! {
            struct __Object;
            unsafe impl #facade::Event for __Object {
                type At<'__fire> = &'__fire mut (#object);
                #state
            }
            #stateful
        }
    }

    fn reference_after_event(&self) -> Option<&TypeReference> {
        if let Type::Reference(reference) = bare(self.rest.first()?) { Some(reference) } else { None }
    }

    /// `code` as it is, or made code for the trait that the handler takes.
    fn for_trait(&self, code: TokenStream) -> TokenStream {
        if self.event.object().is_none() {
            return code;
        }
        quote!({ let __code = #code; unsafe { __code.for_trait::<__Object>() } })
    }

    /// The method that turns an adapter's argument into the event.
    fn getter(&self) -> TokenStream {
        if self.event.object().is_some() { quote!(get_object) } else { quote!(get) }
    }

    /// The method that gives the event whose state the adapter may use.
    fn kind_getter(&self) -> TokenStream {
        if self.event.object().is_some() { quote!(kind_of_object::<__Object>) } else { quote!(kind) }
    }

    /// The event's type, and whether the handler gets it by `&mut`.
    fn event_type(&self, facade: &TokenStream) -> (TokenStream, bool) {
        match self.event {
            _ if self.event.object().is_some() => {
                (quote!(__Object), matches!(self.event, EventParameter::Exclusive(_)))
            }
            EventParameter::Shared(ty) => (self.anonymous(ty), false),
            EventParameter::Exclusive(ty) => (self.anonymous(ty), true),
            EventParameter::Opaque(ty) => (self.reference(facade, ty, "Event"), self.options.observer().is_none()),
        }
    }

    /// The event or the trait that it takes, if that can be written outside the listener's `impl` block.
    pub fn event_outside_listener(&self) -> Option<Type> {
        let (EventParameter::Shared(ty) | EventParameter::Exclusive(ty)) = self.event else { return None };
        syn::parse2(self.anonymous(ty)).ok().filter(|_| !mentions(ty.to_token_stream(), "Self"))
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

    fn priority(&self, facade: &TokenStream, mutable: bool) -> Option<TokenStream> {
        let Some(path) = self.options.unknown_priority() else { return self.options.priority(facade) };
        let has_a_say: TokenStream = match &self.sig.output {
            _ if mutable || self.options.cancel_on_failure.is_some() => quote!(true),
            ReturnType::Type(_, ty) if self.options.observer().is_none() => {
                let ty: TokenStream = self.anonymous(ty);
                // An `impl Trait` cannot be named.
                if mentions(ty.clone(), "impl") {
                    quote!(true)
                } else {
                    quote!(<#ty as #facade::HandlerResult>::CAN_STOP)
                }
            }
            _ => quote!(false),
        };
        let shown: TokenStream = shown_at(facade, near(path));
        Some(quote_spanned!(near(path)=> #shown::__private::checked_priority(#path, #has_a_say)))
    }

    fn option_fields(&self, facade: &TokenStream, event: &TokenStream, listener: ListenerTraits) -> Vec<TokenStream> {
        let (options, mut fields) = (self.options, Vec::new());
        for key in options.ignore_cancelled.iter().chain(&options.cancel_on_failure) {
            let (shown, event) = (shown_at(facade, near(key)), shown_at(event, key.span()));
            // One error is enough. Of a trait's events, only some may have the flag.
            let value = if fields.is_empty() && self.event.object().is_none() {
                quote_spanned!(near(key)=> #shown::__private::needs_flag::<#event>())
            } else {
                quote!(true)
            };
            fields.push(quote!(#key: #value));
        }
        fields.extend(options.concurrent.iter().chain(&options.exact).map(|key| quote!(#key: true)));
        for (key, names) in [(quote!(before), &options.before), (quote!(after), &options.after)] {
            fields.extend((!names.is_empty()).then(|| quote!(#key: &[#(#names),*])));
        }
        if let Some(path) = &options.channel {
            let channel: TokenStream = quote_spanned!(near(path)=> &#path);
            fields.push(quote!(channel: ::core::option::Option::Some(#channel)));
        }
        if let Some((key, micros)) = &options.timeout {
            let marker: TokenStream = quote_spanned!(near(key)=> ());
            fields.push(quote!(timeout_micros: #micros + <#marker as #facade::__private::Timeouts>::ZERO));
        }
        if let Some(path) = options.filter.as_ref().filter(|_| !self.is_called_bare(listener)) {
            let [argument, frame, kind] = ["__event", "__frame", "__kind"].map(local);
            let (ask, get, kind_of) = (ask_filter(facade, path), self.getter(), self.kind_getter());
            let code: TokenStream = quote! {
                #facade::__private::Code::filter::<(), #event, _>(|_, #argument, #frame| {
                    let (#kind, #argument) = (#argument.#kind_of(), #argument.#get());
                    #ask
                    #facade::__private::Reply::Continue
                })
            };
            let code: TokenStream = self.for_trait(code);
            fields.push(quote!(filter: ::core::option::Option::Some(#code)));
        }
        fields
    }

    /// The adapter that calls `callee`, with its types erased.
    fn code(
        &self,
        facade: &TokenStream,
        callee: &TokenStream,
        event_type: &TokenStream,
        mutable: bool,
        traits: ListenerTraits,
    ) -> TokenStream {
        let (EventParameter::Shared(ty) | EventParameter::Exclusive(ty) | EventParameter::Opaque(ty)) = self.event;
        let (this, event, frame) = (local("__this"), shown_at(&local("__event"), near(ty)), local("__frame"));
        let has_receiver: bool = self.receiver != Receiver::None;
        let listener: TokenStream = if has_receiver { quote!(Self) } else { quote!(()) };
        let exclusive: bool = self.receiver == Receiver::Exclusive;

        let get: TokenStream = self.getter();
        let may_take_state: bool = self.options.detached.is_none()
            && (self.event.object().is_none() || self.reference_after_event().is_some());
        let first: Option<&Type> = self.rest.first().copied().filter(|_| may_take_state);
        let filter: Option<&ExprPath> = self.options.filter.as_ref().filter(|_| self.is_called_bare(traits));
        let mut bindings = TokenStream::new();
        if first.is_some() || filter.is_some() {
            let (kind, kind_of) = (local("__kind"), self.kind_getter());
            bindings.extend(quote!(let #kind = #event.#kind_of();));
        }
        bindings.extend(quote!(let #event = #event.#get();));
        bindings.extend(filter.map(|path| ask_filter(facade, path)));
        if let EventParameter::Opaque(alias) = self.event {
            // Passing the event as it is would be a second error, if the alias is no reference.
            let convert: TokenStream = self.reference(facade, alias, "CONVERT");
            bindings.extend(quote!(let #event = (#convert)(#event);));
        }
        let mut arguments: Vec<TokenStream> = vec![event.clone()];
        if has_receiver {
            bindings.extend(quote!(let #this = #this.get();));
            arguments.insert(0, this.to_token_stream());
        }
        arguments.extend(first.map(|ty| shown_at(&local("__state"), near(ty))));
        for ty in &self.rest[usize::from(first.is_some())..] {
            let ty: TokenStream = self.anonymous(ty);
            arguments.push(quote!(<#ty as #facade::__private::ContextParameter<'_>>::of(#frame)));
        }
        if self.sig.asyncness.is_some() || matches!(self.sig.output, ReturnType::Type(..)) {
            bindings.extend(import_otherwise(&quote!(#facade::__private)));
        }
        let placement: Option<TokenStream> =
            self.sig.asyncness.map(|_| local("__placement")).map(|name| quote!(#name,));
        let mut body: TokenStream = self.reply(facade, callee, &arguments);
        if self.sig.asyncness.is_some() && traits.is_local {
            body = quote!(#facade::__private::HandlerFuture::any(#placement async move { #body }));
        } else if self.sig.asyncness.is_some() {
            let (at, shown) = (near(&self.sig.ident), shown_at(facade, near(&self.sig.ident)));
            // A trait's events may all be `Send`, so its handlers have to be.
            let probed: TokenStream = if self.event.object().is_some() { quote!(()) } else { event.clone() };
            let state = first.map(|_| local("__state")).map(|state| quote_spanned!(at=> .and(&#state)));
            body = quote_spanned!(at=> #shown::__private::Probe::of(&#probed) #state .future(#placement async move { #body }));
            if let Some(ty) = first {
                let (shown, state) = (shown_at(facade, near(ty)), shown_at(&local("__state"), near(ty)));
                let probed: TokenStream = if self.event.object().is_some() { quote!(&__Object) } else { probed };
                let check: TokenStream =
                    quote_spanned!(near(ty)=> #shown::__private::Probe::of(&#probed).check_state(&#state););
                body = quote!(#check #body);
            }
        } else if !self.rest.is_empty() {
            body = quote!(#frame.noting_requests({ #body }));
        }
        if let Some(first) = first {
            body = self.lend_state(facade, event_type, first, &body);
        }
        // A type that is no event is reported at the whole call, so the call is shown at that type.
        let (at, shown) = (near(ty), shown_at(facade, near(ty)));
        let adapter: TokenStream = quote_spanned!(at=> |#this, #event, #frame, #placement| { #bindings #body });
        if let Some(key) = &self.options.detached {
            let event_type: TokenStream = shown_at(event_type, key.span());
            return quote_spanned!(at=> #shown::__private::detached::<#listener, #event_type, #exclusive>(#adapter));
        }
        let is_alias: bool = matches!(self.event, EventParameter::Opaque(_));
        let event_type: TokenStream = if is_alias { event_type.clone() } else { own_at(event_type.clone(), |_| at) };
        let (kind, closure) = match self.sig.asyncness {
            Some(_) => ("future", None),
            None if self.is_called_bare(traits) => ("sync", None),
            None => ("locking", Some(quote!(_))),
        };
        let (kind, inside) = (Ident::new(kind, at), filter.map(|_| quote!(.with_filter_inside())));
        quote_spanned!(at=> #shown::__private::Code::#kind::<#listener, #event_type, #exclusive, #mutable, #closure>(#adapter) #inside)
    }

    /// `body`, with `__state` bound to the parameter after the event, which is of type `ty`.
    fn lend_state(&self, facade: &TokenStream, event: &TokenStream, ty: &Type, body: &TokenStream) -> TokenStream {
        let (state, mutable) = (local("__state"), self.options.concurrent.is_none());
        let bound: TokenStream = match self.rest.len() {
            1 => quote!(Parameter<'_, '_, #event, _, #mutable, _>),
            _ => quote!(StateParameter<'_, '_, #event, _, #mutable>),
        };
        let ty: TokenStream = self.anonymous(ty);
        with_state(facade, mutable, &quote!(let #state = <#ty as #facade::__private::#bound>::of(#state); #body))
    }

    /// An expression that calls the handler, and turns its result into a `Reply`.
    fn reply(&self, facade: &TokenStream, callee: &TokenStream, arguments: &[TokenStream]) -> TokenStream {
        let at: Span = match &self.sig.output {
            ReturnType::Type(_, ty) => near(ty),
            ReturnType::Default => near(&self.sig.ident),
        };
        let (shown, callee) = (shown_at(facade, at), shown_at(callee, at));
        let wait: Option<TokenStream> = self.sig.asyncness.map(|_| quote_spanned!(at=> .await));
        let call: TokenStream = quote_spanned!(at=> #callee(#(#arguments),*) #wait);
        let ReturnType::Type(_, ty) = &self.sig.output else {
            return quote!(#call; #facade::__private::Reply::Continue);
        };
        let bound: TokenStream = match self.options.observer() {
            Some(_) => quote_spanned!(at=> #shown::__private::ObserverResult),
            None => quote_spanned!(at=> #shown::HandlerResult),
        };
        let result: TokenStream = shown_at(&local("__result"), at);
        let mut reply: TokenStream = quote_spanned!(at=> #shown::__private::Probe::of(&#result).reply(#result, |#result| #bound::into_reply(#result)));
        // An `impl Trait` cannot be named.
        if !mentions(ty.to_token_stream(), "impl") {
            let ty: TokenStream = own_at(self.anonymous(ty), |_| at);
            let returned: TokenStream = quote_spanned!(at=> #shown::__private::Returned::<fn(&()) -> #ty>);
            reply = quote_spanned!(at=> #returned(::core::marker::PhantomData).reply(#result, |#result| #reply));
        }
        quote_spanned!(at=> let #result = #call; #reply)
    }
}
