//! Listeners, and the description of handlers that are about to be registered.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use event_core::engine::{Callable, Filter, Options, State};

use crate::__private::{Shareable, Unlocked};
use crate::{Channel, Position, Priority};

/// A value with handlers, which is `Send` and `Sync`. Implement it with [`#[listener]`](macro@crate::listener).
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a listener",
    label = "not a listener",
    note = "put `#[listener]` on the `impl` block that holds its handlers",
    note = "an `Arc` goes to `register_shared`, and a closure to `bus.on::<E>().handle(..)`"
)]
pub trait Listener: Shareable + Sized + 'static {
    #[doc(hidden)]
    const __LOCKED: bool;

    #[doc(hidden)]
    fn __declare(specs: &mut Specs);
}

/// A [`Position`] for a constant.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Source(&'static str, u32, u32);

impl Source {
    /// From `file!`, `line!` and `column!`.
    pub const fn new(file: &'static str, line: u32, column: u32) -> Self {
        Self(file, line, column)
    }

    pub(crate) fn position(self) -> Position {
        Position::new(self.0, self.1, self.2)
    }
}

/// The arguments of one `#[event_handler]`.
#[doc(hidden)]
pub struct Declaration {
    pub name: &'static str,
    pub source: Source,
    pub priority: Priority,
    pub channel: Option<&'static Channel>,
    pub before: &'static [&'static str],
    pub after: &'static [&'static str],
    pub ignore_cancelled: bool,
    pub cancel_on_failure: bool,
    pub concurrent: bool,
    /// Zero for none.
    pub timeout_micros: u64,
}

/// One handler, not yet bound to a bus.
pub(crate) struct Spec {
    pub options: Options,
    pub channel: Option<Channel>,
    pub code: Callable,
    pub filter: Option<Filter>,
}

/// A listener's handlers, in source order.
#[derive(Default)]
pub struct Specs(Vec<Spec>);

impl Specs {
    /// Adds a handler.
    pub fn add(&mut self, declaration: &'static Declaration, code: Callable) {
        let names = |names: &'static [&'static str]| names.iter().copied().map(Cow::Borrowed).collect();
        let options = Options {
            priority: declaration.priority,
            before: names(declaration.before),
            after: names(declaration.after),
            ignore_cancelled: declaration.ignore_cancelled,
            cancel_on_failure: declaration.cancel_on_failure,
            concurrent: declaration.concurrent,
            timeout: (declaration.timeout_micros > 0).then(|| Duration::from_micros(declaration.timeout_micros)),
            ..Options::new(declaration.name.into(), declaration.source.position())
        };
        self.0.push(Spec { options, channel: declaration.channel.cloned(), code, filter: None });
    }

    /// Gives the last handler a filter.
    pub fn filter(&mut self, filter: Filter) {
        self.0.last_mut().expect("a filter follows its handler").filter = Some(filter);
    }
}

/// A listener, closure or free function, not yet bound to a bus.
pub struct Unbound {
    pub(crate) state: Arc<State>,
    pub(crate) specs: Vec<Spec>,
}

impl Unbound {
    pub(crate) fn new(state: Arc<State>, declare: fn(&mut Specs)) -> Self {
        let mut specs = Specs::default();
        declare(&mut specs);
        Self { state, specs: specs.0 }
    }

    pub(crate) fn owned<L: Listener>(listener: L) -> Self {
        let state = if L::__LOCKED { L::locked(listener) } else { L::shared(Arc::new(listener)) };
        Self::new(state, L::__declare)
    }

    pub(crate) fn shared<L: Listener + Unlocked>(listener: Arc<L>) -> Self {
        Self::new(L::shared(listener), L::__declare)
    }
}
