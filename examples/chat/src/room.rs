//! Who is connected, and how lines get to them.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::Write;
use std::net::{Shutdown, TcpStream};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::Scope;
use std::time::Duration;

use event_registry::Escaped;
use event_registry::prelude::*;

use crate::events::{Join, Leave, Message};

/// A user who falls this many lines behind is disconnected, so that nobody waits for them.
const MAX_BACKLOG: usize = 1_024;
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);

/// The way to one user's screen.
#[derive(Clone)]
pub struct Screen {
    lines: SyncSender<String>,
    stream: Arc<TcpStream>,
}

impl Screen {
    /// Starts the thread that writes. It ends when the last clone is gone and all is written.
    pub fn open<'scope>(scope: &'scope Scope<'scope, '_>, stream: Arc<TcpStream>) -> std::io::Result<Self> {
        stream.set_write_timeout(Some(WRITE_TIMEOUT))?;
        let (lines, backlog) = sync_channel::<String>(MAX_BACKLOG);
        let screen: Self = Self { lines, stream: Arc::clone(&stream) };
        scope.spawn(move || {
            let _ = backlog.iter().try_for_each(|line| (&*stream).write_all(line.as_bytes()));
            let _ = stream.shutdown(Shutdown::Both);
        });
        Ok(screen)
    }

    /// Shows one line. It is escaped, so that no user can drive another's terminal.
    pub fn show(&self, line: impl Display) {
        if self.lines.try_send(format!("{}\n", Escaped(line))).is_err() {
            let _ = self.stream.shutdown(Shutdown::Both);
        }
    }
}

#[derive(Default)]
pub struct Room(Mutex<BTreeMap<String, Screen>>);

#[listener]
impl Room {
    #[event_handler(priority = Priority::Monitor, ignore_cancelled)]
    fn announce(&self, join: &Join) {
        self.tell_all(format_args!("* {} has joined", join.user));
    }

    #[event_handler(priority = Priority::Monitor, ignore_cancelled)]
    fn deliver(&self, message: &Message) {
        self.tell_all(format_args!("<{}> {}", message.user, message.text));
    }

    #[event_handler(priority = Priority::Monitor)]
    fn see_off(&self, leave: &Leave) {
        self.tell_all(format_args!("* {} has left", leave.user));
    }
}

impl Room {
    fn users(&self) -> MutexGuard<'_, BTreeMap<String, Screen>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn tell_all(&self, line: impl Display) {
        self.users().values().for_each(|screen| screen.show(&line));
    }

    pub fn has(&self, user: &str) -> bool {
        self.users().contains_key(user)
    }

    pub fn add(&self, user: &str, screen: Screen) {
        self.users().insert(user.to_owned(), screen);
    }

    pub fn remove(&self, user: &str) {
        self.users().remove(user);
    }
}
