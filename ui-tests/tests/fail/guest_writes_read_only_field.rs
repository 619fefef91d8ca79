use event_guest::prelude::*;

#[rustfmt::skip]
#[path = "../../../tests/rust-guest/src/host.rs"]
mod host;

#[event_handler]
fn handle(event: &mut host::TestMove) {
    event.from.x = 2;
}

fn main() {}
