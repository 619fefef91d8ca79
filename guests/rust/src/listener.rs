//! Listeners, and how their handlers are subscribed.

use std::cell::RefCell;
use std::rc::Rc;

use ciborium::Value;
use serde::Serialize;

use crate::callbacks;
use crate::event::{Event, Fields};
use crate::wire::{Error, PluginResult, encode, encode_fields, host, to_value};

/// A value with handlers. [`#[listener]`](macro@crate::listener) implements it.
#[diagnostic::on_unimplemented(message = "`{Self}` is not a listener", note = "put `#[listener]` on its `impl` block")]
pub trait Listener: Sized + 'static {
    #[doc(hidden)]
    fn __handlers() -> Vec<Handler<Self>>;
}

/// A registered listener, for [`unregister`](crate::PluginContext::unregister).
#[derive(Debug)]
pub struct ListenerId(Vec<(u32, u32)>);

impl ListenerId {
    pub(crate) fn unregister(self) {
        for (callback, subscription) in self.0 {
            host::unsubscribe(subscription);
            callbacks::remove(callback);
        }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
#[doc(hidden)]
pub enum Priority {
    Lowest,
    Low,
    Normal,
    High,
    Highest,
    Monitor,
}

#[derive(Serialize)]
#[doc(hidden)]
pub struct Options {
    pub name: &'static str,
    pub priority: Priority,
    pub ignore_cancelled: bool,
    pub cancel_on_failure: bool,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub before: &'static [&'static str],
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub after: &'static [&'static str],
}

#[diagnostic::on_unimplemented(
    message = "a handler returns nothing, or a `Result<(), _>` of an error",
    label = "not `{Self}`"
)]
#[doc(hidden)]
pub trait HandlerResult {
    fn finish(self) -> PluginResult;
}

impl HandlerResult for () {
    fn finish(self) -> PluginResult {
        Ok(())
    }
}

impl<E: Into<Box<dyn std::error::Error>>> HandlerResult for Result<(), E> {
    fn finish(self) -> PluginResult {
        self.map_err(Into::into)
    }
}

type Body<L> = Box<dyn Fn(&mut L, &[u8]) -> PluginResult<Vec<u8>>>;

#[doc(hidden)]
pub struct Handler<L> {
    event: &'static str,
    options: Options,
    place: (&'static str, u32),
    body: Body<L>,
}

#[doc(hidden)]
impl<L: 'static> Handler<L> {
    pub fn new<E: Event>(
        options: Options,
        place: (&'static str, u32),
        writes: bool,
        call: fn(&mut L, &mut E) -> PluginResult,
    ) -> Self {
        let body = move |listener: &mut L, fields: &[u8]| {
            let mut event: E = E::__read(&mut Fields::new(fields)?)?;
            if !writes {
                return call(listener, &mut event).map(|()| Vec::new());
            }
            let before: Vec<(&str, Value)> = event.__values(false)?;
            call(listener, &mut event)?;
            let (mut changed, mut before) = (event.__values(false)?, before.iter());
            changed.retain(|now| before.next() != Some(now));
            Ok(encode_fields(&changed))
        };
        Self { event: E::NAME, options, place, body: Box::new(body) }
    }

    fn subscribe(self, listener: Rc<RefCell<L>>, target: Option<&Value>) -> Result<(u32, u32), Error> {
        let mut options: Vec<(Value, Value)> = to_value(&self.options)?.into_map().unwrap_or_default();
        options.extend(target.map(|target| ("target".into(), target.clone())));
        let (event, (file, line), body) = (self.event, self.place, self.body);
        callbacks::add(
            |id| host::subscribe(event, id, &encode(&Value::Map(options)), file, line),
            move |_, fields| body(&mut listener.borrow_mut(), fields),
        )
    }
}

/// Subscribes all of the handlers, or none.
pub(crate) fn register<L: Listener>(listener: &Rc<RefCell<L>>, target: Option<&Value>) -> Result<ListenerId, Error> {
    let mut id: ListenerId = ListenerId(Vec::new());
    for handler in L::__handlers() {
        match handler.subscribe(Rc::clone(listener), target) {
            Ok(numbers) => id.0.push(numbers),
            Err(error) => {
                id.unregister();
                return Err(error);
            }
        }
    }
    Ok(id)
}

/// The handlers that have a target, by their two numbers.
struct Targeted {
    handlers: Vec<(u32, u32)>,
    /// How many were left after the last sweep.
    survivors: usize,
}

thread_local!(static TARGETED: RefCell<Targeted> = const { RefCell::new(Targeted { handlers: Vec::new(), survivors: 0 }) });

/// The host removes the handlers of a target that has gone. So this drops such listeners whenever their number has doubled.
pub(crate) fn register_for<L: Listener>(listener: L, target: &Value) -> Result<ListenerId, Error> {
    let id: ListenerId = register(&Rc::new(RefCell::new(listener)), Some(target))?;
    let ended: Vec<(u32, u32)> = TARGETED.with_borrow_mut(|Targeted { handlers, survivors }| {
        handlers.extend(&id.0);
        if handlers.len() <= 2 * *survivors {
            return Vec::new();
        }
        let ended = handlers.extract_if(.., |(_, subscription)| !host::is_subscribed(*subscription)).collect();
        *survivors = handlers.len();
        ended
    });
    ended.into_iter().for_each(|(callback, _)| callbacks::remove(callback));
    Ok(id)
}

#[doc(hidden)]
pub fn register_free(handler: Handler<()>) -> Result<(), Error> {
    handler.subscribe(Rc::default(), None).map(drop)
}

#[doc(hidden)]
pub fn register_default<L: Listener + Default>() -> Result<(), Error> {
    register::<L>(&Rc::default(), None).map(drop)
}
