//! The calls that a host makes only if it has sandboxed plugins.

use std::any::Any;
use std::sync::Arc;

use event_registry::Outcome;

use super::handle::PluginManager;
use crate::base::command::CommandInfo;
use crate::base::error::PluginError;
use crate::base::lock;
use crate::guest::events::lookup::find;
use crate::guest::host_file::write::{Setup, write};
use crate::guest::sandbox::guest::Guest;
use crate::guest::sandbox::subscription::by_name;
use crate::guest::{GuestError, GuestEvent, Value};
use crate::host::resources::Supervisor;
use crate::plugin::context::of_type;

impl PluginManager {
    /// The text of a *host file*, with which `eventctl` checks and tests plugins without the host. Give it to your plugins'
    /// authors as `host.json`.
    ///
    /// It has every exposed event, type and object, the API's version, the loaders' limits, and the commands of the host
    /// and of its running compiled-in plugins. So call this after [`load_all`](Self::load_all).
    ///
    /// # Errors
    ///
    /// As for [`exposed_events`](crate::guest::exposed_events).
    pub fn host_file(&self) -> Result<String, PluginError> {
        let (settings, running) = (&self.0.settings, lock(&self.0.entries).running());
        let is_built_in = |name: &str| running.iter().any(|plugin| plugin.is_built_in && plugin.metadata.name == name);
        let mut commands: Vec<CommandInfo> = self.commands();
        commands.retain(|command| command.plugin.is_empty() || is_built_in(&command.plugin));
        write(Setup {
            api: &settings.api,
            every_handler_guards: self.0.bus.__cancels_on_failure(),
            loaders: &settings.folder.loaders,
            commands,
            globals: of_type(&settings.services),
        })
    }

    /// For eventctl: the host's side of a running guest.
    #[doc(hidden)]
    pub fn __guest(&self, name: &str) -> Option<Arc<Guest>> {
        let running = lock(&self.0.entries).running();
        let sandbox = running.iter().find(|plugin| plugin.metadata.name == name)?.sandbox()?;
        (sandbox as Arc<dyn Any + Send + Sync>).downcast().ok()
    }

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
