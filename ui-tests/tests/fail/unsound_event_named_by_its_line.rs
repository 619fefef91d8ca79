#![forbid(unsafe_code)]
use event_registry::prelude::*;

trait Pick {
    type State: 'static;
}

struct Line<const N: u32>;

impl Pick for Line<32> {
    type State = [usize; 2];
}

impl Pick for Line<33> {
    type State = &'static str;
}

#[derive(Event)]
#[event(state = <Line<N> as Pick>::State)]
struct Tick<const N: u32>
where
    Line<N>: Pick;

impl std::ops::Deref for Tick<32> {
    type Target = Tick<33>;

    fn deref(&self) -> &Tick<33> {
        &Tick
    }
}

#[event_handler]
fn read(_: &Tick<{ line!() + 0 }>, _text: &&'static str) {}

fn main() {}
