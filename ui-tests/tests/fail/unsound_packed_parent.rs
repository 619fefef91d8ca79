use event_registry::prelude::*;

#[derive(Event)]
struct Aligned(u64);

#[derive(Event)]
#[repr(C, packed)]
struct Packed(u8, #[event(parent)] Aligned);

fn main() {}
