use std::sync::Arc;
use std::time::Duration;

use event_plugin::{
    Metadata, Package, Plugin, PluginContext, PluginDisabled, PluginEnabled, PluginResult, PluginState,
};
use event_tests::{Drops, Log, quiet_panic};
use tokio::sync::Notify;

use crate::{Host, Roll, plain, scripted};

#[tokio::test(start_paused = true)]
async fn a_load_that_fails_panics_or_hangs_is_rolled_back_while_others_go_on() {
    let drops = Drops::default();
    let tokens = drops.clone();
    let greedy = move |cx: PluginContext| {
        let token = tokens.token();
        async move {
            cx.spawn(crate::forever(token))?;
            cx.command("ghost", "", |(): ()| Ok(()))?;
            cx.provide(Arc::new(1_u8))?;
            Err("no database".into())
        }
    };
    let refused = async |cx: PluginContext| Ok(cx.on::<Roll>().name("x").before("x").observe(|_| ()).map(drop)?);
    let unmade = Package::new(Metadata::from_toml("name = 'e'\nversion = '1.0.0'").unwrap(), || -> Linked {
        quiet_panic("in new")
    });
    let hangs = scripted("c", "", |_| std::future::pending());
    let host = Host::loaded([
        scripted("a", "", greedy),
        scripted("b", "", async |_| quiet_panic("boom")),
        hangs,
        scripted("d", "", refused),
        unmade,
        plain("ok", ""),
    ])
    .await;

    assert_eq!(host.state("a"), "failed: its load failed: no database");
    assert_eq!(host.state("b"), "failed: its load failed: panicked: boom");
    assert_eq!(host.state("c"), "failed: its load failed: it took longer than 30s");
    assert!(host.state("d").contains("cycle") && host.state("e").contains("in new"));
    assert_eq!((host.roll(), host.events.take()), (vec!["ok".into()], vec!["+ok".into()]));
    assert!(drops.count() == 1 && host.plugins.commands().is_empty() && host.plugins.service::<u8>().is_none());
    let mut unloaded: Vec<_> = host.log.take().into_iter().filter(|line| line.starts_with('-')).collect();
    unloaded.sort();
    assert_eq!(unloaded, ["-a", "-b", "-c", "-d"]);
}

#[tokio::test]
async fn a_plugin_is_loading_and_unseen_until_its_hook_ends_and_can_be_awaited() {
    let (entered, go) = (Arc::new(Notify::new()), Arc::new(Notify::new()));
    let signals = (Arc::clone(&entered), Arc::clone(&go));
    let slow = move |_| {
        let (entered, go) = signals.clone();
        async move {
            entered.notify_one();
            go.notified().await;
            Ok(())
        }
    };
    let host = Host::build([scripted("slow", "", slow)], |_, builder| builder);
    drop(host.plugins.load_all());
    entered.notified().await;
    assert_eq!((host.plugins.plugins()[0].to_string(), host.roll().len()), ("slow 1.0.0: loading".into(), 0));
    go.notify_one();
    assert_eq!(host.plugins.wait_for("slow", |state| *state != PluginState::Loading).await, Ok(PluginState::Loaded));
    let error = host.plugins.wait_for("slwo", |_| true).await.unwrap_err();
    assert_eq!(error.to_string(), "no plugin is named `slwo`; did you mean `slow`?");
}

#[tokio::test]
async fn changes_happen_in_the_order_of_the_calls_and_a_plugin_keeps_its_place() {
    let host = Host::loaded([plain("b", ""), plain("a", "")]).await;
    let (off, on) = (host.plugins.disable("a"), host.plugins.enable("a"));
    assert_eq!((on.await, off.await, host.plugins.enable("a").await), (Ok(()), Ok(()), Ok(())));
    host.plugins.reload("a").await.unwrap();
    assert_eq!((host.roll().join(" "), host.events.take().join(" ")), ("a b".into(), "+a +b -a +a -a +a".into()));
    host.plugins.disable("b").await.unwrap();
    host.plugins.load_all().await.unwrap();
    assert_eq!(host.state("b"), "disabled");
}

#[tokio::test]
async fn a_handler_of_the_managers_events_may_call_the_manager() {
    let host = Host::build([plain("a", "")], |_, builder| builder);
    let plugins = host.plugins.clone();
    let id =
        host.bus.on::<PluginEnabled>().observe_async(async move |event, _| plugins.disable(&event.name).await).unwrap();
    host.plugins.load_all().await.unwrap();
    assert_eq!(host.state("a"), "disabled");
    host.bus.unregister(id);
}

#[tokio::test]
async fn a_plugin_that_gives_up_takes_its_dependants_along() {
    let contexts = Log::default();
    let sink = contexts.clone();
    let base = scripted("base", "", move |cx| crate::hand_out(&sink, cx));
    let host = Host::loaded([base, plain("top", "dependencies.base = '1'")]).await;
    contexts.take()[0].fail("disk full");
    assert_eq!(host.roll(), ["top"]);
    host.plugins.wait_for("base", |state| matches!(state, PluginState::Failed(_))).await.unwrap();
    assert_eq!(host.state("top"), "failed: `top` needs `base`, which failed: it was stopped: disk full");
    host.plugins.enable("top").await.unwrap();
    assert_eq!(host.roll(), ["base", "top"]);
}

#[derive(Default)]
struct Linked;

impl Plugin for Linked {
    fn load(&mut self, cx: &PluginContext) -> PluginResult {
        let bus = cx.bus().clone();
        cx.run_after(Duration::ZERO, move || drop(bus.fire(&mut Roll::default())))?;
        Ok(())
    }
}

event_plugin::link_plugin!(Linked);

#[test]
fn a_linked_plugin_has_its_crates_metadata_and_runs_without_a_runtime() {
    let (host, (sender, fired)) = (Host::build([], |_, builder| builder.linked()), std::sync::mpsc::channel());
    host.bus.on::<Roll>().observe(move |_| sender.send(())).unwrap();
    pollster::block_on(host.plugins.load_all()).unwrap();
    let metadata = host.plugins.plugins().remove(0).metadata.unwrap();
    assert_eq!(
        (metadata.name.as_str(), metadata.description.as_str()),
        (env!("CARGO_PKG_NAME"), env!("CARGO_PKG_DESCRIPTION"))
    );
    fired.recv().unwrap();
    pollster::block_on(host.plugins.shutdown());
    assert_eq!(host.state("event-plugin"), "disabled");
}

#[tokio::test]
async fn dropping_the_manager_removes_its_plugins_handlers_and_says_so() {
    let Host { bus, plugins, log, .. } = Host::loaded([plain("a", "")]).await;
    drop(plugins);
    assert!(!bus.has_listeners::<Roll>() && log.take()[1].contains("without `shutdown`"));
}

#[tokio::test(start_paused = true)]
async fn the_events_of_a_later_change_wait_behind_a_slow_handler() {
    let host = Host::loaded([plain("a", "")]).await;
    let slow = host.bus.on::<PluginDisabled>().priority(event_registry::Priority::Lowest);
    let log = host.events.clone();
    slow.observe_async(async move |_, _| {
        tokio::time::sleep(Duration::from_secs(1)).await;
        log.push("slept".into());
    })
    .unwrap();
    assert_eq!(tokio::join!(host.plugins.disable("a"), host.plugins.enable("a")), (Ok(()), Ok(())));
    assert_eq!(host.events.take(), ["+a", "slept", "-a", "+a"]);
}

#[tokio::test]
async fn a_fire_that_is_under_way_during_a_reload_runs_exactly_one_version() {
    let host = Host::loaded([]).await;
    host.write("ban.txt", "old");
    host.plugins.load_all().await.unwrap();
    host.write("ban.txt", "new");
    let plugins = host.plugins.clone();
    let reload = async move |_: &Roll, _: &event_registry::Context| plugins.reload("ban").await;
    let reloading = host.bus.on::<Roll>().priority(event_registry::Priority::Lowest).observe_async(reload).unwrap();
    let mut roll = Roll::default();
    assert_eq!(host.bus.fire_async(&mut roll).await.failures(), 0);
    host.bus.unregister(reloading);
    assert_eq!((roll.0, host.roll()), (vec!["old".to_owned()], vec!["new".to_owned()]));
}

#[tokio::test]
async fn the_errors_of_hooks_and_commands_keep_their_causes() {
    #[derive(Debug)]
    struct CannotSave(std::io::Error);
    impl std::fmt::Display for CannotSave {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("cannot save")
        }
    }
    impl std::error::Error for CannotSave {
        fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
            Some(&self.0)
        }
    }
    fn save() -> PluginResult {
        Err(CannotSave(std::io::Error::other("disk full")).into())
    }
    struct Saver;
    impl Plugin for Saver {
        fn load(&mut self, cx: &PluginContext) -> PluginResult {
            Ok(cx.command("save", "", |(): ()| save())?)
        }

        fn unload(&mut self, _: &PluginContext) -> PluginResult {
            save()
        }
    }
    let saver = Package::new(Metadata::from_toml("name = 'saver'\nversion = '1.0.0'").unwrap(), || Saver);
    let host = Host::loaded([scripted("a", "", async |_| save()), saver]).await;
    assert_eq!(host.state("a"), "failed: its load failed: cannot save: disk full");
    let error = host.plugins.call("save", &serde_json::Value::Null).unwrap_err();
    assert_eq!(error.to_string(), "the command failed: cannot save: disk full");
    host.plugins.disable("saver").await.unwrap();
    assert_eq!(host.log.take().pop().unwrap(), "its unload failed: cannot save: disk full");
}

#[tokio::test]
async fn a_plugins_own_method_named_save_is_the_one_that_it_calls() {
    struct Saver;
    impl Saver {
        fn save(&self, cx: &PluginContext) -> PluginResult {
            cx.log(event_plugin::Level::Debug, "its own");
            Ok(())
        }
    }
    impl Plugin for Saver {
        fn load(&mut self, _: &PluginContext) -> PluginResult {
            Ok(())
        }

        fn save_hook(&mut self, cx: &PluginContext) -> PluginResult {
            cx.log(event_plugin::Level::Debug, "the hook");
            Ok(())
        }

        fn unload(&mut self, cx: &PluginContext) -> PluginResult {
            self.save(cx)
        }
    }
    let host = Host::loaded([Package::new(Metadata::from_toml("name = 'a'\nversion = '1'").unwrap(), || Saver)]).await;
    host.plugins.disable("a").await.unwrap();
    assert_eq!(host.log.take(), ["the hook", "its own"]);
}

#[tokio::test]
async fn a_panic_at_a_notice_stops_no_change_on_a_bus_that_does_not_catch_panics() {
    let host = crate::Host::loaded([crate::plain("a", "")]).await;
    let failed = event_tests::failures(&host.bus);
    host.bus.set_catch_panics(false);
    host.bus.on::<event_plugin::PluginDisabled>().observe(|_| event_tests::quiet_panic("at the notice")).unwrap();
    host.plugins.disable("a").await.unwrap();
    host.plugins.enable("a").await.unwrap();
    assert_eq!((host.events.take().join(" "), failed.take().len()), ("+a -a +a".into(), 1));
}
