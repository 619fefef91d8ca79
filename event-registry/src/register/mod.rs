//! Putting listeners, closures and batches on a bus, and taking them off.

mod batch;
mod builder;
mod closures;
mod draft;
mod listener_builder;
mod listeners;
mod local_closures;
mod next;
mod replies;
mod state_closures;

pub use batch::Batch;
pub use builder::HandlerBuilder;
pub use listener_builder::ListenerBuilder;
pub use listeners::ListenerGuard;
pub use next::Next;
pub use state_closures::StateHandlerBuilder;
