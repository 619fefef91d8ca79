//! Replays the traces recorded from Bukkit; see `data/README.md`.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use event_registry::ListenerId;
use event_registry::prelude::*;
use event_tests::{Log, quiet_panic};
use serde::Deserialize;

#[derive(Deserialize)]
struct Scenario {
    handlers: Vec<Handler>,
    steps: Vec<String>,
    trace: Vec<String>,
}

#[derive(Deserialize)]
struct Handler {
    event: String,
    priority: String,
    ignore_cancelled: bool,
    actions: Vec<String>,
}

#[derive(Event, Cancellable)]
struct Base(#[cancelled] bool);
#[derive(Event, Cancellable)]
#[repr(C)]
struct Child(u64, #[event(parent)] Base);
#[derive(Event, Cancellable)]
struct Other(#[cancelled] bool);

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Sync,
    /// `fire_async`, where the handlers that this picks by number are async.
    Async(usize),
}

struct Replay {
    bus: EventBus,
    handlers: Vec<Handler>,
    mode: Mode,
    ids: Mutex<HashMap<usize, ListenerId>>,
    depth: AtomicUsize,
    trace: Log<String>,
}

type Flag<'a> = Option<&'a mut (dyn Cancellable + Send)>;
type Acted = Result<(), &'static str>;

impl Replay {
    fn act<'a>(
        self: &'a Arc<Self>,
        actions: &'a [String],
        mut event: Flag<'a>,
    ) -> std::pin::Pin<Box<dyn Future<Output = Acted> + Send + 'a>> {
        Box::pin(async move {
            for action in actions {
                match action.split(':').collect::<Vec<_>>()[..] {
                    ["register", n] => self.register(n.parse().unwrap()),
                    ["unregister", n] => {
                        let id = self.ids.lock().unwrap().remove(&n.parse().unwrap());
                        assert!(id.is_none_or(|id| self.bus.unregister(id)));
                    }
                    ["fire", _, _] if self.depth.load(SeqCst) == 2 => {}
                    ["fire", "base", flag] => self.fire(Base(flag == "true")).await,
                    ["fire", "child", flag] => self.fire(Child(7, Base(flag == "true"))).await,
                    ["fire", "other", flag] => self.fire(Other(flag == "true")).await,
                    [flag @ ("cancel" | "uncancel")] => event.as_mut().unwrap().set_cancelled(flag == "cancel"),
                    ["panic"] if cfg!(panic = "unwind") => quiet_panic("scripted"),
                    ["panic"] => return Err("scripted"),
                    _ => panic!("unknown action {action}"),
                }
            }
            Ok(())
        })
    }

    async fn fire<E: Event + Cancellable + Send>(&self, mut event: E) {
        self.depth.fetch_add(1, SeqCst);
        let outcome =
            if self.mode == Mode::Sync { self.bus.fire(&mut event) } else { self.bus.fire_async(&mut event).await };
        self.depth.fetch_sub(1, SeqCst);
        assert_eq!(outcome.is_cancelled(), event.is_cancelled());
        self.trace.push(format!("done:{}", outcome.is_cancelled()));
    }

    async fn call<'a>(self: &'a Arc<Self>, n: usize, cancelled: bool, event: Flag<'a>, suspend: bool) -> Acted {
        self.trace.push(format!("call:{n}:{cancelled}"));
        if suspend {
            tokio::task::yield_now().await;
        }
        self.act(&self.handlers[n].actions, event).await
    }

    fn register(self: &Arc<Self>, n: usize) {
        if self.ids.lock().unwrap().contains_key(&n) {
            return;
        }
        let handler = &self.handlers[n];
        let priority = Priority::ALL.into_iter().find(|priority| priority.to_string() == handler.priority).unwrap();
        let is_async = matches!(self.mode, Mode::Async(every) if n.is_multiple_of(every));
        let this = Arc::clone(self);
        macro_rules! on {
            ($event:ty) => {{
                let on = self
                    .bus
                    .on::<$event>()
                    .name(n.to_string())
                    .priority(priority)
                    .ignore_cancelled(handler.ignore_cancelled);
                match (priority == Priority::Monitor, is_async) {
                    (true, true) => {
                        on.observe_async(async move |e, _| this.call(n, e.is_cancelled(), None, true).await)
                    }
                    (false, true) => {
                        on.handle_async(async move |e, _| this.call(n, e.is_cancelled(), Some(e), true).await)
                    }
                    (true, false) => {
                        on.observe(move |e| pollster::block_on(this.call(n, e.is_cancelled(), None, false)))
                    }
                    (false, false) => {
                        on.handle(move |e| pollster::block_on(this.call(n, e.is_cancelled(), Some(e), false)))
                    }
                }
            }};
        }
        let id = match handler.event.as_str() {
            "base" => on!(Base),
            "child" => on!(Child),
            _ => on!(Other),
        };
        self.ids.lock().unwrap().insert(n, id.unwrap());
    }
}

async fn replay_all(mode: Mode) {
    let lines: Vec<_> = include_str!("../../data/bukkit.jsonl").lines().collect();
    assert_eq!(lines.len(), 200);
    for (number, line) in lines.into_iter().enumerate() {
        let Scenario { handlers, steps, trace: expected } = serde_json::from_str(line).unwrap();
        let (bus, trace) = (EventBus::new(), Log::default());
        let errors = trace.clone();
        bus.set_error_handler(move |failure| errors.push(format!("error:{}", failure.handler().unwrap().name())));
        let replay = Arc::new(Replay { bus, handlers, mode, ids: Mutex::default(), depth: AtomicUsize::new(0), trace });
        replay.act(&steps, None).await.unwrap();
        assert_eq!(replay.trace.take(), expected, "line {}", number + 1);
        replay.bus.unregister_all();
    }
}

#[test]
fn bukkit_traces_replay_through_fire() {
    pollster::block_on(replay_all(Mode::Sync));
}

#[test]
fn bukkit_traces_replay_through_fire_async_with_mixed_handlers() {
    pollster::block_on(replay_all(Mode::Async(2)));
}

#[cfg_attr(target_family = "wasm", tokio::test)]
#[cfg_attr(not(target_family = "wasm"), tokio::test(flavor = "multi_thread"))]
async fn bukkit_traces_replay_through_fire_async_on_tokio() {
    tokio::spawn(replay_all(Mode::Async(1))).await.unwrap();
}
