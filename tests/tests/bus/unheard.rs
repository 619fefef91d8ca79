//! `check` names the handlers that miss events which they were meant to get.

use event_registry::Mistake;
use event_registry::prelude::*;

fn findings(bus: &EventBus) -> Vec<String> {
    // Other tests link listeners and twins of their own.
    let is_ours =
        |mistake: &Mistake| !matches!(mistake, Mistake::UnregisteredListener { .. } | Mistake::TwinEvents { .. });
    bus.check().into_iter().filter(is_ours).map(|mistake| mistake.to_string().replace("bus::unheard::", "")).collect()
}

trait Entity {}
trait Player: Entity {}
trait Admin: Player {}
trait Weather {}
trait Block {}

#[derive(Event)]
#[event(implements = dyn Player, implements = dyn Entity)]
struct Walk;

#[derive(Event)]
#[event(implements = dyn Admin, implements = dyn Player)]
struct Ban;

#[derive(Event)]
struct Run(#[event(parent)] Walk);

#[derive(Event)]
struct Dig<'a>(&'a str);

#[derive(Event)]
#[event(implements = dyn Block)]
struct Build;

impl Entity for Walk {}
impl Player for Walk {}
impl Entity for Ban {}
impl Player for Ban {}
impl Admin for Ban {}
impl Block for Dig<'_> {}
impl Block for Build {}

#[test]
fn a_handler_of_a_trait_that_no_event_names_is_reported() {
    struct Umbrella;
    #[listener]
    impl Umbrella {
        #[event_handler]
        fn open(_: &dyn Weather) {}
    }
    #[derive(Event)]
    #[event(implements = dyn Weather)]
    struct Rain<T>(T);
    impl<T> Weather for Rain<T> {}
    let bus = EventBus::new();
    bus.register(Umbrella).unwrap();
    assert!(
        matches!(&findings(&bus)[..], [only] if only.contains("`Umbrella::open`") && only.contains("implements = dyn Weather"))
    );
    bus.on::<Rain<u8>>().observe(|rain| assert_eq!(rain.0, 0)).unwrap();
    assert_eq!(findings(&bus), [""; 0]);
}

#[test]
fn an_event_that_names_only_a_subtrait_is_reported() {
    struct Freeze;
    #[listener]
    impl Freeze {
        #[event_handler]
        fn freeze(_: &dyn Entity) {}

        #[event_handler]
        fn run(_: &Run) {}
    }
    let bus = EventBus::new();
    bus.register(Freeze).unwrap();
    assert!(matches!(&findings(&bus)[..], [only] if only.starts_with("the handlers of `dyn Entity` do not get `Ban`")));
}

#[test]
fn an_event_that_forgot_implements_is_reported_if_a_listener_takes_it_and_the_trait() {
    struct Protection;
    #[listener]
    impl Protection {
        #[event_handler]
        fn any(_: &dyn Block) {}

        #[event_handler]
        fn dig(dig: &Dig) {
            assert!(dig.0.is_empty());
        }

        #[event_handler]
        fn walk(_: &Walk) {}
    }
    let bus = EventBus::new();
    bus.register(Protection).unwrap();
    assert!(matches!(&findings(&bus)[..], [only] if only.starts_with("the handlers of `dyn Block` do not get `Dig")));
}

#[test]
fn a_target_inside_an_option_or_a_collection_is_reported_once() {
    #[derive(Event)]
    struct Hurt<A: event_registry::Target>(#[event(target)] u32, #[event(target)] A);
    #[derive(Clone, PartialEq, Eq, Hash)]
    struct Attacker<T>(T);
    fn findings_with<A: event_registry::Target>() -> Vec<String> {
        let bus = EventBus::new();
        (0..3_u32).for_each(|player| _ = bus.on::<Hurt<A>>().target(player).observe(|_| ()).unwrap());
        findings(&bus)
    }
    assert!(matches!(&findings_with::<Option<u32>>()[..], [only] if only.contains("`core::option::Option<u32>`")));
    assert_eq!([findings_with::<Vec<u32>>().len(), findings_with::<[u32; 2]>().len()], [1, 1]);
    assert_eq!([findings_with::<Option<u8>>().len(), findings_with::<Attacker<u32>>().len()], [0, 0]);
}
