#![forbid(unsafe_code)]
use event_registry::prelude::*;

#[derive(Event, Cancellable)]
#[odd_macros::becomes(struct Step { cancelled: Box<bool> })]
struct Step {
    cancelled: bool,
}

fn main() {}
