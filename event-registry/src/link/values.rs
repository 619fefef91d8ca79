//! Link-time collection for extensions, and of the events that have stable names.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::OnceLock;

use super::{Entry, Kind, entries};
use crate::{EventType, RegisterError};

/// Hands the linker a constant, for [`linked_values`] to find. It uses the same backend as handlers do.
///
/// ```
/// struct Motd(&'static str);
/// event_registry::link_value!(Motd("welcome"));
///
/// assert_eq!(event_registry::linked_values::<Motd>()[0].0, "welcome");
/// ```
#[macro_export]
macro_rules! link_value {
    ($value:expr) => {
        $crate::__submit! {
            $crate::__private::Entry {
                module: ::core::module_path!(),
                source: $crate::__private::Source(::core::file!(), ::core::line!(), ::core::column!()),
                token: (0, 0),
                name: ::core::stringify!($value),
                kind: $crate::__private::Kind::Value(const { &$value }),
            }
        }
    };
}

/// The values of type `T` that [`link_value!`] was given anywhere in the program, by module path and position.
pub fn linked_values<T: Any>() -> Vec<&'static T> {
    entries()
        .into_iter()
        .filter_map(|entry| if let Kind::Value(value) = entry.kind { value.downcast_ref() } else { None })
        .collect()
}

/// The events that the linker has been told of. None is generic.
pub fn linked_events() -> &'static [&'static EventType] {
    static ALL: OnceLock<Vec<&'static EventType>> = OnceLock::new();
    let event = |entry: &Entry| if let Kind::Event(event) = entry.kind { Some(event) } else { None };
    ALL.get_or_init(|| entries().into_iter().filter_map(event).collect())
}

/// Every event of the program that has a [stable name](crate::NamedEvent), by that name.
///
/// # Errors
///
/// If two events have one name.
pub fn named_events() -> Result<BTreeMap<&'static str, &'static EventType>, RegisterError> {
    let mut events = BTreeMap::new();
    for event in linked_events() {
        if let Some(first) = event.stable_name().and_then(|name| events.insert(name, *event)) {
            return Err(RegisterError::DuplicateEventName(first, event));
        }
    }
    Ok(events)
}

/// The events, other than generic ones, that implement a trait, or that add a target to a parent which may.
pub(crate) fn implementors() -> Vec<&'static EventType> {
    linked_events().iter().filter(|event| event.widens_its_parent()).map(|event| event.translated()).collect()
}

/// What a macro that sees events and traits together links: pairs of an event or a trait, and a trait that it implements.
pub struct Implementations(pub &'static [Option<[&'static EventType; 2]>]);
