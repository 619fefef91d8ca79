#![forbid(unsafe_code)]
use event_registry::prelude::*;

trait Carries<T> {}

#[derive(Event)]
#[event(implements = dyn Carries<odd_macros::fickle!(&'static str; [usize; 2])>)]
struct Numbers;

impl Carries<[usize; 2]> for Numbers {}

fn main() {}
