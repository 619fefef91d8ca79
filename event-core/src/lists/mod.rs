//! Keeping the handlers of each event in order, and finding those of a fire.

mod constraints;
mod editor;
mod list;
pub(crate) mod marks;
mod merge;
mod order;
mod overview;
mod routes;

pub use constraints::Refusal;
pub(crate) use editor::Editor;
pub use editor::{Change, Garbage, MAX_HANDLERS_PER_EVENT};
pub use list::Subscription;
pub(crate) use list::{Entry, List};
pub(crate) use merge::Merge;
pub(crate) use overview::{handlers_of_fire, handlers_of_type};
pub(crate) use routes::{FoundRoute, Lists, RoomForLists, Route, Routes, Unrouted};
