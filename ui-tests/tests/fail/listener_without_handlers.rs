use event_registry::prelude::*;

struct Guard;

#[listener]
impl Guard {
    fn on(&self) {}
}

fn main() {}
