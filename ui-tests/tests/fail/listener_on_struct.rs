use event_registry::prelude::*;

#[listener]
struct Guard;

fn main() {}
