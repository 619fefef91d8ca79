//! What the scripted block game shows its plugins.

#![allow(missing_docs)]

use event_plugin::{Expose, ExposeValue, object};
use event_registry::prelude::*;
use hecs::{ComponentError, Entity, World};

/// A place in the world.
#[derive(ExposeValue, Clone, Copy, Debug, PartialEq)]
pub struct Position {
    pub x: i32,
    pub y: i32,
    pub z: i32,
}

#[derive(ExposeValue, Clone, Copy, Debug)]
pub enum Block {
    Stone,
    Coal,
    Gold,
}

/// A player's name, and the messages that have not been sent to them yet.
pub struct Account {
    pub name: &'static str,
    pub inbox: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Player(pub Entity);

/// Someone who is online. The name stays the same across restarts.
#[object(by_value)]
impl Player {
    #[expose]
    pub fn name(self, #[expose(state)] world: &World) -> Result<&'static str, ComponentError> {
        Ok(world.get::<&Account>(self.0)?.name)
    }

    #[expose]
    pub fn position(self, #[expose(state)] world: &World) -> Result<Position, ComponentError> {
        Ok(*world.get::<&Position>(self.0)?)
    }

    #[expose]
    pub fn send_message(self, #[expose(state)] world: &mut World, text: String) -> Result<(), ComponentError> {
        world.get::<&mut Account>(self.0)?.inbox.push(text);
        Ok(())
    }

    #[expose(permission = "teleport")]
    pub fn teleport(self, #[expose(state)] world: &mut World, to: Position) -> Result<(), ComponentError> {
        *world.get::<&mut Position>(self.0)? = to;
        Ok(())
    }
}

pub struct Server;

#[object(global = "server")]
impl Server {
    /// Sends a message to every player.
    #[expose]
    pub fn broadcast(&self, #[expose(state)] world: &mut World, text: &str) {
        world.query_mut::<&mut Account>().into_iter().for_each(|account| account.inbox.push(text.to_owned()));
    }
}

/// A player has come online.
#[derive(Event, Expose)]
#[event(name = "game:join", state = World)]
pub struct Join {
    #[expose(read)]
    #[event(target)]
    pub player: Player,
}

/// A player is about to say something to everyone.
#[derive(Event, Cancellable, Expose)]
#[event(name = "game:chat", state = World)]
pub struct Chat {
    #[expose(read)]
    #[event(target)]
    pub player: Player,
    #[expose(write)]
    pub text: String,
    pub cancelled: bool,
}

/// A player has typed a slash and a word. Cancel it to say that it has been dealt with.
#[derive(Event, Cancellable, Expose)]
#[event(name = "game:command", state = World)]
pub struct Command<'a> {
    #[expose(read)]
    #[event(target)]
    pub player: Player,
    /// Without the slash.
    #[expose(read)]
    pub name: &'a str,
    pub cancelled: bool,
}

/// A player is about to break a block.
#[derive(Event, Cancellable, Expose)]
#[event(name = "game:break", state = World)]
pub struct Break {
    #[expose(read)]
    #[event(target)]
    pub player: Player,
    #[expose(read)]
    pub at: Position,
    #[expose(read)]
    pub block: Block,
    pub cancelled: bool,
}
