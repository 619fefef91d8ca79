//! Firing.

mod firing;
mod shorthands;

pub(crate) use firing::NEEDS_STATE;
pub use firing::{Fireable, Firing};
