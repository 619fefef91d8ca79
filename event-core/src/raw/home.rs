//! Lets the copy of this crate inside a native plugin use the host's bus.
//!
//! A dynamic library has its own statics, thread-locals and `TypeId`s, and a panic that one copy of `std` raised
//! aborts the process if another catches it. So a copy that has [joined](join) a host hands it everything that
//! touches such state, has its event types translated, and catches its own panics before they leave.

use std::collections::HashMap;
use std::pin::Pin;
use std::ptr::NonNull;
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

use super::callable::{Body, Callable};
use super::dispatcher::Dispatcher;
use super::event::AnyEvent;
use super::fire::Slot;
use super::frame::Frame;
use super::handler::{Handler, guarded};
use super::list::List;
use super::pending::Pending;
use super::state::State;
use crate::flow::Reply;
use crate::lock::Lock;
use crate::report::{Reporter, catch};
use crate::tally::{Manner, Tally};
use crate::{EventType, Failure, FailureKind, ListenerId, Outcome, Step};

type Fire =
    for<'a, 't> fn(&Dispatcher, AnyEvent<'a>, &Manner<'a>, Option<&mut Vec<Step>>, Slot<'t, 'a>) -> &'t mut Tally<'a>;
pub(super) type Forwarded<'a> = Pin<Box<dyn Future<Output = Outcome> + 'a>>;
type Locked = fn(&Lock, bool, &mut dyn FnMut()) -> Result<(), FailureKind>;
type Translate = Box<dyn Fn(&'static EventType) -> &'static EventType + Send + Sync>;

/// The host's functions, for one library.
pub struct Home {
    pub(super) fire: Fire,
    pub(super) fire_async: for<'a> fn(&'a Dispatcher, Manner<'a>, AnyEvent<'a>) -> Forwarded<'a>,
    pub(super) retire: fn(Vec<Arc<List>>),
    pub(super) next_id: fn() -> ListenerId,
    pub(super) locked: Locked,
    pub(crate) report: fn(&Reporter, &Failure),
    translate: Translate,
    /// By the library's own key.
    translated: RwLock<HashMap<[u64; 2], &'static EventType>>,
}

static HOST: OnceLock<&'static Home> = OnceLock::new();

impl Home {
    /// Differs between builds that lay out the types which cross differently, as far as sizes show it.
    pub const LAYOUT: [usize; 7] = [
        size_of::<Self>(),
        size_of::<EventType>(),
        size_of::<Frame>(),
        size_of::<Handler>(),
        size_of::<State>(),
        size_of::<Tally<'_>>(),
        size_of::<super::dispatcher::Shared>(),
    ];

    /// Whether this copy can time handlers out.
    pub const HAS_TIMER: bool = cfg!(feature = "tokio");

    /// This copy's functions. `translate` gives the type that stands for one of the library's in this process.
    pub fn new(translate: Translate) -> Self {
        Self {
            fire: Dispatcher::fire_general,
            fire_async: super::future::forwarded,
            retire: super::lists::retire,
            next_id: super::dispatcher::next_id,
            locked: super::state::locked,
            report: Reporter::report,
            translate,
            translated: RwLock::default(),
        }
    }

    pub(super) fn translate(&self, event: &'static EventType) -> &'static EventType {
        let known = self.translated.read().unwrap_or_else(PoisonError::into_inner).get(&event.key()).copied();
        known.unwrap_or_else(|| {
            let translated = (self.translate)(event);
            self.translated.write().unwrap_or_else(PoisonError::into_inner).entry(event.key()).or_insert(translated)
        })
    }
}

/// Makes this copy of the crate a guest of `home`. Later calls do nothing.
///
/// # Safety
///
/// This copy has not fired yet, allocates with the host's allocator, and is never unloaded. The host's copy is the
/// same version, built by the same compiler. `translate` returns only types that are laid out like its argument.
pub unsafe fn join(home: &'static Home) {
    HOST.get_or_init(|| home);
}

/// The host, if this copy is a guest.
#[inline]
pub fn host() -> Option<&'static Home> {
    HOST.get().copied()
}

/// Tells this copy of the crate from others in the process, whose `TypeId`s mean nothing here.
pub fn this_copy() -> usize {
    (&raw const HOST).addr()
}

/// Stands in for a guest handler's state, so that its thunk is called under the guest's own panic guard.
struct Shield(Body, NonNull<u8>);

// SAFETY: it holds function pointers, and an address that is only passed on to them.
unsafe impl Send for Shield {}
// SAFETY: as above.
unsafe impl Sync for Shield {}

/// Code that does what `code` does with the state at `address`, but never unwinds, and the state to call it with.
pub(super) fn shield(code: Callable, address: NonNull<u8>, home: &Home) -> (Callable, Arc<State>) {
    /// # Safety
    ///
    /// `state` is the address of the state that `shield` returned.
    unsafe fn open(state: NonNull<u8>) -> (Body, NonNull<u8>) {
        // SAFETY: promised by the caller.
        let Shield(body, address) = unsafe { state.cast().as_ref() };
        (*body, *address)
    }
    // SAFETY: this and the two below are called as the thunks they wrap would be, but with the shield as their state.
    let sync = |state, event, frame: &Frame| unsafe {
        let (Body::Sync(thunk) | Body::Detached(thunk, _), address) = open(state) else { return Reply::QUIET };
        guarded(|| thunk(address, event, frame))
    };
    let body = match code.body {
        Body::Sync(_) => Body::Sync(sync),
        Body::Detached(_, clone) => Body::Detached(sync, clone),
        // SAFETY: see above.
        Body::Outcome(_) => Body::Outcome(|state, event, frame, outcome| unsafe {
            let (Body::Outcome(thunk), address) = open(state) else { return Reply::QUIET };
            guarded(|| thunk(address, event, frame, outcome))
        }),
        // SAFETY: see above.
        Body::Async(_) => Body::Async(|state, event, frame, room| unsafe {
            Pending::shielded(catch(|| match open(state) {
                (Body::Async(thunk), address) => thunk(address, event, frame, room),
                _ => unreachable!("a shield holds the kind of body that it was made for"),
            }))
        }),
    };
    let event = code.event.map(|event| home.translate(event));
    (Callable { body, event, ..code }, State::shared(Arc::new(Shield(code.body, address))))
}
