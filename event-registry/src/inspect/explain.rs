//! The running order, for people to read.

use std::collections::HashSet;
use std::fmt;

use event_core::engine::{Selection, table};

use crate::{AnyEvent, Escaped, Event, EventBus, EventType, HandlerInfo, ListenerId};

/// Events with their handlers in running order; see [`EventBus::explain`]. It displays as one table per event.
#[derive(Clone, Debug)]
pub struct Explanation {
    sections: Vec<Section>,
    /// The listeners that were paused when this was made.
    paused: HashSet<ListenerId>,
}

type Section = (Option<&'static EventType>, Vec<HandlerInfo>);

/// # Asking what would run
impl EventBus {
    /// Whether a fire of `E` can reach a handler: its own, an ancestor's, a trait's, or one of every event. The handlers
    /// of all targets count, and so do paused ones.
    #[inline]
    pub fn has_listeners<E: Event>(&self) -> bool {
        self.0.has_handlers::<E>()
    }

    /// The handlers that a fire of `E` reaches, in the order they run: also its ancestors', its traits' and those of
    /// every target.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// # #[derive(Event)]
    /// # struct Chat;
    /// let bus = EventBus::new();
    /// bus.on::<Chat>().name("log").priority(Priority::Monitor).observe(|_| ())?;
    /// bus.on::<Chat>().name("censor").handle(|_| ())?;
    /// let explanation = bus.explain::<Chat>();
    /// assert!(explanation.handlers().map(|handler| handler.name()).eq(["censor", "log"]));
    /// println!("{explanation}\n{}", explanation.mermaid());
    /// # Ok::<(), event_registry::RegisterError>(())
    /// ```
    pub fn explain<E: Event>(&self) -> Explanation {
        let event = EventType::on_bus::<E>();
        self.explanation(vec![(Some(event), self.0.handlers(Selection::Type(event)))])
    }

    /// [`explain`](Self::explain) for this very event: of the targets' handlers, only those of its own targets.
    pub fn explain_event(&self, event: &mut dyn AnyEvent) -> Explanation {
        let ty: &EventType = event.event_type().translated();
        self.explanation(vec![(Some(ty), self.0.handlers(Selection::Fire(event.__erase())))])
    }

    /// [`explain`](Self::explain) for every event that has a handler of its own, by name.
    pub fn explain_all(&self) -> Explanation {
        let (typed, any): (Vec<_>, Vec<_>) = self.handlers().into_iter().partition(|handler| handler.event().is_some());
        let mut seen = HashSet::new();
        let mut events: Vec<&EventType> =
            typed.iter().filter_map(HandlerInfo::event).filter(|event| seen.insert(*event)).collect();
        events.sort_by_key(|event| event.name());
        let sections = events.into_iter().map(|event| (Some(event), self.0.handlers(Selection::Type(event))));
        self.explanation(sections.chain((!any.is_empty()).then_some((None, any))).collect())
    }

    fn explanation(&self, sections: Vec<Section>) -> Explanation {
        let registry = self.registry();
        let is_paused = |id: &ListenerId| {
            registry.listeners.get(id).is_some_and(|listener| listener.handlers.iter().any(|one| one.is_paused()))
        };
        let listeners = sections.iter().flat_map(|(_, handlers)| handlers).map(HandlerInfo::listener);
        Explanation { paused: listeners.filter(is_paused).collect(), sections }
    }
}

impl Explanation {
    /// Each event with its handlers. `None` stands for all other events, which reach only the handlers of every event.
    pub fn events(&self) -> impl Iterator<Item = (Option<&'static EventType>, &[HandlerInfo])> {
        self.sections.iter().map(|(event, handlers)| (*event, handlers.as_slice()))
    }

    /// The handlers, event after event.
    pub fn handlers(&self) -> impl Iterator<Item = &HandlerInfo> {
        self.sections.iter().flat_map(|(_, handlers)| handlers)
    }

    /// The same as a Mermaid flowchart.
    pub fn mermaid(&self) -> String {
        let mut chart = String::from("flowchart TD\n");
        for (section, (event, handlers)) in self.events().enumerate() {
            chart += &format!("    e{section}_0([\"{}\"])\n", label(title(event)));
            for (index, [_, name, rest @ ..]) in rows(handlers, &self.paused).enumerate() {
                let [priority, channel, flags, owner, position] = rest;
                let lines = [name, format!("{priority}, channel {channel}"), flags, owner, position];
                let lines: Vec<String> = lines.iter().filter(|line| *line != NONE).map(|line| label(line)).collect();
                chart += &format!("    e{section}_{index} --> e{section}_{}[\"{}\"]\n", index + 1, lines.join("<br/>"));
            }
        }
        chart
    }
}

/// An empty cell.
const NONE: &str = "-";

fn title(event: Option<&EventType>) -> &'static str {
    event.map_or("any other event", EventType::name)
}

/// Text that Mermaid shows as it is: whatever could be syntax, Markdown or HTML becomes an entity code.
fn label(text: &str) -> String {
    let code =
        |c: char| if c.is_alphanumeric() || " ,./".contains(c) { c.to_string() } else { format!("#{};", u32::from(c)) };
    Escaped(text).to_string().chars().map(code).collect()
}

fn rows(handlers: &[HandlerInfo], paused: &HashSet<ListenerId>) -> impl Iterator<Item = [String; 7]> {
    let present: HashSet<&str> = handlers.iter().map(HandlerInfo::name).collect();
    handlers.iter().enumerate().map(move |(index, handler)| {
        let constraints =
            handler.before().map(|name| ("before", name)).chain(handler.after().map(|name| ("after", name)));
        let constraints = constraints
            .map(|(word, name)| format!("{word} {name}{}", if present.contains(name) { "" } else { " (absent)" }));
        let flags = paused.contains(&handler.listener()).then_some("paused").into_iter().chain(handler.flags());
        let flags = flags.map(String::from).chain(constraints).collect::<Vec<_>>().join(", ");
        [
            (index + 1).to_string(),
            handler.name().to_owned(),
            handler.priority().to_string(),
            handler.channel().unwrap_or("default").to_owned(),
            if flags.is_empty() { NONE.to_owned() } else { flags },
            handler.owner().unwrap_or(NONE).to_owned(),
            handler.position().to_string(),
        ]
    })
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.sections.is_empty() {
            return writeln!(f, "no handlers");
        }
        for (section, (event, handlers)) in self.events().enumerate() {
            writeln!(f, "{}{}", if section > 0 { "\n" } else { "" }, title(event))?;
            if handlers.is_empty() {
                writeln!(f, "no handlers")?;
            } else {
                table(
                    f,
                    ["#", "handler", "priority", "channel", "flags", "owner", "position"],
                    rows(handlers, &self.paused),
                )?;
            }
        }
        Ok(())
    }
}
