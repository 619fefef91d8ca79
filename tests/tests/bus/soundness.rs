//! Attempts at undefined behaviour from safe code that compile. Those that must not are in `ui-tests`.

use std::cell::Cell;
use std::rc::Rc;
use std::task::Poll;

use event_registry::FailureKind;
use event_registry::prelude::*;
use event_tests::{Drops, Log, Token, failures, quiet_panic};
use tokio::task::yield_now;

use crate::asynchronous::poll;
use crate::{Child, Ping, kinds, seen, sign};

#[test]
fn a_future_that_is_not_send_is_never_touched_on_another_thread() {
    #[derive(Event)]
    struct NotSync(Cell<u8>);
    thread_local!(static LOCAL: Rc<()> = Rc::new(()));
    struct Holder;
    #[listener]
    impl Holder {
        #[event_handler]
        async fn hold(&self, event: &NotSync) {
            let local = LOCAL.with(Rc::clone);
            yield_now().await;
            event.0.set(1);
            drop(local);
        }
    }
    let (bus, mut event) = (EventBus::new(), NotSync(Cell::new(0)));
    let failed = failures(&bus);
    bus.register(Holder).unwrap();
    let mut fire = Box::pin(bus.fire_async(&mut event));
    assert!(poll(fire.as_mut()).is_pending());
    std::thread::scope(|scope| drop(scope.spawn(move || assert!(matches!(poll(fire.as_mut()), Poll::Ready(_))))));
    assert_eq!((kinds(&failed), event.0.get(), LOCAL.with(Rc::strong_count)), (vec![FailureKind::WrongThread], 0, 2));
}

#[test]
fn an_event_does_not_reach_the_handlers_of_its_supertype() {
    #[derive(Event)]
    struct Callback<F>(F, u8);
    type Any = Callback<fn(&str)>;
    type Static = Callback<fn(&'static str)>;
    let bus = EventBus::new();
    bus.on::<Any>().handle(|event| event.1 += 1).unwrap();
    bus.on::<Static>().handle(|event| event.1 += 10).unwrap();
    let mut any: Any = Callback(|_| (), 0);
    bus.fire(&mut any);
    assert_eq!(any.1, 1);
    let mut narrowed: Static = any;
    bus.fire(&mut narrowed);
    assert_eq!(narrowed.1, 11);
}

#[test]
fn a_packed_event_may_have_a_parent_that_needs_no_alignment() {
    #[derive(Event)]
    struct Bytes([u8; 3]);
    #[derive(Event)]
    #[repr(C, packed)]
    struct Packed(u8, u64, #[event(parent)] Bytes);
    let (bus, mut event) = (EventBus::new(), Packed(1, 2, Bytes([3, 4, 5])));
    bus.on::<Bytes>().handle(|bytes| bytes.0.reverse()).unwrap();
    bus.fire(&mut event);
    assert_eq!((event.0, { event.1 }, event.2.0), (1, 2, [5, 4, 3]));
}

#[test]
fn a_parent_that_borrows_for_longer_than_its_child_keeps_its_own_borrows() {
    #[derive(Event)]
    struct Pair<'a, 'b>(&'a str, &'b str);
    #[derive(Event)]
    struct Outer<'a>(&'a str, #[event(parent)] Pair<'static, 'static>);
    let (bus, short) = (EventBus::new(), String::from("short"));
    bus.on::<Pair>().handle(|pair| std::mem::swap(&mut pair.0, &mut pair.1)).unwrap();
    bus.on::<Outer>().handle(|outer| outer.0 = outer.1.0).unwrap();
    let mut event = Outer(&short, Pair("a", "b"));
    bus.fire(&mut event);
    assert_eq!((event.0, event.1.0, event.1.1), ("b", "b", "a"));
}

#[test]
fn a_hand_written_listener_cannot_borrow_the_handlers_of_another_type() {
    struct Wide(u64);
    #[listener]
    impl Wide {
        #[event_handler]
        fn count(&mut self, _: &Ping) {
            self.0 += 1;
        }
    }
    struct Impostor;
    impl event_registry::Listener for Impostor {
        type __Lock = event_registry::__private::HasLock;

        const __HANDLERS: &[event_registry::__private::Declaration] = Wide::__HANDLERS;
    }
    let bus = EventBus::new();
    assert!(std::panic::catch_unwind(|| bus.register(Impostor)).is_err());
    assert!(!bus.has_listeners::<Ping>());
}

#[test]
fn a_listener_that_claims_to_be_shareable_gets_no_exclusive_handler() {
    use event_registry::__private::{Code, Declaration, NoLock, Reply, Source};
    struct Unlocked(u64);
    impl event_registry::Listener for Unlocked {
        type __Lock = NoLock;

        const __HANDLERS: &[Declaration] = &[Declaration::new(
            "count",
            Source(file!(), line!(), column!()),
            Code::sync::<Self, Ping, true, false>(|this, _, _| {
                this.get().0 += 1;
                Reply::Continue
            }),
        )];
    }
    let bus = EventBus::new();
    assert!(std::panic::catch_unwind(|| bus.register(Unlocked(0))).is_err());
    assert!(!bus.has_listeners::<Ping>());
}

#[test]
fn a_handler_that_unregisters_itself_lives_on_under_more_fires_than_there_are_hazard_slots() {
    #[derive(Event)]
    struct Outer(u8);
    let (bus, drops, counts) = (EventBus::new(), Drops::default(), Log::default());
    bus.on::<Outer>()
        .observe_with(|outer, cx| match outer.0 {
            0 => drop(cx.bus().fire(&mut Child::default())),
            depth => drop(cx.bus().fire(&mut Outer(depth - 1))),
        })
        .unwrap();
    for depth in 0..20 {
        let (token, seen_drops, sink) = (drops.token(), drops.clone(), counts.clone());
        bus.on::<Ping>()
            .observe_with(move |_, cx| {
                token.hold();
                cx.bus().unregister_event::<Ping>();
                sink.push(seen_drops.count());
            })
            .unwrap();
        bus.fire(&mut Outer(depth));
        assert_eq!((counts.take(), drops.count()), (vec![usize::from(depth)], usize::from(depth) + 1));
    }
}

/// Suspends once under its lock, and panics if it is dropped there.
struct Fragile(Token);

#[listener]
impl Fragile {
    #[event_handler]
    async fn suspend(&mut self, ping: &mut Ping) {
        struct Bomb<'a>(&'a mut Ping);
        impl Drop for Bomb<'_> {
            fn drop(&mut self) {
                self.0.seen.push("dropped");
                quiet_panic("in drop");
            }
        }
        let bomb = Bomb(ping);
        yield_now().await;
        self.0.hold();
        std::mem::forget(bomb);
    }
}

#[test]
fn a_future_that_panics_when_its_fire_is_dropped_still_frees_the_lock() {
    let (bus, drops, mut ping) = (EventBus::new(), Drops::default(), Ping::default());
    let id = bus.register(Fragile(drops.token())).unwrap();
    let mut fire = Box::pin(bus.fire_async(&mut ping));
    assert!(poll(fire.as_mut()).is_pending());
    drop(fire);
    assert_eq!(ping.seen, ["dropped"]);
    assert!(bus.with_listener_mut(id, |_: &mut Fragile| ()).is_ok());
    assert!(bus.unregister(id));
    assert_eq!(drops.count(), 1);
}

#[test]
fn a_forgotten_fire_keeps_its_listener_locked_and_alive() {
    let (bus, drops, mut ping) = (EventBus::new(), Drops::default(), Ping::default());
    let id = bus.register(Fragile(drops.token())).unwrap();
    let mut fire = Box::pin(bus.fire_async(&mut ping));
    assert!(poll(fire.as_mut()).is_pending());
    std::mem::forget(fire);
    assert!(bus.with_listener_mut(id, |_: &mut Fragile| ()).is_err());
    assert!(bus.unregister(id));
    bus.on::<Ping>().handle(sign("next")).unwrap();
    assert_eq!(seen(&bus), ["next"]);
    drop(bus);
    assert_eq!((drops.count(), ping.seen.len()), (0, 0));
}

#[test]
fn a_flag_that_fires_when_read_does_not_unprotect_the_outer_list() {
    #[derive(Event)]
    struct Nosy(EventBus);
    impl Cancellable for Nosy {
        fn is_cancelled(&self) -> bool {
            self.0.fire(&mut crate::Other).is_cancelled()
        }
        fn set_cancelled(&mut self, _: bool) {}
    }
    let (bus, drops) = (EventBus::new(), event_tests::Drops::default());
    let (token, count) = (drops.token(), drops.clone());
    bus.on::<crate::Other>().observe(|_| ()).unwrap();
    let remove_itself = move |nosy: &Nosy| {
        nosy.0.unregister_event::<Nosy>();
        assert_eq!(count.count(), 0);
        token.hold();
    };
    bus.on::<Nosy>().observe(remove_itself).unwrap();
    assert_eq!((bus.fire_traced(&mut Nosy(bus.clone())).outcome.failures(), drops.count()), (0, 1));
}
