//! Several filters and several targets on one handler, and targets whose own code misbehaves.

use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use event_registry::RegisterError;
use event_registry::prelude::*;
use event_tests::{Drops, quiet_panic};

#[derive(Event)]
struct Trade {
    #[event(target)]
    seller: u32,
    #[event(target)]
    buyer: u32,
    calls: u32,
}

fn calls(bus: &EventBus, seller: u32, buyer: u32) -> u32 {
    let mut trade = Trade { seller, buyer, calls: 0 };
    bus.fire(&mut trade);
    trade.calls
}

#[test]
fn all_filters_have_to_agree() {
    let bus = EventBus::new();
    bus.on::<Trade>()
        .filter(|trade| trade.seller > 0)
        .filter(|trade| 6 / trade.seller == trade.buyer)
        .handle(|trade| trade.calls += 1)
        .unwrap();
    let failures = event_tests::failures(&bus);
    assert_eq!(([calls(&bus, 0, 3), calls(&bus, 2, 1), calls(&bus, 2, 3)], failures.take().len()), ([0, 0, 1], 0));
}

#[test]
fn a_handler_of_several_targets_runs_once_for_any_and_loses_them_one_by_one() {
    let (bus, drops) = (EventBus::new(), Drops::default());
    let token = drops.token();
    let on = bus.on::<Trade>().target(1_u32).target(2_u32).target(1_u32);
    on.handle(move |trade| (token.hold(), trade.calls += 1).1).unwrap();
    assert_eq!(
        [[1, 9], [9, 2], [1, 2], [1, 1], [8, 9]].map(|[seller, buyer]| calls(&bus, seller, buyer)),
        [1, 1, 1, 1, 0]
    );
    assert_eq!((bus.unregister_target(&1_u32), calls(&bus, 1, 9), calls(&bus, 1, 2), drops.count()), (1, 0, 1, 0));
    assert_eq!((bus.unregister_target(&2_u32), bus.handler_count(), drops.count()), (1, 0, 1));
}

#[test]
fn a_running_fire_still_reaches_a_handler_through_the_target_that_it_keeps() {
    for (lost, expected) in [(&[1_u32][..], 1), (&[2], 1), (&[1, 2], 0)] {
        let bus = EventBus::new();
        bus.on::<Trade>()
            .observe_with(move |_, cx| lost.iter().for_each(|target| _ = cx.bus().unregister_target(target)))
            .unwrap();
        bus.on::<Trade>().target(1_u32).target(2_u32).handle(|trade| trade.calls += 1).unwrap();
        assert_eq!(calls(&bus, 1, 2), expected, "{lost:?}");
    }
}

#[test]
fn a_handler_that_loses_one_target_just_before_its_turn_still_runs() {
    for lost in [1_u32, 2] {
        let (bus, mut trade) = (EventBus::new(), Trade { seller: 1, buyer: 2, calls: 0 });
        let (weak, calls) = (bus.downgrade(), event_tests::Log::default());
        let log = calls.clone();
        let on = bus.on::<Trade>().target(1_u32).target(2_u32);
        on.filter(move |_| weak.upgrade().unwrap().unregister_target(&lost) < 2)
            .observe_async(async move |_, _| log.push(lost))
            .unwrap();
        pollster::block_on(bus.fire_async(&mut trade));
        assert_eq!(calls.take(), [lost]);
    }
}

#[test]
fn each_handler_of_a_listener_takes_the_targets_that_its_event_can_have() {
    #[derive(Event)]
    struct Enter(#[event(target)] String, u32);
    struct Watch;
    #[listener]
    impl Watch {
        #[event_handler]
        fn trade(trade: &mut Trade) {
            trade.calls += 1;
        }

        #[event_handler]
        fn enter(enter: &mut Enter) {
            enter.1 += 1;
        }
    }
    let (bus, mut enter) = (EventBus::new(), Enter("spawn".into(), 0));
    let watch = || bus.listener(Watch).target(1_u32).target(enter.0.clone());
    assert!(matches!(watch().target(1_u8).register(), Err(RegisterError::NoSuchTarget { target: "u8", .. })));
    watch().register().unwrap();
    assert_eq!((calls(&bus, 1, 1), bus.unregister_target(&1_u32), bus.handler_count()), (1, 1, 1));
    bus.fire(&mut enter);
    assert_eq!(enter.1, 1);
}

#[test]
fn has_listeners_goes_by_the_event_type_also_for_targets() {
    #[derive(Event)]
    struct Quit(#[event(target)] u32);
    #[derive(Event)]
    struct Gift(#[event(parent)] Trade);
    let bus = EventBus::new();
    let heard = || [bus.has_listeners::<Trade>(), bus.has_listeners::<Gift>(), bus.has_listeners::<Quit>()];
    bus.on::<Trade>().target(1_u32).exact(true).observe(|_| ()).unwrap();
    assert_eq!(heard(), [true, false, false]);
    bus.on::<Trade>().target(1_u32).observe(|_| ()).unwrap();
    assert_eq!(heard(), [true, true, false]);
    bus.unregister_target(&1_u32);
    assert_eq!(heard(), [false; 3]);
}

#[test]
fn a_lazy_fire_never_misses_a_handler_that_moves_to_and_from_a_target() {
    let (bus, done) = (EventBus::new(), AtomicBool::new(false));
    let mut batch = bus.batch();
    batch.on::<Trade>().handle(|trade| trade.calls += 1).unwrap();
    batch.commit().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(SeqCst) {
                assert_eq!(
                    bus.fire_lazy(|| Trade { seller: 7, buyer: 8, calls: 0 }).map(|(trade, _)| trade.calls),
                    Some(1)
                );
            }
        });
        for round in 0..3_000 {
            batch = batch.replacement();
            let on = batch.on::<Trade>();
            if round % 2 == 0 { on.target(7_u32) } else { on }.handle(|trade| trade.calls += 1).unwrap();
            batch.commit().unwrap();
        }
        done.store(true, SeqCst);
    });
}

/// Its `Hash` and `Eq` run whatever the thread has set.
#[derive(Clone, Eq)]
struct Wild(u32);

thread_local!(static MISCHIEF: std::cell::RefCell<Option<Box<dyn Fn()>>> = const { std::cell::RefCell::new(None) });

fn misbehave() {
    MISCHIEF.take().into_iter().for_each(|mischief| mischief());
}

impl Hash for Wild {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        misbehave();
        self.0.hash(hasher);
    }
}

impl PartialEq for Wild {
    fn eq(&self, other: &Self) -> bool {
        misbehave();
        self.0 == other.0
    }
}

#[derive(Event)]
struct Roam(#[event(target)] Wild, u32);

#[test]
fn a_panic_in_a_targets_hash_leaves_no_handler_that_cannot_be_removed() {
    let bus = EventBus::new();
    let add = || bus.on::<Roam>().target(Wild(1)).handle(|roam| roam.1 += 1).unwrap();
    add();
    let calls: [&dyn Fn(); 3] =
        [&|| _ = add(), &|| _ = bus.unregister_target(&Wild(1)), &|| _ = bus.fire(&mut Roam(Wild(1), 0))];
    for call in calls {
        MISCHIEF.set(Some(Box::new(|| quiet_panic("in hash"))));
        assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(call)).is_err());
        assert_eq!(bus.handler_count(), 1);
    }
    MISCHIEF.set(Some(Box::new(|| quiet_panic("in hash"))));
    assert_eq!((bus.unregister_event::<Roam>(), MISCHIEF.take().is_some()), (1, true));
    let mut roam = Roam(Wild(1), 0);
    bus.fire(&mut roam);
    assert_eq!((roam.1, bus.has_listeners::<Roam>()), (0, false));
}

#[test]
fn a_targets_hash_and_eq_may_change_the_bus() {
    fn churn(bus: &EventBus, times: u32) {
        let bus = bus.clone();
        MISCHIEF.set(Some(Box::new(move || {
            bus.unregister(bus.on::<Roam>().target(Wild(1)).observe(|_| ()).unwrap());
            if times > 1 {
                churn(&bus, times - 1);
            }
        })));
    }
    let (bus, mut roam) = (EventBus::new(), Roam(Wild(1), 0));
    for _ in 0..2 {
        churn(&bus, 5);
        bus.on::<Roam>().target(Wild(1)).handle(|roam| roam.1 += 1).unwrap();
    }
    churn(&bus, 5);
    bus.fire(&mut roam);
    churn(&bus, 2);
    assert_eq!((roam.1, bus.unregister_target(&Wild(1)), bus.handler_count()), (2, 2, 0));
}

struct Player {
    id: u32,
    name: String,
}

impl Player {
    fn id(&self) -> u32 {
        self.id
    }

    fn name(&self) -> &String {
        &self.name
    }
}

#[test]
fn targets_are_computed_and_taken_out_of_any_collection() {
    use std::collections::BTreeSet;
    use std::sync::Arc;
    #[derive(Event)]
    struct Blast<'a> {
        #[event(target = Player::id)]
        #[event(target = Player::name)]
        by: Arc<Player>,
        #[event(target = Player::id)]
        seen_by: &'a Player,
        #[event(targets = Player::id)]
        caught: Vec<Arc<Player>>,
        #[event(targets)]
        helper: Option<u32>,
        #[event(targets = true)]
        near: &'a [u32],
        #[event(targets)]
        far: Arc<[u32]>,
        #[event(targets)]
        set: BTreeSet<u32>,
        #[event(target = false, targets = false)]
        heard: Vec<u32>,
    }
    let player = |id: u32| Arc::new(Player { id, name: format!("player {id}") });
    let bus = EventBus::new();
    for id in (0..12_u32).rev() {
        bus.on::<Blast>().target(id).handle(move |blast| blast.heard.push(id)).unwrap();
    }
    bus.on::<Blast>().target(String::from("player 1")).handle(|blast| blast.heard.push(100)).unwrap();
    for (helper, expected) in [(Some(5), &[8, 7, 6, 5, 4, 3, 2, 1, 100][..]), (None, &[8, 7, 6, 4, 3, 2, 1, 100])] {
        let (by, seen_by, caught) = (player(1), &*player(2), [3, 4, 3, 1].map(player).into());
        let mut blast =
            Blast { by, seen_by, caught, helper, near: &[6], far: [7].into(), set: [8, 99].into(), heard: vec![] };
        bus.fire(&mut blast);
        assert_eq!(blast.heard, expected);
    }
    assert!(!bus.check().iter().any(|mistake| matches!(mistake, event_registry::Mistake::WrappedTarget { .. })));
}

#[test]
fn thousands_of_targets_run_each_handler_once_in_the_one_order() {
    #[derive(Event)]
    struct Storm(#[event(targets)] Vec<u32>, Vec<u32>);
    let bus = EventBus::new();
    for id in 0..2_000_u32 {
        let on = bus.on::<Storm>().target(id).target(id + 1).priority(Priority::ALL[id as usize % 3]);
        on.handle(move |storm| storm.1.push(id)).unwrap();
    }
    let mut expected = Vec::from_iter(499..2_000);
    expected.sort_by_key(|id| id % 3);
    let mut storm = Storm((500..5_000).rev().chain(500..900).collect(), Vec::new());
    bus.fire(&mut storm);
    assert_eq!(std::mem::take(&mut storm.1), expected);
    pollster::block_on(bus.fire_async(&mut storm));
    assert_eq!(storm.1, expected);
}

#[test]
fn a_cycle_between_two_targets_is_refused_only_if_one_fire_can_have_both() {
    #[derive(Event)]
    struct Maybe(#[event(targets)] Option<u32>);
    #[derive(Event)]
    struct Many(#[event(targets)] Vec<u32>);
    fn is_accepted<E: Event>() -> bool {
        let bus = EventBus::new();
        bus.on::<E>().target(1_u32).name("a").before("b").observe(|_| ()).unwrap();
        bus.on::<E>().target(2_u32).name("b").before("a").observe(|_| ()).is_ok()
    }
    assert_eq!((is_accepted::<Maybe>(), is_accepted::<Many>()), (true, false));
}
