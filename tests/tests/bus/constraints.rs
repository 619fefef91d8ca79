//! `before` and `after` between the handlers of an event and those of its targets.

use event_registry::prelude::*;
use event_registry::{HandlerBuilder, ListenerId, RegisterError};

#[derive(Event, Default)]
struct Dig(#[event(target)] u32, Vec<&'static str>);

/// Its second target is of its parent's type, so the handlers of two players meet in one fire.
#[derive(Event)]
struct Steal(#[event(target)] u32, #[event(parent)] Dig);

#[derive(Event, Default)]
struct Walk(#[event(target)] u32, Vec<&'static str>);

fn add<'a>(
    bus: &'a EventBus,
    name: &'static str,
    options: impl FnOnce(HandlerBuilder<'a, Dig>) -> HandlerBuilder<'a, Dig>,
) -> Result<ListenerId, RegisterError> {
    options(bus.on::<Dig>().name(name)).handle(move |dig| dig.1.push(name))
}

/// What a fire runs, which is also what `explain_event` says.
fn run(bus: &EventBus, player: u32) -> Vec<&'static str> {
    let mut dig = Dig(player, Vec::new());
    bus.fire(&mut dig);
    assert!(bus.explain_event(&mut dig).handlers().map(|handler| handler.name()).eq(dig.1.clone()));
    dig.1
}

#[test]
fn a_constraint_holds_after_a_plain_handler_has_reordered_the_events_list() {
    let bus = EventBus::new();
    add(&bus, "apply", |on| on.target(7_u32)).unwrap();
    add(&bus, "protect", |on| on.before("apply").after("regions")).unwrap();
    add(&bus, "stats", |on| on.after("apply")).unwrap();
    add(&bus, "regions", |on| on).unwrap();
    assert_eq!(run(&bus, 7), ["regions", "protect", "apply", "stats"]);
    assert!(bus.explain::<Dig>().handlers().map(|handler| handler.name()).eq(run(&bus, 7)));
}

#[test]
fn a_constraint_holds_after_a_removal_and_nothing_unrelated_is_refused() {
    let bus = EventBus::new();
    add(&bus, "apply", |on| on.after("log")).unwrap();
    add(&bus, "claim", |on| on).unwrap();
    let log = add(&bus, "log", |on| on).unwrap();
    add(&bus, "jail", |on| on.target(7_u32).after("claim").before("apply")).unwrap();
    bus.unregister(log);
    add(&bus, "late", |on| on.priority(Priority::High)).unwrap();
    bus.on_any(|_, _| ()).unwrap();
    let mut dig = Dig(7, Vec::new());
    bus.fire(&mut dig);
    assert_eq!(dig.1, ["claim", "jail", "apply", "late"]);
}

#[test]
fn constraints_hold_between_two_targets_of_one_fire_and_a_cycle_between_them_is_refused() {
    let bus = EventBus::new();
    for player in [1_u32, 2] {
        add(&bus, "thorns", |on| on.target(player)).unwrap();
        add(&bus, "shield", |on| on.target(player).before("thorns")).unwrap();
    }
    let mut steal = Steal(1, Dig(2, Vec::new()));
    bus.fire(&mut steal);
    assert_eq!(steal.1.1, ["shield", "shield", "thorns", "thorns"]);
    let cycle = add(&bus, "mirror", |on| on.target(3_u32).after("thorns").before("shield"));
    assert!(matches!(cycle, Err(RegisterError::Cycle(chain)) if chain.len() == 3));
    let early = add(&bus, "early", |on| on.target(3_u32).priority(Priority::Low).after("thorns"));
    assert!(matches!(early, Err(RegisterError::Contradiction { .. })));
}

#[test]
fn targets_that_never_share_a_fire_may_have_opposite_orders() {
    let bus = EventBus::new();
    for (player, first, second) in [(1_u32, "a", "b"), (2, "b", "a")] {
        bus.on::<Walk>().target(player).name(second).handle(move |walk| walk.1.push(second)).unwrap();
        bus.on::<Walk>().target(player).name(first).before(second).handle(move |walk| walk.1.push(first)).unwrap();
    }
    let walk = |player| {
        let mut walk = Walk(player, Vec::new());
        bus.fire(&mut walk);
        walk.1
    };
    assert_eq!([walk(1), walk(2)], [["a", "b"], ["b", "a"]]);
    assert!(bus.explain::<Walk>().handlers().map(|handler| handler.name()).eq(["a", "b", "b", "a"]));
}

#[test]
fn a_generic_child_whose_second_target_closes_a_cycle_is_refused_alone() {
    #[derive(Event)]
    struct Swap<T>(T, #[event(target)] u32, #[event(parent)] Walk);
    let bus = EventBus::new();
    let _quiet = event_tests::failures(&bus);
    bus.on::<Walk>().target(1_u32).name("a").before("b").observe(|_| ()).unwrap();
    let second = bus.on::<Walk>().target(2_u32).name("b").before("a").observe(|_| ()).unwrap();
    let is_refused = || bus.fire(&mut Swap((), 1, Walk(2, Vec::new()))).is_refused();
    assert!(is_refused() && !bus.fire(&mut Walk(1, Vec::new())).is_refused());
    bus.unregister(second);
    assert!(!is_refused());
}

#[test]
fn a_long_chain_in_one_batch_and_many_constrained_targets_are_ordered() {
    let bus = EventBus::new();
    let batch = bus.batch();
    for link in (0..5_000).rev() {
        let on = batch.on::<Walk>().name(link.to_string()).after((link - 1).to_string());
        on.handle(move |walk| assert_eq!(std::mem::replace(&mut walk.0, link as u32 + 1), link as u32)).unwrap();
    }
    batch.commit().unwrap();
    assert_eq!(bus.fire(&mut Walk::default()).failures(), 0);
    add(&bus, "apply", |on| on).unwrap();
    add(&bus, "protect", |on| on).unwrap();
    (0..5_000_u32)
        .for_each(|player| _ = add(&bus, "jail", |on| on.target(player).after("protect").before("apply")).unwrap());
    assert_eq!([run(&bus, 4_999), run(&bus, 5_000)], [vec!["protect", "jail", "apply"], vec!["apply", "protect"]]);
}
