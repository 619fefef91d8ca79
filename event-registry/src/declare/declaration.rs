//! One handler: as `#[event_handler]` writes it down, and as a bus takes it.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use event_core::engine::{BoundCode, Code, ListenerValue, Options};
use event_core::{Position, Priority};

use super::Channel;

/// A [`Position`] for a constant: from `file!`, `line!` and `column!`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Source(pub &'static str, pub u32, pub u32);

impl Source {
    pub(crate) fn position(self) -> Position {
        Position::new(self.0, self.1, self.2)
    }
}

/// The code and the arguments of one `#[event_handler]`.
#[doc(hidden)]
pub struct Declaration {
    pub name: &'static str,
    pub source: Source,
    pub code: Code,
    pub filter: Option<Code>,
    pub priority: Priority,
    pub channel: Option<&'static Channel>,
    pub before: &'static [&'static str],
    pub after: &'static [&'static str],
    pub ignore_cancelled: bool,
    pub cancel_on_failure: bool,
    /// Its listener's option, which applies where the handler could have had it.
    pub listener_cancels_on_failure: bool,
    pub concurrent: bool,
    pub exact: bool,
    /// Zero for none.
    pub timeout_micros: u64,
}

impl Declaration {
    /// A handler without options.
    pub const fn new(name: &'static str, source: Source, code: Code) -> Self {
        Self {
            name,
            source,
            code,
            filter: None,
            priority: Priority::Normal,
            channel: None,
            before: &[],
            after: &[],
            ignore_cancelled: false,
            cancel_on_failure: false,
            listener_cancels_on_failure: false,
            concurrent: false,
            exact: false,
            timeout_micros: 0,
        }
    }

    pub(super) fn unbound(&self) -> UnboundHandler {
        let names = |names: &'static [&'static str]| names.iter().copied().map(Cow::Borrowed).collect();
        let may_deny: bool = self.priority != Priority::Monitor
            && self.code.event().is_some_and(|event| event.is_cancellable() || event.is_trait());
        let options = Options {
            priority: self.priority,
            before: names(self.before),
            after: names(self.after),
            ignore_cancelled: self.ignore_cancelled,
            cancel_on_failure: self.cancel_on_failure || (self.listener_cancels_on_failure && may_deny),
            concurrent: self.concurrent,
            exact: self.exact,
            timeout: (self.timeout_micros > 0).then(|| Duration::from_micros(self.timeout_micros)),
            ..Options::new(self.name.into(), self.source.position())
        };
        let filters = Vec::from_iter(self.filter.map(|code| BoundCode::new(code, ListenerValue::shared(Arc::new(())))));
        UnboundHandler { options, channel: self.channel.cloned(), code: self.code, filters }
    }
}

/// One handler, not yet bound to a bus.
pub(crate) struct UnboundHandler {
    pub options: Options,
    pub channel: Option<Channel>,
    pub code: Code,
    pub filters: Vec<BoundCode>,
}
