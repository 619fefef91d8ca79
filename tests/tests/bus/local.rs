//! Listeners and closures that are tied to their thread.

use std::cell::{Cell, RefCell};
use std::pin::pin;
use std::rc::Rc;
use std::thread::{self, ThreadId};

use event_registry::prelude::*;
use event_registry::{AccessError, FailureKind};
use event_tests::{Log, failures};
use pollster::block_on;
use tokio::task::yield_now;

use crate::asynchronous::poll;
use crate::{Other, Ping, kinds, seen};

/// Notes the thread that drops it.
struct Witness(Rc<Log<ThreadId>>);

impl Drop for Witness {
    fn drop(&mut self) {
        self.0.push(thread::current().id());
    }
}

struct View<T> {
    clicks: u32,
    _witness: T,
}

#[listener(local)]
impl<T> View<T> {
    #[event_handler(cancel_on_failure)]
    fn click(&mut self, ping: &mut Ping) {
        self.clicks += 1;
        ping.seen.push("view");
    }

    #[event_handler]
    async fn load(&mut self, _: &Other) {
        let held = Rc::new(10);
        yield_now().await;
        self.clicks += *held;
    }
}

fn view(drops: &Log<ThreadId>) -> View<Witness> {
    View { clicks: 0, _witness: Witness(Rc::new(drops.clone())) }
}

fn elsewhere<R: Send>(body: impl FnOnce() -> R + Send) -> R {
    thread::scope(|scope| scope.spawn(body).join().unwrap())
}

#[test]
fn a_local_listener_runs_sync_and_async_and_is_dropped_when_unregistered() {
    let (bus, drops) = (EventBus::new(), Log::default());
    let id = bus.register_local(view(&drops)).unwrap();
    assert_eq!((seen(&bus), block_on(bus.fire_async(&mut Other)).failures()), (vec!["view"], 0));
    assert_eq!(bus.find_listener::<View<Witness>>(), Some(id));
    assert_eq!(bus.with_listener_mut(id, |view: &mut View<Witness>| view.clicks), Ok(11));
    assert!(bus.explain::<Ping>().to_string().contains("cancel_on_failure, local"));
    assert!(bus.unregister(id));
    assert_eq!(drops.take(), [thread::current().id()]);
}

#[test]
fn each_form_of_a_local_closure_may_change_what_it_captures() {
    #[derive(Event)]
    #[event(state = Cell<u32>)]
    struct Tick;
    let (bus, log) = (EventBus::new(), Rc::new(RefCell::new(Vec::new())));
    let counter = |name: char| {
        let (log, mut calls) = (Rc::clone(&log), 0);
        move || {
            calls += 1;
            log.borrow_mut().push(format!("{name}{calls}"));
        }
    };
    let [mut a, mut b, mut c, mut d, mut e, mut f, mut g, mut h] =
        ['a', 'b', 'c', 'd', 'e', 'f', 'g', 'h'].map(counter);
    let (on, shut) = (|| bus.on::<Tick>().local(), Rc::new(Cell::new(false)));
    let is_shut = Rc::clone(&shut);
    on().observe_outcome(move |_, _, _| h()).unwrap();
    on().priority(Priority::High).filter(move |_| !is_shut.get()).observe(move |_| g()).unwrap();
    on().handle(move |_| a()).unwrap();
    on().observe_with(move |_, _| b()).unwrap();
    on().handle_once(move |_| c()).unwrap();
    on().handle_async(async move |_, _| (yield_now().await, d()).1).unwrap();
    on().state().observe(move |_, state, _| (state.set(1), e()).1).unwrap();
    on().state_mut().handle_async(async move |_, state, _| (yield_now().await, *state.get_mut() += 1, f()).2).unwrap();
    for expected in ["a1 b1 c1 d1 e1 f1 g1 h1", "a2 b2 d2 e2 f2 h2"] {
        let mut state = Cell::new(0);
        block_on(bus.fire_async_with(&mut state, &mut Tick));
        assert_eq!((&*log.take().join(" "), state.get()), (expected, 2));
        shut.set(true);
    }
}

#[test]
fn a_local_closure_is_not_entered_by_its_own_fire() {
    let bus = EventBus::new();
    let log = failures(&bus);
    bus.on::<Other>().local().observe_with(|_, cx| drop(cx.bus().fire(&mut Other))).unwrap();
    bus.on::<Ping>().local().observe_outcome(|_, _, cx| drop(seen(cx.bus()))).unwrap();
    bus.fire(&mut Other);
    seen(&bus);
    assert_eq!(kinds(&log), [FailureKind::Reentered, FailureKind::Reentered]);
}

#[test]
fn on_another_thread_each_local_handler_fails_and_a_guard_denies() {
    let (bus, drops) = (EventBus::new(), Log::default());
    let (log, on) = (failures(&bus), || bus.on::<Other>().local());
    let id = bus.listener(view(&drops)).priority(Priority::Low).register().unwrap();
    on().observe(|_| panic!("it ran")).unwrap();
    on().observe_once(|_| panic!("it ran")).unwrap();
    on().observe_outcome(|_, _, _| panic!("it ran")).unwrap();
    on().filter(|_| panic!("it was asked")).observe(|_| ()).unwrap();
    // Any thread may ask this filter.
    bus.on::<Other>().filter(|_| false).local().observe(|_| ()).unwrap();
    elsewhere(|| {
        assert_eq!(bus.fire(&mut Ping::default()).cancelled_by().unwrap().name(), "View::click");
        block_on(bus.fire_async(&mut Other));
        assert_eq!(bus.with_listener(id, |_: &View<Witness>| ()), Err(AccessError::WrongThread));
    });
    assert_eq!((kinds(&log), bus.handler_count()), (vec![FailureKind::WrongThread; 6], 7));
}

#[test]
fn another_thread_does_not_wait_for_the_lock_of_a_local_handler() {
    let bus = EventBus::new();
    let log = failures(&bus);
    bus.on::<Other>()
        .local()
        .observe_with(|_, cx| elsewhere(|| cx.bus().fire(&mut Other).failures() == 1).then_some(()).ok_or("ran"))
        .unwrap();
    assert_eq!((bus.fire(&mut Other).failures(), kinds(&log)), (0, vec![FailureKind::WrongThread]));
}

#[test]
fn a_fire_that_moves_while_it_waits_for_a_local_listener_does_not_reach_it() {
    let (bus, drops) = (EventBus::new(), Log::default());
    let (log, id) = (failures(&bus), bus.register_local(view(&drops)).unwrap());
    let (mut first, mut second, mut third) = (Other, Other, Ping::default());
    let mut holder = pin!(bus.fire_async(&mut first));
    let (mut of_async, mut of_sync) = (pin!(bus.fire_async(&mut second)), pin!(bus.fire_async(&mut third)));
    assert!(
        poll(holder.as_mut()).is_pending()
            && poll(of_async.as_mut()).is_pending()
            && poll(of_sync.as_mut()).is_pending()
    );
    block_on(holder);
    elsewhere(|| (block_on(of_async), block_on(of_sync)));
    assert_eq!(kinds(&log), [FailureKind::WrongThread, FailureKind::WrongThread]);
    assert_eq!(bus.with_listener(id, |view: &View<Witness>| view.clicks), Ok(10));
}

#[test]
fn a_local_future_is_not_resumed_elsewhere_even_if_it_is_send() {
    let (bus, steps, mut event) = (EventBus::new(), Log::default(), Other);
    let (log, step) = (failures(&bus), steps.clone());
    bus.on::<Other>()
        .local()
        .observe_async(async move |_, _| (step.push(1), yield_now().await, step.push(2)).0)
        .unwrap();
    let mut fire = pin!(bus.fire_async(&mut event));
    assert!(poll(fire.as_mut()).is_pending());
    elsewhere(|| block_on(fire));
    assert_eq!((kinds(&log), steps.take()), (vec![FailureKind::WrongThread], vec![1]));
}

#[test]
fn a_local_listener_that_is_removed_elsewhere_is_dropped_by_its_own_thread_or_never() {
    let (bus, drops) = (EventBus::new(), Log::default());
    let id = bus.register_local(view(&drops)).unwrap();
    assert!(elsewhere(|| bus.unregister(id)) && drops.take().is_empty());
    bus.on::<Ping>().local().observe(|_| ()).unwrap();
    assert_eq!(drops.take(), [thread::current().id()]);

    let ended = elsewhere(|| {
        let id = bus.register_local(view(&drops)).unwrap();
        elsewhere(|| bus.unregister(id));
        bus.register_local(view(&drops)).unwrap();
        thread::current().id()
    });
    drop(bus);
    assert_eq!(drops.take(), [ended]);
}
