//! The values that guests exchange with the host, and their types.

mod accept;
#[cfg(feature = "sandbox")]
pub mod cbor;
mod collections;
pub mod complete;
pub mod derived;
pub mod error;
#[cfg(feature = "sandbox")]
pub mod json;
pub mod kind;
pub mod object;
mod scalars;
pub mod traits;
pub mod value;
