//! A plugin's `*.test.lua`, which eventctl runs in a VM of its own.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use event_plugin::PluginError;
use event_plugin::guest::runtime::{Ticker, uncharged, unknown};
use event_plugin::guest::{GuestError, Limits, Value};
use mlua::{Function, Lua, MetaMethod, MultiValue, Table, UserData, UserDataMethods, Value as LuaValue};

use crate::convert::{Reader, to_lua};
use crate::errors::{Problem, fail};
use crate::modules::Sources;
use crate::show::{show, type_of};
use crate::vm::Vm;

const TIME: Duration = Duration::from_secs(30);
const SHOWN_BYTES: usize = 1 << 10;
const SHAPE: &str = "a test file returns a table of named functions: `return { it_loads = function(host) ... end }`";

/// Takes the name of one of `host`'s methods, and its arguments.
type Call = dyn Fn(&str, Vec<Value>) -> Result<Value, String> + Send + Sync;

/// The argument of a test.
struct Host(Arc<Call>);

impl UserData for Host {
    fn add_methods<M: UserDataMethods<Self>>(methods: &mut M) {
        methods.add_meta_method(MetaMethod::Index, |lua, Self(call), name: String| {
            let call: Arc<Call> = Arc::clone(call);
            let method = move |lua: &Lua, this: LuaValue, arguments: MultiValue| -> Result<LuaValue, Problem> {
                if !this.as_userdata().is_some_and(|this| this.is::<Self>()) {
                    return Err(format!("call this with a colon: `host:{name}(...)`").into());
                }
                let read = arguments.iter().map(|argument| Reader::default().value(argument, ""));
                let arguments: Vec<Value> = read.collect::<Result<_, _>>()?;
                let result: Value = uncharged(|| call(&name, arguments))?;
                let converted: LuaValue = to_lua(lua, &result, None, false)?;
                if let ("fire", Value::Map(fields), LuaValue::Table(event)) = (&*name, &result, &converted) {
                    refuse_other_fields(lua, event, fields)?;
                }
                Ok(converted)
            };
            lua.create_function(move |lua, (this, arguments)| {
                method(lua, this, arguments).map_err(|problem| problem.raise(lua))
            })
        });
    }
}

/// A misspelt field would otherwise be nil, which a test may well expect.
fn refuse_other_fields(lua: &Lua, event: &Table, fields: &[(Value, Value)]) -> mlua::Result<()> {
    let names = fields.iter().filter_map(|(name, _)| if let Value::Text(name) = name { Some(&**name) } else { None });
    let known: Vec<String> = names.chain(["cancelled", "cancel_reason"]).map(String::from).collect();
    let missing = move |lua: &Lua, (_, name): (Table, String)| {
        if known.contains(&name) {
            Ok(())
        } else {
            Err(fail(lua, unknown("field", &name, known.iter().map(|name| &**name))))
        }
    };
    event.set_metatable(Some(lua.create_table_from([("__index", lua.create_function(missing)?)])?))
}

/// Whether a script could tell two values apart by their contents.
fn is_same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::List(a), Value::List(b)) => (0..a.len().max(b.len()))
            .all(|index| is_same(a.get(index).unwrap_or(&Value::Nil), b.get(index).unwrap_or(&Value::Nil))),
        (Value::Map(a), Value::Map(b)) => {
            a.len() == b.len() && a.iter().all(|a| b.iter().any(|b| is_same(&a.0, &b.0) && is_same(&a.1, &b.1)))
        }
        (Value::List(items), Value::Map(entries)) | (Value::Map(entries), Value::List(items)) => {
            entries.is_empty() && items.iter().all(|item| *item == Value::Nil)
        }
        _ => a == b,
    }
}

fn expect(lua: &Lua, (actual, expected): (LuaValue, LuaValue)) -> mlua::Result<()> {
    let read = |value: &LuaValue| Reader::default().value(value, "").map_err(|problem| fail(lua, problem));
    if is_same(&read(&actual)?, &read(&expected)?) {
        return Ok(());
    }
    let [actual, expected] = [actual, expected].map(|value| match show(&value, SHOWN_BYTES) {
        text if value.is_string() => format!("{text:?}"),
        other => other,
    });
    Err(fail(lua, format_args!("expected {expected}, got {actual}")))
}

/// A file that returns tests.
pub struct TestFile {
    sources: Arc<Sources>,
    ticker: Ticker,
}

impl TestFile {
    /// `inside` is the path of `file` in its plugin's folder, whose modules it can require.
    pub fn read(file: &Path, inside: &str) -> Result<Self, PluginError> {
        Ok(Self { sources: Arc::new(Sources::read(file, Some(inside))?), ticker: Ticker::start(|| ())? })
    }

    /// Runs the file in a new VM, and gives `body` the table that it returns.
    fn evaluate<R>(
        &self,
        print: impl Fn(&str) + Send + 'static,
        body: impl FnOnce(&Vm, Table) -> Result<R, GuestError>,
    ) -> Result<R, GuestError> {
        let vm: Arc<Vm> =
            Vm::new(Limits::default(), &self.ticker, Arc::default(), print).map_err(|error| error.to_string())?;
        let prepare = |lua: &Lua| {
            self.sources.install(lua)?;
            lua.globals().raw_set("expect", lua.create_function(expect)?)?;
            self.sources.compile(lua, &self.sources.main)
        };
        vm.run(TIME, |lua| match vm.call(prepare(lua).map_err(|error| vm.failed(error))?, ())? {
            LuaValue::Table(tests) => body(&vm, tests),
            other => Err(format!("{SHAPE}, not {}", type_of(&other)).into()),
        })
    }

    /// The names of its tests, in the order in which they are written. `None` if it has a `load`, and so is a plugin.
    pub fn names(&self) -> Result<Option<Vec<String>>, GuestError> {
        self.evaluate(
            |_| (),
            |_, tests| {
                if tests.raw_get("load").is_ok_and(|load: LuaValue| !load.is_nil()) {
                    return Ok(None);
                }
                let placed = |(name, test): (String, Function)| (test.info().line_defined, name);
                let names: mlua::Result<Vec<(Option<usize>, String)>> =
                    tests.pairs().map(|pair| pair.map(placed)).collect();
                let mut names = names.ok().filter(|names| !names.is_empty()).ok_or_else(|| SHAPE.to_owned())?;
                names.sort();
                Ok(Some(names.into_iter().map(|(_, name)| name).collect()))
            },
        )
    }

    /// Runs one test.
    pub fn run(
        &self,
        name: &str,
        host: impl Fn(&str, Vec<Value>) -> Result<Value, String> + Send + Sync + 'static,
        print: impl Fn(&str) + Send + 'static,
    ) -> Result<(), GuestError> {
        self.evaluate(print, |vm, tests| {
            let test: Function = tests.raw_get(name).map_err(|error| vm.failed(error))?;
            vm.call(test, Host(Arc::new(host))).map(drop)
        })
    }
}
