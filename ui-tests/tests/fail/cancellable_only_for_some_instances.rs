use event_registry::prelude::*;

#[derive(Event)]
struct Change<T>(T, bool);

impl<T: Clone> Cancellable for Change<T> {
    fn is_cancelled(&self) -> bool {
        self.1
    }

    fn set_cancelled(&mut self, cancelled: bool) {
        self.1 = cancelled;
    }
}

fn main() {
    let _ = EventBus::new().on::<Change<u8>>().ignore_cancelled(true);
}
