//! The errors of this crate's calls.

use std::fmt;

use event_core::engine::{Escaped, MAX_HANDLERS_PER_EVENT, Place, Refusal};
use event_core::{EventType, FailureKind, HandlerInfo, Position};

/// How many channels one channel may depend on, directly or not.
pub(crate) const MAX_UPSTREAM: usize = 64;

/// Why a registration was refused. The bus is as it was before.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum RegisterError {
    /// This very `Arc` is registered already.
    AlreadyRegistered,
    /// A closure's options do not fit each other or the closure.
    #[non_exhaustive]
    InvalidOptions {
        /// Where the handler was written.
        position: Position,
        /// What is wrong, and the mend.
        problem: &'static str,
    },
    /// `before` and `after` form a cycle: each of these handlers must run before the next, and the last before the
    /// first.
    Cycle(Vec<HandlerInfo>),
    /// `before` or `after` goes against the order of channels and priorities.
    #[non_exhaustive]
    Contradiction {
        /// The handler that the constraint puts first.
        first: HandlerInfo,
        /// The handler that channel or priority puts first.
        second: HandlerInfo,
    },
    /// Each of these channels depends on the next, and the last is the first again.
    ChannelCycle(Vec<String>),
    /// Two channels have this name, but not the same dependencies.
    ChannelConflict(String),
    /// This channel depends on more than 64 others.
    TooManyChannels(String),
    /// A fire of this event, or with `None` of any event, would reach more than [`MAX_HANDLERS_PER_EVENT`] handlers.
    TooManyHandlers(Option<&'static EventType>),
    /// These expected crates have no linked handler or listener.
    MissingCrates(Vec<String>),
    /// These two events have the same stable name.
    DuplicateEventName(&'static EventType, &'static EventType),
    /// The [`Batch`](crate::Batch) was closed or replaced, or failed to commit.
    BatchClosed,
    /// A handler was given a target that its event cannot have.
    #[non_exhaustive]
    NoSuchTarget {
        /// The handler's event.
        event: &'static EventType,
        /// The path of the target's type.
        target: &'static str,
    },
    /// `before` and `after` on the handlers of different targets would put these two, which have no target, in
    /// opposite orders.
    Reordering(HandlerInfo, HandlerInfo),
    /// A priority was given for a handler of this name, which the listener does not have.
    NoSuchHandler(String),
    /// A trait's handler takes a state that an event of that trait does not lend, or changes one that is `shared`.
    #[non_exhaustive]
    WrongState {
        /// The handler.
        handler: HandlerInfo,
        /// The path of the state that it takes.
        state: &'static str,
        /// The event.
        event: &'static EventType,
    },
}

impl RegisterError {
    pub(crate) fn of(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Cycle(chain) => Self::Cycle(chain),
            Refusal::Contradiction(first, second) => Self::Contradiction { first, second },
            Refusal::Reordering(first, second) => Self::Reordering(first, second),
            Refusal::WrongState(handler, state, event) => Self::WrongState { handler, state, event },
            Refusal::TooMany(event) => Self::TooManyHandlers(event),
        }
    }
}

fn join<T: fmt::Display>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

impl fmt::Display for RegisterError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quoted = |name: &String| format!("`{}`", Escaped(name));
        match self {
            Self::AlreadyRegistered => f.write_str("this shared listener is already registered on this bus"),
            Self::InvalidOptions { position, problem } => write!(f, "the handler at {position} is refused: {problem}"),
            Self::Cycle(chain) => {
                let chain = join(chain.iter().chain(chain.first()), " before ");
                write!(f, "`before` and `after` form a cycle: {chain}; remove one of these constraints")
            }
            Self::Contradiction { first, second } => write!(
                f,
                "{first} is to run before {second}, but {} runs after {}; `before` and `after` only order handlers of \
                 one channel and priority",
                Place::of(first),
                Place::of(second)
            ),
            Self::ChannelCycle(chain) => {
                write!(f, "channels form a cycle: {}", join(chain.iter().map(quoted), " after "))
            }
            Self::ChannelConflict(name) => {
                write!(
                    f,
                    "two channels are named {} but have different dependencies; share one declaration",
                    quoted(name)
                )
            }
            Self::TooManyChannels(name) => {
                write!(f, "channel {} depends on more than {MAX_UPSTREAM} others", quoted(name))
            }
            Self::TooManyHandlers(event) => {
                let event = event.map_or_else(|| "any event".to_owned(), |event| format!("`{event}`"));
                write!(
                    f,
                    "a fire of {event} would reach more than {MAX_HANDLERS_PER_EVENT} handlers, which is the limit"
                )
            }
            Self::MissingCrates(names) => write!(
                f,
                "no handlers are linked from {}; a dependency that no line of source names is left out, so add {} to \
                 the program's root, and if C code links this as a static library, link it with `--whole-archive`",
                join(names.iter().map(quoted), ", "),
                join(names.iter().map(|name| format!("`use {} as _;`", Escaped(name))), " and ")
            ),
            Self::DuplicateEventName(first, second) => {
                write!(
                    f,
                    "`{first}` and `{second}` are both named `{}`; rename one",
                    first.stable_name().unwrap_or_default()
                )
            }
            Self::NoSuchTarget { event, target } => write!(
                f,
                "`{event}` has no target of type `{target}`; pass a value of a target field's very type, as in `7_u32`, \
                 mark such a field `#[event(target)]` or a collection of them `#[event(targets)]`, or register this handler without a target"
            ),
            Self::Reordering(first, second) => write!(
                f,
                "`before` and `after` leave no order for {first} and {second}: the handlers of one target put them one \
                 way round, and those of another the other way; remove one of these constraints"
            ),
            Self::NoSuchHandler(name) => write!(f, "the listener has no handler named {}", quoted(name)),
            Self::WrongState { handler, state, event } => {
                let lent: String = match event.state_name() {
                    None => "has no state".to_owned(),
                    Some(lent) if lent == *state => "lends it only `shared`, or with another lifetime".to_owned(),
                    Some(lent) => format!("has the state `{lent}`"),
                };
                write!(
                    f,
                    "{handler} takes the state `{state}`, but `{event}` reaches it and {lent}; give all events of the \
                     trait that state, or remove the parameter"
                )
            }
            Self::BatchClosed => {
                f.write_str("this batch is closed: its owner was removed, replaced or failed to register")
            }
        }
    }
}

impl std::error::Error for RegisterError {}

/// Why a listener's state could not be reached.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AccessError {
    /// No listener on this bus has the id.
    NotRegistered,
    /// The listener has another type.
    WrongType,
    /// The listener is locked, and waiting might never end.
    Locked(FailureKind),
    /// The listener is local to another thread.
    WrongThread,
}

impl AccessError {
    pub(crate) fn of(cause: FailureKind) -> Self {
        if cause == FailureKind::WrongThread { Self::WrongThread } else { Self::Locked(cause) }
    }
}

impl fmt::Display for AccessError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotRegistered => f.write_str("no listener with this id is registered on this bus"),
            Self::WrongType => f.write_str("the listener with this id has another type"),
            Self::Locked(cause) => cause.fmt(f),
            Self::WrongThread => f.write_str("the listener is local to the thread that registered it"),
        }
    }
}

impl std::error::Error for AccessError {}
