//! The calls that a host makes only if it has sandboxed plugins.

use event_registry::Outcome;

use super::handle::PluginManager;
use crate::guest::events::lookup::find;
use crate::guest::sandbox::subscription::by_name;
use crate::guest::{GuestError, GuestEvent, Value};
use crate::host::resources::Supervisor;
use crate::plugin::context::of_type;

impl PluginManager {
    /// Fires an event by its name, and returns the outcome and the fields as the handlers left them. The event is one that a
    /// running guest has declared, or one with [`#[expose(fire)]`](macro@crate::Expose) and no state.
    ///
    /// `fields` is JSON or a [`Value`], with each field that is not optional. A handler's panic is always caught.
    ///
    /// ```
    /// use event_plugin::{Expose, PluginManager, guest::Value};
    /// use event_registry::prelude::*;
    ///
    /// #[derive(Event, Expose, Default)]
    /// #[event(name = "game:reward")]
    /// #[expose(fire)]
    /// struct Reward { #[expose(write)] coins: u32 }
    ///
    /// let bus = EventBus::new();
    /// bus.on::<Reward>().handle(|reward| reward.coins *= 2)?;
    /// let plugins = PluginManager::builder(&bus).build()?;
    /// let (_outcome, reward) = plugins.fire("game:reward", serde_json::json!({ "coins": 21 }))?;
    /// assert_eq!(reward.get("coins")?, &Value::Int(42));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If there is no such event, it cannot be fired by name, or a field is missing, unknown or of the wrong type.
    pub fn fire(&self, event: &str, fields: impl Into<Value>) -> Result<(Outcome, GuestEvent), GuestError> {
        find(event, || of_type(&self.0.services()))?.fire(&self.0.bus, by_name(fields.into(), "the fields")?, None)
    }
}
