//! The manager, with plugins that are compiled in or come through a loader of the tests' own.

mod context;
mod dependencies;
mod files;
mod states;

use std::path::Path;
use std::sync::Arc;

use event_plugin::{
    AsyncPlugin, Loader, ManagerBuilder, Metadata, Package, PluginContext, PluginDisabled, PluginEnabled, PluginError,
    PluginManager, PluginResult,
};
use event_registry::prelude::*;
use event_tests::Log;

#[derive(Event, Default)]
struct Roll(Vec<String>);

type Hook = Arc<dyn Fn(PluginContext) -> std::pin::Pin<Box<dyn Future<Output = PluginResult> + Send>> + Send + Sync>;

/// Signs `Roll`, runs its hook, and logs its load and unload.
struct Scripted(String, Hook);

impl AsyncPlugin for Scripted {
    async fn load(&mut self, cx: &PluginContext) -> PluginResult {
        let label = self.0.clone();
        cx.on::<Roll>().handle(move |roll| roll.0.push(label.clone()))?;
        self.1(cx.clone()).await?;
        cx.log(event_plugin::Level::Debug, format_args!("+{}", self.0));
        Ok(())
    }

    async fn unload(&mut self, cx: &PluginContext) -> PluginResult {
        cx.log(event_plugin::Level::Debug, format_args!("-{}", self.0));
        Ok(())
    }
}

fn scripted<F: Future<Output = PluginResult> + Send + 'static>(
    name: &str,
    rest: &str,
    hook: impl Fn(PluginContext) -> F + Send + Sync + 'static,
) -> Package {
    let metadata = Metadata::from_toml(&format!("name = '{name}'\nversion = '1.0.0'\n{rest}")).unwrap();
    let (name, hook): (_, Hook) = (name.to_owned(), Arc::new(move |cx| Box::pin(hook(cx))));
    Package::new(metadata, move || Scripted(name.clone(), Arc::clone(&hook)))
}

fn plain(name: &str, rest: &str) -> Package {
    scripted(name, rest, async |_| Ok(()))
}

/// A `.txt` file holds the plugin's label, and its load fails if that is `fail`.
struct Text;

impl Loader for Text {
    fn extensions(&self) -> &[&str] {
        &["txt"]
    }

    fn open(&self, file: &Path, manifest: Option<Metadata>) -> Result<Package, PluginError> {
        let label = event_plugin::read_text(file)?;
        let own =
            || Metadata::from_toml(&format!("name = '{}'\nversion = '1.0.0'", file.file_stem().unwrap().display()));
        let fails = label == "fail";
        let hook: Hook =
            Arc::new(move |_| Box::pin(async move { if fails { Err("as written".into()) } else { Ok(()) } }));
        Ok(Package::new(manifest.map_or_else(own, Ok)?, move || Scripted(label.clone(), Arc::clone(&hook))))
    }
}

struct Host {
    bus: EventBus,
    plugins: PluginManager,
    /// What the plugins and the manager logged.
    log: Log<String>,
    events: Log<String>,
    folder: tempfile::TempDir,
}

impl Host {
    fn build(
        packages: impl IntoIterator<Item = Package>,
        adjust: impl FnOnce(&EventBus, ManagerBuilder) -> ManagerBuilder,
    ) -> Self {
        let (bus, log, events, folder) =
            (EventBus::new(), Log::default(), Log::default(), tempfile::tempdir().unwrap());
        let (sink, enabled, disabled) = (log.clone(), events.clone(), events.clone());
        bus.on::<PluginEnabled>().observe(move |event| enabled.push(format!("+{}", event.name))).unwrap();
        bus.on::<PluginDisabled>().observe(move |event| disabled.push(format!("-{}", event.name))).unwrap();
        let builder = PluginManager::builder(&bus).logger(move |record| sink.push(record.message.to_owned()));
        let builder = builder.loader(Text).folder(folder.path()).data_folder(folder.path().join("data"));
        let plugins = adjust(&bus, packages.into_iter().fold(builder, ManagerBuilder::package)).build().unwrap();
        Self { bus, plugins, log, events, folder }
    }

    async fn loaded(packages: impl IntoIterator<Item = Package>) -> Self {
        let host = Self::build(packages, |_, builder| builder);
        host.plugins.load_all().await.unwrap();
        host
    }

    fn roll(&self) -> Vec<String> {
        let mut roll = Roll::default();
        self.bus.fire(&mut roll);
        roll.0
    }

    fn state(&self, name: &str) -> String {
        self.plugins.state(name).unwrap().to_string()
    }

    fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        let path = self.folder.path().join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }
}

/// A task that holds its token until it is ended.
async fn forever(_token: event_tests::Token) {
    std::future::pending().await
}

fn hand_out(contexts: &Log<PluginContext>, cx: PluginContext) -> std::future::Ready<PluginResult> {
    contexts.push(cx);
    std::future::ready(Ok(()))
}
