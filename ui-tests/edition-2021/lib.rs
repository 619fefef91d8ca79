//! Shows that expansions are silent in edition 2021, in a crate that depends on `event-registry` alone.

#![deny(warnings, missing_docs, unused, rust_2018_idioms, unused_qualifications, unused_results, trivial_casts)]
#![deny(clippy::pedantic)]
#![forbid(unsafe_code)]

#[path = "../strict.rs"]
pub mod strict;
