use event_registry::prelude::*;

use event_plugin::Expose;

mod shown {
    pub fn to_guest(value: &impl std::fmt::Display) -> String {
        value.to_string()
    }

    pub fn from_guest(text: String) -> Result<Box<dyn std::fmt::Display>, String> {
        Ok(Box::new(text))
    }
}

#[derive(Event, Expose)]
#[event(name = "game:chat")]
struct Chat<'a> {
    #[expose(write, with = shown)]
    text: Box<dyn std::fmt::Display + 'a>,
}

fn main() {}
