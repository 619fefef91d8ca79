//! Handlers of one target, and the smaller ways to pick events and priorities.

use event_registry::RegisterError;
use event_registry::prelude::*;
use event_tests::Drops;

use crate::{Ping, seen, sign};

#[derive(Clone, PartialEq, Eq, Hash)]
struct Player(u32);

#[derive(Event, Default)]
struct Step {
    #[event(target)]
    place: String,
    #[event(target)]
    player: u32,
    seen: Vec<&'static str>,
}

fn step(bus: &EventBus, player: u32) -> Vec<&'static str> {
    let mut step = Step { player, ..Step::default() };
    assert_eq!(bus.fire(&mut step).failures(), 0);
    step.seen
}

struct Jail;

#[listener]
impl Jail {
    #[event_handler]
    fn hold(&self, step: &mut Step) {
        step.seen.push("jail");
    }

    #[event_handler(priority = Monitor)]
    fn watch(&self, _: &Step, cx: &Context) {
        cx.unregister();
    }
}

#[test]
fn changing_the_field_does_not_redirect_a_fire() {
    let bus = EventBus::new();
    bus.on::<Step>().handle(|step| step.player = 2).unwrap();
    bus.on::<Step>().target(1_u32).handle(|step| step.seen.push("one")).unwrap();
    bus.on::<Step>().target(2_u32).handle(|step| step.seen.push("two")).unwrap();
    assert_eq!(step(&bus, 1), ["one"]);
}

#[test]
fn a_target_is_unregistered_whole_and_its_handlers_are_dropped() {
    let (bus, drops) = (EventBus::new(), Drops::default());
    let token = drops.token();
    bus.register_for(1_u32, Jail).unwrap();
    bus.register_for(2_u32, Jail).unwrap();
    bus.on::<Step>().target(1_u32).observe(move |_| token.hold()).unwrap();
    assert_eq!((bus.unregister_target(&1_u32), bus.unregister_target(&1_u32), drops.count()), (2, 0, 1));
    assert_eq!((step(&bus, 1), step(&bus, 2), bus.has_listeners::<Step>()), (vec![], vec!["jail"], true));
}

#[test]
fn a_target_of_a_type_that_the_event_lacks_is_refused() {
    let error = EventBus::new().register_for(Player(1), Jail).unwrap_err();
    assert!(matches!(error, RegisterError::NoSuchTarget { .. }) && error.to_string().contains("Player`"), "{error}");
}

#[test]
fn explain_traces_and_owners_cover_targets() {
    let bus = EventBus::new();
    bus.on::<Step>().name("one").owner("jail").target(1_u32).observe(|_| ()).unwrap();
    bus.on::<Step>().name("two").target(2_u32).observe(|_| ()).unwrap();
    bus.on::<Step>().name("all").after("one").observe(|_| ()).unwrap();
    let mut event = Step { player: 1, ..Step::default() };
    assert!(bus.explain::<Step>().handlers().map(|handler| handler.name()).eq(["one", "two", "all"]));
    assert!(bus.explain_event(&mut event).handlers().map(|handler| handler.name()).eq(["one", "all"]));
    assert!(bus.fire_traced(&mut event).steps.iter().map(|step| step.handler.name()).eq(["one", "all"]));
    assert_eq!((bus.unregister_owner("jail"), bus.fire_traced(&mut event).steps.len()), (1, 1));
}

#[test]
fn before_and_after_place_a_targets_handler_among_the_others() {
    let bus = EventBus::new();
    let on = |name| bus.on::<Step>().name(name);
    on("a").handle(|step| step.seen.push("a")).unwrap();
    on("b").handle(|step| step.seen.push("b")).unwrap();
    on("t").target(1_u32).after("a").before("b").handle(|step| step.seen.push("t")).unwrap();
    assert_eq!(step(&bus, 1), ["a", "t", "b"]);
    let refused = on("u").target(2_u32).after("b").before("a").observe(|_| ());
    assert!(matches!(refused, Err(RegisterError::Reordering(..))), "{refused:?}");
    assert_eq!(step(&bus, 2), ["a", "b"]);
}

#[test]
fn a_handler_removes_itself_and_leaves_its_listeners_others() {
    let bus = EventBus::new();
    bus.register(Jail).unwrap();
    bus.on::<Step>().target(1_u32).observe_with(|_, cx| cx.unregister()).unwrap();
    assert_eq!((step(&bus, 0), bus.handler_count()), (vec!["jail"], 2));
    assert_eq!((step(&bus, 1), bus.handler_count()), (vec!["jail"], 1));
    bus.on::<Step>().observe_async(async |_, cx| cx.unregister()).unwrap();
    pollster::block_on(bus.fire_async(&mut Step::default()));
    assert_eq!(bus.handler_count(), 1);
}

#[test]
fn the_next_event_is_awaited_and_the_wait_ends_with_either_side() {
    let bus = EventBus::new();
    let next = || bus.on::<Step>().filter(|step| step.player > 1).next(|step| step.player).unwrap();
    let answered = next();
    (1..4).for_each(|player| drop(step(&bus, player)));
    drop(next());
    assert_eq!((pollster::block_on(answered), bus.handler_count()), (Some(2), 0));
    let abandoned = next();
    bus.unregister_all();
    assert_eq!(pollster::block_on(abandoned), None);
}

#[test]
fn priorities_are_read_from_text_and_set_at_registration() {
    struct Pair;
    #[listener]
    impl Pair {
        #[event_handler]
        fn first(ping: &mut Ping) {
            ping.seen.push("first");
        }

        #[event_handler]
        fn second(ping: &mut Ping) {
            ping.seen.push("second");
        }
    }
    let bus = EventBus::new();
    bus.on::<Ping>().handle(sign("normal")).unwrap();
    let (high, low) = ("hIGH".parse().unwrap(), "low".parse().unwrap());
    bus.listener(Pair).priority(high).priority_of("Pair::second", low).register().unwrap();
    assert_eq!(seen(&bus), ["second", "normal", "first"]);
    assert!("hihg".parse::<Priority>().unwrap_err().to_string().contains("hihg"));
    let register = |name, priority| bus.listener(Pair).priority_of(name, priority).register();
    assert!(matches!(register("third", low), Err(RegisterError::NoSuchHandler(_))));
    assert!(matches!(register("Pair::first", Priority::Monitor), Err(RegisterError::InvalidOptions { .. })));
}

#[test]
fn a_target_whose_equality_is_not_transitive_frees_no_handler_that_a_list_still_has() {
    #[derive(Clone, Eq)]
    struct Near(i32);
    impl PartialEq for Near {
        fn eq(&self, other: &Self) -> bool {
            self.0.abs_diff(other.0) <= 1
        }
    }
    impl std::hash::Hash for Near {
        fn hash<H: std::hash::Hasher>(&self, _: &mut H) {}
    }
    #[derive(Event)]
    struct Count(#[event(target)] Near, u32);
    let bus = EventBus::new();
    for (place, owner) in [(0, "x"), (1, "y"), (2, "x"), (1, "y")] {
        bus.on::<Count>().owner(owner).target(Near(place)).handle(|count| count.1 += 1).unwrap();
    }
    assert_eq!(bus.unregister_owner("x"), 2);
    let mut count = Count(Near(1), 0);
    bus.fire(&mut count);
    assert_eq!(count.1, 2);
}
