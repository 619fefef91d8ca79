//! An editor's hooks: they stay on the main thread, borrow the document, and cannot leave it half changed.

use std::cell::RefCell;
use std::error::Error;
use std::fmt;
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;

use event_registry::prelude::*;

/// What the editor lends to its hooks for the length of one command.
struct Session<'a> {
    path: &'a str,
    text: &'a mut String,
}

#[derive(Event)]
#[event(state = Session<'_>)]
struct BeforeSave;

#[derive(Debug)]
struct UnclosedBracket {
    column: usize,
}

impl fmt::Display for UnclosedBracket {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "the bracket in column {} is not closed", self.column)
    }
}

impl Error for UnclosedBracket {}

#[event_handler(priority = Low)]
fn trim(_: &BeforeSave, session: &mut Session<'_>) {
    session.text.truncate(session.text.trim_end().len());
}

fn is_rust(_: &BeforeSave, session: &Session<'_>) -> bool {
    session.path.ends_with(".rs")
}

#[event_handler(filter = is_rust)]
fn check_brackets(_: &BeforeSave, session: &Session<'_>) -> Result<(), UnclosedBracket> {
    match session.text.rfind('(') {
        Some(start) if !session.text[start..].contains(')') => Err(UnclosedBracket { column: start + 1 }),
        _ => Ok(()),
    }
}

/// A widget. The `Rc` ties it to its thread.
struct StatusBar {
    label: Rc<RefCell<String>>,
}

#[listener(local)]
impl StatusBar {
    #[event_handler(priority = Monitor)]
    fn show(&self, _: &BeforeSave, session: &Session<'_>) {
        self.label.replace(format!("{}, {} bytes", session.path, session.text.len()));
    }
}

/// Runs the hooks, and takes their changes back unless all of them did their work.
fn save(bus: &EventBus, path: &str, text: &mut String) {
    let original: String = text.clone();
    let fire = AssertUnwindSafe(|| bus.fire_with(&mut Session { path, text }, &mut BeforeSave));
    let reason: String = match panic::catch_unwind(fire) {
        Err(_) => "a hook crashed".to_owned(),
        Ok(outcome) => {
            let Some(failure) = outcome.first_failure() else { return println!("saved {path}: {text:?}") };
            match failure.error().and_then(|error| error.downcast_ref::<UnclosedBracket>()) {
                Some(bracket) => format!("look at column {}", bracket.column),
                None => failure.to_string(),
            }
        }
    };
    *text = original;
    println!("did not save {path}: {reason}; the text is still {text:?}");
}

fn main() -> Result<(), Box<dyn Error>> {
    let bus = EventBus::linked()?;
    bus.set_catch_panics(false);
    bus.set_error_handler(|_| ()); // `save` reads the failure from the outcome
    panic::set_hook(Box::new(|panic| println!("  panic: {}", panic.payload_as_str().unwrap_or("no message"))));

    let label: Rc<RefCell<String>> = Rc::default();
    bus.register_local(StatusBar { label: Rc::clone(&label) })?;

    save(&bus, "main.rs", &mut "run()  ".to_owned());
    save(&bus, "lib.rs", &mut "run(  ".to_owned());

    let broken_hook = bus.on::<BeforeSave>().local().state_mut().observe(|_, session, _| {
        session.text.clear();
        assert!(session.path.ends_with(".rs"), "this hook knows only Rust");
    })?;
    let mut notes: String = "buy milk  ".to_owned();
    save(&bus, "notes.txt", &mut notes);
    bus.pause(broken_hook);
    save(&bus, "notes.txt", &mut notes);

    println!("status bar: {}", label.borrow());
    Ok(())
}
