use event_registry::prelude::*;

#[derive(Event)]
union Bits {
    a: u8,
}

fn main() {}
