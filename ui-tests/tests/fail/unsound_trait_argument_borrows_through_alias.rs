use event_registry::prelude::*;

trait Carries<T> {}

type Boxed<T> = Option<Box<T>>;

#[derive(Event)]
#[event(implements = dyn Carries<Boxed<dyn std::fmt::Display>>)]
struct Chat<'a>(&'a str);

impl<'a> Carries<Boxed<dyn std::fmt::Display + 'a>> for Chat<'a> {}

fn main() {}
