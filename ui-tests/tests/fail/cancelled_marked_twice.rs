use event_registry::prelude::*;

#[derive(Event, Cancellable)]
struct Ping(#[cancelled] bool, #[cancelled] bool);

fn main() {}
