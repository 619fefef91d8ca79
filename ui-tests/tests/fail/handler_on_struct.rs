use event_registry::prelude::*;

#[event_handler]
struct Guard;

fn main() {}
