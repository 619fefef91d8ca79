#![forbid(unsafe_code)]
use event_registry::prelude::*;

trait Carries<T> {}

struct Guard;

#[listener]
impl Guard {
    #[event_handler]
    fn check(&self, _: &dyn Carries<Self>) {}
}

fn main() {}
