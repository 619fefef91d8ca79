//! The macros that show a host's types to event-plugin's guests.

mod attributes;
pub mod event;
pub mod object;
pub mod value;
