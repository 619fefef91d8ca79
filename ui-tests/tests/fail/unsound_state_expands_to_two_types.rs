#![forbid(unsafe_code)]
use event_registry::prelude::*;

#[derive(Event)]
#[event(state = odd_macros::fickle!(&'static str; [usize; 2]))]
struct Tick;

fn main() {
    EventBus::new().fire_with(&mut [16_usize, 16], &mut Tick);
}
