use event_registry::prelude::*;

fn words(text: &str) -> Vec<&str> {
    text.split(' ').collect()
}

#[derive(Event)]
struct Say {
    #[event(target = words)]
    text: String,
}

fn main() {}
