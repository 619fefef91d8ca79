//! What a guest has the host run later: its timers, and its tasks when they have waited.

use std::any::Any;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::guest::{Guest, Strikes};
use super::state;
use crate::base::log::Level;
use crate::base::shield::guarded;
use crate::guest::values::error::GuestError;
use crate::guest::values::kind::{Answer, Method, StateRef};
use crate::guest::values::object::Object;
use crate::guest::values::value::Value;
use crate::plugin::host::{Task, When};

const MIN_PERIOD: Duration = Duration::from_millis(1);
const TASK: &str = "a task";
const AT_ONCE: When<'_> = When::After(Duration::ZERO);

fn when(seconds: f64, repeats: bool) -> Result<When<'static>, String> {
    match Duration::try_from_secs_f64(seconds) {
        Ok(delay) if !repeats => Ok(When::After(delay)),
        Ok(period) if period >= MIN_PERIOD => Ok(When::Every(period)),
        _ => Err(format!("expected at least {} seconds, got {seconds:?}", if repeats { "0.001" } else { "0" })),
    }
}

impl Guest {
    /// Runs `body` once after `seconds`, or after each such time if it `repeats`.
    pub fn timer(
        self: &Arc<Self>,
        seconds: f64,
        repeats: bool,
        body: impl Fn() -> Result<(), GuestError> + Send + 'static,
    ) -> Result<Task, GuestError> {
        self.schedule(when(seconds, repeats)?, "a timer", body)
    }

    /// Has a task go on in `then` after `seconds`.
    pub fn wait(
        self: &Arc<Self>,
        seconds: f64,
        then: impl FnOnce() -> Result<(), GuestError> + Send + 'static,
    ) -> Result<Task, GuestError> {
        self.resume(when(seconds, false)?, then)
    }

    /// Calls a method, and has a task go on in `then` once that has answered. That happens where timers run.
    pub fn invoke_later(
        self: &Arc<Self>,
        object: Object,
        method: &'static Method,
        arguments: Vec<Value>,
        then: impl FnOnce(Result<Value, GuestError>) -> Result<(), GuestError> + Send + 'static,
    ) -> Result<Task, GuestError> {
        let refuse = Self::refusal(&object, method);
        let mut future = match self.begin(object, method, arguments)? {
            Answer::Now(value) => return self.resume(AT_ONCE, move || then(Ok(value))),
            Answer::Later(future) => future,
        };
        let (this, is_cancelled): (Weak<Self>, Arc<AtomicBool>) = (Arc::downgrade(self), Arc::default());
        let was_cancelled: Arc<AtomicBool> = Arc::clone(&is_cancelled);
        let running: Task = self.cx.host.spawn(Box::pin(async move {
            let answering = std::future::poll_fn(|cx| {
                guarded(|| future.as_mut().poll(cx)).unwrap_or_else(|panic| Err(panic).into())
            });
            let answer: Result<Value, GuestError> = answering.await.map_err(refuse);
            let Some(this) = this.upgrade() else { return Ok(()) };
            let resumed = this.resume(AT_ONCE, move || if was_cancelled.load(Relaxed) { Ok(()) } else { then(answer) });
            match resumed {
                Err(error) if this.cx.unload_reason().is_none() => Err(format!("cannot go on: {error}")),
                _ => Ok(()),
            }
        }))?;
        Ok(Task(Box::new(move || {
            is_cancelled.store(true, Relaxed);
            running.cancel();
        })))
    }

    /// Reports a task that has failed before it first waited.
    pub fn task_failed(&self, error: &GuestError) {
        self.cx.host.count_failed_task();
        self.log(Level::Error, &format!("{TASK} failed: {error}"));
    }

    fn resume(
        self: &Arc<Self>,
        when: When<'_>,
        then: impl FnOnce() -> Result<(), GuestError> + Send + 'static,
    ) -> Result<Task, GuestError> {
        let mut then = Some(then);
        self.schedule(when, TASK, move || then.take().map_or(Ok(()), |then| then()))
    }

    fn schedule(
        self: &Arc<Self>,
        when: When<'_>,
        what: &'static str,
        mut body: impl FnMut() -> Result<(), GuestError> + Send + 'static,
    ) -> Result<Task, GuestError> {
        let (this, strikes) = (Arc::downgrade(self), Strikes::default());
        let run = move |state: Option<&mut dyn Any>| {
            // Timers and tasks end with their version.
            let Some(this) = this.upgrade() else { return Ok(()) };
            let Ok(_inside) = this.gate.enter(false) else { return Ok(()) };
            let Err(error) = guarded(|| state::lend(state.map(StateRef::Exclusive), &mut body)).map_err(Some)? else {
                strikes.clear();
                return Ok(());
            };
            this.log(Level::Error, &format!("{what} failed: {error}"));
            this.strike(&strikes, what, &error);
            Err(None)
        };
        Ok(self.cx.host.schedule(when, Box::new(run))?)
    }
}
