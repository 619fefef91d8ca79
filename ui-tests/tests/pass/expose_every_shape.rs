//! The shapes that a real server's events have: handles, generic records, foreign types and enums of all of those.

#![forbid(unsafe_code)]
#![deny(warnings)]
#![allow(dead_code)]

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::Arc;

use event_plugin::{Expose, ExposeValue, object};
use event_registry::prelude::*;

struct Player;

#[object]
impl Player {}

trait Entity: Send + Sync {
    fn id(&self) -> i32;
}

#[object]
impl dyn Entity {
    #[expose]
    fn entity_id(&self) -> i32 {
        self.id()
    }
}

#[derive(ExposeValue)]
struct Vector3<T> {
    x: T,
    y: T,
    z: T,
}

#[derive(ExposeValue)]
struct BlockPos(Vector3<i32>);

#[derive(ExposeValue)]
#[expose(read)]
struct Block {
    name: &'static str,
}

#[derive(ExposeValue)]
struct Text {
    content: String,
    extra: Vec<Text>,
}

#[derive(ExposeValue)]
enum Source {
    Nature,
    Attacker(Arc<dyn Entity>),
    Signed {
        #[expose(with = path)]
        file: std::path::PathBuf,
    },
}

mod path {
    pub fn to_guest(path: &std::path::Path) -> String {
        path.display().to_string()
    }

    pub fn from_guest(text: String) -> Result<std::path::PathBuf, std::convert::Infallible> {
        text.parse()
    }
}

#[derive(Event, Cancellable, Expose)]
#[event(name = "game:everything")]
struct Everything {
    #[expose(read)]
    player: Option<Arc<Player>>,
    #[expose(write)]
    recipients: Vec<Arc<Player>>,
    #[expose(write)]
    entity: Arc<dyn Entity>,
    #[expose(write)]
    velocity: Vector3<f64>,
    #[expose(write)]
    blocks: Vec<(BlockPos, u16)>,
    #[expose(read)]
    block: &'static Block,
    #[expose(write)]
    message: Option<Box<Text>>,
    #[expose(write)]
    source: Source,
    #[expose(write)]
    lines: [String; 4],
    #[expose(write)]
    levels: HashMap<String, HashSet<u8>>,
    #[expose(read)]
    address: SocketAddr,
    #[expose(read)]
    payload: Arc<[u8]>,
    cancelled: bool,
}

fn main() {
    let reference = event_plugin::guest::markdown_reference().unwrap();
    for name in ["entity_id", "Vector3", "attacker", "extra", "payload"] {
        assert!(reference.contains(name), "{name}\n{reference}");
    }
}
