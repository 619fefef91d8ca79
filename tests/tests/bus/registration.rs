//! Guards, batches, state access and the other ways in and out.

use std::sync::Arc;

use event_registry::prelude::*;
use event_registry::{AccessError, MAX_HANDLERS_PER_EVENT, RegisterError};
use event_tests::{Drops, Token};

use crate::{Child, Other, Ping, seen, sign};

struct Both(&'static str, Token);

#[listener]
impl Both {
    #[event_handler]
    fn ping(&mut self, ping: &mut Ping) {
        ping.seen.push(self.0);
    }

    #[event_handler]
    fn other(&self, _: &Other) {
        self.1.hold();
    }
}

struct Plain;

#[listener]
impl Plain {
    #[event_handler]
    fn other(&self, _: &Other) {}
}

#[test]
fn an_id_works_once_and_only_on_its_own_bus() {
    let (bus, other) = (EventBus::new(), EventBus::new());
    let id = bus.register(Plain).unwrap();
    other.register(Plain).unwrap();
    assert_eq!([other.unregister(id), bus.clone().unregister(id), bus.unregister(id)], [false, true, false]);
}

#[test]
fn a_guard_unregisters_unless_kept_and_does_not_keep_the_bus() {
    let (bus, drops) = (EventBus::new(), Drops::default());
    drop(bus.guard(bus.on::<Ping>().handle(sign("dropped")).unwrap()));
    bus.guard(bus.on::<Ping>().handle(sign("kept")).unwrap()).keep();
    let guard = bus.guard(bus.register(Both("held", drops.token())).unwrap());
    assert_eq!(seen(&bus), ["kept", "held"]);
    drop(bus);
    assert_eq!(drops.count(), 1);
    drop(guard);
}

#[test]
fn a_listeners_state_can_be_read_and_changed() {
    let bus = EventBus::new();
    let id = bus.register(Both("old", Drops::default().token())).unwrap();
    assert_eq!((bus.find_listener::<Both>(), bus.find_listener::<Plain>()), (Some(id), None));
    bus.with_listener_mut(id, |both: &mut Both| both.0 = "new").unwrap();
    assert_eq!(seen(&bus), ["new"]);
    assert_eq!(bus.with_listener(id, |_: &Plain| ()), Err(AccessError::WrongType));
    assert_eq!(bus.with_listener(id, |both: &Both| bus.unregister(id).then_some(both.0)), Ok(Some("new")));
    assert_eq!(bus.with_listener(id, |_: &Both| ()), Err(AccessError::NotRegistered));
}

#[test]
fn a_lazy_fire_builds_the_event_only_if_someone_listens() {
    let bus = EventBus::new();
    let id = bus.on::<Ping>().handle(Ping::cancel).unwrap();
    assert!(bus.has_listeners::<Child>() && !bus.has_listeners::<Other>());
    let (event, outcome) = bus.fire_lazy(Child::default).unwrap();
    assert!(event.ping.cancelled && outcome.is_cancelled());
    bus.unregister(id);
    assert!(bus.fire_lazy::<Child>(|| unreachable!()).is_none());
}

#[test]
fn a_batch_arrives_at_its_commit_and_leaves_at_its_close() {
    let bus = EventBus::new();
    let batch = bus.batch().owner("shop");
    bus.on::<Ping>().handle(sign("outside")).unwrap();
    batch.on::<Ping>().handle(sign("staged")).unwrap();
    assert!(batch.unregister(batch.on::<Ping>().handle(sign("withdrawn")).unwrap()));
    assert_eq!(seen(&bus), ["outside"]);
    batch.commit().unwrap();
    batch.on::<Ping>().handle(sign("late")).unwrap();
    assert_eq!(seen(&bus), ["staged", "outside", "late"]);
    assert!(!batch.unregister(bus.register(Plain).unwrap()));
    assert_eq!(batch.close(), 2);
    assert!(matches!(batch.register(Plain), Err(RegisterError::BatchClosed)));
    assert_eq!(seen(&bus), ["outside"]);
}

#[test]
fn a_replacement_takes_the_old_batchs_place_or_leaves_it_running() {
    let (bus, shared) = (EventBus::new(), Arc::new(Plain));
    let old = bus.batch().owner("shop");
    old.on::<Ping>().handle(sign("old")).unwrap();
    old.register_shared(Arc::clone(&shared)).unwrap();
    old.commit().unwrap();
    bus.on::<Ping>().handle(sign("outside")).unwrap();

    let (broken, drops) = (old.replacement(), Drops::default());
    broken.register(Both("broken", drops.token())).unwrap();
    broken.register_shared(Arc::clone(&shared)).unwrap();
    broken.register_shared(Arc::clone(&shared)).unwrap();
    assert!(matches!(broken.commit(), Err(RegisterError::AlreadyRegistered)));
    assert_eq!((seen(&bus), drops.count()), (vec!["old", "outside"], 1));

    let new = old.replacement();
    new.on::<Ping>().handle(sign("new")).unwrap();
    new.register_shared(shared).unwrap();
    new.commit().unwrap();
    assert_eq!(seen(&bus), ["new", "outside"]);
    assert_eq!((old.close(), bus.unregister_owner("shop")), (0, 2));
}

#[test]
fn handlers_can_be_removed_by_owner_by_event_or_all() {
    let (bus, drops) = (EventBus::new(), Drops::default());
    bus.register(Both("both", drops.token())).unwrap();
    bus.on::<Ping>().owner("a").handle(sign("a")).unwrap();
    bus.on::<Other>().owner("a").observe(|_| ()).unwrap();
    bus.on::<Child>().owner("b").name("child").observe(|_| ()).unwrap();
    assert_eq!((bus.handler_count(), bus.unregister_owner("a"), seen(&bus)), (5, 2, vec!["both"]));
    assert_eq!((bus.unregister_event::<Ping>(), drops.count()), (1, 0));
    assert_eq!(bus.handlers().iter().map(|handler| handler.name()).collect::<Vec<_>>(), ["Both::other", "child"]);
    assert_eq!((bus.unregister_event::<Other>(), drops.count()), (1, 1));
    assert_eq!((bus.unregister_all(), bus.handler_count(), bus.has_listeners::<Child>()), (1, 0, false));
}

#[test]
fn the_limit_per_event_counts_ancestors_and_refuses_cleanly() {
    let bus = EventBus::new();
    let batch = bus.batch();
    (0..MAX_HANDLERS_PER_EVENT).for_each(|_| drop(batch.on::<Child>().handle(|child| child.padding += 1)));
    batch.commit().unwrap();
    let error = bus.on::<Ping>().handle(sign("one too many")).unwrap_err();
    assert_eq!(error.to_string(), "a fire of `bus::Child` would reach more than 16384 handlers, which is the limit");
    assert!(!bus.has_listeners::<Ping>());
    assert_eq!(bus.fire_lazy(Child::default).unwrap().0.padding, 16_384);
}

#[test]
fn a_wait_or_a_guard_that_is_dropped_before_the_commit_takes_its_handler_along() {
    let bus = EventBus::new();
    let batch = bus.batch();
    drop(batch.on::<Ping>().next(|_| ()).unwrap());
    drop(bus.guard(batch.on::<Ping>().handle(sign("guarded")).unwrap()));
    let kept = batch.on::<Ping>().next(|ping| ping.seen.len()).unwrap();
    batch.commit().unwrap();
    assert_eq!((bus.handler_count(), seen(&bus), pollster::block_on(kept)), (1, vec![], Some(0)));
}
