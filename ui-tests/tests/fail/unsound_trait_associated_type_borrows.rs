use event_registry::prelude::*;

trait Carries {
    type Item;
}

#[derive(Event)]
#[event(implements = dyn Carries<Item = Box<dyn std::fmt::Display>>)]
struct Chat<'a>(&'a str);

impl<'a> Carries for Chat<'a> {
    type Item = Box<dyn std::fmt::Display + 'a>;
}

fn main() {}
