//! One connection, from its name to its last line.

use std::io::{BufRead, BufReader, Read};
use std::net::TcpStream;
use std::sync::PoisonError;

use event_registry::Outcome;

use crate::Server;
use crate::events::{Join, Leave, Message};
use crate::room::Screen;

const MAX_LINE: usize = 1_000;
const MAX_NAME: usize = 20;

/// The next line that is not empty, too long or other than UTF-8; or `None` when the connection has ended.
fn read_line(input: &mut impl BufRead, screen: &Screen) -> Option<String> {
    loop {
        let mut bytes: Vec<u8> = Vec::new();
        input.by_ref().take(MAX_LINE as u64 + 1).read_until(b'\n', &mut bytes).ok().filter(|length| *length > 0)?;
        if bytes.len() > MAX_LINE && !bytes.ends_with(b"\n") {
            screen.show(format_args!("! a line may have {MAX_LINE} bytes"));
            input.skip_until(b'\n').ok()?;
            continue;
        }
        match str::from_utf8(&bytes).map(str::trim) {
            Ok("") => {}
            Ok(line) => return Some(line.to_owned()),
            Err(_) => screen.show("! that line is not UTF-8"),
        }
    }
}

/// Why an event was cancelled, if it was. A Lua plugin need not give a reason.
fn refusal(outcome: &Outcome) -> Option<String> {
    let plugin: &str = outcome.cancelled_by().and_then(|handler| handler.owner()).unwrap_or("the server");
    outcome.is_cancelled().then(|| outcome.cancel_reason().map_or_else(|| format!("refused by {plugin}"), Into::into))
}

impl Server {
    pub(crate) fn serve(&self, stream: &TcpStream, screen: &Screen) {
        let mut input: BufReader<&TcpStream> = BufReader::new(stream);
        let user: String = loop {
            screen.show("What is your name?");
            let Some(name) = read_line(&mut input, screen) else { return };
            match self.join(&name, screen) {
                Ok(()) => break name,
                Err(reason) => screen.show(format_args!("! {reason}")),
            }
        };
        while let Some(line) = read_line(&mut input, screen).filter(|line| line != "/quit") {
            if let Some(command) = line.strip_prefix('/') {
                match self.command(command) {
                    Ok(answer) => answer.iter().for_each(|line| screen.show(line)),
                    Err(error) => screen.show(format_args!("! {error}")),
                }
                continue;
            }
            let outcome: Outcome = self.bus.fire(&mut Message { user: user.clone(), text: line, cancelled: false });
            refusal(&outcome).inspect(|reason| screen.show(format_args!("! {reason}")));
        }
        self.room.remove(&user);
        self.bus.fire(&mut Leave { user: &user });
    }

    fn join(&self, user: &str, screen: &Screen) -> Result<(), String> {
        if user.chars().count() > MAX_NAME || !user.chars().all(|c| c.is_alphanumeric() || c == '_') {
            return Err(format!("a name has up to {MAX_NAME} letters, digits and `_`"));
        }
        let _door = self.door.lock().unwrap_or_else(PoisonError::into_inner);
        if self.room.has(user) {
            return Err("that name is taken".to_owned());
        }
        let mut join: Join = Join { user, greeting: format!("Welcome, {user}. Type /help."), cancelled: false };
        refusal(&self.bus.fire(&mut join)).map_or(Ok(()), Err)?;
        self.room.add(user, screen.clone());
        screen.show(join.greeting);
        Ok(())
    }
}
