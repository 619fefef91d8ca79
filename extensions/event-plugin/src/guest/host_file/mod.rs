//! The host file: all that a host exposes, as JSON, so that a tool can stand in for the host.

mod format;
pub mod read;
pub mod stand_in;
pub(crate) mod write;
