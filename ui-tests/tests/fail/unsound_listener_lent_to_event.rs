use event_registry::prelude::*;

#[derive(Event)]
struct Name<'a>(&'a str);

struct Namer(String);

#[listener]
impl Namer {
    #[event_handler]
    fn name<'a>(&'a self, event: &mut Name<'a>) {
        event.0 = &self.0;
    }
}

fn main() {}
