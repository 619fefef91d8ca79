use event_guest::prelude::*;

#[rustfmt::skip]
#[path = "../../../tests/rust-guest/src/host.rs"]
mod host;

#[event_handler(priority = Monitor)]
fn handle(event: &mut host::TestMove) {
    event.speed = 2.0;
}

fn main() {}
