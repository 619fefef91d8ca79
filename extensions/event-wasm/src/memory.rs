//! The limit on a component's memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use wasmtime::ResourceLimiter;

/// One budget for all of a component's memories and tables.
pub(crate) struct Memory {
    pub limit: usize,
    pub used: Arc<AtomicUsize>,
    /// For instances, tables and memories, each of which takes address space or memory of the host's.
    pub parts: usize,
}

impl Memory {
    fn grow(&mut self, bytes: usize) -> wasmtime::Result<bool> {
        match self.used.load(Relaxed).checked_add(bytes).filter(|total| *total <= self.limit) {
            Some(total) => self.used.store(total, Relaxed),
            None => wasmtime::bail!("not enough memory: the plugin may use {} bytes", self.limit),
        }
        Ok(true)
    }
}

impl ResourceLimiter for Memory {
    fn memory_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> wasmtime::Result<bool> {
        Ok(maximum.is_none_or(|maximum| desired <= maximum) && self.grow(desired.saturating_sub(current))?)
    }

    fn table_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> wasmtime::Result<bool> {
        let bytes = desired.saturating_sub(current).saturating_mul(size_of::<usize>());
        Ok(maximum.is_none_or(|maximum| desired <= maximum) && self.grow(bytes)?)
    }

    fn instances(&self) -> usize {
        self.parts
    }

    fn tables(&self) -> usize {
        self.parts
    }

    fn memories(&self) -> usize {
        self.parts
    }
}
