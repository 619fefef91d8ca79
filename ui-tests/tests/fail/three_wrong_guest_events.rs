use event_guest::prelude::*;

#[derive(Event)]
struct Unnamed;

#[derive(Event)]
#[event(name = "quests:done")]
struct Done {
    steps: Vec<Vec<u32>>,
}

#[derive(Event)]
#[event(name = "quests:pair")]
struct Pair(u32, u32);

fn main() {}
