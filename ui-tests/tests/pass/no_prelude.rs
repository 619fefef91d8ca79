#![deny(warnings)]
#![no_implicit_prelude]

mod facade {
    pub use ::event_registry::*;
}

#[derive(facade::Event, facade::Cancellable)]
#[event(crate = crate::facade)]
struct Ping {
    cancelled: bool,
}

struct Guard;

#[facade::listener(crate = facade)]
impl Guard {
    #[facade::event_handler(ignore_cancelled)]
    fn deny(&self, ping: &mut Ping) {
        ping.cancelled = true;
    }
}

#[facade::event_handler(crate = facade, priority = Monitor)]
fn watch(_: &Ping) {}

fn main() {
    let bus = facade::EventBus::linked().unwrap();
    bus.register(Guard).unwrap();
    ::std::assert!(bus.fire(&mut Ping { cancelled: false }).is_cancelled());
    ::std::assert_eq!(bus.handler_count(), 2);
}
