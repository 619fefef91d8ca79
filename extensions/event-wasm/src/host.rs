//! What a guest can call.

use std::sync::{Arc, Weak};

use event_plugin::Level;
use event_plugin::guest::{Draft, Guest, Kind, Subscription};
use event_registry::{Position, Priority};
use wasmtime::ResourceLimiter;

use crate::bindings::host::{self, Value};
use crate::convert::{from_wire, to_wire};
use crate::instance::Instance;

/// A store's data.
pub(crate) struct State {
    pub guest: Arc<Guest>,
    pub instance: Weak<Instance>,
    pub file: String,
    /// The event that is being handled.
    pub event: Option<Draft>,
    pub memory: Memory,
}

/// One budget for all of a component's memories and tables.
pub(crate) struct Memory {
    pub limit: usize,
    pub used: usize,
}

impl Memory {
    fn grow(&mut self, bytes: usize) -> wasmtime::Result<bool> {
        match self.used.checked_add(bytes).filter(|total| *total <= self.limit) {
            Some(total) => self.used = total,
            None => wasmtime::bail!("not enough memory: the plugin may use {} bytes", self.limit),
        }
        Ok(true)
    }
}

/// For instances, tables and memories, each of which takes address space or memory of the host's.
const MAX_PARTS: usize = 16;

impl ResourceLimiter for Memory {
    fn memory_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> wasmtime::Result<bool> {
        Ok(maximum.is_none_or(|maximum| desired <= maximum) && self.grow(desired.saturating_sub(current))?)
    }

    fn table_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> wasmtime::Result<bool> {
        let bytes = desired.saturating_sub(current).saturating_mul(size_of::<usize>());
        Ok(maximum.is_none_or(|maximum| desired <= maximum) && self.grow(bytes)?)
    }

    fn instances(&self) -> usize {
        MAX_PARTS
    }

    fn tables(&self) -> usize {
        MAX_PARTS
    }

    fn memories(&self) -> usize {
        MAX_PARTS
    }
}

fn text(error: impl ToString) -> String {
    error.to_string()
}

const NO_EVENT: &str = "no event is being handled; copy the fields that you need later";

impl State {
    fn instance(&self) -> Result<Arc<Instance>, String> {
        self.instance.upgrade().ok_or_else(|| text("the plugin is not running"))
    }
}

impl host::Host for State {
    fn subscribe(
        &mut self,
        event: String,
        handler: u32,
        priority: host::Priority,
        ignore_cancelled: bool,
        cancel_on_failure: bool,
    ) -> Result<u32, String> {
        let mut options = Subscription::new(Position::new(self.file.clone(), 1, 1));
        options.name = Some(format!("{}#{handler}", self.guest.context().name()));
        options.priority = Priority::ALL[priority as usize];
        (options.ignore_cancelled, options.cancel_on_failure) = (ignore_cancelled, cancel_on_failure);
        let instance = self.instance()?;
        self.guest.subscribe(&event, options, move |draft| instance.handle(handler, draft)).map_err(text)
    }

    fn unsubscribe(&mut self, subscription: u32) -> bool {
        self.guest.unsubscribe(subscription)
    }

    fn get(&mut self, field: String) -> Result<Value, String> {
        to_wire(self.event.as_ref().ok_or(NO_EVENT)?.get(&field).map_err(text)?)
    }

    fn set(&mut self, field: String, value: Value) -> Result<(), String> {
        self.event.as_mut().ok_or(NO_EVENT)?.set(&field, from_wire(value)).map_err(text)
    }

    fn declare(&mut self, event: String, fields: Vec<(String, String)>, cancellable: bool) -> Result<(), String> {
        let fields =
            fields.into_iter().map(|(name, kind)| Ok((name, Kind::parse(&kind)?))).collect::<Result<_, String>>()?;
        self.guest.declare(&event, fields, cancellable).map_err(text)
    }

    fn fire(&mut self, event: String, fields: Vec<(String, Value)>) -> Result<Vec<(String, Value)>, String> {
        let fired = self
            .guest
            .fire(&event, fields.into_iter().map(|(name, value)| (name, from_wire(value))).collect())
            .map_err(text)?;
        let fields = fired.fields().map(|(name, value)| Ok((name.to_owned(), to_wire(value)?)));
        fields.chain([Ok((text("cancelled"), Value::Boolean(fired.is_cancelled())))]).collect()
    }

    fn log(&mut self, level: host::Level, message: String) {
        self.guest.context().log([Level::Debug, Level::Info, Level::Warn, Level::Error][level as usize], message);
    }

    fn config(&mut self) -> Result<String, String> {
        self.guest.context().config::<serde_json::Value>().map(text).map_err(text)
    }

    fn add_command(&mut self, name: String, description: String, id: u32) -> Result<(), String> {
        let instance = self.instance()?;
        let command = move |arguments: serde_json::Value| {
            Ok(serde_json::from_str::<serde_json::Value>(&instance.command(id, &arguments.to_string())?)?)
        };
        self.guest.context().command(&name, &description, command).map_err(text)
    }

    fn call(&mut self, command: String, arguments: String) -> Result<String, String> {
        let arguments =
            serde_json::from_str(&arguments).map_err(|error| format!("the arguments are not JSON: {error}"))?;
        self.guest.call(&command, &arguments).map(text).map_err(text)
    }
}
