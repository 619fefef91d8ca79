use event_registry::prelude::*;

#[derive(Event, Cancellable)]
struct Ping {
    y: i32,
}

fn main() {
    Ping { y: 0 }.cancel();
}
