//! Events that guests declare.

use std::sync::Arc;

use event_registry::{Cancellable, Event, EventBus, ListenerId, Outcome};

use super::draft::{Access, Draft, Prepared, Source, Writes};
use super::expose::{GuestHandler, HandlerOptions};
use super::schema::Schema;
use crate::base::log::Level;
use crate::guest::values::error::GuestError;
use crate::guest::values::kind::TargetForm;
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

/// The events of a host file have this type too, and only they have ancestors and targets.
impl GuestEvent {
    fn has_target(&self, field: &str, target: &Value) -> bool {
        self.get(field)
            .is_ok_and(|value| value == target || matches!(value, Value::List(items) if items.contains(target)))
    }

    /// A copy for a handler of `schema`, if that is an ancestor's.
    fn as_ancestor(&self, schema: &Arc<Schema>) -> Option<Self> {
        if self.name() == schema.name {
            return None;
        }
        let mut ancestor: Self = Self::new(Arc::clone(schema), vec![Value::Nil; schema.fields.len() + 1]);
        ancestor.copy_from(self);
        Some(ancestor)
    }

    /// Takes the values of the fields that both have.
    fn copy_from(&mut self, other: &Self) {
        for (field, value) in self.schema.fields.iter().zip(&mut self.values) {
            if let Ok(theirs) = other.get(&field.name) {
                value.clone_from(theirs);
            }
        }
        if other.schema.cancellable {
            self.set_cancelled(other.is_cancelled());
        }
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
    let builder = options.apply(builder).__event_name(&schema.name);
    if let Some((_, TargetForm::Itself, _)) = options.target {
        cx.log(
            Level::Warn,
            format_args!("only the real host can compute a target of `{}`, so its handler is not called", schema.name),
        );
    }
    let target: Option<(String, Value)> =
        options.target.map(|(index, _, value)| (schema.fields[index].name.clone(), value));
    let name: String = schema.name.clone();
    let builder = builder.filter(move |event| {
        let is_wanted: bool = event.name() == name || event.schema.ancestors.contains(&name);
        is_wanted && target.as_ref().is_none_or(|(field, target)| event.has_target(field, target))
    });
    let registered = match is_monitor {
        true => builder.observe_with(move |event, cx| {
            call(&mut event.as_ancestor(&schema).as_ref().unwrap_or(event).draft(Access::Read), None, cx)
        }),
        false => builder.handle_with(move |event, cx| {
            let mut ancestor: Option<GuestEvent> = event.as_ancestor(&schema);
            let seen: &mut GuestEvent = ancestor.as_mut().unwrap_or(event);
            let mut draft: Draft<'_> = seen.draft(Access::Write);
            let result: Result<(), String> = call(&mut draft, None, cx);
            let changes: (Writes, bool) = draft.finish();
            seen.commit(changes);
            if let Some(ancestor) = ancestor {
                event.copy_from(&ancestor);
            }
            result
        }),
    };
    registered.map_err(|error| error.to_string())
}

pub(crate) fn fire(
    bus: &EventBus,
    schema: Arc<Schema>,
    fields: Vec<(String, Value)>,
) -> Result<(Outcome, GuestEvent), GuestError> {
    let mut event: GuestEvent = GuestEvent { values: vec![Value::Nil; schema.fields.len() + 1], schema };
    event.change(Access::Fill, |draft| draft.fill(fields, None))?;
    Ok((bus.firing(&mut event).__contain_panics().run(), event))
}
