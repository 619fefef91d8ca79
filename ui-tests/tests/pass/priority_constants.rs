#![deny(warnings)]

use event_registry::Priority as P;
use event_registry::prelude::*;

#[derive(Event)]
struct Tick;

mod config {
    pub const HIGH: super::P = super::P::Lowest;
    pub const AUDIT: super::P = super::P::Monitor;
}

struct All;

#[listener]
impl All {
    const OWN: Priority = Priority::Low;

    #[event_handler(priority = config::HIGH)]
    fn module(_: &mut Tick) {}

    #[event_handler(priority = Self::OWN)]
    fn associated(_: &Tick) -> Flow {
        Flow::Continue
    }

    #[event_handler(priority = P::HIGH)]
    fn renamed(_: &mut Tick) {}

    #[event_handler(priority = Priority::HIGHEST)]
    fn bukkit(_: &mut Tick) {}

    #[event_handler(priority = config::AUDIT)]
    fn monitor(_: &Tick) -> Result<(), String> {
        Ok(())
    }
}

fn main() {
    let bus = EventBus::new();
    bus.register(All).unwrap();
    let priorities: Vec<P> = bus.handlers().iter().map(|handler| handler.priority()).collect();
    assert_eq!(priorities, [P::Lowest, P::Low, P::High, P::Highest, P::Monitor]);
}
