//! Finding an event by its name, and firing it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use event_registry::{EventBus, Outcome, named_events};

use super::catalog::catalog;
use super::declared::{self, GuestEvent};
use super::expose::Exposed;
use super::schema::Schema;
use crate::base::lock;
use crate::base::text::unknown;
use crate::guest::values::complete::Seen;
use crate::guest::values::error::GuestError;
use crate::guest::values::value::Value;

/// The events that one plugin has declared. It is a service, so that others find them while it is loaded.
pub(crate) struct Declared {
    /// `None` for the events of a host file.
    pub plugin: Option<String>,
    pub events: Mutex<BTreeMap<String, Arc<Schema>>>,
}

/// An event that has been found.
pub(crate) struct Known {
    pub schema: Arc<Schema>,
    /// Its Rust type, unless it is a [`GuestEvent`].
    pub exposed: Option<&'static Exposed>,
}

pub(crate) fn is_the_hosts(name: &str) -> bool {
    named_events().is_ok_and(|events| events.contains_key(name))
}

/// Looks among the host's events, and then among those that are `declared`.
pub(crate) fn find(name: &str, declared: impl FnOnce() -> Vec<Arc<Declared>>) -> Result<Known, GuestError> {
    if let Some((exposed, schema)) = catalog()?.get(name) {
        return Ok(Known { schema: Arc::clone(schema), exposed: Some(exposed) });
    }
    let all: Vec<Arc<Declared>> = declared();
    if let Some(schema) = all.iter().find_map(|declared| lock(&declared.events).get(name).cloned()) {
        return Ok(Known { schema, exposed: None });
    } else if is_the_hosts(name) {
        return Err(format!("unknown event `{name}`; the host has it, but it does not derive `Expose`").into());
    }
    let declared: Vec<String> =
        all.iter().flat_map(|declared| lock(&declared.events).keys().cloned().collect::<Vec<_>>()).collect();
    Err(unknown("event", name, catalog()?.keys().copied().chain(declared.iter().map(String::as_str))).into())
}

impl Known {
    /// Fires it with these fields, and gives it back as the handlers left it.
    pub fn fire(
        self,
        bus: &EventBus,
        fields: Vec<(String, Value)>,
        seen: Option<Seen<'_>>,
    ) -> Result<(Outcome, GuestEvent), GuestError> {
        let Some(exposed) = self.exposed else { return declared::fire(bus, self.schema, fields) };
        let needs: &str = "cannot be fired by name; for that it needs `#[expose(fire)]`, and must have no state";
        let fire = exposed.fire.ok_or_else(|| format!("`{}` {needs}", exposed.name))?;
        let (outcome, values): (Outcome, Vec<Value>) = fire(bus, &self.schema, fields, seen)?;
        Ok((outcome, GuestEvent::new(self.schema, values)))
    }
}
