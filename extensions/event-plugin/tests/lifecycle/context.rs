use std::sync::Arc;
use std::time::Duration;

use event_plugin::{CommandError, PluginContext};
use event_queue::{Budget, EventQueue, ManualClock};
use event_tests::{Drops, Log, quiet_panic};
use serde::Deserialize;
use serde_json::json;

use crate::{Host, Roll, scripted};

/// Loads plugins that do nothing but hand out their contexts.
pub async fn contexts(
    names: &[&str],
    host: impl FnOnce(Vec<event_plugin::Package>) -> Host,
) -> (Host, Vec<PluginContext>) {
    let contexts = Log::default();
    let package = |name: &&str| {
        let sink = contexts.clone();
        scripted(name, "permissions = ['granted', 'denied']", move |cx| crate::hand_out(&sink, cx))
    };
    let host = host(names.iter().map(package).collect());
    host.plugins.load_all().await.unwrap();
    (host, contexts.take())
}

pub fn host(packages: Vec<event_plugin::Package>) -> Host {
    Host::build(packages, |_, builder| builder.grant(|_, permission| permission != "denied"))
}

trait Bank: Send + Sync {
    fn name(&self) -> &str;
}

impl Bank for &'static str {
    fn name(&self) -> &str {
        self
    }
}

#[tokio::test]
async fn disabling_removes_all_that_the_context_made_and_it_then_refuses() {
    let (clock, mut queue, runs, drops) =
        (ManualClock::new(std::time::UNIX_EPOCH), None, Log::default(), Drops::default());
    let with_queue = |packages| {
        Host::build(packages, |bus, builder| builder.queue(queue.insert(EventQueue::with_clock(bus, 1, clock.clone()))))
    };
    let (host, contexts) = contexts(&["a"], with_queue).await;
    let (cx, queue, minute) = (&contexts[0], queue.unwrap(), Duration::from_secs(60));
    let run = |name: &'static str| {
        let runs = runs.clone();
        move || runs.push(name)
    };
    let token = drops.token();
    cx.spawn(crate::forever(token)).unwrap();
    cx.run_every(minute, run("every")).unwrap();
    cx.run_cron("* * * * *", "UTC", run("cron")).unwrap();
    cx.run_after(minute, run("cancelled")).unwrap().cancel();
    cx.run_after(minute, || quiet_panic("boom")).unwrap();
    cx.run_after(2 * minute, run("too late")).unwrap();
    cx.provide::<dyn Bank>(Arc::new("a")).unwrap();
    cx.command("hello", "", |(): ()| Ok(())).unwrap();
    cx.on::<Roll>().handle(|roll| roll.0.push("late".into())).unwrap();
    clock.advance(minute);
    queue.drain(Budget::all());
    assert_eq!((runs.take(), host.roll().len()), (vec!["every", "cron"], 2));
    assert!(host.log.take().contains(&"a schedule panicked: boom".into()));

    host.plugins.disable("a").await.unwrap();
    clock.advance(minute);
    assert_eq!((queue.drain(Budget::all()), host.roll().len(), drops.count()), (0, 0, 1));
    assert!(host.plugins.service::<dyn Bank>().is_none() && host.plugins.commands().is_empty());
    assert!(
        cx.spawn(async {}).is_err() && cx.run_every(minute, || ()).is_err() && cx.on::<Roll>().observe(|_| ()).is_err()
    );
    assert!(cx.provide(Arc::new(1)).is_err() && cx.command("late", "", |(): ()| Ok(())).is_err());
}

#[tokio::test]
async fn a_service_comes_from_the_first_loaded_plugin_that_offers_it() {
    let (host, contexts) = contexts(&["a", "b"], host).await;
    contexts[1].provide::<dyn Bank>(Arc::new("b")).unwrap();
    contexts[0].provide::<dyn Bank>(Arc::new("a")).unwrap();
    assert_eq!((contexts[1].service::<dyn Bank>().unwrap().name(), contexts[1].services::<dyn Bank>().len()), ("a", 2));
    host.plugins.disable("a").await.unwrap();
    assert_eq!(host.plugins.service::<dyn Bank>().unwrap().name(), "b");
    assert_eq!(
        ["granted", "denied", "not asked for"].map(|permission| contexts[1].has_permission(permission)),
        [true, false, false]
    );
}

#[tokio::test]
async fn commands_take_and_give_structured_values_and_fail_clearly() {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Pay {
        amount: u64,
    }
    let (host, contexts) = contexts(&["a", "b"], host).await;
    let (a, inside) = (&contexts[0], contexts[0].clone());
    a.command("pay", "Pays", |pay: Pay| Ok(json!({ "paid": pay.amount.checked_sub(1).ok_or("too little")? }))).unwrap();
    a.command("again", "", move |(): ()| Ok(inside.call("again", &json!(null))?)).unwrap();
    let call = |name: &str, arguments| host.plugins.call(name, &arguments).map_err(|error| error.to_string());
    assert_eq!(call("pay", json!({ "amount": u64::MAX })), Ok(json!({ "paid": u64::MAX - 1 })));
    assert_eq!(call("pay", json!({ "amount": 0 })), Err("the command failed: too little".into()));
    assert_eq!(
        call("pay", json!({ "amuont": 1 })),
        Err("wrong arguments: unknown key `amuont`; did you mean `amount`?".into())
    );
    assert_eq!(call("paay", json!(null)), Err("unknown command `paay`; did you mean `pay`?".into()));
    assert!(call("again", json!(null)).unwrap_err().ends_with("more than 16 deep"));
    assert!(["pay", "a/b", "", "a b"].iter().all(|name| a.command(name, "", |(): ()| Ok(())).is_err()));

    contexts[1].command("pay", "", |_: Pay| Ok("b")).unwrap();
    assert!(
        matches!(host.plugins.call("pay", &json!({})), Err(CommandError::Ambiguous(text)) if text.ends_with("`a/pay` or `b/pay`"))
    );
    assert_eq!(call("b/pay", json!({ "amount": 1 })), Ok(json!("b")));
    assert_eq!(
        host.plugins.commands().iter().map(|command| command.description.as_str()).collect::<Vec<_>>(),
        ["", "Pays", ""]
    );
    host.plugins.shutdown().await;
}

#[tokio::test]
async fn tasks_schedules_commands_and_services_are_limited() {
    let (_host, contexts) = contexts(&["a"], host).await;
    let cx = &contexts[0];
    assert_eq!((0..).take_while(|_| cx.spawn(std::future::pending()).is_ok()).count(), 10_000);
    assert_eq!((0..).take_while(|_| cx.run_after(Duration::from_secs(999), || ()).is_ok()).count(), 10_000);
    assert_eq!((0..).take_while(|n| cx.command(&format!("c{n}"), "", |(): ()| Ok(())).is_ok()).count(), 1_000);
    assert_eq!((0..).take_while(|_| cx.provide(Arc::new(0)).is_ok()).count(), 1_000);
}

/// One plugin whose schedules go through a queue on a manual clock.
async fn scheduling() -> (Host, PluginContext, EventQueue, ManualClock) {
    let (clock, mut queue) = (ManualClock::new(std::time::UNIX_EPOCH), None);
    let with_queue = |packages| {
        Host::build(packages, |bus, builder| builder.queue(queue.insert(EventQueue::with_clock(bus, 1, clock.clone()))))
    };
    let (host, mut contexts) = contexts(&["a"], with_queue).await;
    (host, contexts.remove(0), queue.unwrap(), clock)
}

#[tokio::test]
async fn schedules_run_after_the_bus_was_cleared() {
    let ((host, cx, queue, clock), runs, second) = (scheduling().await, Log::default(), Duration::from_secs(1));
    let (once, every) = (runs.clone(), runs.clone());
    host.bus.unregister_all();
    cx.run_after(Duration::ZERO, move || once.push("once")).unwrap();
    queue.drain(Budget::all());
    cx.run_every(second, move || every.push("every")).unwrap();
    host.bus.unregister_all();
    clock.advance(second);
    queue.drain(Budget::all());
    assert_eq!(runs.take(), ["once", "every"]);
}

#[tokio::test(start_paused = true)]
async fn the_unload_hook_waits_for_a_run_of_a_schedule() {
    let (host, cx, queue, _) = scheduling().await;
    let ((enter, entered), (release, released)) = (std::sync::mpsc::channel(), std::sync::mpsc::channel());
    let run = move || {
        enter.send(()).unwrap();
        released.recv().unwrap()
    };
    cx.run_after(Duration::ZERO, run).unwrap();
    let draining = std::thread::spawn(move || queue.drain(Budget::all()));
    entered.recv().unwrap();
    let disabling = host.plugins.disable("a");
    tokio::time::sleep(Duration::from_secs(1)).await;
    assert!(!host.log.take().contains(&"-a".into()));
    release.send(()).unwrap();
    draining.join().unwrap();
    assert_eq!((disabling.await, host.log.take()), (Ok(()), vec!["-a".into()]));
}
