//! An event with records, enums, handles and targets, as a game has them.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::Arc;

use event_plugin::{Expose, ExposeValue, object};
use event_registry::prelude::*;
use event_tests::Log;
use uuid::Uuid;

/// Where each player was teleported to.
#[derive(Default, Debug, PartialEq)]
pub struct World(pub BTreeMap<String, Position>);

/// A place in the world.
#[derive(ExposeValue, Clone, Copy, Debug, Default, PartialEq)]
pub struct Position {
    pub x: i32,
    pub y: i32,
}

#[derive(ExposeValue, Debug, PartialEq)]
pub enum Mode {
    Survival,
    Creative,
}

#[derive(ExposeValue, Debug, PartialEq)]
pub enum Cause {
    Walk,
    Fall { height: u8 },
    Pushed(Box<Cause>),
    Portal(Position, Position),
    Thrown(Option<String>),
}

#[derive(ExposeValue, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Region(pub u32);

pub struct Player {
    pub name: String,
    pub chat: Log<String>,
}

/// Someone who plays.
#[object]
impl Player {
    #[expose]
    fn name(&self) -> &str {
        &self.name
    }

    /// Writes to the player's chat.
    #[expose]
    fn send_message(&self, text: &str) {
        self.chat.push(format!("{}: {text}", self.name));
    }

    #[expose]
    fn teleport(&self, #[expose(state)] world: &mut World, to: Position) -> Result<bool, String> {
        if to.y < 0 { Err("that is the void".into()) } else { Ok(world.0.insert(self.name.clone(), to).is_none()) }
    }

    #[expose(permission = "ban")]
    fn ban(&self, reason: Option<String>) {
        self.chat.push(format!("{} is banned: {reason:?}", self.name));
    }

    #[expose]
    fn pet(&self, number: u32) -> Pet {
        Pet(number)
    }

    #[expose]
    fn same(self: Arc<Self>, other: Arc<Self>) -> bool {
        Arc::ptr_eq(&self, &other)
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Pet(u32);

#[object(by_value)]
impl Pet {
    #[expose]
    fn number(&self) -> u32 {
        self.0
    }

    #[expose]
    fn exists(&self) -> bool {
        self.0 > 0
    }
}

pub struct Server(pub Log<String>);

#[object(global = "server")]
impl Server {
    #[expose]
    fn broadcast(&self, text: &str) {
        self.0.push(format!("all: {text}"));
    }

    /// Looks into a database, which takes until `wait` has passed.
    #[expose]
    async fn look_up(&self, name: &str, wait: std::time::Duration) -> Result<Position, String> {
        let _told = Ended(&self.0, name);
        tokio::time::sleep(wait).await;
        assert!(name != "panic", "as ordered");
        if name.is_empty() { Err("nobody has that name".into()) } else { Ok(Position { x: name.len() as i32, y: 0 }) }
    }

    #[expose]
    fn mark(&self, #[expose(state)] world: &mut World) {
        world.0.insert("mark".into(), Position::default());
    }
}

/// Tells when a query has ended, in whichever way.
struct Ended<'a>(&'a Log<String>, &'a str);

impl Drop for Ended<'_> {
    fn drop(&mut self) {
        self.0.push(format!("ended: {}", self.1));
    }
}

/// A type of another crate.
mod address {
    pub fn to_guest(address: &std::net::Ipv4Addr) -> String {
        address.to_string()
    }

    pub fn from_guest(text: String) -> Result<std::net::Ipv4Addr, std::net::AddrParseError> {
        text.parse()
    }
}

#[derive(Event, Cancellable, Expose, Debug, PartialEq)]
#[event(name = "test:move", state = World)]
pub struct Move<'a> {
    #[expose(read)]
    pub order: &'a str,
    #[expose(read)]
    #[event(target)]
    pub player: Arc<Player>,
    #[expose(read)]
    #[event(target)]
    pub region: Region,
    #[expose(read)]
    pub from: Position,
    #[expose(write)]
    pub to: Position,
    #[expose(write)]
    pub mode: Mode,
    #[expose(write)]
    pub cause: Cause,
    #[expose(write)]
    pub slots: Vec<Option<String>>,
    #[expose(write)]
    pub scores: BTreeMap<String, Vec<i32>>,
    #[expose(write)]
    pub speed: f32,
    #[expose(write)]
    pub id: Uuid,
    #[expose(write, with = address)]
    pub address: Ipv4Addr,
    pub cancelled: bool,
}

impl<'a> Move<'a> {
    /// In the region whose number is the length of the player's name.
    pub fn new(player: &Arc<Player>, order: &'a str) -> Self {
        Self {
            order,
            player: Arc::clone(player),
            region: Region(player.name.len() as u32),
            from: Position::default(),
            to: Position { x: 1, y: 2 },
            mode: Mode::Survival,
            cause: Cause::Fall { height: 3 },
            slots: vec![Some("sword".into()), None, Some("tnt".into()), None],
            scores: BTreeMap::from([("kills".into(), vec![1])]),
            speed: 1.0,
            id: Uuid::from_u128(1),
            address: Ipv4Addr::LOCALHOST,
            cancelled: false,
        }
    }
}

impl PartialEq for Player {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Player {}

impl std::hash::Hash for Player {
    fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
        self.name.hash(hasher);
    }
}

impl std::fmt::Debug for Player {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.name)
    }
}
