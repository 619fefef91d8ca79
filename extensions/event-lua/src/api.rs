//! What a script can call on its `plugin` object.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};

use event_plugin::guest::runtime::json::{from_json, to_json};
use event_plugin::guest::runtime::{Guest, Subscription, unknown};
use event_plugin::guest::{GuestError, Kind, Value};
use event_plugin::{Level, Task};
use event_registry::Position;
use mlua::{
    AnyUserData, Function, IntoLua, Lua, MetaMethod, MultiValue, RegistryKey, UserData, UserDataFields,
    UserDataMethods, UserDataRef, Value as LuaValue,
};

use crate::convert::{Reader, to_lua};
use crate::errors::{Problem, fail, position};
use crate::event::{self, lend};
use crate::show::type_of;
use crate::tasks::{self, TaskHandle, waiting};
use crate::vm::Vm;

const MAX_WARNINGS: usize = 100;

type Arguments = (LuaValue, LuaValue, LuaValue);
/// Its name, how many arguments it takes, and its code.
type Method<T> = (&'static str, usize, fn(&T, &Lua, &mut Reader, Arguments) -> Result<LuaValue, Problem>);

/// A command that lacks an argument would do something else than it was asked. Elsewhere the one too many is usually
/// harmless, like the count that `gsub` returns after its text.
#[cold]
fn too_many_arguments(lua: &Lua, object: &str, method: &str, count: usize) -> mlua::Result<()> {
    if method == "call" {
        let mend: &str = "put several in a table, as in `plugin:call(\"pay\", { to = \"bob\", amount = 60 })`";
        return Err(fail(lua, format_args!("a command takes one argument; {mend}")));
    }
    let (file, line) = position(lua).unwrap_or_default();
    warn_once(lua, format!("{file}:{line}: `{object}:{method}` takes {count} arguments, and ignores the others"));
    Ok(())
}

/// The warnings that a script has been given.
#[derive(Default)]
struct Warned(BTreeSet<String>);

fn warn_once(lua: &Lua, warning: String) {
    let mut warned: Warned = lua.remove_app_data().unwrap_or_default();
    let is_new: bool = warned.0.len() < MAX_WARNINGS && warned.0.insert(warning.clone());
    lua.set_app_data(warned);
    let guest: Option<Arc<Guest>> = lua.app_data_ref::<Arc<Guest>>().map(|guest| Arc::clone(&guest));
    if let (Some(guest), true) = (guest, is_new) {
        guest.log(Level::Warn, &warning);
    }
}

/// The object that a method is called on.
fn this<T: 'static>(first: &LuaValue, object: &str, method: &str) -> Result<UserDataRef<T>, String> {
    let this: Option<UserDataRef<T>> = first.as_userdata().and_then(|this| this.borrow().ok());
    this.ok_or_else(|| format!("call this with a colon: `{object}:{method}(...)`"))
}

/// Gives a type its methods, and a clear error for any other name and for a missing colon.
fn add<T: 'static>(
    to: &mut impl UserDataMethods<T>,
    object: &'static str,
    methods: &'static [Method<T>],
    fields: &'static [&str],
) {
    for &(name, count, method) in methods {
        to.add_function(
            name,
            move |lua, (this, a, b, c, rest): (LuaValue, LuaValue, LuaValue, LuaValue, MultiValue)| {
                let this = self::this::<T>(&this, object, name).map_err(|problem| fail(lua, problem))?;
                if [&a, &b, &c].into_iter().chain(&rest).skip(count).any(|extra| !extra.is_nil()) {
                    too_many_arguments(lua, object, name, count)?;
                }
                method(&this, lua, &mut Reader::default(), (a, b, c)).map_err(|problem| problem.raise(lua))
            },
        );
    }
    to.add_meta_function(MetaMethod::Index, |lua, (_, key): (LuaValue, String)| {
        Err::<(), _>(fail(
            lua,
            unknown("method", &key, methods.iter().map(|(name, ..)| *name).chain(fields.iter().copied())),
        ))
    });
}

fn function(value: LuaValue) -> Result<Function, String> {
    if let LuaValue::Function(function) = value {
        Ok(function)
    } else {
        Err(format!("expected a function, not {}", type_of(&value)))
    }
}

/// A function for later calls. Unlike a `Function`, a key can be dropped without the VM's lock.
fn keep(lua: &Lua, value: LuaValue) -> Result<RegistryKey, Problem> {
    lua.expire_registry_values();
    Ok(lua.create_registry_value(function(value)?)?)
}

/// The argument of the hooks.
pub(crate) struct PluginObject {
    guest: Arc<Guest>,
    vm: Weak<Vm>,
    wait: Function,
}

impl UserData for PluginObject {
    fn add_fields<F: UserDataFields<Self>>(fields: &mut F) {
        fields.add_field_method_get("storage", |_, this| Ok(Storage(Arc::clone(&this.guest))));
        fields.add_field_method_get("wait", |_, this| Ok(this.wait.clone()));
    }

    fn add_methods<M: UserDataMethods<Self>>(methods: &mut M) {
        const METHODS: &[Method<PluginObject>] = &[
            ("on", 3, PluginObject::on),
            ("off", 1, PluginObject::off),
            ("cancel", 2, PluginObject::cancel),
            ("declare", 2, PluginObject::declare),
            ("fire", 2, PluginObject::fire),
            ("exists", 1, PluginObject::exists),
            ("log", 2, PluginObject::log),
            ("config", 0, |this, lua, _, _| to_lua(lua, &this.guest.config()?, None, false)),
            ("command", 3, PluginObject::command),
            ("call", 2, PluginObject::call),
            ("after", 2, |this, lua, _, arguments| this.timer(lua, arguments, false)),
            ("every", 2, |this, lua, _, arguments| this.timer(lua, arguments, true)),
        ];
        add(methods, "plugin", METHODS, &["spawn", "storage", "wait"]);
        methods
            .add_function("spawn", |lua, arguments| Self::spawn(lua, arguments).map_err(|problem| problem.raise(lua)));
    }
}

/// `rule` says where they belong.
fn seconds(value: &LuaValue, rule: &str) -> Result<f64, String> {
    let number: Option<f64> = value.as_number().or_else(|| value.as_integer().map(|whole| whole as f64));
    number.ok_or_else(|| format!("{rule}, not {}", type_of(value)))
}

impl PluginObject {
    pub fn create(lua: &Lua, guest: &Arc<Guest>) -> mlua::Result<AnyUserData> {
        let wait: Function = waiting(lua, "wait", |guest, mut arguments, wake| {
            this::<Self>(&arguments.pop_front().unwrap_or_default(), "plugin", "wait")?;
            let seconds: f64 = seconds(&arguments.pop_front().unwrap_or_default(), "`wait` takes a number of seconds")?;
            Ok(guest.wait(seconds, || wake.with(Ok(Value::Nil), None))?)
        })?;
        lua.create_userdata(Self { guest: Arc::clone(guest), vm: Vm::of(lua), wait })
    }

    fn spawn(lua: &Lua, (plugin, body, arguments): (LuaValue, LuaValue, MultiValue)) -> Result<AnyUserData, Problem> {
        let vm: Arc<Vm> = this::<Self>(&plugin, "plugin", "spawn")?.vm()?;
        let (body, handle): (Function, AnyUserData) = (function(body)?, lua.create_userdata(TaskHandle::default())?);
        tasks::spawn(lua, &vm, &handle, body, arguments)?;
        Ok(handle)
    }

    fn vm(&self) -> Result<Arc<Vm>, String> {
        self.vm.upgrade().ok_or_else(|| "the plugin has been unloaded".into())
    }

    fn on(&self, lua: &Lua, reader: &mut Reader, (event, handler, options): Arguments) -> Result<LuaValue, Problem> {
        let (file, line) = position(lua).unwrap_or_default();
        let (name, position) = (self.guest.context().name().to_owned(), Position::new(file, line, 1));
        let (vm, handler) = (self.vm()?, keep(lua, handler)?);
        let subscription: Subscription = Subscription { name, position, options: reader.value(&options, "")? };
        let number: u32 =
            self.guest.subscribe(&reader.text(&event, "the event's name")?, subscription, move |draft| {
                vm.run(vm.limits.call_time, |_| lend(draft, |event| vm.call(&handler, event).map(drop)))
            })?;
        Ok(LuaValue::Number(number.into()))
    }

    fn off(&self, lua: &Lua, _: &mut Reader, (number, ..): Arguments) -> Result<LuaValue, Problem> {
        let number: u32 = lua.unpack(number).map_err(|_| "`off` takes the number that `on` returned".to_owned())?;
        Ok(LuaValue::Boolean(self.guest.unsubscribe(number)))
    }

    fn cancel(&self, _: &Lua, reader: &mut Reader, (event, reason, _): Arguments) -> Result<LuaValue, Problem> {
        let reason: Option<String> = if reason.is_nil() { None } else { Some(reader.text(&reason, "the reason")?) };
        event::cancel(&event, reason.as_deref())?;
        Ok(LuaValue::Nil)
    }

    fn declare(&self, _: &Lua, reader: &mut Reader, (name, fields, _): Arguments) -> Result<LuaValue, Problem> {
        let fields: Vec<(String, Kind)> = Guest::kinds(reader.value(&fields, "")?)?;
        self.guest.declare(&reader.text(&name, "the event's name")?, fields, false)?;
        Ok(LuaValue::Nil)
    }

    fn fire(&self, lua: &Lua, reader: &mut Reader, (name, fields, _): Arguments) -> Result<LuaValue, Problem> {
        to_lua(
            lua,
            &self.guest.fire(&reader.text(&name, "the event's name")?, reader.value(&fields, "")?, None)?,
            None,
            false,
        )
    }

    fn exists(&self, _: &Lua, reader: &mut Reader, (handle, ..): Arguments) -> Result<LuaValue, Problem> {
        match reader.value(&handle, "")? {
            Value::Object(object) => Ok(LuaValue::Boolean(self.guest.exists(object)?)),
            Value::Nil => Ok(LuaValue::Boolean(false)),
            _ => Err(format!("`exists` takes an object, not {}", type_of(&handle)).into()),
        }
    }

    fn log(&self, _: &Lua, reader: &mut Reader, (level, message, _): Arguments) -> Result<LuaValue, Problem> {
        let levels = [("debug", Level::Debug), ("info", Level::Info), ("warn", Level::Warn), ("error", Level::Error)];
        let word: String = reader.text(&level, "the level")?;
        let level = levels.iter().find(|(name, _)| name.eq_ignore_ascii_case(&word));
        let level: Level = level.ok_or_else(|| unknown("log level", &word, levels.map(|(name, _)| name)))?.1;
        self.guest.log(level, &reader.text(&message, "the message")?);
        Ok(LuaValue::Nil)
    }

    fn command(
        &self,
        lua: &Lua,
        reader: &mut Reader,
        (name, description, body): Arguments,
    ) -> Result<LuaValue, Problem> {
        let (name, description) =
            (reader.text(&name, "the command's name")?, reader.text(&description, "the description")?);
        let (vm, body) = (self.vm()?, keep(lua, body)?);
        let ignored: String =
            format!("the command `{name}` returns several values, and its caller gets only the first");
        self.guest.command(&name, &description, move |arguments: serde_json::Value| {
            vm.run(vm.limits.call_time, |lua| {
                let arguments: LuaValue =
                    to_lua(lua, &from_json(arguments), None, false).map_err(|problem| vm.failed(problem))?;
                let (result, rest): (LuaValue, MultiValue) = vm.call_for_all(&body, arguments)?;
                if rest.iter().any(|extra| !extra.is_nil()) {
                    warn_once(lua, ignored.clone());
                }
                let result = Reader::default().value(&result, "").and_then(to_json);
                result.map_err(|problem| GuestError::from(format!("in its result, {problem}")))
            })
        })?;
        Ok(LuaValue::Nil)
    }

    fn call(&self, lua: &Lua, reader: &mut Reader, (name, arguments, _): Arguments) -> Result<LuaValue, Problem> {
        let (name, arguments) = (reader.text(&name, "the command's name")?, to_json(reader.value(&arguments, "")?)?);
        to_lua(lua, &from_json(self.guest.call(&name, &arguments)?), None, false)
    }

    fn timer(&self, lua: &Lua, (time, body, _): Arguments, repeats: bool) -> Result<LuaValue, Problem> {
        let seconds: f64 = seconds(&time, "the seconds come first, and are a number")?;
        // The script holds the timer, which must not hold the script in turn.
        let (vm, body): (Weak<Vm>, RegistryKey) = (self.vm.clone(), keep(lua, body)?);
        let run =
            move || vm.upgrade().map_or(Ok(()), |vm| vm.run(vm.limits.call_time, |_| vm.call(&body, ()).map(drop)));
        Ok(Timer(self.guest.timer(seconds, repeats, run)?).into_lua(lua)?)
    }
}

struct Timer(Task);

impl UserData for Timer {
    fn add_methods<M: UserDataMethods<Self>>(methods: &mut M) {
        const METHODS: &[Method<Timer>] = &[("cancel", 0, |this, _, _, _| {
            this.0.cancel();
            Ok(LuaValue::Nil)
        })];
        add(methods, "timer", METHODS, &[]);
    }
}

impl UserData for TaskHandle {
    fn add_methods<M: UserDataMethods<Self>>(methods: &mut M) {
        const METHODS: &[Method<TaskHandle>] = &[("cancel", 0, |this, _, _, _| {
            this.cancel();
            Ok(LuaValue::Nil)
        })];
        add(methods, "task", METHODS, &[]);
    }
}

struct Storage(Arc<Guest>);

impl UserData for Storage {
    fn add_methods<M: UserDataMethods<Self>>(methods: &mut M) {
        const METHODS: &[Method<Storage>] = &[
            ("get", 1, |this, lua, reader, (key, ..)| {
                to_lua(lua, &this.0.stored(&reader.text(&key, "the key")?)?, None, false)
            }),
            ("set", 2, |this, _, reader, (key, value, _)| {
                let value: Value = Reader::default().value(&value, "")?;
                Ok(this.0.store(&reader.text(&key, "the key")?, &value).map(|()| LuaValue::Nil)?)
            }),
            ("keys", 1, |this, lua, reader, (prefix, ..)| {
                let prefix: String =
                    if prefix.is_nil() { String::new() } else { reader.text(&prefix, "the prefix")? };
                to_lua(lua, &this.0.stored_keys(&prefix)?, None, false)
            }),
        ];
        add(methods, "plugin.storage", METHODS, &[]);
        methods.add_meta_function(MetaMethod::Call, |lua, _: LuaValue| {
            Err::<(), _>(fail(lua, "this is a field; write `plugin.storage:get(key)`"))
        });
    }
}
