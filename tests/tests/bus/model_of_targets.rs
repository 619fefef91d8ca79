//! Random mixes of targets, traits and `exact`, changed between and during fires, against a sorted list.

use std::sync::{Arc, Mutex};

use event_registry::prelude::*;
use event_registry::{AnyEvent, ListenerId, Trace};
use event_tests::Log;

trait Actor {}
trait Block {}

#[derive(Event, Cancellable)]
#[event(implements = dyn Actor)]
struct Move {
    #[event(target)]
    player: u8,
    cancelled: bool,
}

/// It repeats its parent's trait, and has a second target of its parent's type.
#[derive(Event, Cancellable)]
#[event(implements = dyn Actor, implements = dyn Block)]
struct Push(#[event(target)] u8, #[event(target)] u16, #[event(parent)] Move);

impl Actor for Move {}
impl Actor for Push {}
impl Block for Push {}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Takes {
    Move,
    ExactMove,
    Push,
    Actor,
    Block,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Target {
    Player(u8),
    Region(u16),
}

#[derive(Clone, Copy, Debug)]
struct Script {
    number: usize,
    takes: Takes,
    target: Option<Target>,
    priority: Priority,
    stops: bool,
    removes: Option<usize>,
}

struct Actual(Script, Log<usize>, Arc<Mutex<Vec<ListenerId>>>);

macro_rules! listeners {
    ($($name:ident($($option:ident)?) $event:ty),*) => {$(
        struct $name(Actual);
        #[listener]
        impl $name {
            #[event_handler($($option)?)]
            fn run(&self, _: &$event, cx: &Context) -> Flow {
                let Actual(script, log, ids) = &self.0;
                log.push(script.number);
                script.removes.map(|number| ids.lock().unwrap()[number]).map(|id| cx.bus().unregister(id));
                if script.stops { Flow::Stop } else { Flow::Continue }
            }
        }
    )*};
}

listeners!(OnMove() Move, OnExact(exact) Move, OnPush() Push, OnActor() dyn Actor, OnBlock() dyn Block);

fn register(bus: &EventBus, actual: Actual) -> ListenerId {
    let script = actual.0;
    let listener = match script.takes {
        Takes::Move => bus.listener(OnMove(actual)),
        Takes::ExactMove => bus.listener(OnExact(actual)),
        Takes::Push => bus.listener(OnPush(actual)),
        Takes::Actor => bus.listener(OnActor(actual)),
        Takes::Block => bus.listener(OnBlock(actual)),
    };
    let listener = match script.target {
        Some(Target::Player(player)) => listener.target(player),
        Some(Target::Region(region)) => listener.target(region),
        None => listener,
    };
    listener.priority(script.priority).register().unwrap()
}

fn expected(live: &mut Vec<Script>, is_push: bool, targets: &[Target]) -> Vec<usize> {
    let (mut list, mut calls) = (live.clone(), Vec::new());
    list.sort_by_key(|script| script.priority);
    for script in list {
        let takes = match script.takes {
            Takes::Move | Takes::Actor => true,
            Takes::ExactMove => !is_push,
            Takes::Push | Takes::Block => is_push,
        };
        let is_live = live.iter().any(|other| other.number == script.number);
        if takes && is_live && script.target.is_none_or(|target| targets.contains(&target)) {
            calls.push(script.number);
            live.retain(|other| Some(other.number) != script.removes);
            if script.stops {
                break;
            }
        }
    }
    calls
}

#[test]
fn targets_traits_and_exact_run_in_the_one_order_once_each() {
    let mut calls = 0;
    for seed in 0..600 {
        let (mut rng, bus, log) = (fastrand::Rng::with_seed(seed), EventBus::new(), Log::default());
        let (ids, mut live, mut count) = (Arc::new(Mutex::new(Vec::new())), Vec::<Script>::new(), 0);
        if seed % 4 == 3 {
            bus.start_timing(None);
        }
        for _ in 0..60 {
            let (player, other, region) = (rng.u8(..3), rng.u8(..3), rng.u16(..3));
            match rng.u8(..10) {
                0..=4 => {
                    let takes =
                        [Takes::Move, Takes::ExactMove, Takes::Push, Takes::Actor, Takes::Block][rng.usize(..5)];
                    let kinds = if matches!(takes, Takes::Move | Takes::ExactMove) { 2 } else { 3 };
                    let target = [None, Some(Target::Player(player)), Some(Target::Region(region))][rng.usize(..kinds)];
                    let (stops, removes) = (rng.u8(..12) == 0, (rng.u8(..6) == 0).then(|| rng.usize(..=count)));
                    let script = Script {
                        number: count,
                        takes,
                        target,
                        priority: Priority::ALL[rng.usize(..5)],
                        stops,
                        removes,
                    };
                    let id = register(&bus, Actual(script, log.clone(), Arc::clone(&ids)));
                    ids.lock().unwrap().push(id);
                    live.push(script);
                    count += 1;
                }
                5 => {
                    let removed = live.extract_if(.., |script| script.target == Some(Target::Player(player))).count();
                    assert_eq!(bus.unregister_target(&player), removed, "seed {seed}");
                }
                kind => {
                    let (is_push, plain) = (kind > 7, Move { player, cancelled: false });
                    let targets = [Target::Player(player), Target::Player(other), Target::Region(region)];
                    let expected = expected(&mut live, is_push, &targets[..if is_push { 3 } else { 1 }]);
                    let mut event: Box<dyn AnyEvent> =
                        if is_push { Box::new(Push(other, region, plain)) } else { Box::new(plain) };
                    let firing = bus.firing(&mut *event);
                    let outcome = match seed % 4 {
                        1 => firing.trace(&mut Trace::default()).run(),
                        2 => pollster::block_on(firing.run_async()),
                        _ => firing.run(),
                    };
                    calls += expected.len();
                    assert_eq!((log.take(), outcome.failures()), (expected, 0), "seed {seed}");
                }
            }
        }
        bus.unregister_all();
        assert_eq!(Arc::strong_count(&ids), 1, "seed {seed}: a listener was not dropped");
    }
    assert!(calls > 10_000, "{calls}");
}
