//! The pages of the manual that are about this crate. Start with the [`tutorial`].
//!
//! The pages about queues, plugins, the journal and brokers are in the repository's folder `docs`.

#[doc = event_derive::manual_page!("tutorial")]
pub mod tutorial {}

#[doc = event_derive::manual_page!("choosing")]
pub mod choosing {}

#[doc = event_derive::manual_page!("dispatch")]
pub mod dispatch {}

#[doc = event_derive::manual_page!("state_and_targets")]
pub mod state_and_targets {}

#[doc = event_derive::manual_page!("failures")]
pub mod failures {}

#[doc = event_derive::manual_page!("asynchronous")]
pub mod asynchronous {}

#[doc = event_derive::manual_page!("attributes")]
pub mod attributes {}

#[doc = event_derive::manual_page!("recipes")]
pub mod recipes {}

#[doc = event_derive::manual_page!("troubleshooting")]
pub mod troubleshooting {}

#[doc = event_derive::manual_page!("from_bukkit")]
pub mod from_bukkit {}

#[doc = event_derive::manual_page!("glossary")]
pub mod glossary {}

#[doc = event_derive::manual_page!("limits")]
pub mod limits {}

#[doc = event_derive::manual_page!("features")]
pub mod features {}
