//! The host's events, values and objects. The host generates this file, so do not edit it.

#![allow(dead_code, nonstandard_style, unused_imports, clippy::all)]

use event_guest::__private::serde::{self, Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(crate = "self::serde")]
pub struct CauseFall {
    pub height: u8,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(crate = "self::serde", remote = "Self")]
pub enum Cause {
    #[serde(rename = "walk")]
    Walk,
    #[serde(rename = "fall")]
    Fall(CauseFall),
    #[serde(rename = "pushed")]
    Pushed(Box<Cause>),
    #[serde(rename = "portal")]
    Portal((Position, Position)),
    #[serde(rename = "thrown")]
    Thrown(Option<String>),
    /// One that the host has added since.
    #[serde(skip)]
    Unknown(event_guest::UnknownVariant),
}
event_guest::__variants!(Cause, Unknown, ["walk", "fall", "pushed", "portal", "thrown"], ["thrown"]);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(crate = "self::serde", remote = "Self")]
pub enum Mode {
    #[serde(rename = "survival")]
    Survival,
    #[serde(rename = "creative")]
    Creative,
    /// One that the host has added since.
    #[serde(skip)]
    Unknown(event_guest::UnknownVariant),
}
event_guest::__variants!(Mode, Unknown, ["survival", "creative"], []);

event_guest::__object! {
    Pet
}

impl Pet {
    pub fn number(&self) -> Result<u32, event_guest::Error> {
        event_guest::__invoke!(self, "number", [])
    }

    pub fn exists(&self) -> Result<bool, event_guest::Error> {
        event_guest::__invoke!(self, "exists", [])
    }
}

event_guest::__object! {
    /// Someone who plays.
    Player
}

impl Player {
    pub fn name(&self) -> Result<String, event_guest::Error> {
        event_guest::__invoke!(self, "name", [])
    }

    /// Writes to the player's chat.
    pub fn send_message(&self, text: &str) -> Result<(), event_guest::Error> {
        event_guest::__invoke!(self, "send_message", [text])
    }

    pub fn teleport(&self, to: &Position) -> Result<bool, event_guest::Error> {
        event_guest::__invoke!(self, "teleport", [to])
    }

    /// It needs the permission `ban`.
    pub fn ban(&self, reason: Option<String>) -> Result<(), event_guest::Error> {
        event_guest::__invoke!(self, "ban", [reason])
    }

    pub fn pet(&self, number: u32) -> Result<Pet, event_guest::Error> {
        event_guest::__invoke!(self, "pet", [number])
    }

    pub fn same(&self, other: &Player) -> Result<bool, event_guest::Error> {
        event_guest::__invoke!(self, "same", [other])
    }
}

/// A place in the world.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(crate = "self::serde")]
pub struct Position {
    pub x: i32,
    pub y: i32,
}

event_guest::__object! {
    Server
}

impl Server {
    pub fn broadcast(&self, text: &str) -> Result<(), event_guest::Error> {
        event_guest::__invoke!(self, "broadcast", [text])
    }

    /// Looks into a database, which takes until `wait` has passed.
    pub async fn look_up(&self, name: &str, wait: f64) -> Result<Position, event_guest::Error> {
        event_guest::__invoke!(later self, "look_up", [name, wait])
    }

    pub fn mark(&self) -> Result<(), event_guest::Error> {
        event_guest::__invoke!(self, "mark", [])
    }
}

pub fn server() -> Result<Server, event_guest::Error> {
    event_guest::__private::global("server")
}

event_guest::__event! {
    /// A loaded plugin has been unloaded: it was disabled, stopped or replaced.
    PluginDisabled, PluginDisabled_Read = "plugin:disabled";
    read {
        /// The plugin's name.
        name: String = "name",
        /// The plugin's version.
        version: String = "version",
    }
    write {
    }
}

event_guest::__event! {
    /// A plugin has been loaded. It is fired once the manager's call is over, so handlers may call the manager.
    PluginEnabled, PluginEnabled_Read = "plugin:enabled";
    read {
        /// The plugin's name.
        name: String = "name",
        /// The plugin's version.
        version: String = "version",
    }
    write {
    }
}

event_guest::__event! {
    TestChild, TestChild_Read = "test:child";
    read {
        /// What the guest is to do.
        order: String = "order",
    }
    write {
        end: i32 = "end",
        count: u8 = "count",
        text: String = "text",
        big: u64 = "big",
        ratio: f64 = "ratio",
        tags: Vec<String> = "tags",
        note: Option<String> = "note",
        cancelled: bool = "cancelled",
    }
    cancellable
}

event_guest::__event! {
    TestMove, TestMove_Read = "test:move";
    read {
        order: String = "order",
        player: Player = "player",
        region: u32 = "region",
        from: Position = "from",
    }
    write {
        to: Position = "to",
        mode: Mode = "mode",
        cause: Cause = "cause",
        slots: Vec<Option<String>> = "slots",
        scores: std::collections::BTreeMap<String, Vec<i32>> = "scores",
        speed: f64 = "speed",
        id: String = "id",
        address: String = "address",
        cancelled: bool = "cancelled",
    }
    cancellable
}

event_guest::__event! {
    TestPing, TestPing_Read = "test:ping";
    read {
    }
    write {
        n: i64 = "n",
    }
}

event_guest::__event! {
    /// Has a field of each kind.
    TestProbe, TestProbe_Read = "test:probe";
    read {
        /// What the guest is to do.
        order: String = "order",
    }
    write {
        count: u8 = "count",
        text: String = "text",
        big: u64 = "big",
        ratio: f64 = "ratio",
        tags: Vec<String> = "tags",
        note: Option<String> = "note",
        cancelled: bool = "cancelled",
    }
    cancellable
}
