//! Model checks of publication, reclamation and the listener lock. Run with `scripts/loom`.
//!
//! loom has no asymmetric fence, so both of its halves are full fences here, as on systems without `membarrier`.

#![cfg(event_loom)]
#![allow(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use event_core::engine::{
    BoundCode, Change, Code, Details, Dispatcher, FireOptions, Lent, ListenerValue, Options, Subscription, TargetField,
};
use event_core::{Event, HandlerResult, Position};
use loom::cell::UnsafeCell;
use loom::thread::spawn;

/// Counts its handlers' calls, and carries what they are to do.
struct Ping<const N: u8 = 0>(u32, Option<Arc<dyn Fn() + Send + Sync>>);

// SAFETY: the type has no lifetime, and the target's field is made for it.
unsafe impl<const N: u8> Event for Ping<N> {
    type At<'a> = Self;

    const __TARGETS: &[TargetField] = &[TargetField::new::<Self, u8>(1, |_, targets| targets.add(&7))];
}

/// loom fails the model if a write to the cell, as in `drop`, is not ordered against every other access.
struct Canary(UnsafeCell<u32>, Arc<AtomicUsize>);

// SAFETY: that the cell is used in an orderly way is what the models check.
unsafe impl Sync for Canary {}

impl Drop for Canary {
    fn drop(&mut self) {
        self.0.with_mut(|_| ());
        self.1.fetch_add(1, SeqCst);
    }
}

#[derive(Clone)]
struct World {
    bus: Dispatcher,
    drops: Arc<AtomicUsize>,
}

impl World {
    fn new() -> Self {
        let bus = Dispatcher::new(Box::new(()), |_, _| ());
        bus.set_error_handler(Arc::new(|_| ()));
        Self { bus, drops: Arc::default() }
    }

    fn canary(&self) -> Canary {
        Canary(UnsafeCell::new(0), Arc::clone(&self.drops))
    }

    fn subscription(&self, state: &Arc<ListenerValue>, code: Code, target: Option<u8>) -> Subscription {
        let (id, target) = (self.bus.next_id(), target.map(|target| self.bus.target_key(target)));
        let (options, targets) = (Options::new("handler".into(), Position::new("", 0, 0)), target.iter().len());
        let details = Details {
            options,
            listener: id,
            owner: None,
            stage: None,
            lineage: None,
            account: None,
            targets,
            sequence: (id, id, 0),
        };
        let handler = self.bus.bind(details, BoundCode::new(code, Arc::clone(state)), Vec::new(), target.as_slice());
        Subscription { handler, target }
    }

    fn reader_of<const N: u8>(&self, target: Option<u8>) -> Subscription {
        self.subscription(&ListenerValue::shared(Arc::new(self.canary())), reader::<N>(), target)
    }

    fn put(&self, subscription: Subscription) -> Subscription {
        drop(self.bus.change(&Change { add: std::slice::from_ref(&subscription), ..Change::default() }).unwrap());
        subscription
    }

    fn add(&self, state: &Arc<ListenerValue>, code: Code) -> Subscription {
        self.put(self.subscription(state, code, None))
    }

    fn add_reader<const N: u8>(&self) -> Subscription {
        self.put(self.reader_of::<N>(None))
    }

    fn remove(&self, subscription: Subscription) {
        drop(self.bus.change(&Change { remove: &[subscription], ..Change::default() }).unwrap());
    }

    /// Fires on another thread, and gives the number of calls.
    fn fire<const N: u8>(
        &self,
        awaited: bool,
        inside: Option<Arc<dyn Fn() + Send + Sync>>,
    ) -> loom::thread::JoinHandle<u32> {
        let bus = self.bus.clone();
        spawn(move || {
            let mut ping = Ping::<N>(0, inside);
            let outcome = if awaited {
                loom::future::block_on(bus.fire_async(&mut ping, FireOptions::PLAIN, None::<Lent<'_, ()>>, None))
            } else {
                fire(&bus, &mut ping)
            };
            assert_eq!(outcome.failures(), 0);
            ping.0
        })
    }
}

fn fire<E: Event>(bus: &Dispatcher, event: &mut E) -> event_core::Outcome {
    bus.fire(event_core::AnyEvent::__erase(event), &FireOptions::PLAIN, None)
}

fn visit<const N: u8>(ping: &mut Ping<N>) {
    ping.0 += 1;
    ping.1.take().inspect(|inside| inside());
}

fn reader<const N: u8>() -> Code {
    Code::sync::<Canary, Ping<N>, false, true>(|canary, ping, _| {
        canary.get().0.with(|_| visit(ping.get())).into_reply()
    })
}

fn writer<const N: u8>() -> Code {
    Code::sync::<Canary, Ping<N>, true, true>(|canary, ping, _| {
        canary.get().0.with_mut(|_| visit(ping.get())).into_reply()
    })
}

fn model(preemptions: usize, body: impl Fn(World) + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions);
    builder.max_branches = 10_000;
    builder.check(move || body(World::new()));
}

#[test]
fn a_listener_outlives_the_fire_that_reaches_it_and_no_longer() {
    for awaited in [false, true] {
        model(4, move |world| {
            let handler = world.add_reader::<0>();
            let firing = world.fire::<0>(awaited, None);
            world.remove(handler);
            assert!(firing.join().unwrap() <= 1);
            assert_eq!(world.drops.load(SeqCst), 1);
        });
    }
}

#[test]
fn a_targets_listener_outlives_the_fire_that_reaches_it_and_no_longer() {
    for awaited in [false, true] {
        model(3, move |world| {
            let (_stays, handler) = (world.add_reader::<0>(), world.put(world.reader_of::<0>(Some(7))));
            let firing = world.fire::<0>(awaited, None);
            world.remove(handler);
            assert!((1..=2).contains(&firing.join().unwrap()));
            assert_eq!(world.drops.load(SeqCst), 1);
        });
    }
}

#[test]
fn a_fire_runs_one_version_of_a_handler_that_moves_to_or_from_a_target() {
    for [from, to] in [[None, Some(7)], [Some(7), None]] {
        model(3, move |world| {
            let (old, new) = ([world.put(world.reader_of::<0>(from))], [world.reader_of::<0>(to)]);
            let firing = world.fire::<0>(false, None);
            drop(world.bus.change(&Change { add: &new, remove: &old, replaces: true, ..Change::default() }).unwrap());
            drop(old);
            assert_eq!((firing.join().unwrap(), world.drops.load(SeqCst)), (1, 1));
        });
    }
}

#[test]
fn the_last_of_two_fires_frees_the_listener() {
    model(2, |world| {
        let handler = world.add_reader::<0>();
        let fires = [world.fire::<0>(false, None), world.fire::<0>(false, None)];
        world.remove(handler);
        assert!(fires.map(|firing| firing.join().unwrap()).iter().all(|calls| *calls <= 1));
        assert_eq!(world.drops.load(SeqCst), 1);
    });
}

#[test]
fn a_fire_on_an_older_list_keeps_a_listener_through_two_changes_and_a_bigger_table() {
    model(3, |world| {
        let (handler, _stays) = (world.add_reader::<0>(), world.add_reader::<0>());
        let firing = world.fire::<0>(false, None);
        world.add_reader::<1>();
        world.add_reader::<0>();
        world.remove(handler);
        assert!((1..=3).contains(&firing.join().unwrap()));
        assert_eq!(world.drops.load(SeqCst), 1);
    });
}

#[test]
fn a_fire_nested_past_the_hazard_slots_is_protected_by_its_count() {
    model(3, |world| {
        let (_outer, handler) = (world.add_reader::<0>(), world.add_reader::<1>());
        let (first, second) = (world.bus.clone(), world.bus.clone());
        let innermost: Arc<dyn Fn() + Send + Sync> = Arc::new(move || drop(fire(&second, &mut Ping::<1>(0, None))));
        let firing = world
            .fire::<0>(false, Some(Arc::new(move || drop(fire(&first, &mut Ping::<0>(0, Some(innermost.clone())))))));
        world.remove(handler);
        assert_eq!((firing.join().unwrap(), world.drops.load(SeqCst)), (1, 1));
    });
}

#[test]
fn the_lock_excludes_and_wakes_threads_and_futures() {
    for [a, b] in [[false, false], [false, true], [true, true]] {
        model(2, move |world| {
            let state = ListenerValue::locked(world.canary());
            let _handlers = (world.add(&state, writer::<0>()), world.add(&state, reader::<1>()));
            let fires = [world.fire::<0>(a, None), world.fire::<1>(b, None)];
            state.write(|canary: &mut Canary| canary.0.with_mut(|_| ())).unwrap().unwrap();
            assert_eq!(fires.map(|firing| firing.join().unwrap()), [1, 1]);
        });
    }
}

#[test]
fn a_cycle_of_two_threads_fails_at_most_one_call_and_never_hangs() {
    static CYCLES: AtomicUsize = AtomicUsize::new(0);
    model(3, |world| {
        let _handlers =
            [writer::<0>(), writer::<1>()].map(|code| world.add(&ListenerValue::locked(world.canary()), code));
        let failures = Arc::new(AtomicUsize::new(0));
        let (a, b) = ((world.bus.clone(), failures.clone()), (world.bus.clone(), failures.clone()));
        let fires = [
            world.fire::<0>(
                false,
                Some(Arc::new(move || _ = a.1.fetch_add(fire(&a.0, &mut Ping::<1>(0, None)).failures(), SeqCst))),
            ),
            world.fire::<1>(
                false,
                Some(Arc::new(move || _ = b.1.fetch_add(fire(&b.0, &mut Ping::<0>(0, None)).failures(), SeqCst))),
            ),
        ];
        assert_eq!(fires.map(|firing| firing.join().unwrap()), [1, 1]);
        assert!(failures.load(SeqCst) <= 1);
        CYCLES.fetch_add(failures.load(SeqCst), SeqCst);
    });
    assert!(CYCLES.load(SeqCst) > 0);
}

#[test]
fn a_thread_that_ends_the_bias_meets_the_owners_holds_of_either_kind() {
    for [owner_writes, other_writes] in [[true, true], [true, false], [false, true]] {
        model(3, move |world| {
            let state = ListenerValue::locked(world.canary());
            let _handlers = (world.add(&state, writer::<0>()), world.add(&state, reader::<1>()));
            fire(&world.bus, &mut Ping::<0>(0, None));
            let other = if other_writes { world.fire::<0>(false, None) } else { world.fire::<1>(false, None) };
            for _ in 0..2 {
                let outcome = match owner_writes {
                    true => fire(&world.bus, &mut Ping::<0>(0, None)),
                    false => fire(&world.bus, &mut Ping::<1>(0, None)),
                };
                assert_eq!(outcome.failures(), 0);
            }
            assert_eq!(other.join().unwrap(), 1);
        });
    }
}

#[test]
fn a_reader_does_not_wait_for_the_biased_threads_read() {
    model(3, |world| {
        let state = ListenerValue::locked(world.canary());
        let (_handler, inner) = (world.add(&state, reader::<0>()), world.clone());
        let read_elsewhere = move || assert_eq!(inner.fire::<0>(false, None).join().unwrap(), 1);
        assert_eq!(fire(&world.bus, &mut Ping::<0>(0, Some(Arc::new(read_elsewhere)))).failures(), 0);
    });
}
