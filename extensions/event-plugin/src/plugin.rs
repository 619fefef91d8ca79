//! The plugin traits, and packages that make plugins.

use std::fmt;
use std::sync::Arc;

use event_registry::__private::WithCauses;

use crate::shield::{BoxFuture, Shield, guarded, shielded};
use crate::{Metadata, PluginContext, PluginError};

/// What a hook returns.
pub type PluginResult<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// A plugin with sync hooks. They run on the manager's runtime, and should not block it for long.
pub trait Plugin: Send + 'static {
    /// Sets the plugin up. Its handlers, services and commands appear when this returns `Ok`.
    fn load(&mut self, cx: &PluginContext) -> PluginResult;

    /// Cleans up, after all that its context made is gone. It also runs when `load` failed.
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

    async fn unload(&mut self, cx: &PluginContext) -> PluginResult {
        Plugin::unload(self, cx)
    }
}

/// A plugin of any type, whose hooks never unwind.
pub(crate) trait Hooks: Send {
    fn load<'a>(&'a mut self, cx: &'a PluginContext) -> BoxFuture<'a, Result<(), String>>;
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

    fn unload<'a>(&'a mut self, cx: &'a PluginContext) -> BoxFuture<'a, Result<(), String>> {
        shielded(async { self.plugin.get_mut().unload(cx).await.map_err(|error| WithCauses(&*error).to_string()) })
    }
}

pub(crate) type Created = Result<Box<dyn Hooks>, String>;

pub(crate) fn create<P: AsyncPlugin>(make: impl FnOnce() -> P, linked: Option<&'static str>) -> Created {
    guarded(make).map(|plugin| Box::new(Instance { plugin: Shield::new(plugin), linked }) as _)
}

/// A plugin that can be loaded any number of times: its metadata, and how to make one.
#[derive(Clone)]
pub struct Package {
    pub(crate) metadata: Arc<Metadata>,
    pub(crate) create: Arc<dyn Fn() -> Created + Send + Sync>,
}

impl Package {
    /// A package that calls `make` for each load.
    pub fn new<P: AsyncPlugin>(metadata: Metadata, make: impl Fn() -> P + Send + Sync + 'static) -> Self {
        Self { metadata: Arc::new(metadata), create: Arc::new(move || create(&make, None)) }
    }

    /// Its metadata.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }
}

impl fmt::Debug for Package {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Package").field("metadata", &self.metadata).finish_non_exhaustive()
    }
}

/// What the macros take from a plugin's `Cargo.toml`.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub struct Cargo {
    pub name: &'static str,
    pub version: &'static str,
    pub description: &'static str,
    pub manifest: &'static str,
}

/// What [`link_plugin!`](crate::link_plugin) links.
pub struct Linked(Cargo, fn() -> Created);

impl Linked {
    /// For a plugin of type `P`.
    pub const fn new<P: AsyncPlugin + Default>(cargo: Cargo) -> Self {
        Self(cargo, || create(P::default, None))
    }

    pub(crate) fn package(&self) -> (&'static str, Result<Package, PluginError>) {
        (
            self.0.name,
            Metadata::from_cargo(&self.0)
                .map(|metadata| Package { metadata: Arc::new(metadata), create: Arc::new(self.1) }),
        )
    }
}

#[doc(hidden)]
#[macro_export]
macro_rules! __cargo {
    () => {
        $crate::__private::Cargo {
            name: ::core::env!("CARGO_PKG_NAME"),
            version: ::core::env!("CARGO_PKG_VERSION"),
            description: ::core::env!("CARGO_PKG_DESCRIPTION"),
            manifest: ::core::include_str!(::core::env!("CARGO_MANIFEST_PATH")),
        }
    };
}

/// Compiles a plugin into the host, where [`ManagerBuilder::linked`](crate::ManagerBuilder::linked) finds it.
///
/// The type needs `Default`. Its [`Metadata`] comes from the crate's `Cargo.toml`, which is built into the program:
/// from `[package.metadata.plugin]`, with the package's name, version and description where that has none.
///
/// ```
/// # use event_plugin::{Plugin, PluginContext, PluginResult};
/// #[derive(Default)]
/// struct Economy;
///
/// impl Plugin for Economy {
///     fn load(&mut self, _: &PluginContext) -> PluginResult { Ok(()) }
/// }
///
/// event_plugin::link_plugin!(Economy);
/// ```
#[macro_export]
macro_rules! link_plugin {
    ($plugin:ty) => {
        $crate::__private::link_value!($crate::__private::Linked::new::<$plugin>($crate::__cargo!()));
    };
}
