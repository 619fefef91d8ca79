//! Events as guests see them.

#![cfg_attr(not(feature = "sandbox"), allow(dead_code, reason = "only a sandbox subscribes and fires"))]

pub mod catalog;
pub mod declared;
pub mod draft;
pub mod expose;
pub mod lookup;
pub mod reference;
pub mod rust;
pub mod schema;
pub mod targets;
pub mod types;
