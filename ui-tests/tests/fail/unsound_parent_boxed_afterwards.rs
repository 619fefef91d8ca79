#![forbid(unsafe_code)]
use event_registry::prelude::*;

#[derive(Event)]
struct Base(&'static str);

#[derive(Event)]
#[odd_macros::becomes(struct Child(Box<Base>);)]
struct Child(#[event(parent)] Base);

fn main() {}
