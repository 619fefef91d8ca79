//! A program in which two events have one stable name.

use event_plugin::{Expose, PluginManager};
use event_registry::prelude::*;

#[derive(Event, Expose)]
#[event(name = "game:twin")]
struct First;

#[derive(Event)]
#[event(name = "game:twin")]
struct Second;

#[test]
fn two_events_with_one_name_are_refused() {
    let expected = "`clash::First` and `clash::Second` are both named `game:twin`; rename one";
    assert_eq!(PluginManager::builder(&EventBus::new()).build().unwrap_err().to_string(), expected);
    assert_eq!(event_plugin::guest::exposed_events().unwrap_err().to_string(), expected);
}
