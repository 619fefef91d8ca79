//! Shows that the macros work where no crate is named `event_registry`.

#![cfg(test)]

use events::prelude::*;

#[derive(Event, Cancellable)]
#[event(crate = events)]
struct Ping(u8, #[cancelled] bool);

#[derive(Default)]
struct Guard;

#[listener(auto, crate = events)]
impl Guard {
    #[event_handler(priority = Low)]
    fn deny(&self, ping: &mut Ping) {
        ping.cancel();
    }
}

#[event_handler(crate = ::events)]
fn count(ping: &mut Ping) {
    ping.0 += 1;
}

#[test]
fn a_renamed_dependency_works() {
    let mut ping = Ping(0, false);
    assert!(EventBus::linked().unwrap().fire(&mut ping).is_cancelled());
    assert_eq!(ping.0, 1);
}
