use event_registry::prelude::*;

#[derive(Event, Cancellable)]
enum Input {
    Key { cancelled: bool },
    Idle,
}

fn main() {}
