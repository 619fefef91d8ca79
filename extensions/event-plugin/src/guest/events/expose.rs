//! From a Rust event to a [`Draft`] and back: what `#[derive(Expose)]` builds on.

use std::marker::PhantomData;
use std::sync::Arc;

use event_registry::{
    AnyEvent, Cancellable, Context, Event, EventBus, EventType, HandlerBuilder, ListenerId, NamedEvent, Outcome,
    Position, Priority, RegisterError, StatefulEvent,
};

use super::draft::{Access, Draft, Prepared, Source, Write, Writes};
use super::schema::Schema;
use super::targets::TargetsOf;
use crate::guest::values::complete::Seen;
use crate::guest::values::error::GuestError;
use crate::guest::values::kind::{AnyState, Field, Kind, StateRef, TargetForm};
use crate::guest::values::traits::{FromValue, WriteValue};
use crate::guest::values::value::Value;
use crate::plugin::context::PluginContext;

type Registered = Result<ListenerId, RegisterError>;

/// An event that sandboxed plugins can see. Implement it with [`#[derive(Expose)]`](macro@crate::Expose).
#[diagnostic::on_unimplemented(message = "`{Self}` is not exposed to guests", note = "add `#[derive(Expose)]` to it")]
pub trait Expose: Event {
    #[doc(hidden)]
    const __DOC: &'static str;
    #[doc(hidden)]
    const __HAS_FLAG: bool;
    #[doc(hidden)]
    const __COUNT: usize;
    #[doc(hidden)]
    fn __fields(fields: &mut Vec<Field>);
    #[doc(hidden)]
    fn __read(event: &Self, index: usize) -> Value;
    #[doc(hidden)]
    fn __prepare(index: usize, value: &Value) -> Result<Prepared, String>;
    #[doc(hidden)]
    fn __write(event: &mut Self, index: usize, write: Write);
    #[doc(hidden)]
    fn __target<C: Event>(
        builder: HandlerBuilder<'_, C>,
        index: usize,
        form: TargetForm,
        value: Value,
    ) -> Result<HandlerBuilder<'_, C>, String>;
    #[doc(hidden)]
    fn __set_cancelled(event: &mut Self, cancelled: bool);
    #[doc(hidden)]
    fn __flags(
        builder: HandlerBuilder<'_, Self>,
        ignore_cancelled: bool,
        cancel_on_failure: bool,
    ) -> HandlerBuilder<'_, Self>;
}

/// An event whose read-only fields can be set too, in order to fire it.
#[diagnostic::on_unimplemented(message = "guests cannot fire `{Self}`", note = "add `#[expose(fire)]` to it")]
pub trait Fill {
    /// Naming this demands the trait.
    const FILLED: () = ();
}

/// Has these items where its type allows it; [`Otherwise`] supplies them where it does not.
pub struct Probe<T: ?Sized>(PhantomData<T>);

#[doc(hidden)]
impl<E: Event + Cancellable> Probe<E> {
    pub const HAS_FLAG: bool = true;

    #[inline]
    pub fn set_cancelled(event: &mut E, cancelled: bool) {
        event.set_cancelled(cancelled);
    }

    pub fn flags(
        builder: HandlerBuilder<'_, E>,
        ignore_cancelled: bool,
        cancel_on_failure: bool,
    ) -> HandlerBuilder<'_, E> {
        builder.ignore_cancelled(ignore_cancelled).cancel_on_failure(cancel_on_failure)
    }
}

#[doc(hidden)]
impl<E: Event + StatefulEvent> Probe<E> {
    pub fn register(builder: HandlerBuilder<'_, E>, handler: GuestHandler) -> Registered
    where
        for<'e> E::At<'e>: Expose,
    {
        use StateRef::{Exclusive, Shared};
        match (E::__Origin::__IS_SHARED, handler.is_monitor) {
            (true, true) => {
                builder.state().observe(move |e, state, cx| handler.observe(e, E::__as_any(Shared(state)), cx))
            }
            (true, false) => {
                builder.state().handle(move |e, state, cx| handler.handle(e, E::__as_any(Shared(state)), cx))
            }
            (false, true) => {
                builder.__state_mut().observe(move |e, state, cx| handler.observe(e, E::__as_any(Exclusive(state)), cx))
            }
            (false, false) => {
                builder.__state_mut().handle(move |e, state, cx| handler.handle(e, E::__as_any(Exclusive(state)), cx))
            }
        }
    }
}

#[doc(hidden)]
impl<T: FromValue> Probe<T> {
    pub fn kind(self) -> Option<Kind> {
        Some(T::kind())
    }

    pub fn make(self, value: Value) -> Result<T, String> {
        T::from_value(value)
    }

    #[inline]
    pub fn prepare(value: &Value) -> Result<Prepared, String> {
        if T::__NEVER_REFUSES { Ok(None) } else { prepared(T::from_value(value.clone())) }
    }

    #[inline]
    pub fn write(field: &mut T, write: Write) {
        if write.prepared.is_some() {
            put(field, write);
        } else if let Ok(value) = T::from_value(write.value) {
            *field = value;
        }
    }
}

#[doc(hidden)]
impl<T> Probe<T> {
    pub fn of_targets<F>(_: &TargetsOf<F, T>) -> Self {
        Self(PhantomData)
    }

    pub fn of_field<U>(_: &TargetsOf<T, U>) -> Self {
        Self(PhantomData)
    }
}

/// A field's new value, or why it is refused.
pub fn prepared<T: 'static>(made: Result<T, impl std::fmt::Display>) -> Result<Prepared, String> {
    made.map(|value| Some(Box::new(value) as _)).map_err(|error| error.to_string())
}

/// Gives a field the value that was [`prepared`] for it.
pub fn put<T: 'static>(field: &mut T, write: Write) {
    *field = *write.prepared.and_then(|value| value.downcast().ok()).expect("it was prepared for this field");
}

#[doc(hidden)]
pub trait Otherwise<T: ?Sized>: Sized {
    const IN_SCOPE: () = ();
    const HAS_FLAG: bool = false;

    fn set_cancelled(_: &mut T, _: bool) {}

    fn flags(builder: HandlerBuilder<'_, T>, _: bool, _: bool) -> HandlerBuilder<'_, T>
    where
        T: Sized,
    {
        builder
    }

    fn register(builder: HandlerBuilder<'_, T>, handler: GuestHandler) -> Registered
    where
        T: Event,
        for<'e> T::At<'e>: Expose,
    {
        match handler.is_monitor {
            true => builder.observe_with(move |event, cx| handler.observe(event, None, cx)),
            false => builder.handle_with(move |event, cx| handler.handle(event, None, cx)),
        }
    }

    fn prepare(_: &Value) -> Result<Prepared, String> {
        Ok(None)
    }

    fn write(field: &mut T, write: Write)
    where
        T: WriteValue,
    {
        field.write(write.value);
    }

    fn kind(self) -> Option<Kind> {
        None
    }

    fn make(self, _: Value) -> Result<T, String>
    where
        T: Sized,
    {
        Err("the host's type for it lacks `FromValue`".into())
    }
}

impl<T: ?Sized> Otherwise<T> for Probe<T> {}

impl<E: Expose> Source for E {
    #[inline]
    fn read(&self, index: usize) -> Value {
        E::__read(self, index)
    }

    #[inline]
    fn prepare(&self, index: usize, value: &Value) -> Result<Prepared, String> {
        E::__prepare(index, value)
    }
}

#[inline]
fn commit<E: Expose>(event: &mut E, (writes, cancelled): (Writes, bool)) {
    writes.into_iter().for_each(|write| E::__write(event, write.index, write));
    if cancelled != E::__is_cancelled(event) {
        E::__set_cancelled(event, cancelled);
    }
}

/// The options of a guest's handler.
pub struct HandlerOptions {
    pub(crate) name: String,
    pub(crate) position: Position,
    pub(crate) priority: Priority,
    pub(crate) ignore_cancelled: bool,
    pub(crate) cancel_on_failure: bool,
    pub(crate) before: Vec<String>,
    pub(crate) after: Vec<String>,
    /// A field's index, and a value for it in one of its forms.
    pub(crate) target: Option<(usize, TargetForm, Value)>,
}

impl HandlerOptions {
    pub(crate) fn apply<'a, E: Event>(&self, builder: HandlerBuilder<'a, E>) -> HandlerBuilder<'a, E> {
        let builder = self.before.iter().cloned().fold(builder, HandlerBuilder::before);
        let builder = self.after.iter().cloned().fold(builder, HandlerBuilder::after);
        builder.name(self.name.clone()).position(self.position.clone()).priority(self.priority)
    }
}

/// It leaves in the draft only what is to reach the event, whether it fails or not.
pub(crate) type Call = Box<dyn Fn(&mut Draft<'_>, Option<AnyState<'_>>, &Context) -> Result<(), String> + Send + Sync>;

/// A guest's handler.
pub struct GuestHandler {
    pub(crate) schema: Arc<Schema>,
    pub(crate) is_monitor: bool,
    pub(crate) call: Call,
}

impl GuestHandler {
    fn observe<E: Expose>(&self, event: &E, state: Option<AnyState<'_>>, cx: &Context) -> Result<(), String> {
        (self.call)(&mut Draft::new(&self.schema, event, Access::Read, E::__is_cancelled(event)), state, cx)
    }

    fn handle<E: Expose>(&self, event: &mut E, state: Option<AnyState<'_>>, cx: &Context) -> Result<(), String> {
        let mut draft: Draft<'_> = Draft::new(&self.schema, event, Access::Write, E::__is_cancelled(event));
        let result: Result<(), String> = (self.call)(&mut draft, state, cx);
        let changes: (Writes, bool) = draft.finish();
        commit(event, changes);
        result
    }
}

type Subscribe = fn(&PluginContext, HandlerOptions, GuestHandler) -> Result<ListenerId, String>;
type Fire = fn(&EventBus, &Schema, Vec<(String, Value)>, Option<Seen<'_>>) -> Result<(Outcome, Vec<Value>), GuestError>;

/// An exposed event, as the linker collects it.
pub struct Exposed {
    pub(crate) name: &'static str,
    event: &'static EventType,
    pub(crate) schema: fn(bool) -> Schema,
    pub(crate) subscribe: Subscribe,
    pub(crate) fire: Option<Fire>,
}

impl Exposed {
    /// For the event `E`.
    pub const fn new<E: Expose + NamedEvent>(subscribe: Subscribe, fire: Option<Fire>) -> Self {
        // A guest has no state to lend.
        let fire: Option<Fire> = if E::__STATE.is_some() { None } else { fire };
        Self { name: E::NAME, event: EventType::of::<E>(), schema: schema::<E>, subscribe, fire }
    }

    /// The stable names of its parent, its parent's parent, and so on.
    pub(crate) fn named_ancestors(&self) -> impl Iterator<Item = &'static str> {
        std::iter::successors(self.event.parent(), |event| event.parent()).filter_map(EventType::stable_name)
    }

    /// The type name of its parent's parent, and so on, or else its own.
    pub(crate) fn first_ancestor(&self) -> &'static str {
        std::iter::successors(Some(self.event), |event| event.parent()).last().unwrap_or(self.event).name()
    }
}

fn schema<E: Expose + NamedEvent>(fireable: bool) -> Schema {
    let mut fields: Vec<Field> = Vec::new();
    E::__fields(&mut fields);
    Schema { doc: E::__DOC.to_owned(), fireable, ..Schema::new(E::NAME, fields, E::__HAS_FLAG) }
}

/// Adds a guest's handler. `register` is that of the [`Probe`] of `E`.
pub fn subscribe<E: Expose>(
    cx: &PluginContext,
    options: HandlerOptions,
    handler: GuestHandler,
    register: fn(HandlerBuilder<'_, E>, GuestHandler) -> Registered,
) -> Result<ListenerId, String> {
    let mut builder = options.apply(E::__flags(cx.on::<E>(), options.ignore_cancelled, options.cancel_on_failure));
    if let Some((index, form, value)) = options.target {
        let value: Value = if form == TargetForm::Item { Value::List(vec![value]) } else { value };
        builder = E::__target(builder, index, form, value)
            .map_err(|problem| format!("this cannot be the `target`: {problem}"))?;
    }
    register(builder, handler).map_err(|error| error.to_string())
}

/// Fires a default `E` with these fields, and returns their values as the handlers left them.
pub fn fire<E: Expose + Fill + Default>(
    bus: &EventBus,
    schema: &Schema,
    fields: Vec<(String, Value)>,
    seen: Option<Seen<'_>>,
) -> Result<(Outcome, Vec<Value>), GuestError> {
    let mut event: E = E::default();
    let draft: Draft<'_> = Draft::new(schema, &event, Access::Fill, false);
    draft.fill(fields, seen)?;
    let changes: (Writes, bool) = draft.finish();
    commit(&mut event, changes);
    // Erased, since this is also compiled for events that have state.
    let outcome: Outcome = bus.firing(&mut event as &mut dyn AnyEvent).__contain_panics().run();
    Ok((outcome, Draft::new(schema, &event, Access::Read, E::__is_cancelled(&event)).values()?))
}
