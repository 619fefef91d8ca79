//! Link-time collection. CI runs this with each backend.

use event_registry::prelude::*;
use event_registry::{Mistake, RegisterError, global};

#[derive(Event, Default)]
struct Roll(Vec<&'static str>);

mod zulu {
    #[event_registry::event_handler]
    fn last(roll: &mut crate::Roll) {
        roll.0.push("zulu");
    }
}

#[event_handler]
fn second_by_name(roll: &mut Roll) {
    roll.0.push("root 1");
}

#[derive(Default)]
struct Auto(usize);

#[listener(auto)]
impl Auto {
    #[event_handler]
    fn count(&mut self, roll: &mut Roll) {
        self.0 += 1;
        roll.0.push("root 2");
    }
}

macro_rules! handlers {
    ($($name:ident)*) => {$(
        #[event_handler]
        fn $name(roll: &mut Roll) {
            roll.0.push(stringify!($name));
        }
    )*};
}
handlers!(macro_z macro_a);

mod alpha {
    #[event_registry::event_handler]
    fn early(roll: &mut crate::Roll) {
        roll.0.push("alpha");
    }
}

struct Manual;

#[listener]
impl Manual {
    #[event_handler]
    fn manual(roll: &mut Roll) {
        roll.0.push("manual");
    }
}

const ORDER: [&str; 6] = ["root 1", "root 2", "macro_z", "macro_a", "alpha", "zulu"];

fn roll(bus: &EventBus) -> Vec<&'static str> {
    bus.fire_lazy(Roll::default).unwrap().0.0
}

#[test]
fn rule_1_linked_handlers_come_first_by_module_path_and_position() {
    let bus = EventBus::linked().unwrap();
    bus.register(Manual).unwrap();
    assert_eq!(roll(&bus), [&ORDER[..], &["manual"]].concat());
    assert!(!EventBus::new().has_listeners::<Roll>());
}

#[test]
fn each_bus_builds_its_own_auto_listener() {
    let buses = [EventBus::linked().unwrap(), EventBus::linked().unwrap()];
    roll(&buses[0]);
    let count = |bus: &EventBus| bus.with_listener(bus.find_listener::<Auto>().unwrap(), |auto: &Auto| auto.0).unwrap();
    assert_eq!(buses.each_ref().map(count), [1, 0]);
}

#[test]
fn the_global_bus_is_one_linked_bus() {
    assert!(std::ptr::eq(global(), std::thread::spawn(global).join().unwrap()));
    assert_eq!(roll(global()), ORDER);
}

#[test]
fn linked_handlers_are_owned_by_their_crate_and_stay_callable() {
    assert_eq!(EventBus::linked().unwrap().unregister_owner("linked"), 6);
    let mut roll = Roll::default();
    second_by_name(&mut roll);
    Auto(0).count(&mut roll);
    assert_eq!(roll.0, ORDER[..2]);
}

#[test]
fn a_missing_crate_is_named_with_the_cure() {
    let error = EventBus::linked_expecting(&["linked", "anti-cheat"]).unwrap_err();
    assert!(matches!(&error, RegisterError::MissingCrates(names) if names == &["anti_cheat"]));
    assert!(error.to_string().contains("`use anti_cheat as _;`"));
    assert_eq!(roll(&EventBus::linked_expecting(&["linked"]).unwrap()), ORDER);
}

#[test]
fn the_check_names_a_listener_that_was_never_registered() {
    let bus = EventBus::linked().unwrap();
    assert!(matches!(&bus.check()[..], [Mistake::UnregisteredListener { name, .. }] if name == "linked::Manual"));
    bus.unregister(bus.register(Manual).unwrap());
    assert_eq!(bus.check(), []);
}
