//! Lets the copy of this crate inside a native plugin use its host's runtime.

#![allow(unsafe_code)]

mod shield;

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

use super::runtime::{Fire, Local, Runtime, Selection};
use crate::dispatch::{Dispatcher, ErasedEvent, FireOptions, Frame};
use crate::handler::{BoundCode, Handler, ListenerValue, PlacedFuture, Placement};
use crate::lists::{Change, Garbage, Refusal};
use crate::lock::{Lock, Mode, Proof};
pub use crate::support::CopyId;
use crate::vocabulary::{
    Details, EventType, FailureKind, HandlerInfo, Identity, Key, ListenerId, Outcome, Parent, Role, StateType,
    TargetField, Trace, TraitView,
};

type Translate = Box<dyn Fn(&'static EventType) -> &'static EventType + Send + Sync>;

/// The host, as one library sees it.
pub struct Host {
    runtime: &'static dyn Runtime,
    translate: Translate,
    /// The traits, the states and the targets' types of its named events, which a library shares by their paths.
    facets: Vec<&'static EventType>,
    /// The host's own, since identities are counted there.
    renew: fn(&EventType, Option<&EventType>, Option<&'static EventType>) -> &'static EventType,
}

impl Host {
    /// Differs between builds that lay out the types which cross differently, as far as sizes show it.
    pub const LAYOUT: [usize; 7] = [
        size_of::<Self>(),
        size_of::<EventType>(),
        size_of::<Frame<'_>>(),
        size_of::<Handler>(),
        size_of::<ListenerValue>(),
        size_of::<Outcome>(),
        size_of::<Lock>(),
    ];

    /// Differs between builds from different sources.
    pub const FINGERPRINT: u64 = event_derive::fingerprint!();

    /// Whether this copy can time handlers out.
    pub const HAS_TIMER: bool = cfg!(feature = "tokio");

    /// This copy as a host. `translate` gives the type that stands for one of the library's events in
    /// this process, and `named` are the host's events that have stable names.
    pub fn new(translate: Translate, named: &[&'static EventType]) -> Self {
        let lineages = named.iter().flat_map(|event| event.lineage()).map(|(event, _)| event);
        let of = |event: &'static EventType| {
            let (traits, state) =
                (event.traits.iter().map(|view| view.identity), event.state.map(|state| state.identity));
            traits.chain(state).chain(event.targets.iter().map(|field| field.ty.identity))
        };
        Self { runtime: &Local, translate, renew, facets: lineages.flat_map(of).collect() }
    }
}

/// A library's runtime: it translates event types, contains its own panics, and leaves the rest to the host.
pub(super) struct Joined {
    host: &'static Host,
    /// By the library's own key. A type may be both an event and a target.
    translated: RwLock<HashMap<(Key, Role), &'static EventType>>,
}

static JOINED: OnceLock<Joined> = OnceLock::new();

/// Makes this copy of the crate use `host`. Later calls do nothing.
///
/// # Safety
///
/// This copy has not fired yet, allocates with the host's allocator, and is never unloaded. The host's copy is the
/// same version, built by the same compiler. Its `translate` returns only types that are laid out like its argument.
pub unsafe fn join(host: &'static Host) {
    JOINED.get_or_init(|| Joined { host, translated: RwLock::default() });
}

#[inline(always)]
pub(super) fn joined() -> Option<&'static Joined> {
    JOINED.get()
}

impl Joined {
    /// The host's trait, state or target of this path and size, if it has exactly one. Any other is the library's own.
    fn facet(&self, own: &'static EventType) -> &'static EventType {
        let is_alike =
            |other: &&&EventType| (other.role, other.name(), other.layout()) == (own.role, own.name(), own.layout());
        let mut alike = self.host.facets.iter().filter(is_alike);
        let first: Option<&EventType> = alike.next().copied().filter(|first| alike.all(|other| other == first));
        first.unwrap_or_else(|| (self.host.renew)(own, None, None))
    }

    fn state_type(&self, state: Option<StateType>) -> Option<StateType> {
        state.map(|state| StateType { identity: self.event_type(state.identity), ..state })
    }

    /// The same type, with its state, traits and targets as the bus knows them.
    fn with_shared_facets(&self, event: &'static EventType) -> &'static EventType {
        let view = |view: &TraitView| TraitView { identity: self.event_type(view.identity), ..*view };
        let field = |field: &TargetField| {
            let mut field: TargetField = *field;
            field.ty.identity = self.event_type(field.ty.identity);
            field
        };
        Box::leak(Box::new(EventType {
            parent: event.parent.map(|parent| Parent { event: self.with_shared_facets(parent.event), ..parent }),
            state: self.state_type(event.state),
            traits: event.traits.iter().map(view).collect::<Vec<_>>().leak(),
            targets: event.targets.iter().map(field).collect::<Vec<_>>().leak(),
            ..*event
        }))
    }

    fn retype<'a>(&self, event: ErasedEvent<'a>) -> ErasedEvent<'a> {
        let ty: &EventType = self.event_type(event.ty());
        // SAFETY: `join` was promised that the host translates a type only into one that is laid out like it.
        unsafe { event.retyped(ty) }
    }

    /// A panic of the host's would abort the process as soon as this library caught it.
    fn for_host<'a>(&self, fire: Fire<'a>) -> Fire<'a> {
        Fire { event: self.retype(fire.event), options: FireOptions { may_unwind: false, ..fire.options }, ..fire }
    }

    #[cold]
    #[inline(never)]
    pub(super) fn fire_in_host(
        &self,
        dispatcher: &Dispatcher,
        event: ErasedEvent<'_>,
        options: &FireOptions<'_>,
        outcome: &mut Outcome,
        trace: Option<&mut Trace>,
    ) {
        *outcome = self.host.runtime.fire(self.for_host(Fire { dispatcher, event, options: *options, trace }));
    }
}

impl Runtime for Joined {
    fn copy(&self) -> CopyId {
        self.host.runtime.copy()
    }

    fn event_type(&self, event: &'static EventType) -> &'static EventType {
        let known =
            self.translated.read().unwrap_or_else(PoisonError::into_inner).get(&(event.key(), event.role)).copied();
        known.unwrap_or_else(|| {
            let translated: &EventType = match event.role {
                Role::Event => (self.host.translate)(self.with_shared_facets(event)),
                Role::Trait | Role::Target | Role::State => self.facet(event),
            };
            self.translated
                .write()
                .unwrap_or_else(PoisonError::into_inner)
                .entry((event.key(), event.role))
                .or_insert(translated)
        })
    }

    fn bind(
        &self,
        dispatcher: &Dispatcher,
        details: Details,
        body: BoundCode,
        filters: Vec<BoundCode>,
    ) -> Arc<Handler> {
        let shielded = |code: BoundCode| {
            let event: Option<&EventType> = code.code().event.map(|event| self.event_type(event));
            let state: Option<StateType> = self.state_type(code.code().state);
            // SAFETY: `join` was promised that the host translates a type only into one that is laid out like it.
            unsafe { shield::wrap(code, event, state) }
        };
        self.host.runtime.bind(dispatcher, details, shielded(body), filters.into_iter().map(shielded).collect())
    }

    fn next_id(&self) -> ListenerId {
        self.host.runtime.next_id()
    }

    fn change(&self, dispatcher: &Dispatcher, change: &Change<'_>) -> Result<Garbage, Refusal> {
        self.host.runtime.change(dispatcher, change)
    }

    fn handlers(&self, dispatcher: &Dispatcher, of: Selection<'_>) -> Vec<HandlerInfo> {
        let of: Selection<'_> = if let Selection::Fire(event) = of { Selection::Fire(self.retype(event)) } else { of };
        self.host.runtime.handlers(dispatcher, of)
    }

    fn has_handlers(&self, dispatcher: &Dispatcher, event: &'static EventType) -> bool {
        self.host.runtime.has_handlers(dispatcher, self.event_type(event))
    }

    fn fire_async<'a>(&self, fire: Fire<'a>, placement: Placement<'a>) -> PlacedFuture<'a, Outcome> {
        self.host.runtime.fire_async(self.for_host(fire), placement)
    }

    fn locked(&self, lock: &Lock, mode: Mode, body: &mut dyn FnMut(Proof<'_>)) -> Result<(), FailureKind> {
        self.host.runtime.locked(lock, mode, body)
    }
}

/// A library's event type under a new identity, or under that of `same_as`, and with `parent` for its parent.
///
/// # Safety
///
/// `same_as` is laid out like `event`, and `parent` like its parent.
pub unsafe fn adopt(
    event: &EventType,
    same_as: Option<&EventType>,
    parent: Option<&'static EventType>,
) -> &'static EventType {
    renew(event, same_as, parent)
}

fn renew(event: &EventType, same_as: Option<&EventType>, parent: Option<&'static EventType>) -> &'static EventType {
    static LAST: AtomicU64 = AtomicU64::new(0);
    let fresh = || [LAST.fetch_add(1, Relaxed).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(32), 0];
    let id = Identity::Assigned(same_as.map_or_else(fresh, EventType::key));
    let parent: Option<Parent> = event.parent.zip(parent).map(|(old, event)| Parent { event, ..old });
    Box::leak(Box::new(EventType { id, parent, ..*event }))
}
