//! How a run of a plugin's schedule gets through the host's queue.

use std::any::Any;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex};

use event_queue::{EventQueue, Schedule};
use event_registry::{Event, EventBus, HandlerBuilder, ListenerGuard, ListenerId, RegisterError};

use crate::base::lock;
use crate::plugin::host::When;

pub(crate) type SharedRun = Arc<dyn Fn(Option<&mut dyn Any>) + Send + Sync>;

/// The event that carries a run. Every manager of a bus handles it, and only the first finds something to run.
pub(crate) trait Carrier: Event + Send + 'static {
    fn new(run: SharedRun) -> Self;
    fn register(handler: HandlerBuilder<'_, Self>) -> Result<ListenerId, RegisterError>;
}

#[derive(Event)]
pub(crate) struct PluginTask(Option<SharedRun>);

impl Carrier for PluginTask {
    fn new(run: SharedRun) -> Self {
        Self(Some(run))
    }

    fn register(handler: HandlerBuilder<'_, Self>) -> Result<ListenerId, RegisterError> {
        handler.handle(|task| task.0.take().into_iter().for_each(|run| run(None)))
    }
}

#[derive(Event)]
#[event(state = S)]
pub(crate) struct PluginTaskWith<S>(Option<SharedRun>, PhantomData<fn(S)>);

impl<S: 'static> Carrier for PluginTaskWith<S> {
    fn new(run: SharedRun) -> Self {
        Self(Some(run), PhantomData)
    }

    fn register(handler: HandlerBuilder<'_, Self>) -> Result<ListenerId, RegisterError> {
        handler.state_mut().handle(|task, state, _| task.0.take().into_iter().for_each(|run| run(Some(&mut *state))))
    }
}

type Post = fn(&Arc<Runner>, EventQueue, When<'_>, SharedRun) -> Result<Schedule, String>;

/// Keeps a [`Carrier`]'s handler on the queue's bus, from which `unregister_all` may remove it.
pub(crate) struct Runner {
    bus: EventBus,
    register: fn(&EventBus) -> Result<ListenerId, RegisterError>,
    post: Post,
    /// Threads that race may each register one. All are kept, since a fire under way may count on any of them.
    handlers: Mutex<Vec<ListenerGuard>>,
}

impl Runner {
    pub fn new<C: Carrier>(bus: &EventBus) -> Self {
        let register = |bus: &EventBus| C::register(bus.on().name("plugin schedules").owner("event-plugin"));
        Self { bus: bus.clone(), register, post: post::<C>, handlers: Mutex::default() }
    }

    /// Registers the handler, unless it is there.
    pub fn ensure(&self) -> Result<(), RegisterError> {
        if !lock(&self.handlers).last().is_some_and(ListenerGuard::__is_registered) {
            let guard: ListenerGuard = self.bus.guard((self.register)(&self.bus)?);
            lock(&self.handlers).push(guard);
        }
        Ok(())
    }

    pub fn post(self: &Arc<Self>, queue: EventQueue, when: When<'_>, run: SharedRun) -> Result<Schedule, String> {
        (self.post)(self, queue, when, run)
    }
}

fn post<C: Carrier>(
    runner: &Arc<Runner>,
    queue: EventQueue,
    when: When<'_>,
    run: SharedRun,
) -> Result<Schedule, String> {
    let (runner, first) = (Arc::downgrade(runner), C::new(Arc::clone(&run)));
    let make = move || {
        // If the bus refuses, this run is missed and the next one tries again.
        let _ = runner.upgrade().map(|runner| runner.ensure());
        C::new(Arc::clone(&run))
    };
    match when {
        When::After(delay) => queue.post_after(delay, first).map_err(|error| error.to_string()),
        When::Every(period) => queue.post_every(period, make).map_err(|error| error.to_string()),
        #[cfg(feature = "cron")]
        When::Cron(expression, zone) => {
            let cron = event_queue::Cron::new(expression, zone).map_err(|error| error.to_string())?;
            queue.post_cron(&cron, make).map_err(|error| error.to_string())
        }
        #[cfg(not(feature = "cron"))]
        When::Cron(..) => Err("the host was built without event-plugin's `cron` feature".into()),
    }
}
