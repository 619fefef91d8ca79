use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

struct Guard;

#[listener]
impl Guard {
    #[rustfmt::skip]
    pub fn check(&self, _: &Ping) {}
}

fn main() {
    Guard.check(&Ping);
}
