#![deny(warnings)]

use event_registry::prelude::*;

#[derive(Event)]
struct Count(u32);

struct Mixed;

#[listener]
impl Mixed {
    #[event_handler]
    fn parameters(&self, #[cfg(any())] _: &Missing, count: &mut Count, #[cfg(all())] _: &Context) {
        count.0 += 1;
    }

    #[event_handler]
    fn receiver<#[cfg(any())] T>(#[cfg_attr(all(), cfg(any()))] &mut self, count: &mut Count) {
        count.0 += 1;
    }

    #[event_handler]
    fn inner(&mut self, _: &Missing) {
        #![cfg(any())]
    }

    #[cfg(any())]
    #[event_handler(priority = Monitor)]
    fn wrong_but_absent(&mut self, _: &mut Missing) {}
}

#[event_handler]
fn free(#[cfg(any())] _: &Missing, #[cfg(not(any()))] count: &mut Count, #[cfg(any())] _: &Context) {
    count.0 += 1;
}

fn main() {
    let (bus, mut count) = (EventBus::linked().unwrap(), Count(0));
    bus.register_shared(std::sync::Arc::new(Mixed)).unwrap();
    bus.fire(&mut count);
    assert_eq!(count.0, 3);
}
