//! The words of the public API: events, priorities, flow, failures and outcomes.

mod causes;
mod counters;
mod event;
mod event_type;
mod failure;
mod flow;
mod handler_info;
mod kept_error;
mod outcome;
mod position;
mod priority;
mod state;
mod target;
mod timing;
mod trace;

pub(crate) use causes::CancellerCells;
pub use counters::Counters;
pub(crate) use counters::nanos;
pub use event::{Cancellable, Event, Flag, NamedEvent, OwnedEvent, assert_flag_is_visible};
pub(crate) use event_type::{Cast, Key};
pub use event_type::{EventType, Parent, TraitView, layout};
#[cfg(feature = "native")]
pub(crate) use event_type::{Identity, Role};
pub use failure::{Failure, FailureKind};
pub use flow::{Flow, HandlerResult, ObserverResult, Reply};
pub(crate) use handler_info::Signature;
pub use handler_info::{Details, HandlerInfo, ListenerId, Options, Stage};
pub use kept_error::KeptError;
pub use outcome::Outcome;
pub use position::Position;
pub use priority::{Priority, UnknownPriority};
pub use state::{AcceptsState, Lent, StateRef, StateType, StatefulEvent, TakesState, WidePointer};
pub use target::{Target, TargetField};
pub(crate) use target::{TargetRef, TargetSearch, TargetValue};
pub use timing::Timing;
pub use trace::{Skip, Step, Trace};
