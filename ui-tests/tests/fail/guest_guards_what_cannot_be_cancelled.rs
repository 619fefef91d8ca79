use event_guest::prelude::*;

#[rustfmt::skip]
#[path = "../../../tests/rust-guest/src/host.rs"]
mod host;

#[event_handler(cancel_on_failure)]
fn handle(event: &mut host::TestPing) {
    event.n = 2;
}

fn main() {}
