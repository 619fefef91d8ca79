//! Reading a handler's signature, and rejecting what syntax alone shows to be wrong.
//!
//! Whether a type is an event, the context or a result is left to traits, since a name says nothing about that.

use quote::ToTokens;
use syn::{
    FnArg, GenericArgument, GenericParam, Lifetime, PathArguments, ReceiverKind, ReturnType, Safety, Signature,
    TraitBound, Type, TypeImplTrait, TypeParamBound, TypeTraitObject,
};

use super::options::HandlerOptions;
use crate::errors::{EXTRA_BOUND, Errors};
use crate::tokens::{bare, mentions, spell};

const NO_SELF: &str = "an event cannot know what `Self` is here; write the type out";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Receiver {
    None,
    Shared,
    Exclusive,
}

pub enum EventParameter<'a> {
    Shared(&'a Type),
    Exclusive(&'a Type),
    /// An alias of a reference, or else an event taken by value.
    Opaque(&'a Type),
}

impl<'a> EventParameter<'a> {
    /// The `dyn Trait`, if it is a reference to one.
    pub fn object(&self) -> Option<&'a Type> {
        let (Self::Shared(ty) | Self::Exclusive(ty)) = *self else { return None };
        matches!(bare(ty), Type::TraitObject(_)).then(|| bare(ty))
    }
}

/// A handler that passed every check.
pub struct Handler<'a> {
    pub sig: &'a Signature,
    pub options: &'a HandlerOptions,
    pub receiver: Receiver,
    pub event: EventParameter<'a>,
    /// What follows the event: its state, the context, or both.
    pub rest: Vec<&'a Type>,
}

impl<'a> Handler<'a> {
    pub fn new(sig: &'a Signature, options: &'a HandlerOptions, errors: &mut Errors) -> Option<Self> {
        let before = errors.count();
        check_qualifiers(sig, errors);
        if returns_future(sig, errors) {
            return None;
        }
        let receiver = receiver(sig, errors);
        let mut types = sig.inputs.iter().filter_map(|input| match input {
            FnArg::Typed(typed) => Some(&*typed.ty),
            FnArg::Receiver(_) => None,
        });
        let Some(event) = types.next() else {
            errors.at(&sig.ident, "this handler takes no event; add a parameter such as `event: &MyEvent`");
            return None;
        };
        let event = event_parameter(event, options, errors);
        let rest: Vec<&Type> = types.collect();
        match rest[..] {
            [_, _, extra, ..] => {
                errors.at(extra, "too many parameters: a handler takes one event, its state and `&Context`")
            }
            [state, _] if options.detached.is_some() => {
                errors.at(state, "a `detached` handler outlives the fire, so it gets no state; remove this parameter");
            }
            [state, ..] if event.object().is_some() && mentions(state.to_token_stream(), "Self") => {
                errors.at(state, NO_SELF);
            }
            [state, _] if event.object().is_some() && !matches!(bare(state), Type::Reference(_)) => {
                errors.at(
                    state,
                    "a trait's handler names its state as `&World` or `&mut World`; write the reference out",
                );
            }
            _ => {}
        }
        check_options(sig, options, errors);
        (errors.count() == before).then_some(Self { sig, options, receiver, event, rest })
    }
}

/// Whether the signature has such a receiver, under whatever `cfg`.
pub fn may_take_mut_self(sig: &Signature) -> bool {
    sig.inputs
        .iter()
        .any(|input| matches!(input, FnArg::Receiver(receiver) if mentions(receiver.to_token_stream(), "mut")))
}

fn check_qualifiers(sig: &Signature, errors: &mut Errors) {
    if let Safety::Unsafe(token) = &sig.safety {
        errors
            .at(token, "a handler cannot be `unsafe`, since any code may fire its event; use an `unsafe` block inside");
    }
    if let Some(generic) = sig.generics.params.iter().find(|param| !matches!(param, GenericParam::Lifetime(_))) {
        errors.at(generic, "a handler cannot be generic; name one event type, or make the listener generic");
    }
}

/// Rejects `impl Future` and `Pin<Box<dyn Future>>`.
fn returns_future(sig: &Signature, errors: &mut Errors) -> bool {
    let ReturnType::Type(_, output) = &sig.output else { return false };
    fn inner<'a>(ty: &&'a Type) -> Option<&'a Type> {
        type_arguments(ty)
            .find_map(|argument| if let GenericArgument::Type(inner) = argument { Some(inner) } else { None })
    }
    let is_future = |ty: &Type| {
        let (Type::ImplTrait(TypeImplTrait { bounds, .. }) | Type::TraitObject(TypeTraitObject { bounds, .. })) =
            bare(ty)
        else {
            return false;
        };
        let name = |bound: &TraitBound| bound.path.segments.last().is_some_and(|last| last.ident == "Future");
        bounds.iter().any(|bound| matches!(bound, TypeParamBound::Trait(bound) if name(bound)))
    };
    let found: bool = std::iter::successors(Some(&**output), inner).any(is_future);
    if found {
        let message: &str =
            "a handler cannot return a future; write `async fn`, and put `#[listener]` above any `#[async_trait]`";
        errors.at(&sig.ident, message);
    }
    found
}

fn receiver(sig: &Signature, errors: &mut Errors) -> Receiver {
    let Some(receiver) = sig.receiver() else { return Receiver::None };
    let reference = match &receiver.kind {
        ReceiverKind::Reference(_, lifetime, mutability) => Some((lifetime, mutability)),
        ReceiverKind::Typed(_, ty) => match bare(ty) {
            Type::Reference(reference) => Some((&reference.lifetime, &reference.mutability)),
            _ => None,
        },
        _ => None,
    };
    let Some((lifetime, mutability)) = reference else {
        errors.at(receiver, "the bus keeps its listener, so a handler takes `&self` or `&mut self`");
        return Receiver::None;
    };
    if let Some(lifetime) = lifetime.as_ref().filter(|lifetime| lifetime.ident == "static") {
        errors.at(lifetime, "a listener can be unregistered, so it is lent for one call only; remove `'static`");
    }
    if mutability.is_some() { Receiver::Exclusive } else { Receiver::Shared }
}

fn event_parameter<'a>(ty: &'a Type, options: &HandlerOptions, errors: &mut Errors) -> EventParameter<'a> {
    let reference = match bare(ty) {
        Type::Reference(reference) => Some(reference),
        _ => None,
    };
    let event = reference.map_or(ty, |reference| &reference.elem);
    match bare(event) {
        Type::TraitObject(object) if reference.is_some() => check_object(object, options, errors),
        Type::ImplTrait(_) | Type::TraitObject(_) => errors.at(
            event,
            "a handler takes one type; for several events, take their parent or `&dyn Trait`, or use `EventBus::on_any`",
        ),
        _ => {}
    }
    let Some(reference) = reference else { return EventParameter::Opaque(ty) };
    if let Some(lifetime) = reference.lifetime.iter().chain(lifetime_arguments(event)).find(|l| l.ident == "static") {
        errors.at(lifetime, "an event and its borrows last for one fire only; write `'_` instead of `'static`");
    }
    if let Some(lifetime) = lifetime_arguments(event).next().filter(|_| options.detached.is_some()) {
        errors.at(
            lifetime,
            "a `detached` handler outlives the fire, so its event cannot borrow; let the event own its data",
        );
    }
    let Some(mutability) = &reference.mutability else { return EventParameter::Shared(event) };
    if let Some(observer) = options.observer() {
        let other = if options.is_monitor() { "use `priority = Highest`" } else { "remove the option" };
        errors.at(mutability, format!("{observer} cannot change the event; take `&{}`, or {other}", spell(event)));
    }
    EventParameter::Exclusive(event)
}

fn check_object(object: &TypeTraitObject, options: &HandlerOptions, errors: &mut Errors) {
    if let Some(lifetime) = object.bounds.iter().find(|bound| matches!(bound, TypeParamBound::Lifetime(_))) {
        errors.at(lifetime, "an event may borrow for its fire only; remove this lifetime");
    } else if let Some(bound) = object.bounds.iter().nth(1) {
        errors.at(bound, EXTRA_BOUND);
    }
    if mentions(object.to_token_stream(), "Self") {
        errors.at(object, NO_SELF);
    }
    if let Some(key) = &options.exact {
        errors.at(key, "`exact` picks one event type, and this handler takes a trait; remove it");
    }
    if let Some(key) = &options.detached {
        errors.at(key, "a `detached` handler gets a clone of its event, so it cannot take a trait; take one event");
    }
}

/// What stands in the angle brackets at the end of a type.
fn type_arguments(ty: &Type) -> impl Iterator<Item = &GenericArgument> {
    let last = if let Type::Path(path) = bare(ty) { path.path.segments.last() } else { None };
    let list =
        last.and_then(|last| if let PathArguments::AngleBracketed(list) = &last.arguments { Some(list) } else { None });
    list.into_iter().flat_map(|list| &list.args)
}

fn lifetime_arguments(ty: &Type) -> impl Iterator<Item = &Lifetime> {
    type_arguments(ty).filter_map(|argument| if let GenericArgument::Lifetime(l) = argument { Some(l) } else { None })
}

fn check_options(sig: &Signature, options: &HandlerOptions, errors: &mut Errors) {
    let is_async = sig.asyncness.is_some();
    for key in options.concurrent.iter().chain(options.timeout.iter().map(|(key, _)| key)).filter(|_| !is_async) {
        errors.at(key, format!("`{key}` applies to async handlers; write `async fn`, or remove it"));
    }
    if let Some(key) = options.detached.as_ref().filter(|_| is_async) {
        errors.at(key, "a `detached` handler runs on a thread pool and cannot be async; use `concurrent` instead");
    }
    if let Some(key) = options.cancel_on_failure.as_ref().filter(|_| options.is_monitor() || options.detached.is_some())
    {
        errors.at(key, "a monitor or `detached` handler has no say in the outcome; remove `cancel_on_failure`");
    }
    if let Some(name) = options.before.iter().chain(&options.after).next().filter(|_| options.concurrent.is_some()) {
        errors.at(name, "`concurrent` handlers run together, in no order; order them with channels instead");
    }
}
