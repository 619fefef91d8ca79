//! Events as guests see them.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use event_registry::{Cancellable, Event, linked_values, named_events};

use super::expose::Exposed;
use super::{Draft, GuestError, Kind, Value};
use crate::PluginError;

/// A field as guests see it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Field {
    /// Its name.
    pub name: String,
    /// Its type.
    pub kind: Kind,
    /// Whether handlers may change it.
    pub writable: bool,
    /// Its doc comment.
    pub doc: String,
}

/// An event as guests see it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Schema {
    /// Its stable name.
    pub name: String,
    /// Its doc comment.
    pub doc: String,
    /// Its exposed fields.
    pub fields: Vec<Field>,
    /// Whether it has the further field `cancelled`.
    pub cancellable: bool,
    /// Whether a guest with the permission may fire it.
    pub fireable: bool,
}

impl Schema {
    /// Fails if a guest could not tell two of its fields apart.
    pub(super) fn check(&self) -> Result<(), String> {
        let is_taken = |index: usize, name: &str| {
            name == "cancelled" || self.fields[..index].iter().any(|field| field.name == name)
        };
        match self.fields.iter().enumerate().find(|(index, field)| is_taken(*index, &field.name)) {
            Some((_, field)) => {
                Err(format!("the field name `{}` of `{}` is taken; `cancelled` always is", field.name, self.name))
            }
            None => Ok(()),
        }
    }
}

type Catalog = BTreeMap<&'static str, (&'static Exposed, Arc<Schema>)>;

pub(super) fn catalog() -> Result<&'static Catalog, PluginError> {
    static CATALOG: OnceLock<Result<Catalog, String>> = OnceLock::new();
    let build = || {
        named_events().map_err(|error| error.to_string())?;
        let entry = |exposed: &'static Exposed| {
            let schema = (exposed.schema)(exposed.fire.is_some());
            schema.check().map(|()| (exposed.name, (exposed, Arc::new(schema))))
        };
        linked_values().into_iter().map(entry).collect()
    };
    CATALOG.get_or_init(build).as_ref().map_err(|problem| PluginError::Host(problem.clone()))
}

/// Every event of the program that derives [`Expose`](macro@crate::Expose), by name.
///
/// # Errors
///
/// If two events have one name, or an event has two fields of one name.
pub fn exposed_events() -> Result<Vec<&'static Schema>, PluginError> {
    Ok(catalog()?.values().map(|(_, schema)| &**schema).collect())
}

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
pub struct GuestEvent(pub(super) Draft);

impl GuestEvent {
    /// Its name, as `plugin:name`.
    pub fn name(&self) -> &str {
        &self.0.schema().name
    }

    /// A field's value.
    ///
    /// # Errors
    ///
    /// If it has no such field.
    pub fn get(&self, field: &str) -> Result<&Value, GuestError> {
        self.0.get(field)
    }

    /// Changes a field.
    ///
    /// # Errors
    ///
    /// If it has no such field, or the value is of another kind.
    pub fn set(&mut self, field: &str, value: Value) -> Result<(), GuestError> {
        self.0.set(field, value)
    }
}

/// One that was not declared cancellable stays uncancelled.
impl Cancellable for GuestEvent {
    fn is_cancelled(&self) -> bool {
        self.0.is_cancelled()
    }

    fn set_cancelled(&mut self, cancelled: bool) {
        let _ = self.0.set("cancelled", Value::Bool(cancelled));
    }
}
