// The server's events and objects. `eventctl types` writes this file again from a newer host file.
#[rustfmt::skip]
mod host;

use event_guest::prelude::*;

/// It is read from the plugin's config.
#[derive(Clone, serde::Deserialize)]
struct Greeter {
    greeting: String,
}

#[listener]
impl Greeter {
    fn line(&self, name: &str) -> String {
        format!("{}, {name}!", self.greeting)
    }

    #[event_handler]
    fn count(&self, _event: &host::$TYPE, cx: &PluginContext) -> PluginResult {
        let seen: u64 = cx.storage().get("seen")?.unwrap_or(0);
        Ok(cx.storage().set("seen", &(seen + 1))?)
    }
}

#[derive(Default)]
struct Main;

impl Plugin for Main {
    fn load(&mut self, cx: &PluginContext) -> PluginResult {
        let greeter: Greeter = cx.config()?;
        cx.register(greeter.clone())?;
        cx.command("greet", "Greets someone", move |name: String| Ok(greeter.line(&name)))?;
        Ok(())
    }
}

export_plugin!(Main);

#[test]
fn it_greets_by_name() {
    assert_eq!(Greeter { greeting: "Hello".into() }.line("world"), "Hello, world!");
}
