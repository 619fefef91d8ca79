use event_registry::prelude::*;

#[derive(Event)]
struct Tick<'a>(&'a str);

static KEPT: std::sync::Mutex<&str> = std::sync::Mutex::new("");

impl Cancellable for Tick<'static> {
    fn is_cancelled(&self) -> bool {
        *KEPT.lock().unwrap() = self.0;
        false
    }

    fn set_cancelled(&mut self, _: bool) {}
}

fn main() {}
