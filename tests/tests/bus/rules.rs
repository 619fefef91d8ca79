//! The dispatch rules, by number. Rule 9 is in `locking`, rule 12 in the `allocation` test, and the link-time part of
//! rule 1 in the `linked` test.

use std::num::NonZeroUsize;
use std::sync::{Arc, Barrier, OnceLock};

use event_registry::prelude::*;
use event_registry::{EventType, FailureKind, RegisterError};
use event_tests::{Drops, Log, failures, in_own_process, quiet_panic};

use crate::{Child, Grandchild, Other, Ping, kinds, seen, sign};

struct Methods;

#[listener]
impl Methods {
    #[event_handler]
    fn zebra(&self, ping: &mut Ping) {
        ping.seen.push("zebra");
    }

    #[event_handler]
    fn ant(ping: &mut Ping) {
        ping.seen.push("ant");
    }

    #[event_handler(priority = LOW)]
    fn low(&self, ping: &mut Ping) {
        ping.seen.push("low");
    }
}

#[test]
fn rule_1_order_is_priority_then_registration_then_source() {
    let (bus, monitored) = (EventBus::new(), Log::default());
    let log = monitored.clone();
    bus.on::<Ping>().priority(Priority::Monitor).observe(move |ping| log.push(ping.seen.len())).unwrap();
    bus.on::<Ping>().priority(Priority::Highest).handle(sign("highest")).unwrap();
    let kept_builder = bus.on::<Ping>();
    bus.on::<Ping>().handle(sign("first")).unwrap();
    bus.register(Methods).unwrap();
    bus.on::<Ping>().priority(Priority::High).handle(sign("high")).unwrap();
    kept_builder.handle(sign("last")).unwrap();
    bus.on::<Ping>().priority(Priority::Lowest).handle(sign("lowest")).unwrap();
    assert_eq!(seen(&bus), ["lowest", "low", "first", "zebra", "ant", "last", "high", "highest"]);
    assert_eq!(monitored.take(), [8]);
}

#[test]
fn rule_2_cancelling_does_not_end_the_walk_and_can_be_undone() {
    let bus = EventBus::new();
    bus.on::<Ping>().ignore_cancelled(true).handle(sign("before")).unwrap();
    bus.on::<Ping>().handle(Ping::cancel).unwrap();
    bus.on::<Ping>().ignore_cancelled(true).handle(sign("skipped")).unwrap();
    bus.on::<Ping>().handle(|ping| ping.set_cancelled(false)).unwrap();
    bus.on::<Ping>().ignore_cancelled(true).handle(sign("after")).unwrap();
    assert_eq!(seen(&bus), ["before", "after"]);

    let mut ping = Ping { cancelled: true, ..Ping::default() };
    assert!(!bus.fire(&mut ping).is_cancelled());
    assert_eq!(ping.seen, ["after"]);
    assert!(EventBus::new().fire(&mut Ping { cancelled: true, ..Ping::default() }).is_cancelled());
}

#[test]
fn rule_3_stop_skips_all_but_monitors_which_cannot_write_or_stop() {
    let (bus, monitored) = (EventBus::new(), Log::default());
    let log = monitored.clone();
    bus.on::<Ping>().handle(|_| Ok::<_, String>(Flow::Continue)).unwrap();
    bus.on::<Ping>().handle(sign("ran")).unwrap();
    assert!(!bus.fire(&mut Ping::default()).is_stopped());
    bus.on::<Ping>().observe(|_| Flow::Stop).unwrap();
    bus.on::<Ping>().priority(Priority::Highest).handle(sign("skipped")).unwrap();
    bus.on::<Ping>().priority(Priority::Monitor).observe(move |ping| log.push(ping.seen.clone())).unwrap();
    let outcome = bus.fire(&mut Ping::default());
    assert!(outcome.is_stopped() && !outcome.is_cancelled());
    assert_eq!(monitored.take(), [["ran"]]);

    let monitor = || bus.on::<Ping>().priority(Priority::Monitor);
    assert!(monitor().handle(|_| ()).unwrap_err().to_string().contains("use `observe`"));
    assert!(monitor().observe(|_| Flow::Stop).unwrap_err().to_string().contains("cannot stop"));
    assert_eq!(bus.handler_count(), 5);
}

#[test]
fn rule_4_a_child_reaches_its_ancestors_handlers_in_one_order() {
    let bus = EventBus::new();
    let fire = || {
        let mut event = Grandchild::default();
        bus.fire(&mut event);
        event.1.ping.seen
    };
    bus.on::<Ping>().handle(sign("ping")).unwrap();
    assert_eq!(fire(), ["ping"]);
    bus.on::<Grandchild>().handle(|e| e.1.ping.seen.push("grandchild")).unwrap();
    let child = bus.on::<Child>().priority(Priority::Low).handle(|e| e.ping.seen.push("child")).unwrap();
    bus.on::<Ping>().handle(sign("ping again")).unwrap();
    assert_eq!(fire(), ["child", "ping", "grandchild", "ping again"]);
    assert_eq!(seen(&bus), ["ping", "ping again"]);
    bus.unregister(child);
    assert_eq!(fire(), ["ping", "grandchild", "ping again"]);
}

#[test]
fn rule_5_a_handler_registered_in_a_fire_first_runs_in_the_next_even_if_nested() {
    let bus = EventBus::new();
    let nested = Log::default();
    let log = nested.clone();
    bus.on::<Child>()
        .priority(Priority::Low)
        .observe_with(move |_, cx| {
            cx.bus().on::<Ping>().handle(sign("new")).unwrap();
            log.push(seen(cx.bus()));
        })
        .unwrap();
    let mut child = Child::default();
    bus.fire(&mut child);
    assert!(child.ping.seen.is_empty());
    assert_eq!(nested.take(), [["new"]]);
}

#[test]
fn rule_5_a_handler_unregistered_in_a_fire_does_not_run_even_after_other_changes() {
    let (bus, victim) = (EventBus::new(), Arc::new(OnceLock::new()));
    let target = Arc::clone(&victim);
    bus.on::<Ping>()
        .observe_with(move |_, cx| {
            cx.bus().on::<Ping>().observe(|_| ()).unwrap();
            assert!(cx.bus().unregister(*target.get().unwrap()));
        })
        .unwrap();
    victim.set(bus.on::<Ping>().handle(sign("victim")).unwrap()).unwrap();
    bus.on::<Ping>().handle(sign("survivor")).unwrap();
    assert_eq!(seen(&bus), ["survivor"]);
}

/// Runs `body` while another thread is inside a handler of `Ping`, and returns who signed that event.
fn during_a_fire(bus: &EventBus, body: impl FnOnce()) -> Vec<&'static str> {
    let barrier = Arc::new(Barrier::new(2));
    let inside = Arc::clone(&barrier);
    let wait = move |_: &Ping| {
        inside.wait();
        inside.wait();
    };
    bus.on::<Ping>().priority(Priority::Lowest).observe(wait).unwrap();
    std::thread::scope(|scope| {
        let fire = scope.spawn(|| seen(bus));
        barrier.wait();
        body();
        barrier.wait();
        fire.join().unwrap()
    })
}

#[test]
fn rule_5_changes_do_not_wait_for_a_running_fire() {
    let bus = EventBus::new();
    let old = bus.on::<Ping>().handle(sign("old")).unwrap();
    bus.on::<Ping>().handle(sign("kept")).unwrap();
    let signed = during_a_fire(&bus, || {
        bus.on::<Ping>().handle(sign("new")).unwrap();
        assert!(bus.unregister(old));
    });
    assert_eq!(signed, ["kept"]);
}

#[test]
fn rule_6_a_listener_is_dropped_when_the_last_fire_that_could_reach_it_ends() {
    let (bus, drops) = (EventBus::new(), Drops::default());
    let (idle, reachable, unrelated, later) = (drops.token(), drops.token(), drops.token(), drops.token());
    bus.unregister(bus.on::<Ping>().observe(move |_| idle.hold()).unwrap());
    assert_eq!(drops.count(), 1);

    let reachable = bus.on::<Ping>().observe(move |_| reachable.hold()).unwrap();
    let unrelated = bus.on::<Other>().observe(move |_| unrelated.hold()).unwrap();
    during_a_fire(&bus, || {
        bus.unregister(bus.on::<Ping>().observe(move |_| later.hold()).unwrap());
        bus.unregister(unrelated);
        assert_eq!(drops.count(), 3);
        bus.unregister(reachable);
        assert_eq!(drops.count(), 3);
    });
    assert_eq!(drops.count(), 4);
}

#[test]
fn rule_6_holds_for_a_handler_that_removes_itself_at_any_depth() {
    #[derive(Event)]
    struct Dive(u32);
    for depth in [0, 1, 14, 15, 16, 40] {
        let (bus, drops, own) = (EventBus::new(), Drops::default(), Arc::new(OnceLock::new()));
        let (token, count, id) = (drops.token(), drops.clone(), Arc::clone(&own));
        let remove = move |_: &Other, cx: &Context| {
            token.hold();
            cx.bus().unregister(*id.get().unwrap());
            assert_eq!(count.count(), 0);
        };
        own.set(bus.on::<Other>().observe_with(remove).unwrap()).unwrap();
        let (failed, count) = (failures(&bus), drops.clone());
        bus.on::<Dive>()
            .observe_with(move |dive, cx| {
                if dive.0 > 0 {
                    cx.bus().fire(&mut Dive(dive.0 - 1))
                } else {
                    cx.bus().fire(&mut Other)
                };
                assert_eq!(count.count(), 1);
            })
            .unwrap();
        bus.fire(&mut Dive(depth));
        assert_eq!((drops.count(), kinds(&failed)), (1, vec![]));
    }
}

#[test]
fn rule_7_a_nested_fire_runs_at_once_with_its_own_outcome() {
    let bus = EventBus::new();
    let _failed = failures(&bus);
    bus.on::<Ping>().handle(Ping::cancel).unwrap();
    bus.on::<Ping>().handle(|_| Err::<(), _>("inner")).unwrap();
    let inner = Log::default();
    let log = inner.clone();
    bus.on::<Other>().observe_with(move |_, cx| log.push(cx.bus().fire(&mut Ping::default()))).unwrap();
    let (outer, inner) = (bus.fire(&mut Other), inner.take().remove(0));
    assert_eq!((inner.is_cancelled(), inner.failures()), (true, 1));
    assert_eq!((outer.is_cancelled(), outer.failures()), (false, 0));
}

#[test]
fn rule_7_past_the_limit_every_nested_fire_is_refused_until_the_outermost_returns() {
    #[derive(Event, Cancellable)]
    struct Unheard(#[cancelled] bool);
    for limit in [None, NonZeroUsize::new(1), NonZeroUsize::new(5)] {
        let (bus, results) = (EventBus::new(), Log::default());
        let (failed, log) = (failures(&bus), results.clone());
        limit.inspect(|limit| bus.set_max_depth(*limit));
        let limit = limit.map_or(64, NonZeroUsize::get);
        bus.on::<Other>()
            .observe_with(move |_, cx| {
                cx.bus().fire(&mut Other);
                cx.bus().fire(&mut Other);
                let mut unheard = Unheard(false);
                let outcome = cx.bus().fire(&mut unheard);
                log.push(unheard.0 && outcome.is_cancelled() && outcome.is_refused() && outcome.failures() == 1);
            })
            .unwrap();
        for _ in 0..2 {
            assert!(!bus.fire(&mut Other).is_refused());
            assert_eq!(results.take(), vec![true; limit]);
            assert_eq!(kinds(&failed), vec![FailureKind::TooDeep(limit); 2 * limit + 1]);
        }
    }
}

struct Faulty;

#[listener]
impl Faulty {
    const LINE: u32 = line!();
    #[event_handler]
    fn panics(&self, _: &Ping) {
        quiet_panic("boom");
    }

    #[event_handler]
    fn errs(&self, _: &Ping) -> Result<Flow, Box<dyn std::error::Error>> {
        Err("no luck".into())
    }
}

#[test]
fn rule_8_failures_are_reported_at_once_and_the_walk_goes_on() {
    let bus = EventBus::new();
    let (failed, by_then) = (failures(&bus), Log::default());
    bus.register(Faulty).unwrap();
    let log = by_then.clone();
    bus.on::<Ping>().observe(move |_| log.push(failed.take())).unwrap();
    assert_eq!(bus.fire(&mut Child::default()).failures(), 2);

    let reports = by_then.take().remove(0);
    assert_eq!(reports[0].event(), Some(EventType::of::<Child>()));
    let expected =
        format!("handler `Faulty::panics` ({}:{}:8) on `bus::Child`: panicked: boom", file!(), Faulty::LINE + 2);
    assert_eq!(reports[0].to_string(), expected);
    assert_eq!(reports[1].kind(), &FailureKind::Error("no luck".into()));
}

#[test]
fn rule_8_without_an_error_handler_a_failure_is_one_line_on_standard_error() {
    let stderr = in_own_process(|| {
        let bus = EventBus::new();
        bus.on::<Ping>().name("odd\nname").observe(|_| Err::<(), _>("two\nlines\x1b[2J")).unwrap();
        bus.fire(&mut Ping::default());
    });
    assert_eq!(stderr.lines().count(), 1, "{stderr}");
    assert!(stderr.starts_with("event-registry: handler `odd\\nname` ("), "{stderr}");
    assert!(stderr.ends_with("on `bus::Ping`: returned an error: two\\nlines\\u{1b}[2J\n"), "{stderr}");
}

#[test]
fn rule_10_the_same_arc_twice_is_an_error_that_changes_nothing() {
    let (bus, listener) = (EventBus::new(), Arc::new(Methods));
    let id = bus.register_shared(Arc::clone(&listener)).unwrap();
    assert!(matches!(bus.register_shared(Arc::clone(&listener)), Err(RegisterError::AlreadyRegistered)));
    assert_eq!((seen(&bus).len(), Arc::strong_count(&listener)), (3, 2));

    EventBus::new().register_shared(Arc::clone(&listener)).unwrap();
    bus.register_shared(Arc::new(Methods)).unwrap();
    bus.unregister(id);
    bus.register_shared(listener).unwrap();
    assert_eq!(seen(&bus).len(), 6);
}

#[test]
fn rule_11_identity_never_rests_on_a_name() {
    let bus = EventBus::new();
    macro_rules! twin {
        ($step:literal) => {{
            #[derive(Event)]
            struct Twin(u32);
            bus.on::<Twin>().handle(|twin| twin.0 += $step).unwrap();
            (EventType::of::<Twin>(), |bus: &EventBus| bus.fire_lazy(|| Twin(0)).unwrap().0.0)
        }};
    }
    let (a, b) = (twin!(1), twin!(10));
    assert_eq!(a.0.name(), b.0.name());
    assert_eq!((a.1(&bus), b.1(&bus)), (1, 10));
}
