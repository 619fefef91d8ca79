//! Putting listeners, closures and batches on a bus.

// The documentation of `EventBus` shows its methods in this order.
mod listeners;

mod builder;
mod closures;
mod listener_builder;

mod batch;
mod draft;
mod local_closures;
mod next;
mod replies;
mod state_closures;

pub use batch::Batch;
pub use builder::HandlerBuilder;
pub use listener_builder::ListenerBuilder;
pub use next::Next;
pub use state_closures::StateHandlerBuilder;
