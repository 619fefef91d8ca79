//! Events that guests declare.

use std::sync::Arc;

use event_registry::{Cancellable, Event, EventBus, ListenerId, Outcome};

use super::draft::{Access, Draft, Prepared, Source, Writes};
use super::expose::{GuestHandler, HandlerOptions};
use super::schema::Schema;
use crate::guest::values::error::GuestError;
use crate::guest::values::value::Value;
use crate::plugin::context::PluginContext;

/// An event that a guest declared. All of them have this one Rust type, so a handler picks one by its name.
///
/// ```
/// use event_plugin::guest::GuestEvent;
/// # use event_registry::prelude::*;
///
/// EventBus::new().on::<GuestEvent>().filter(|event| event.name() == "quests:completed").observe(|event| {
///     println!("{:?}", event.get("player"));
/// })?;
/// # Ok::<(), event_registry::RegisterError>(())
/// ```
#[derive(Event, Debug)]
pub struct GuestEvent {
    schema: Arc<Schema>,
    /// Those of the fields, and then `cancelled`.
    values: Vec<Value>,
}

impl Source for Vec<Value> {
    fn read(&self, index: usize) -> Value {
        self[index].clone()
    }

    fn prepare(&self, _: usize, _: &Value) -> Result<Prepared, String> {
        Ok(None)
    }
}

impl GuestEvent {
    pub(super) fn new(schema: Arc<Schema>, values: Vec<Value>) -> Self {
        Self { schema, values }
    }

    /// Every field by its name, and `cancelled`.
    #[doc(hidden)]
    pub fn __to_value(&self) -> Value {
        self.schema.by_name(self.values.clone())
    }

    fn draft(&self, access: Access) -> Draft<'_> {
        Draft::new(&self.schema, &self.values, access, self.is_cancelled())
    }

    fn commit(&mut self, (writes, cancelled): (Writes, bool)) {
        writes.into_iter().for_each(|write| self.values[write.index] = write.value);
        self.set_cancelled(cancelled);
    }

    fn change(
        &mut self,
        access: Access,
        change: impl FnOnce(&Draft<'_>) -> Result<(), GuestError>,
    ) -> Result<(), GuestError> {
        let draft: Draft<'_> = self.draft(access);
        change(&draft)?;
        let changes: (Writes, bool) = draft.finish();
        self.commit(changes);
        Ok(())
    }

    /// Its name, as `plugin:name`.
    pub fn name(&self) -> &str {
        &self.schema.name
    }

    /// A field's value.
    ///
    /// # Errors
    ///
    /// If it has no such field.
    pub fn get(&self, field: &str) -> Result<&Value, GuestError> {
        Ok(&self.values[self.draft(Access::Read).index(field)?])
    }

    /// Changes a field.
    ///
    /// # Errors
    ///
    /// If it has no such field, or the value is of another kind.
    pub fn set(&mut self, field: &str, value: Value) -> Result<(), GuestError> {
        self.change(Access::Write, |draft| draft.set(draft.index(field)?, value))
    }
}

/// One that was not declared cancellable stays uncancelled.
impl Cancellable for GuestEvent {
    fn is_cancelled(&self) -> bool {
        self.values.last() == Some(&Value::Bool(true))
    }

    fn set_cancelled(&mut self, cancelled: bool) {
        self.values[self.schema.fields.len()] = Value::Bool(cancelled && self.schema.cancellable);
    }
}

pub(crate) fn subscribe(
    cx: &PluginContext,
    options: HandlerOptions,
    handler: GuestHandler,
) -> Result<ListenerId, String> {
    let GuestHandler { schema, is_monitor, call } = handler;
    let builder =
        cx.on::<GuestEvent>().ignore_cancelled(options.ignore_cancelled).cancel_on_failure(options.cancel_on_failure);
    let builder = options.apply(builder).__event_name(&schema.name).filter(move |event| event.name() == schema.name);
    let registered = match is_monitor {
        true => builder.observe_with(move |event, cx| call(&mut event.draft(Access::Read), None, cx)),
        false => builder.handle_with(move |event, cx| {
            let mut draft: Draft<'_> = event.draft(Access::Write);
            let result: Result<(), String> = call(&mut draft, None, cx);
            let changes: (Writes, bool) = draft.finish();
            event.commit(changes);
            result
        }),
    };
    registered.map_err(|error| error.to_string())
}

pub(super) fn fire(
    bus: &EventBus,
    schema: Arc<Schema>,
    fields: Vec<(String, Value)>,
) -> Result<(Outcome, GuestEvent), GuestError> {
    let mut event: GuestEvent = GuestEvent { values: vec![Value::Nil; schema.fields.len() + 1], schema };
    event.change(Access::Fill, |draft| draft.fill(fields, None))?;
    Ok((bus.firing(&mut event).__contain_panics().run(), event))
}
