//! The plugin's hooks, and the component's exports.

use std::cell::RefCell;

use crate::context::{Level, PluginContext, UNLOAD_REASON, UnloadReason};
use crate::wire::{Error, PluginResult};
use crate::{bindings, callbacks, object, tasks};

/// A plugin's hooks, which run as a host's own plugin's do. [`export_plugin!`](crate::export_plugin) names the type.
pub trait Plugin: 'static {
    /// Sets the plugin up.
    fn load(&mut self, cx: &PluginContext) -> PluginResult;

    /// Runs only if `load` succeeded: before a new version loads, or else before `unload`.
    fn save_hook(&mut self, _cx: &PluginContext) -> PluginResult {
        Ok(())
    }

    /// Runs last, even if `load` failed, but not after a panic.
    fn unload(&mut self, _cx: &PluginContext) -> PluginResult {
        Ok(())
    }
}

#[doc(hidden)]
pub struct Exported(pub fn() -> Box<dyn Plugin>);

/// Registers a free handler or an `auto` listener, which is written at this place.
pub struct AtLoad(pub (&'static str, u32), pub fn() -> Result<(), Error>);

inventory::collect!(Exported);
inventory::collect!(AtLoad);

/// Makes a type with `Default` this component's [`Plugin`].
#[macro_export]
macro_rules! export_plugin {
    ($plugin:ty) => {
        $crate::__private::inventory::submit!($crate::__private::Exported(|| ::std::boxed::Box::<$plugin>::default()));
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __link {
    ($register:expr) => {
        $crate::__private::inventory::submit!($crate::__private::AtLoad((::core::file!(), ::core::line!()), $register));
    };
}

thread_local! {
    static PLUGIN: RefCell<Option<Box<dyn Plugin>>> = const { RefCell::new(None) };
}

fn with_causes(error: &dyn std::error::Error) -> String {
    let causes = std::iter::successors(Some(error), |error| error.source());
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

fn log_failed_tasks(errors: impl IntoIterator<Item = Box<dyn std::error::Error>>) {
    for error in errors {
        PluginContext.log(Level::Error, format_args!("a task failed: {}", with_causes(&*error)));
    }
}

/// Ends an export, after the tasks that it has started or woken have run. Their errors are not the export's.
fn finish<T>(result: PluginResult<T>) -> Result<T, String> {
    log_failed_tasks(tasks::run());
    object::keep_survivors();
    result.map_err(|error| with_causes(&*error))
}

fn hook(run: fn(&mut (dyn Plugin + 'static), &PluginContext) -> PluginResult) -> PluginResult {
    PLUGIN.with_borrow_mut(|plugin| plugin.as_deref_mut().map_or(Ok(()), |plugin| run(plugin, &PluginContext)))
}

fn load() -> PluginResult {
    std::panic::set_hook(Box::new(|panic| {
        let place: String = panic.location().map_or_else(String::new, |place| format!(" at {place}"));
        PluginContext.log(
            Level::Error,
            format_args!("panicked{place}: {}", panic.payload_as_str().unwrap_or("with no message")),
        );
    }));
    let mut linked: Vec<&AtLoad> = inventory::iter::<AtLoad>().collect();
    match inventory::iter::<Exported>().collect::<Vec<_>>()[..] {
        [] if linked.is_empty() => return Err("it has no `export_plugin!`, and no free handler".into()),
        [] => {}
        [Exported(create)] => PLUGIN.set(Some(create())),
        _ => return Err("it has `export_plugin!` more than once".into()),
    }
    // The linker gives them in no fixed order.
    linked.sort_by_key(|AtLoad(place, _)| *place);
    linked.into_iter().try_for_each(|AtLoad(_, register)| register())?;
    hook(Plugin::load)
}

#[cfg_attr(not(target_arch = "wasm32"), allow(dead_code))]
struct Exports;

impl bindings::Guest for Exports {
    fn load() -> Result<(), String> {
        finish(load())
    }

    fn save() -> Result<(), String> {
        finish(hook(Plugin::save_hook))
    }

    fn unload(reason: String) -> Result<(), String> {
        UNLOAD_REASON.set(Some(match reason.as_str() {
            "reload" => UnloadReason::Reload,
            "shutdown" => UnloadReason::Shutdown,
            "failure" => UnloadReason::Failure,
            "failed_load" => UnloadReason::FailedLoad,
            _ => UnloadReason::Disable,
        }));
        finish(hook(Plugin::unload))
    }

    fn handle(handler: u32, fields: Vec<u8>) -> Result<Vec<u8>, String> {
        finish(callbacks::call(handler, &fields))
    }

    fn timer(id: u32) -> Result<(), String> {
        // The host counts a failure only if the export returns it.
        let mut errors = callbacks::call(id, &[]).err().into_iter().chain(tasks::run());
        let first: PluginResult = errors.next().map_or(Ok(()), Err);
        log_failed_tasks(errors);
        finish(first)
    }

    fn command(id: u32, arguments: String) -> Result<String, String> {
        finish(callbacks::call(id, arguments.as_bytes()).and_then(|json| Ok(String::from_utf8(json)?)))
    }
}

#[cfg(target_arch = "wasm32")]
#[allow(unsafe_code, reason = "generated")]
const _: () = {
    bindings::export!(Exports with_types_in bindings);
};
