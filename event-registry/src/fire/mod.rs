//! Firing.

mod shorthands;

mod firing;

pub(crate) use firing::NEEDS_STATE;
pub use firing::{Fireable, Firing};
