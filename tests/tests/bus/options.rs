//! `filter`, `once`, `cancel_on_failure`, `detached`, and handlers of outcomes.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};

use event_registry::prelude::*;
use event_registry::{FailureKind, HandlerBuilder, Job, ListenerId, RegisterError};
use event_tests::{Drops, Log, failures, quiet_panic};

use crate::{Child, Other, Ping, kinds, seen, sign};

struct Guard;

#[listener]
impl Guard {
    fn is_signed(ping: &Ping) -> bool {
        !ping.seen.is_empty()
    }

    #[event_handler(filter = Self::is_signed, cancel_on_failure, name = "guard")]
    fn check(&self, _: &Ping) {
        quiet_panic("no database");
    }
}

#[test]
fn a_filter_decides_just_before_its_handler_and_a_failure_denies_the_action() {
    let bus = EventBus::new();
    let failed = failures(&bus);
    bus.register(Guard).unwrap();
    assert!(!bus.fire(&mut Child::default()).is_cancelled());

    bus.on::<Ping>().priority(Priority::Low).handle(sign("early")).unwrap();
    bus.on::<Ping>().ignore_cancelled(true).handle(sign("late")).unwrap();
    let mut child = Child::default();
    assert_eq!(bus.fire(&mut child).cancelled_by().unwrap().name(), "guard");
    assert_eq!((child.ping.seen, child.ping.cancelled), (vec!["early"], true));
    assert_eq!(kinds(&failed), [FailureKind::Panic("no database".into())]);
}

#[test]
fn cancel_on_failure_covers_errors_filters_and_handlers_that_could_not_run() {
    let denies = |register: fn(HandlerBuilder<'_, Ping>) -> Result<ListenerId, RegisterError>| {
        let bus = EventBus::new();
        let _failed = failures(&bus);
        register(bus.on::<Ping>().cancel_on_failure(true)).unwrap();
        bus.fire(&mut Ping::default()).is_cancelled()
    };
    assert!(!denies(|on| on.handle(|_| ())));
    assert!(denies(|on| on.handle(|_| Err::<(), _>("no"))));
    assert!(denies(|on| on.filter(|_| quiet_panic("filter")).handle(|_| ())));
    assert!(denies(|on| on.handle_async(async |_, _| ())));
}

#[test]
fn a_once_closure_is_not_used_up_by_being_skipped_and_is_then_dropped() {
    let (bus, drops) = (EventBus::new(), Drops::default());
    let token = drops.token();
    let once = move |ping: &mut Ping| {
        drop(token);
        ping.seen.push("once");
    };
    bus.on::<Ping>().ignore_cancelled(true).handle_once(once).unwrap();
    bus.fire(&mut Ping { cancelled: true, ..Ping::default() });
    assert_eq!((seen(&bus), seen(&bus)), (vec!["once"], vec![]));
    assert_eq!((drops.count(), bus.handler_count()), (1, 0));
}

#[test]
fn a_once_closure_runs_once_however_many_threads_fire() {
    let (bus, calls) = (EventBus::new(), Arc::new(AtomicUsize::new(0)));
    for _ in 0..200 {
        let calls = Arc::clone(&calls);
        bus.on::<Other>().observe_once(move |_| assert!(calls.fetch_add(1, SeqCst) < 200)).unwrap();
    }
    std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(|| bus.fire(&mut Other)))));
    assert_eq!((calls.load(SeqCst), bus.handler_count()), (200, 0));
}

#[test]
fn handlers_of_outcomes_run_last_and_on_any_hears_every_event() {
    let (bus, log) = (EventBus::new(), Log::default());
    let (any, typed, monitor) = (log.clone(), log.clone(), log.clone());
    let id = bus.on_any(move |event, outcome| any.push(format!("{event} {}", outcome.is_stopped()))).unwrap();
    bus.on::<Ping>()
        .observe_outcome(move |ping, outcome, _| typed.push(format!("{:?} {}", ping.seen, outcome.is_stopped())))
        .unwrap();
    bus.on::<Ping>()
        .channel(&Channel::new("late", &[]))
        .priority(Priority::Monitor)
        .observe(move |_| monitor.push("monitor".into()))
        .unwrap();
    bus.on::<Ping>().handle(sign("signed")).unwrap();
    bus.on::<Ping>().handle(|_| Flow::Stop).unwrap();
    bus.fire(&mut Child::default());
    pollster::block_on(bus.fire_async(&mut Other));
    assert_eq!(log.take(), ["monitor", "bus::Child true", "[\"signed\"] true", "bus::Other false"]);
    bus.unregister(id);
    assert!(!bus.has_listeners::<Other>());
}

struct Archive(mpsc::Sender<Vec<&'static str>>);

#[listener]
impl Archive {
    #[event_handler(detached, ignore_cancelled)]
    fn store(&mut self, ping: &Ping, cx: &Context) -> Result<(), String> {
        cx.bus().fire(&mut Other);
        self.0.send(ping.seen.clone()).map_err(|error| error.to_string())
    }
}

#[test]
fn a_detached_handler_gets_a_clone_on_the_spawner_after_the_fire_has_gone_on() {
    let (bus, jobs, (sender, stored)) = (EventBus::new(), Log::<Job>::default(), mpsc::channel());
    let failed = failures(&bus);
    bus.on::<Ping>().handle(sign("before")).unwrap();
    let id = bus.register(Archive(sender)).unwrap();
    bus.on::<Ping>().handle(sign("after")).unwrap();
    assert_eq!(bus.fire(&mut Ping::default()).failures(), 1);
    assert_eq!(kinds(&failed), [FailureKind::NotSpawned]);

    let queue = jobs.clone();
    bus.set_spawner(move |job| queue.push(job));
    bus.fire(&mut Child::default());
    pollster::block_on(bus.fire_async(&mut Ping::default()));
    bus.fire(&mut Ping::default());
    bus.fire(&mut Ping { cancelled: true, ..Ping::default() });
    bus.unregister(id);
    let [first, second, third] = jobs.take().try_into().unwrap();
    assert!(stored.try_recv().is_err());
    std::thread::spawn(|| first.run()).join().unwrap();
    assert_eq!(stored.try_recv().unwrap(), ["before"]);
    drop(stored);
    second.run();
    drop(third);
    assert!(matches!(&kinds(&failed)[..], [FailureKind::Error(_), FailureKind::NotSpawned]));
}

#[test]
fn a_detached_closure_runs_on_another_thread() {
    let (bus, (sender, threads)) = (EventBus::new(), mpsc::channel());
    bus.set_spawner(|job| drop(std::thread::spawn(|| job.run())));
    bus.on::<Ping>().observe_detached(move |_| sender.send(std::thread::current().id())).unwrap();
    seen(&bus);
    assert_ne!(threads.recv().unwrap(), std::thread::current().id());
}

#[test]
fn options_that_do_not_fit_a_closure_are_refused() {
    let bus = EventBus::new();
    let on = || bus.on::<Ping>();
    let results = [
        on().concurrent(true).observe(|_| ()),
        on().concurrent(true).handle_async(async |_, _| ()),
        on().concurrent(true).observe_async(async |_, _| Flow::Stop),
        on().concurrent(true).before("x").observe_async(async |_, _| ()),
        on().timeout(std::time::Duration::from_secs(1)).handle(|_| ()),
        on().priority(Priority::Monitor).cancel_on_failure(true).observe(|_| ()),
        on().priority(Priority::Monitor).handle_once(|_| ()),
        on().observe_detached(|_| Flow::Stop),
    ];
    assert!(results.iter().all(|result| matches!(result, Err(RegisterError::InvalidOptions { .. }))));
    assert_eq!(bus.handler_count(), 0);
}

#[test]
fn a_tag_is_seen_by_the_handlers_of_its_own_fire_only() {
    let (bus, log) = (EventBus::new(), Log::default());
    let (outer, inner) = (log.clone(), log.clone());
    bus.on::<Other>().observe_with(move |_, cx| inner.push(cx.tag::<u8>().copied())).unwrap();
    let nest = move |_: &Ping, cx: &Context| {
        outer.push(cx.tag::<u8>().copied());
        cx.bus().fire(&mut Other);
    };
    bus.on::<Ping>().observe_with(nest).unwrap();
    bus.fire_tagged(&1_u8, &mut Child::default());
    pollster::block_on(bus.fire_async_tagged(&2_u8, &mut Ping::default()));
    bus.fire_tagged(&"another type", &mut Other);
    assert_eq!(log.take(), [Some(1), None, Some(2), None, None]);
}
