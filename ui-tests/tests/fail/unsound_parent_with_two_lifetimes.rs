use event_registry::prelude::*;

#[derive(Event)]
struct Pair<'a, 'b>(&'a str, &'b str);

#[derive(Event)]
struct Child<'a>(#[event(parent)] Pair<'a, 'static>);

fn main() {}
