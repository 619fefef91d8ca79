//! What takes the place of a host's objects and events, when there is only its host file.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use event_registry::{EventBus, Outcome};

use crate::guest::events::declared::{self, GuestEvent};
use crate::guest::events::lookup::Declared;
use crate::guest::events::schema::Schema;
use crate::guest::sandbox::subscription::by_name;
use crate::guest::values::error::GuestError;
use crate::guest::values::kind::{Answer, AnyState, Class, Kind, Method};
use crate::guest::values::object::{Global, from_shared, shared};
use crate::guest::values::value::Value;
use crate::plugin::host::Service;

type Behaviour = dyn Fn(&Method, Vec<Value>) -> Result<Value, String> + Send + Sync;

/// An object of one of a host file's classes.
pub struct StandIn {
    class: &'static Class,
    behaviour: Box<Behaviour>,
}

impl StandIn {
    /// `behaviour` gets each call that has passed the host's checks.
    pub fn new(
        class: &'static Class,
        behaviour: impl Fn(&Method, Vec<Value>) -> Result<Value, String> + Send + Sync + 'static,
    ) -> Arc<Self> {
        Arc::new(Self { class, behaviour: Box::new(behaviour) })
    }

    /// A handle, which does not keep it alive.
    pub fn handle(self: &Arc<Self>) -> Value {
        shared(self.class, self)
    }

    /// The answer to a task is given where timers run, even though it is there at once.
    pub(super) fn invoke(
        method: &Method,
        this: Value,
        arguments: Vec<Value>,
        _: Option<AnyState<'_>>,
    ) -> Result<Answer, String> {
        let Value::Object(object) = &this else { return Err("this is no object".into()) };
        (from_shared::<Self>(object.class(), &this)?.behaviour)(method, arguments).map(Answer::Now)
    }
}

/// The value as the host would hold it, or why the host could not have it.
pub fn accept(kind: &Kind, value: Value) -> Result<Value, String> {
    kind.accept(value).map_err(|wrong| match wrong.path.trim_start_matches('.') {
        "" => wrong.problem,
        path => format!("`{path}`: {}", wrong.problem),
    })
}

/// Fires one of a host file's events, as the host would. `missing` makes the value of each field that is not given.
pub fn fire(
    bus: &EventBus,
    schema: &Schema,
    fields: Value,
    missing: impl Fn(&Kind) -> Value,
) -> Result<(Outcome, GuestEvent), GuestError> {
    let mut fields: Vec<(String, Value)> = by_name(fields, "the fields")?;
    for field in &schema.fields {
        if fields.iter().all(|(name, _)| *name != field.name) {
            fields.push((field.name.clone(), missing(&field.kind)));
        }
    }
    declared::fire(bus, Arc::new(schema.clone()), fields)
}

/// The services through which guests find these events and these global objects.
pub(crate) fn services(events: Vec<Schema>, globals: Vec<Value>) -> impl Iterator<Item = Service> {
    let events: BTreeMap<String, Arc<Schema>> =
        events.into_iter().map(|event| (event.name.clone(), Arc::new(event))).collect();
    let events: Service = Arc::new(Arc::new(Declared { plugin: None, events: Mutex::new(events) }));
    globals.into_iter().map(|handle| Arc::new(Arc::new(Global::unowned(handle))) as Service).chain([events])
}
