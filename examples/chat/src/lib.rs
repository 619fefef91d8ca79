//! A chat server on loopback that plugins extend. It has no accounts, so every user may run every command.

mod commands;
mod events;
mod moderation;
mod room;
mod server;
mod session;
mod tables;

pub use server::Server;
