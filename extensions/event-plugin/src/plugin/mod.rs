//! A plugin's side: its hooks, its package and its context.

pub mod context;
pub mod hooks;
pub mod host;
pub mod package;
