//! Errors, metadata and reading text: what every other layer uses.

pub mod command;
pub mod config;
mod config_update;
pub mod data_folder;
pub mod error;
pub mod files;
pub mod limits;
pub mod log;
pub mod metadata;
pub mod shield;
pub mod text;
pub mod usage;

/// No plugin code runs under any of this crate's locks, so poison says nothing about the data.
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
