//! Which of the process's event types a library's event is.

use std::collections::{BTreeMap, HashMap};
use std::sync::Mutex;

use event_registry::__private::native::adopt;
use event_registry::EventType;

use crate::base::lock;

/// Named events that the host does not have, so that libraries which agree on one can share it.
static BETWEEN_LIBRARIES: Mutex<BTreeMap<(&'static str, u64), &'static EventType>> = Mutex::new(BTreeMap::new());

/// One library's event types.
pub(super) struct Types {
    host: BTreeMap<&'static str, &'static EventType>,
    known: Mutex<HashMap<&'static EventType, &'static EventType>>,
}

impl Types {
    pub fn new(host: BTreeMap<&'static str, &'static EventType>) -> Self {
        Self { host, known: Mutex::default() }
    }

    /// An event with a stable name is the host's or another library's of that name and layout. Any other is the
    /// library's own, and new with each version of it, since its `TypeId` says nothing about its fields.
    pub fn translate(&self, event: &'static EventType) -> &'static EventType {
        let name = event.stable_name();
        if let Some(host) = name.and_then(|name| self.host.get(name)).filter(|host| host.layout() == event.layout()) {
            return host;
        }
        let parent = event.parent().map(|parent| self.translate(parent));
        lock(&self.known).entry(event).or_insert_with(|| {
            let mut shared = lock(&BETWEEN_LIBRARIES);
            // The bus keeps one parent for each identity.
            let same = name.and_then(|name| shared.get(&(name, event.layout()))).filter(|same| same.parent() == parent);
            // SAFETY: the layouts have one hash, and the parent is a translation of the event's own.
            let adopted = unsafe { adopt(event, same.copied(), parent) };
            shared.extend(name.map(|name| ((name, event.layout()), adopted)));
            adopted
        })
    }
}
