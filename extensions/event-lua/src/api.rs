//! What a script can call: its `plugin` object, and the events that its handlers get.

use std::sync::{Arc, Weak};

use event_plugin::Level;
use event_plugin::guest::{Draft, Guest, GuestError, Kind, Subscription, unknown};
use event_registry::{Position, Priority};
use mlua::{Function, Lua, MetaMethod, RegistryKey, UserData, UserDataMethods, Value as LuaValue};

use crate::convert::{Reader, json_to_lua, to_lua, type_of};
use crate::vm::{Vm, fail, position};

/// An event during a handler's call. Afterwards it is empty.
struct EventObject(Option<Draft>);

const EXPIRED: &str = "this event's handler has returned; copy the fields that you need later";

fn with_name<R>(key: &LuaValue, body: impl FnOnce(&str) -> Result<R, GuestError>) -> Result<R, GuestError> {
    let name = key.as_string().and_then(|name| name.to_str().ok());
    body(&name.ok_or_else(|| format!("a field's name is text, not {}", type_of(key)))?)
}

impl UserData for EventObject {
    fn add_methods<M: UserDataMethods<Self>>(methods: &mut M) {
        methods.add_meta_method(MetaMethod::Index, |lua, this, key: LuaValue| {
            let draft = this.0.as_ref().ok_or_else(|| fail(lua, EXPIRED))?;
            to_lua(lua, with_name(&key, |name| draft.get(name)).map_err(|error| fail(lua, error))?)
        });
        methods.add_meta_method_mut(MetaMethod::NewIndex, |lua, this, (key, value): (LuaValue, LuaValue)| {
            let draft = this.0.as_mut().ok_or_else(|| fail(lua, EXPIRED))?;
            let set = |name: &str| {
                draft.set(
                    name,
                    Reader::new().value(&value, 0).map_err(|problem| format!("cannot set `{name}`: {problem}"))?,
                )
            };
            with_name(&key, set).map_err(|error| fail(lua, error))
        });
    }
}

/// The argument of the hooks.
pub(crate) struct PluginObject {
    pub guest: Guest,
    pub vm: Weak<Vm>,
}

/// Why a method failed: the script's mistake, which gets its position, or an error of the VM.
enum Problem {
    Script(String),
    Vm(mlua::Error),
}

impl From<String> for Problem {
    fn from(text: String) -> Self {
        Self::Script(text)
    }
}

impl From<GuestError> for Problem {
    fn from(error: GuestError) -> Self {
        Self::Script(error.to_string())
    }
}

impl From<event_plugin::PluginError> for Problem {
    fn from(error: event_plugin::PluginError) -> Self {
        Self::Script(error.to_string())
    }
}

impl From<mlua::Error> for Problem {
    fn from(error: mlua::Error) -> Self {
        Self::Vm(error)
    }
}

type Arguments = (LuaValue, LuaValue, LuaValue);
type Method = fn(&PluginObject, &Lua, &mut Reader, Arguments) -> Result<LuaValue, Problem>;

const METHODS: [(&str, Method); 8] = [
    ("on", PluginObject::on),
    ("off", PluginObject::off),
    ("declare", PluginObject::declare),
    ("fire", PluginObject::fire),
    ("log", PluginObject::log),
    ("config", PluginObject::config),
    ("command", PluginObject::command),
    ("call", PluginObject::call),
];

impl UserData for PluginObject {
    fn add_methods<M: UserDataMethods<Self>>(methods: &mut M) {
        for (name, method) in METHODS {
            methods.add_function(name, move |lua, (this, a, b, c): (LuaValue, LuaValue, LuaValue, LuaValue)| {
                let this = this.as_userdata().and_then(|this| this.borrow::<Self>().ok());
                let this =
                    this.ok_or_else(|| fail(lua, format_args!("call this with a colon: `plugin:{name}(...)`")))?;
                method(&this, lua, &mut Reader::new(), (a, b, c)).map_err(|problem| match problem {
                    Problem::Script(text) => fail(lua, text),
                    Problem::Vm(error) => error,
                })
            });
        }
        methods.add_meta_function(MetaMethod::Index, |lua, (_, key): (LuaValue, String)| {
            Err::<(), _>(fail(lua, unknown("method", &key, METHODS.map(|(name, _)| name))))
        });
    }
}

fn choose<T: Copy>(what: &str, word: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(word));
    found.map(|(_, choice)| *choice).ok_or_else(|| unknown(what, word, choices.iter().map(|(name, _)| *name)))
}

fn flag(value: &LuaValue, key: &str) -> Result<bool, String> {
    value.as_boolean().ok_or_else(|| format!("`{key}` has to be true or false, not {}", type_of(value)))
}

pub(crate) const PRIORITIES: [(&str, Priority); 6] = [
    ("lowest", Priority::Lowest),
    ("low", Priority::Low),
    ("normal", Priority::Normal),
    ("high", Priority::High),
    ("highest", Priority::Highest),
    ("monitor", Priority::Monitor),
];

impl PluginObject {
    /// A function for later calls. Unlike a `Function`, a key can be dropped without the VM's lock.
    fn keep(&self, lua: &Lua, function: LuaValue) -> Result<(Arc<Vm>, RegistryKey), Problem> {
        if !function.is_function() {
            return Err(format!("expected a function, not {}", type_of(&function)).into());
        }
        lua.expire_registry_values();
        Ok((
            self.vm.upgrade().ok_or_else(|| "the plugin has been unloaded".to_owned())?,
            lua.create_registry_value(function)?,
        ))
    }

    fn on(&self, lua: &Lua, reader: &mut Reader, (event, handler, given): Arguments) -> Result<LuaValue, Problem> {
        let (file, line) = position(lua).unwrap_or_default();
        let mut options = Subscription::new(Position::new(file, line, 1));
        for (key, value) in reader.entries(&given, "the options")? {
            match key.as_str() {
                "priority" => options.priority = choose("priority", &reader.text(&value, "`priority`")?, &PRIORITIES)?,
                "ignore_cancelled" => options.ignore_cancelled = flag(&value, &key)?,
                "cancel_on_failure" => options.cancel_on_failure = flag(&value, &key)?,
                "name" => options.name = Some(reader.text(&value, "`name`")?),
                _ => {
                    return Err(
                        unknown("option", &key, ["priority", "ignore_cancelled", "cancel_on_failure", "name"]).into()
                    );
                }
            }
        }
        let (vm, handler) = self.keep(lua, handler)?;
        let number = self.guest.subscribe(&reader.text(&event, "the event's name")?, options, move |draft| {
            vm.run(vm.limits.call_time, |lua| {
                let event = lua.create_userdata(EventObject(Some(draft)))?;
                let result = lua.registry_value::<Function>(&handler).and_then(|handler| handler.call::<()>(&event));
                let draft = event.borrow_mut::<EventObject>()?.0.take();
                result.map(|()| draft.expect("only this call empties the event"))
            })
        })?;
        Ok(LuaValue::Number(number.into()))
    }

    fn off(&self, lua: &Lua, _: &mut Reader, (number, ..): Arguments) -> Result<LuaValue, Problem> {
        let number = lua.unpack(number).map_err(|_| "`off` takes the number that `on` returned".to_owned())?;
        Ok(LuaValue::Boolean(self.guest.unsubscribe(number)))
    }

    fn declare(&self, _: &Lua, reader: &mut Reader, (name, given, _): Arguments) -> Result<LuaValue, Problem> {
        let (mut fields, mut cancellable) = (Vec::new(), false);
        for (field, kind) in reader.entries(&given, "the fields")? {
            match Kind::parse(&reader.text(&kind, "a field's type")?)? {
                Kind::Bool if field == "cancelled" => cancellable = true,
                kind => fields.push((field, kind)),
            }
        }
        self.guest.declare(&reader.text(&name, "the event's name")?, fields, cancellable)?;
        Ok(LuaValue::Nil)
    }

    fn fire(&self, lua: &Lua, reader: &mut Reader, (name, given, _): Arguments) -> Result<LuaValue, Problem> {
        let fields = reader
            .entries(&given, "the fields")?
            .into_iter()
            .map(|(field, value)| Ok((field, reader.value(&value, 0)?)));
        let fields = fields.collect::<Result<_, String>>()?;
        let (fired, result) = (self.guest.fire(&reader.text(&name, "the event's name")?, fields)?, lua.create_table()?);
        fired.fields().try_for_each(|(field, value)| result.raw_set(field, to_lua(lua, value)?))?;
        result.raw_set("cancelled", fired.is_cancelled())?;
        Ok(LuaValue::Table(result))
    }

    fn log(&self, _: &Lua, reader: &mut Reader, (level, message, _): Arguments) -> Result<LuaValue, Problem> {
        let levels = [("debug", Level::Debug), ("info", Level::Info), ("warn", Level::Warn), ("error", Level::Error)];
        let level = choose("log level", &reader.text(&level, "the level")?, &levels)?;
        self.guest.context().log(level, reader.text(&message, "the message")?);
        Ok(LuaValue::Nil)
    }

    fn config(&self, lua: &Lua, _: &mut Reader, _: Arguments) -> Result<LuaValue, Problem> {
        Ok(json_to_lua(lua, &self.guest.context().config()?)?)
    }

    fn command(
        &self,
        lua: &Lua,
        reader: &mut Reader,
        (name, description, body): Arguments,
    ) -> Result<LuaValue, Problem> {
        let (name, description) =
            (reader.text(&name, "the command's name")?, reader.text(&description, "the description")?);
        let (vm, body) = self.keep(lua, body)?;
        self.guest.context().command(&name, &description, move |arguments: serde_json::Value| {
            Ok(vm.run(vm.limits.call_time, |lua| {
                let result = lua.registry_value::<Function>(&body)?.call(json_to_lua(lua, &arguments)?)?;
                Reader::new().json(&result, 0).map_err(mlua::Error::RuntimeError)
            })?)
        })?;
        Ok(LuaValue::Nil)
    }

    fn call(&self, lua: &Lua, reader: &mut Reader, (name, arguments, _): Arguments) -> Result<LuaValue, Problem> {
        Ok(json_to_lua(
            lua,
            &self.guest.call(&reader.text(&name, "the command's name")?, &reader.json(&arguments, 0)?)?,
        )?)
    }
}
