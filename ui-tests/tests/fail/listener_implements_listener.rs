use event_registry::prelude::*;

#[derive(Event)]
struct Chat;

struct Filter;

#[listener]
impl Listener for Filter {
    #[event_handler]
    fn check(&self, _: &Chat) {}
}

fn main() {}
