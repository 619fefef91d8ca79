//! What plugins are made from.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::hooks::{AsyncPlugin, Created, create};
use crate::base::error::PluginError;
use crate::base::limits::LimitTable;
use crate::base::metadata::{Cargo, Metadata};

/// Turns files of one kind into plugins.
pub trait Loader: Send + Sync + 'static {
    /// The file extensions that it takes, in lower case and without the dot.
    fn extensions(&self) -> &[&str];

    /// Reads a plugin's file, on a thread that may block. The package must not need the file any more.
    ///
    /// `manifest` is the `plugin.toml` that named the file as its `main`; a single file brings its own metadata.
    ///
    /// # Errors
    ///
    /// If the file is no plugin that this host can run.
    fn open(&self, file: &Path, manifest: Option<Metadata>) -> Result<Package, PluginError>;

    /// Those of its guests, for the host file.
    #[doc(hidden)]
    fn __limits(&self) -> Option<&LimitTable> {
        None
    }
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

    /// For eventctl: the same code with other metadata.
    #[doc(hidden)]
    pub fn __with_metadata(&self, metadata: Metadata) -> Self {
        Self { metadata: Arc::new(metadata), create: Arc::clone(&self.create) }
    }
}

impl fmt::Debug for Package {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Package").field("metadata", &self.metadata).finish_non_exhaustive()
    }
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
