//! Native plugins: dynamic libraries whose handlers run on the host's bus.

pub(crate) mod abi;
pub(crate) mod export;
#[cfg(feature = "native")]
pub(crate) mod loader;
#[cfg(feature = "native")]
mod types;
