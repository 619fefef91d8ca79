//! Shows that expansions are silent in edition 2021, in a crate that depends on `event-registry` alone.

#![deny(warnings)]
#![forbid(missing_docs, unused, rust_2018_idioms, unused_qualifications, unused_results, trivial_casts, deprecated)]
// linkme allows two of the pedantic lints, so the group cannot be forbidden.
#![deny(clippy::pedantic)]
#![forbid(clippy::unused_self, clippy::trivially_copy_pass_by_ref)]
#![forbid(unsafe_code)]

#[path = "../strict.rs"]
pub mod strict;
