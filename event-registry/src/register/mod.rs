//! Putting listeners, closures and batches on a bus, and taking them off.

mod batch;
mod builder;
mod closures;
mod draft;
mod listeners;

pub use batch::Batch;
pub use builder::HandlerBuilder;
pub use listeners::ListenerGuard;
