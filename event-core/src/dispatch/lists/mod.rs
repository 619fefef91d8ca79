//! Keeping the handlers of each event and of each target in order.

pub(super) mod bake;
pub(super) mod editor;
pub(super) mod list;
pub(super) mod marks;
pub(super) mod merge;
pub(super) mod order;
pub(super) mod published_lists;
mod target_editor;
mod target_index;
mod type_graph;
