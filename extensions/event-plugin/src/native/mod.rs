//! Native plugins: dynamic libraries whose handlers run on the host's bus.

pub(crate) mod abi;
#[cfg(feature = "native")]
mod copies;
pub(crate) mod export;
#[cfg(feature = "native")]
mod inspect;
#[cfg(feature = "native")]
pub(crate) mod loader;
#[cfg(feature = "native")]
mod types;
