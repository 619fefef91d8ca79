//! The plugin traits.

use event_registry::__private::WithCauses;

use super::context::PluginContext;
use super::host::PluginResult;
use crate::base::shield::{BoxFuture, Shield, guarded, shielded};

/// A plugin with sync hooks. They run on the manager's runtime, and should not block it for long.
pub trait Plugin: Send + 'static {
    /// Sets the plugin up. Its handlers, services and commands appear when this returns `Ok`.
    fn load(&mut self, cx: &PluginContext) -> PluginResult;

    /// Stores what the next `load` is to find. It runs only if `load` succeeded: before a new version loads, or else
    /// before `unload`. If it fails, a reload is refused.
    // A plain `save` would take the place of a plugin's own `fn save(&self)` wherever that calls `self.save(..)`.
    fn save_hook(&mut self, _cx: &PluginContext) -> PluginResult {
        Ok(())
    }

    /// Cleans up, after all that its context made is gone. It also runs when `load` failed, and in a reload it runs
    /// after the new version's `load`; [`PluginContext::unload_reason`] says which.
    ///
    /// Its tasks and any run of a schedule have ended by then, unless one outlasts the hook timeout. A handler or a
    /// command that another thread is in the middle of is not waited for.
    fn unload(&mut self, _cx: &PluginContext) -> PluginResult {
        Ok(())
    }
}

/// A [`Plugin`] whose hooks are `async fn`s.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a plugin",
    note = "implement `Plugin` or `AsyncPlugin` for it"
)]
pub trait AsyncPlugin: Send + 'static {
    /// As [`Plugin::load`].
    fn load(&mut self, cx: &PluginContext) -> impl Future<Output = PluginResult> + Send;

    /// As [`Plugin::save_hook`].
    fn save_hook(&mut self, _cx: &PluginContext) -> impl Future<Output = PluginResult> + Send {
        async { Ok(()) }
    }

    /// As [`Plugin::unload`].
    fn unload(&mut self, _cx: &PluginContext) -> impl Future<Output = PluginResult> + Send {
        async { Ok(()) }
    }
}

#[diagnostic::do_not_recommend]
impl<P: Plugin> AsyncPlugin for P {
    async fn load(&mut self, cx: &PluginContext) -> PluginResult {
        Plugin::load(self, cx)
    }

    async fn save_hook(&mut self, cx: &PluginContext) -> PluginResult {
        Plugin::save_hook(self, cx)
    }

    async fn unload(&mut self, cx: &PluginContext) -> PluginResult {
        Plugin::unload(self, cx)
    }
}

/// A plugin of any type, whose hooks never unwind.
pub(crate) trait Hooks: Send {
    fn load<'a>(&'a mut self, cx: &'a PluginContext) -> BoxFuture<'a, Result<(), String>>;
    fn save<'a>(&'a mut self, cx: &'a PluginContext) -> BoxFuture<'a, Result<(), String>>;
    fn unload<'a>(&'a mut self, cx: &'a PluginContext) -> BoxFuture<'a, Result<(), String>>;
}

struct Instance<P> {
    plugin: Shield<P>,
    /// The crate whose link-time handlers belong to the plugin.
    linked: Option<&'static str>,
}

impl<P: AsyncPlugin> Hooks for Instance<P> {
    fn load<'a>(&'a mut self, cx: &'a PluginContext) -> BoxFuture<'a, Result<(), String>> {
        shielded(async {
            self.linked.map_or(Ok(()), |name| cx.batch().register_linked(name)).map_err(|error| error.to_string())?;
            self.plugin.get_mut().load(cx).await.map_err(|error| WithCauses(&*error).to_string())
        })
    }

    fn save<'a>(&'a mut self, cx: &'a PluginContext) -> BoxFuture<'a, Result<(), String>> {
        shielded(async { self.plugin.get_mut().save_hook(cx).await.map_err(|error| WithCauses(&*error).to_string()) })
    }

    fn unload<'a>(&'a mut self, cx: &'a PluginContext) -> BoxFuture<'a, Result<(), String>> {
        shielded(async { self.plugin.get_mut().unload(cx).await.map_err(|error| WithCauses(&*error).to_string()) })
    }
}

pub(crate) type Created = Result<Box<dyn Hooks>, String>;

pub(crate) fn create<P: AsyncPlugin>(make: impl FnOnce() -> P, linked: Option<&'static str>) -> Created {
    guarded(make).map(|plugin| Box::new(Instance { plugin: Shield::new(plugin), linked }) as _)
}
