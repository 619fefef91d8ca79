use event_registry::prelude::*;

#[derive(Event)]
struct Forever<'a: 'static>(&'a str);

fn main() {}
