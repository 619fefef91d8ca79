//! From a Rust event to a [`Draft`] and back: what `#[derive(Expose)]` builds on.

use std::marker::PhantomData;
use std::sync::Arc;

use event_registry::{Cancellable, Event, EventBus, HandlerBuilder, ListenerId, NamedEvent, Priority, RegisterError};

use super::draft::Access;
use super::{Draft, Field, Kind, Schema, Subscription, Value};
use crate::PluginContext;

/// An event that sandboxed plugins can see. Implement it with [`#[derive(Expose)]`](macro@crate::Expose).
#[diagnostic::on_unimplemented(message = "`{Self}` is not exposed to guests", note = "add `#[derive(Expose)]` to it")]
pub trait Expose: Event {
    #[doc(hidden)]
    const __DOC: &'static str;
    #[doc(hidden)]
    const __HAS_FLAG: bool;
    #[doc(hidden)]
    fn __fields(fields: &mut Vec<Field>);
    #[doc(hidden)]
    fn __read(event: &Self, values: &mut Vec<(Value, bool)>);
    #[doc(hidden)]
    fn __write(event: &mut Self, values: &mut Values<'_>);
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
    /// Takes the values that were set.
    fn fill(event: &mut Self, values: &mut Values<'_>);
}

/// A draft's values, in the order of the fields.
pub struct Values<'a>(std::slice::IterMut<'a, (Value, bool)>);

impl Values<'_> {
    /// The next field's value, if it was set.
    pub fn take(&mut self) -> Option<Value> {
        self.0.next().filter(|(_, set)| *set).map(|(value, _)| std::mem::take(value))
    }
}

/// A field, for the derive.
pub fn field(name: &str, kind: Kind, writable: bool, doc: &str) -> Field {
    Field { name: name.to_owned(), kind, writable, doc: doc.to_owned() }
}

/// Has these items where `E` is `Cancellable`; [`Otherwise`] supplies them where it is not.
pub struct Probe<E>(PhantomData<E>);

#[doc(hidden)]
impl<E: Event + Cancellable> Probe<E> {
    pub const HAS_FLAG: bool = true;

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
pub trait Otherwise<E> {
    const IN_SCOPE: () = ();
    const HAS_FLAG: bool = false;

    fn set_cancelled(_: &mut E, _: bool) {}

    fn flags(builder: HandlerBuilder<'_, E>, _: bool, _: bool) -> HandlerBuilder<'_, E> {
        builder
    }
}

impl<E> Otherwise<E> for Probe<E> {}

/// A guest's handler. It gives the draft back if it succeeded.
pub(super) type Call = Box<dyn Fn(Draft) -> Result<Draft, String> + Send + Sync>;
type Subscribe = fn(&PluginContext, Subscription, Arc<Schema>, Call) -> Result<ListenerId, RegisterError>;
type Fire = fn(&EventBus, Draft) -> Draft;

/// An exposed event, as the linker collects it.
pub struct Exposed {
    pub(super) name: &'static str,
    pub(super) schema: fn(bool) -> Schema,
    pub(super) subscribe: Subscribe,
    pub(super) fire: Option<Fire>,
}

impl Exposed {
    /// For the event `E`.
    pub const fn new<E: Expose + NamedEvent>(fire: Option<Fire>) -> Self
    where
        for<'e> E::At<'e>: Expose,
    {
        // A guest has no state to lend.
        let fire: Option<Fire> = if E::__STATE.is_some() { None } else { fire };
        Self { name: E::NAME, schema: schema::<E>, subscribe: subscribe::<E>, fire }
    }
}

fn schema<E: Expose + NamedEvent>(fireable: bool) -> Schema {
    let mut fields = Vec::new();
    E::__fields(&mut fields);
    Schema { name: E::NAME.to_owned(), doc: E::__DOC.to_owned(), fields, cancellable: E::__HAS_FLAG, fireable }
}

fn read<E: Expose>(event: &E, schema: &Arc<Schema>, access: Access) -> Draft {
    let mut draft = Draft::new(schema, access, E::__is_cancelled(event));
    E::__read(event, &mut draft.values);
    draft
}

fn write<E: Expose>(event: &mut E, mut draft: Draft, write: fn(&mut E, &mut Values<'_>)) {
    write(event, &mut Values(draft.values.iter_mut()));
    if draft.is_cancelled() != E::__is_cancelled(event) {
        E::__set_cancelled(event, draft.is_cancelled());
    }
}

fn subscribe<E: Expose>(
    cx: &PluginContext,
    options: Subscription,
    schema: Arc<Schema>,
    call: Call,
) -> Result<ListenerId, RegisterError>
where
    for<'e> E::At<'e>: Expose,
{
    let is_monitor = options.priority == Priority::Monitor;
    let builder = options.apply(E::__flags(cx.on::<E>(), options.ignore_cancelled, options.cancel_on_failure));
    if is_monitor {
        builder.observe(move |event| call(read(event, &schema, Access::Read)).map(drop))
    } else {
        builder.handle(move |event| {
            call(read(event, &schema, Access::Write)).map(|draft| write(event, draft, Expose::__write))
        })
    }
}

/// Fires a default `E` with the draft's values, and returns the event as the handlers left it.
pub fn fire<E: Expose + Fill + Default>(bus: &EventBus, draft: Draft) -> Draft {
    let (mut event, schema) = (E::default(), draft.shared_schema());
    write(&mut event, draft, E::fill);
    // Erased, since this is also compiled for events that have state.
    bus.firing(&mut event as &mut dyn event_registry::AnyEvent).run();
    read(&event, &schema, Access::Read)
}
