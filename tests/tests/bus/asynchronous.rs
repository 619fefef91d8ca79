//! Async handlers. Most tests poll by hand, so that they control every step.

use std::cell::Cell;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use event_registry::prelude::*;
use event_registry::{FailureKind, Outcome};
use event_tests::{Drops, Log, failures, quiet_panic};
use pollster::block_on;
use tokio::sync::{Barrier, Semaphore};
use tokio::task::yield_now;

use crate::{Child, Other, Ping, kinds, seen, sign};

pub fn poll(future: Pin<&mut impl Future<Output = Outcome>>) -> Poll<Outcome> {
    future.poll(&mut std::task::Context::from_waker(Waker::noop()))
}

/// Suspends its handlers until a permit is added for each.
struct Gated {
    gate: Arc<Semaphore>,
    entered: u32,
}

#[listener]
impl Gated {
    #[event_handler]
    async fn wait(&mut self, ping: &mut Ping) {
        self.entered += 1;
        self.gate.acquire().await.unwrap().forget();
        ping.seen.push("gated");
    }

    #[event_handler]
    fn count(&mut self, _: &Other) {
        self.entered += 100;
    }
}

fn gated() -> (EventBus, Arc<Semaphore>, impl Fn() -> u32) {
    let (bus, gate) = (EventBus::new(), Arc::new(Semaphore::new(0)));
    let (id, handle) = (bus.register(Gated { gate: Arc::clone(&gate), entered: 0 }).unwrap(), bus.clone());
    (bus, gate, move || handle.with_listener(id, |gated: &Gated| gated.entered).unwrap())
}

#[test]
fn sync_and_async_handlers_run_in_one_order_each_awaited() {
    let (bus, gate, _) = gated();
    bus.on::<Ping>().priority(Priority::Low).handle(sign("sync")).unwrap();
    bus.on::<Ping>().handle_async(async |ping, _| ping.cancel()).unwrap();
    bus.on::<Ping>().ignore_cancelled(true).handle_async(async |ping, _| ping.seen.push("ignored")).unwrap();
    bus.on::<Ping>().handle_async(async |_, _| Flow::Stop).unwrap();
    bus.on::<Ping>().handle(sign("stopped")).unwrap();
    let mut child = Child::default();
    {
        let mut fire = pin!(bus.fire_async(&mut child));
        assert!(poll(fire.as_mut()).is_pending());
        gate.add_permits(1);
        assert!(matches!(poll(fire), Poll::Ready(outcome) if outcome.is_cancelled() && outcome.is_stopped()));
    }
    assert_eq!(child.ping.seen, ["sync", "gated"]);
}

#[test]
fn a_plain_fire_reports_an_async_handler_and_goes_on() {
    let (bus, _, entered) = gated();
    let failed = failures(&bus);
    bus.on::<Ping>().handle(sign("sync")).unwrap();
    assert_eq!((seen(&bus), entered()), (vec!["sync"], 0));
    let report = failed.take().remove(0).to_string();
    assert!(report.contains("`Gated::wait`") && report.contains("`fire_async`"), "{report}");
}

#[test]
fn failures_before_and_after_an_await_are_reported() {
    let bus = EventBus::new();
    let failed = failures(&bus);
    bus.on::<Ping>().observe_async(async |_, _| quiet_panic("at once")).unwrap();
    let later = async |_: &Ping, _: &Context| {
        yield_now().await;
        Err::<(), _>("later")
    };
    bus.on::<Ping>().observe_async(later).unwrap();
    assert_eq!(block_on(bus.fire_async(&mut Ping::default())).failures(), 2);
    assert_eq!(kinds(&failed), [FailureKind::Panic("at once".into()), FailureKind::Error("later".into())]);
}

#[derive(Event)]
struct Borrowed<'a>(&'a mut Vec<u32>);
#[derive(Event)]
struct Local(Rc<Cell<u32>>);

struct Any;

#[listener]
impl Any {
    #[event_handler]
    async fn borrowed(&self, event: &mut Borrowed<'_>) {
        yield_now().await;
        event.0.push(1);
    }

    #[event_handler]
    async fn local(&self, event: &Local) {
        yield_now().await;
        event.0.set(1);
    }
}

#[cfg(not(target_family = "wasm"))]
#[tokio::test(flavor = "multi_thread")]
async fn a_borrowed_events_fire_is_send_and_a_local_event_works_too() {
    let bus = EventBus::new();
    bus.register(Any).unwrap();
    let mut local = Local(Rc::default());
    bus.fire_async(&mut local).await;
    let task = tokio::spawn(async move {
        let mut world = Vec::new();
        bus.fire_async(&mut Borrowed(&mut world)).await;
        world
    });
    assert_eq!((task.await.unwrap(), local.0.get()), (vec![1], 1));
}

#[test]
fn exclusive_handlers_wait_without_blocking_and_a_dropped_fire_frees_the_listener() {
    let (bus, gate, entered) = gated();
    let failed = failures(&bus);
    let (mut a, mut b, mut other) = (Ping::default(), Ping::default(), Other);
    let (mut first, mut second) = (Box::pin(bus.fire_async(&mut a)), Box::pin(bus.fire_async(&mut b)));
    let mut sync_handler = Box::pin(bus.fire_async(&mut other));
    assert!(
        poll(first.as_mut()).is_pending()
            && poll(second.as_mut()).is_pending()
            && poll(sync_handler.as_mut()).is_pending()
    );
    assert_eq!((bus.fire(&mut Other).failures(), kinds(&failed)), (1, vec![FailureKind::Suspended]));

    drop(first);
    gate.add_permits(1);
    assert!(poll(second.as_mut()).is_ready() && poll(sync_handler.as_mut()).is_ready());
    drop(second);
    assert_eq!((entered(), a.seen.len(), b.seen.len()), (102, 0, 1));
}

#[cfg(not(target_family = "wasm"))]
#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn many_tasks_share_an_exclusive_listener_while_others_are_aborted() {
    let (bus, gate, entered) = gated();
    let spawn = |_| {
        let bus = bus.clone();
        tokio::spawn(async move { bus.fire_async(&mut Ping::default()).await.failures() })
    };
    let tasks: Vec<_> = (0..2_000).map(spawn).collect();
    for task in tasks.iter().step_by(2) {
        task.abort();
        gate.add_permits(2);
        yield_now().await;
    }
    for (index, task) in tasks.into_iter().enumerate() {
        assert_eq!(task.await.unwrap_or(index % 2), 0);
    }
    assert!((1_000..=2_000).contains(&entered()));
}

#[test]
fn a_suspended_fire_holds_up_neither_changes_nor_unrelated_listeners() {
    let ((bus, gate, _), drops) = (gated(), Drops::default());
    let (reachable, unrelated) = (drops.token(), drops.token());
    let reachable = bus.on::<Ping>().handle(move |ping| ping.cancelled = size_of_val(&reachable) > 0).unwrap();
    let unrelated = bus.on::<Other>().observe(move |_| unrelated.hold()).unwrap();
    let mut ping = Ping::default();
    let mut fire = Box::pin(bus.fire_async(&mut ping));
    assert!(poll(fire.as_mut()).is_pending());
    bus.on::<Ping>().handle(Ping::cancel).unwrap();
    assert!(bus.unregister(reachable) && bus.unregister(unrelated));
    assert_eq!(drops.count(), 1);
    gate.add_permits(1);
    assert!(matches!(poll(fire.as_mut()), Poll::Ready(outcome) if !outcome.is_cancelled()));
    assert_eq!(drops.count(), 2);
}

#[cfg(not(target_family = "wasm"))]
#[tokio::test(flavor = "multi_thread")]
async fn depth_is_counted_for_each_chain_and_not_for_each_thread() {
    #[derive(Event)]
    struct Dive(u32);
    let bus = EventBus::new();
    let failed = failures(&bus);
    bus.set_max_depth(std::num::NonZeroUsize::new(5).unwrap());
    let dive = async |dive: &mut Dive, cx: &Context| {
        dive.0 += 1;
        yield_now().await;
        cx.bus().fire_async(dive).await;
        yield_now().await;
        assert!(cx.bus().fire(&mut Other).is_refused());
    };
    bus.on::<Dive>().handle_async(dive).unwrap();
    let chain = |_| {
        let bus = bus.clone();
        tokio::spawn(async move {
            let mut dive = Dive(0);
            bus.fire_async(&mut dive).await;
            dive.0
        })
    };
    for task in (0..100).map(chain).collect::<Vec<_>>() {
        assert_eq!(task.await.unwrap(), 5);
    }
    assert_eq!(kinds(&failed), vec![FailureKind::TooDeep(5); 600]);
}

#[derive(Event)]
struct Hop<const N: u8>(Option<u8>);
struct Hopper<const N: u8>;

#[listener]
impl<const N: u8> Hopper<N> {
    #[event_handler]
    async fn hop(&mut self, hop: &mut Hop<N>, cx: &Context) {
        yield_now().await;
        match hop.0 {
            Some(0) => drop(cx.bus().fire_async(&mut Hop::<0>(None)).await),
            Some(_) => drop(cx.bus().fire_async(&mut Hop::<1>(None)).await),
            None => {}
        }
    }
}

#[tokio::test]
async fn reentry_and_cycles_of_tasks_fail_instead_of_hanging() {
    let bus = EventBus::new();
    let failed = failures(&bus);
    bus.register(Hopper::<0>).unwrap();
    bus.register(Hopper::<1>).unwrap();
    bus.fire_async(&mut Hop::<0>(Some(0))).await;
    let (mut there, mut back) = (Hop::<0>(Some(1)), Hop::<1>(Some(0)));
    tokio::join!(bus.fire_async(&mut there), bus.fire_async(&mut back));
    assert_eq!(kinds(&failed), [FailureKind::Reentered, FailureKind::Deadlock]);
}

static FIRST: Channel = Channel::new("first", &[]);
static SECOND: Channel = Channel::new("second", &[&FIRST]);

struct Together(Barrier, Log<&'static str>);

#[listener]
impl Together {
    #[event_handler(channel = SECOND, priority = Lowest)]
    fn dependent(&self, _: &Ping) {
        self.1.push("dependent");
    }

    #[event_handler(channel = FIRST, concurrent, priority = Lowest)]
    async fn one(&self, ping: &Ping) {
        self.0.wait().await;
        yield_now().await;
        self.1.push(ping.seen[0]);
    }

    #[event_handler(channel = FIRST, concurrent, cancel_on_failure)]
    async fn two(&self, _: &Ping) -> Result<(), &'static str> {
        self.0.wait().await;
        Err("two")
    }

    #[event_handler(channel = FIRST, priority = Highest)]
    fn mutate(&self, ping: &mut Ping) {
        ping.seen.push("saw the change");
    }
}

#[test]
fn concurrent_handlers_run_together_after_the_mutating_ones_and_before_the_next_channel() {
    let (bus, log) = (EventBus::new(), Log::default());
    let failed = failures(&bus);
    bus.register(Together(Barrier::new(2), log.clone())).unwrap();
    for _ in 0..2 {
        let outcome = block_on(bus.fire_async(&mut Ping::default()));
        assert_eq!((log.take(), kinds(&failed).len()), (vec!["saw the change", "dependent"], 1));
        assert_eq!(outcome.cancelled_by().unwrap().name(), "Together::two");
    }
    assert!(poll(pin!(bus.fire_async(&mut Ping::default()))).is_pending());
    assert_eq!(log.take(), [""; 0]);
}

struct Slow(u32);

#[listener]
impl Slow {
    #[event_handler(timeout = "250ms", cancel_on_failure)]
    async fn slow(&mut self, ping: &mut Ping) {
        self.0 += 100;
        tokio::time::sleep(Duration::from_millis(self.0.into())).await;
        ping.seen.push("in time");
    }
}

#[tokio::test(start_paused = true)]
async fn a_handler_that_times_out_is_reported_and_the_walk_goes_on() {
    let bus = EventBus::new();
    let failed = failures(&bus);
    bus.register(Slow(100)).unwrap();
    bus.on::<Ping>().handle(sign("next")).unwrap();
    let mut ping = Ping::default();
    assert!(!bus.fire_async(&mut ping).await.is_cancelled());
    let started = tokio::time::Instant::now();
    assert!(bus.fire_async(&mut ping).await.is_cancelled());
    assert_eq!((ping.seen, started.elapsed()), (vec!["in time", "next", "next"], Duration::from_millis(250)));
    assert_eq!(kinds(&failed), [FailureKind::TimedOut(Duration::from_millis(250))]);
}

#[test]
fn a_timeout_outside_tokio_is_a_failure_that_says_so() {
    let bus = EventBus::new();
    let failed = failures(&bus);
    bus.on::<Other>().timeout(Duration::from_secs(1)).observe_async(async |_, _| ()).unwrap();
    assert_eq!(block_on(bus.fire_async(&mut Other)).failures(), 1);
    assert!(failed.take()[0].to_string().contains("Tokio"));
}

#[tokio::test(start_paused = true)]
async fn a_handler_that_unregisters_while_its_future_is_dropped_removes_itself_and_no_other() {
    struct Leave<'a>(&'a Context);
    impl Drop for Leave<'_> {
        fn drop(&mut self) {
            self.0.unregister();
        }
    }
    for is_timed_out in [true, false] {
        let bus = EventBus::new();
        let _quiet = failures(&bus);
        let on = |name: &'static str| bus.on::<Other>().name(name).concurrent(true);
        on("leaves")
            .timeout(Duration::from_secs(1))
            .observe_async(async |_, cx| {
                let _leave = Leave(cx);
                std::future::pending::<()>().await;
            })
            .unwrap();
        on("stays").observe_async(async |_, _| tokio::time::sleep(Duration::from_secs(2)).await).unwrap();
        let limit = Duration::from_millis(if is_timed_out { 5_000 } else { 500 });
        assert_eq!(tokio::time::timeout(limit, bus.fire_async(&mut Other)).await.is_ok(), is_timed_out);
        assert!(bus.handlers().iter().map(|handler| handler.name()).eq(["stays"]));
    }
}
