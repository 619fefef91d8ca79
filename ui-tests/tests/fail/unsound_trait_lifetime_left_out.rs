use event_registry::prelude::*;

trait Text<'a> {}

#[derive(Event)]
#[event(implements = dyn Text<'_>)]
struct Chat<'a>(&'a str);

impl<'a> Text<'a> for Chat<'a> {}

fn main() {}
