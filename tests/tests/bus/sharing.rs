//! State that is shared, and state for filters and for the handlers of traits.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use event_registry::prelude::*;
use event_registry::{AnyEvent, FailureKind, RegisterError};
use event_tests::failures;
use pollster::block_on;

use crate::kinds;

#[derive(Default)]
struct Server {
    online: AtomicU32,
    slots: u32,
}

#[derive(Event, Cancellable, Default)]
#[event(state = Server, shared)]
struct Join {
    cancelled: bool,
}

#[derive(Event, Cancellable, Default)]
struct Rejoin(#[event(parent)] Join);

#[cfg(not(target_family = "wasm"))]
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn fires_on_many_tasks_have_one_shared_state_at_once() {
    struct Lobby(tokio::sync::Barrier);
    #[listener]
    impl Lobby {
        #[event_handler]
        async fn wait_for_all(&self, join: &mut Join, server: &Server) {
            server.online.fetch_add(1, SeqCst);
            self.0.wait().await;
            join.cancelled = server.online.load(SeqCst) != 8;
        }
    }
    let (bus, server) = (EventBus::new(), Arc::<Server>::default());
    bus.register(Lobby(tokio::sync::Barrier::new(8))).unwrap();
    let tasks = [(); 8].map(|()| {
        let (bus, server) = (bus.clone(), Arc::clone(&server));
        tokio::spawn(async move { bus.firing(&mut Rejoin::default()).shared_state(&server).run_async().await })
    });
    for task in tasks {
        let outcome = task.await.unwrap();
        assert!(!outcome.is_cancelled() && outcome.failures() == 0);
    }
}

#[test]
fn an_event_of_unknown_type_is_refused_a_shared_state_that_its_handlers_could_change() {
    #[derive(Event, Cancellable)]
    #[event(state = Server)]
    struct Resize(#[cancelled] bool);
    let (bus, mut server) = (EventBus::new(), Server::default());
    let log = failures(&bus);
    bus.on::<Resize>().state_mut().observe(|_, server, _| server.slots += 1).unwrap();
    bus.on::<Join>().state().observe(|_, server, _| _ = server.online.fetch_add(1, SeqCst)).unwrap();
    let mut events: [Box<dyn AnyEvent>; 2] = [Box::new(Resize(false)), Box::new(Join::default())];
    assert_eq!(
        events.each_mut().map(|event| bus.firing(&mut **event).shared_state(&server).run().is_cancelled()),
        [true, false]
    );
    assert!(matches!(kinds(&log)[..], [FailureKind::NeedsState(_)]));
    assert_eq!(events.map(|mut event| bus.firing(&mut *event).state(&mut server).run().is_refused()), [false; 2]);
    assert_eq!((server.slots, server.online.into_inner()), (1, 2));
}

#[test]
fn a_filter_sees_the_state_before_every_kind_of_handler() {
    fn has_room(_: &Join, server: &Server) -> bool {
        server.online.load(SeqCst) < server.slots
    }
    struct Door(u32);
    #[listener]
    impl Door {
        #[event_handler(filter = has_room)]
        fn plain(_: &Join, server: &Server) {
            server.online.fetch_add(1, SeqCst);
        }

        #[event_handler(filter = has_room)]
        fn locked(&mut self, _: &Join) {
            self.0 += 1;
        }

        #[event_handler(filter = has_room)]
        async fn later(_: &Join, server: &Server) {
            server.online.fetch_add(1, SeqCst);
        }
    }
    let bus = EventBus::new();
    let door = bus.register(Door(0)).unwrap();
    let enter = |_: &Join, server: &Server, _: &Context| _ = server.online.fetch_add(1, SeqCst);
    bus.on::<Join>().state().filter(has_room).observe(enter).unwrap();
    bus.on::<Join>().local().state().filter(has_room).observe(enter).unwrap();
    for slots in 0..6 {
        let server = Server { slots, ..Server::default() };
        block_on(bus.firing(&mut Join::default()).shared_state(&server).run_async());
        assert_eq!(server.online.into_inner(), slots.min(4));
    }
    assert_eq!(bus.with_listener(door, |door: &Door| door.0), Ok(4));
}

#[test]
fn a_filter_takes_whatever_the_event_and_the_state_coerce_to() {
    trait Measured {
        fn size(&self) -> usize;
    }
    impl Measured for Vec<&str> {
        fn size(&self) -> usize {
            self.len()
        }
    }
    #[derive(Event, Debug)]
    #[event(state = Vec<&'_ str>)]
    struct Say;
    #[derive(Event)]
    #[event(state = dyn Measured)]
    struct Weigh(usize);
    fn is_short(_: &dyn std::fmt::Debug, lines: &[&str]) -> bool {
        lines.len() < 2
    }
    fn always<E>(_: &E) -> bool {
        true
    }
    fn is_empty(_: &Weigh, lines: &dyn Measured) -> bool {
        lines.size() == 0
    }
    struct Chat;
    #[listener]
    impl Chat {
        #[event_handler(filter = is_short)]
        fn first(_: &Say, lines: &mut Vec<&str>) {
            lines.push("short");
        }

        #[event_handler(filter = always)]
        fn second(_: &Say, lines: &mut Vec<&str>) {
            lines.push("always");
        }

        #[event_handler(filter = is_empty)]
        fn weigh(weigh: &mut Weigh) {
            weigh.0 += 1;
        }
    }
    let (bus, mut lines, mut weigh) = (EventBus::new(), Vec::new(), Weigh(0));
    bus.register(Chat).unwrap();
    for _ in 0..2 {
        bus.fire_with(&mut lines, &mut weigh);
        bus.fire_with(&mut lines, &mut Say);
    }
    assert_eq!((lines, weigh.0), (vec!["short", "always", "always"], 1));
}

struct View<'a>(&'a mut Vec<&'static str>);

/// A trait with an event of its own, so that the test's listeners meet no other.
macro_rules! events {
    ($trait:ident: $($event:ident($($option:tt)*)),*) => {
        trait $trait: Send + Sync {}
        $(
            #[derive(Event)]
            #[event(implements = dyn $trait, $($option)*)]
            struct $event;
            impl $trait for $event {}
        )*
    };
}

#[test]
fn a_traits_handler_takes_the_state_that_all_its_events_lend() {
    events!(Edit: Insert(state = View<'_>), Delete(state = View<'_>));
    #[derive(Event)]
    struct Paste(#[event(parent)] Insert);
    type Fire = Context;
    fn is_fresh(_: &dyn Edit, view: &View<'_>) -> bool {
        view.0.is_empty()
    }
    struct History;
    #[listener]
    impl History {
        #[event_handler(filter = is_fresh)]
        fn open<'v>(&mut self, _: &dyn Edit, view: &mut View<'v>, _: &Context) {
            view.0.push("open");
        }

        #[event_handler]
        async fn note(_: &mut dyn Edit, view: &mut View<'_>) {
            view.0.push("note");
        }

        #[event_handler]
        fn without_state(_: &dyn Edit, cx: &Fire) {
            assert!(cx.event().state_name().is_some());
        }
    }
    let (bus, mut lines) = (EventBus::new(), Vec::new());
    bus.set_catch_panics(false);
    bus.register(History).unwrap();
    block_on(bus.fire_async_with(&mut View(&mut lines), &mut Delete));
    block_on(bus.fire_async_with(&mut View(&mut lines), &mut Paste(Insert)));
    assert_eq!(lines, ["open", "note", "note"]);
}

#[test]
fn a_traits_handler_is_refused_if_an_event_lends_anything_else() {
    macro_rules! case {
        ([$($option:tt)*], $state:ty) => {{
            events!(Action: Act($($option)*));
            struct Rule;
            #[listener]
            impl Rule {
                #[event_handler]
                fn run(_: &dyn Action, _: $state) {}
            }
            EventBus::new().register(Rule).map(drop).map_err(|error| {
                assert!(matches!(&error, RegisterError::WrongState { event, .. } if event.is::<Act>()));
                error.to_string()
            })
        }};
    }
    assert_eq!((case!([state = Server], &Server), case!([state = Server, shared], &Server)), (Ok(()), Ok(())));
    assert_eq!(case!([state = dyn Send], &mut dyn Send), Ok(()));
    assert!(case!([], &Server).unwrap_err().contains("Act` reaches it and has no state"));
    assert!(case!([state = u8], &Server).unwrap_err().contains("has the state `u8`"));
    assert!(case!([state = Server, shared], &mut Server).unwrap_err().contains("only `shared`"));
    // The handler could keep the borrow, or leave one of its own in the state.
    assert!(case!([state = View<'_>], &mut View<'static>).unwrap_err().contains("another lifetime"));
    assert!(case!([state = View<'static>], &mut View<'_>).unwrap_err().contains("another lifetime"));
}

#[test]
fn a_generic_event_that_lends_another_state_is_refused_when_it_first_shows() {
    trait Change {}
    #[derive(Event, Cancellable)]
    #[event(implements = dyn Change, state = T)]
    struct Set<T>(T, #[cancelled] bool);
    impl<T> Change for Set<T> {}
    struct Count;
    #[listener]
    impl Count {
        #[event_handler]
        fn count(_: &dyn Change, count: &mut u32) {
            *count += 1;
        }
    }
    let (bus, mut count) = (EventBus::new(), 0_u32);
    let (log, id) = (failures(&bus), bus.register(Count).unwrap());
    assert!(!bus.fire_with(&mut count, &mut Set(1_u32, false)).is_cancelled() && count == 1);
    let outcome = bus.fire_with(&mut 0_u8, &mut Set(1_u8, false));
    assert!(outcome.is_refused() && outcome.is_cancelled() && bus.has_listeners::<Set<u8>>());
    assert_eq!(outcome.first_failure().unwrap().handler().unwrap().name(), "Count::count");
    assert_eq!(kinds(&log), [FailureKind::WrongState("u32")]);
    assert!(matches!(bus.on::<Set<u8>>().observe(|_| ()), Err(RegisterError::WrongState { .. })));

    bus.unregister(id);
    assert!(!bus.fire_with(&mut 0_u8, &mut Set(1_u8, false)).is_refused());
    assert!(matches!(bus.register(Count), Err(RegisterError::WrongState { .. })));
}
