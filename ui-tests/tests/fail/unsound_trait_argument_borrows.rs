use event_registry::prelude::*;

trait Carries<T> {}

#[derive(Event)]
#[event(implements = dyn Carries<Box<dyn std::fmt::Display>>)]
struct Chat<'a>(&'a str);

impl<'a> Carries<Box<dyn std::fmt::Display + 'a>> for Chat<'a> {}

fn main() {}
