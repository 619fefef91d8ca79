//! The awkward corners. `panic = "abort"` is in the link matrix.

use std::cell::RefCell;
use std::num::NonZeroUsize;

use event_registry::FailureKind;
use event_registry::prelude::*;
use event_tests::{Drops, Log, failures, in_own_process, quiet_panic};

use crate::{Other, Ping, kinds, seen, sign};

fn failing_bus() -> EventBus {
    let bus = EventBus::new();
    bus.on::<Ping>().handle(|_| Err::<(), _>("first")).unwrap();
    bus.on::<Ping>().handle(sign("goes on")).unwrap();
    bus
}

/// Runs a closure when dropped.
struct OnDrop<F: Fn()>(F);

impl<F: Fn()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

#[test]
fn a_panicking_error_handler_loses_neither_the_failure_nor_the_walk() {
    let stderr = in_own_process(|| {
        let bus = failing_bus();
        bus.set_error_handler(|_| quiet_panic("second"));
        assert_eq!(seen(&bus), ["goes on"]);
    });
    assert!(
        stderr.contains("the error handler panicked (second)") && stderr.contains("returned an error: first"),
        "{stderr}"
    );
}

#[test]
fn an_error_handler_may_register_fire_and_replace_itself() {
    let (bus, log) = (failing_bus(), Log::default());
    let (weak, sink) = (bus.downgrade(), log.clone());
    bus.set_error_handler(move |_| {
        let (bus, sink) = (weak.upgrade().unwrap(), sink.clone());
        bus.on::<Other>().observe(move |_| sink.push("alarm")).unwrap();
        bus.fire(&mut Other);
        bus.set_error_handler(|_| ());
    });
    assert_eq!((seen(&bus), seen(&bus), log.take()), (vec!["goes on"], vec!["goes on"], vec!["alarm"]));
}

#[test]
fn an_error_handler_whose_own_fires_keep_failing_comes_to_an_end() {
    let stderr = in_own_process(|| {
        for depth in [1, 64] {
            let (bus, calls) = (failing_bus(), Log::default());
            let (weak, sink) = (bus.downgrade(), calls.clone());
            bus.set_max_depth(NonZeroUsize::new(depth).unwrap());
            bus.set_error_handler(move |_| sink.push(seen(&weak.upgrade().unwrap())));
            seen(&bus);
            assert_eq!(calls.take().len(), 4);
        }
    });
    assert_eq!(stderr.lines().count(), 2, "{stderr}");
}

#[test]
fn a_panic_whose_payload_panics_when_dropped_is_one_failure() {
    let bus = EventBus::new();
    let failed = failures(&bus);
    bus.on::<Ping>().observe(|_| std::panic::resume_unwind(Box::new(OnDrop(|| quiet_panic("again"))))).unwrap();
    assert_eq!(bus.fire(&mut Ping::default()).failures(), 1);
    assert_eq!(kinds(&failed), [FailureKind::Panic("a value that is not text".into())]);
}

#[test]
fn a_destructor_that_panics_is_reported_wherever_it_runs() {
    let bus = EventBus::new();
    let failed = failures(&bus);
    let bomb = || {
        let (bomb, in_filter) = (OnDrop(|| quiet_panic("drop")), OnDrop(|| quiet_panic("drop")));
        bus.on::<Ping>()
            .filter(move |_| size_of_val(&in_filter) == 0)
            .observe(move |_| assert_eq!(size_of_val(&bomb), 0))
            .unwrap()
    };
    assert!(bus.unregister(bomb()));
    let in_fire = bomb();
    bus.on::<Ping>().observe_with(move |_, cx| assert!(cx.bus().unregister(in_fire))).unwrap();
    assert_eq!(bus.fire(&mut Ping::default()).failures(), 0);
    bomb();
    drop(bus);
    assert_eq!(kinds(&failed), vec![FailureKind::DropPanic("drop".into()); 6]);
}

#[test]
fn a_destructor_may_use_the_bus_wherever_it_runs() {
    let (bus, log) = (EventBus::new(), Log::default());
    let busy = || {
        let (weak, log) = (bus.downgrade(), log.clone());
        let guard = OnDrop(move || {
            let bus = weak.upgrade().unwrap();
            let id = bus.on::<Ping>().handle(sign("from drop")).unwrap();
            log.push(seen(&bus));
            bus.unregister(id);
        });
        move |_: &Other| assert!(size_of_val(&guard) > 0)
    };
    bus.unregister(bus.on::<Other>().observe(busy()).unwrap());
    bus.on::<Other>().name("cycle").before("cycle").observe(busy()).unwrap_err();
    let batch = bus.batch();
    batch.on::<Other>().observe(busy()).unwrap();
    batch.close();
    batch.on::<Other>().observe(busy()).unwrap_err();
    bus.on::<Other>().observe(busy()).unwrap();
    bus.on::<Other>().observe_with(|_, cx| assert_eq!(cx.bus().unregister_all(), 2)).unwrap();
    bus.fire(&mut Other);
    assert_eq!(log.take(), vec![["from drop"]; 5]);
}

#[test]
fn a_thread_locals_destructor_can_fire_before_or_after_the_threads_own_clean_up() {
    type Last = OnDrop<Box<dyn Fn()>>;
    thread_local!(static LAST: RefCell<Option<Last>> = const { RefCell::new(None) });
    for (fire_before, fire_after) in [(false, false), (true, false), (false, true)] {
        let (bus, log, drops) = (EventBus::new(), Log::default(), Drops::default());
        let token = drops.token();
        bus.on::<Ping>().handle(sign("heard")).unwrap();
        bus.on::<Other>().observe_once(move |_| drop(token)).unwrap();
        let (inside, sink) = (bus.clone(), log.clone());
        let last = move || {
            sink.push(seen(&inside));
            pollster::block_on(inside.fire_async(&mut Other));
        };
        let thread = std::thread::spawn(move || {
            fire_before.then(|| seen(&bus));
            // The executor's own thread-local has to outlive ours.
            pollster::block_on(async {});
            LAST.set(Some(OnDrop(Box::new(last))));
            fire_after.then(|| seen(&bus));
        });
        thread.join().unwrap();
        assert_eq!((log.take(), drops.count()), (vec![vec!["heard"]], 1));
    }
}

#[test]
fn two_nested_buses_each_count_their_own_depth() {
    let (shallow, deep, calls) = (EventBus::new(), EventBus::new(), Log::default());
    let (shallow_failed, deep_failed) = (failures(&shallow), failures(&deep));
    shallow.set_max_depth(NonZeroUsize::new(2).unwrap());
    for (name, bus, next) in [("shallow", &shallow, deep.downgrade()), ("deep", &deep, shallow.downgrade())] {
        let calls = calls.clone();
        let bounce = move |_: &Other, cx: &Context| {
            next.upgrade().unwrap().fire(&mut Other);
            calls.push((name, cx.bus().fire(&mut Ping::default()).is_refused()));
        };
        bus.on::<Other>().observe_with(bounce).unwrap();
    }
    shallow.fire(&mut Other);
    assert_eq!(calls.take(), [("deep", false), ("shallow", true), ("deep", false), ("shallow", true)]);
    assert_eq!((kinds(&shallow_failed).len(), kinds(&deep_failed).len()), (3, 0));
}

#[test]
fn a_hand_written_flag_that_panics_leaves_the_thread_usable() {
    #[derive(Event)]
    struct Moody(bool);
    impl Cancellable for Moody {
        fn is_cancelled(&self) -> bool {
            if self.0 { quiet_panic("moody") } else { false }
        }
        fn set_cancelled(&mut self, _: bool) {}
    }
    let (bus, drops) = (EventBus::new(), Drops::default());
    let (token, _failed) = (drops.token(), failures(&bus));
    bus.set_max_depth(NonZeroUsize::MIN);
    let id = bus.on::<Moody>().handle(move |moody| moody.0 = size_of_val(&token) > 0).unwrap();
    for _ in 0..2 {
        assert!(std::panic::catch_unwind(|| bus.fire(&mut Moody(false))).is_err());
    }
    bus.unregister(id);
    assert_eq!((drops.count(), bus.fire(&mut Other).is_refused()), (1, false));
}

#[test]
fn what_a_fire_keeps_for_a_handler_lasts_until_the_fire_ends_however_it_ends() {
    type Token = std::sync::Arc<()>;
    let (bus, token) = (EventBus::new(), Token::default());
    let given = Token::clone(&token);
    bus.on::<Other>().observe_with(move |_, cx| cx.__keep(Token::clone(&given))).unwrap();
    bus.on::<Other>().observe_with(|_, cx| assert!(cx.__keeps(|kept: &Token| Token::strong_count(kept) == 3))).unwrap();
    assert_eq!((bus.fire(&mut Other).failures(), Token::strong_count(&token)), (0, 2));

    bus.on::<Other>().observe_async(async |_, _| std::future::pending::<()>().await).unwrap();
    let mut event = Other;
    let mut fire = Box::pin(bus.fire_async(&mut event));
    assert!(crate::asynchronous::poll(fire.as_mut()).is_pending() && Token::strong_count(&token) == 3);
    drop(fire);
    assert_eq!(Token::strong_count(&token), 2);
}
