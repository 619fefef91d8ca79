//! The program's exposed events.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use event_registry::{linked_values, named_events};

use super::expose::Exposed;
use super::schema::Schema;
use crate::base::error::PluginError;

type Catalog = BTreeMap<&'static str, (&'static Exposed, Arc<Schema>)>;

pub(crate) fn catalog() -> Result<&'static Catalog, PluginError> {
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
