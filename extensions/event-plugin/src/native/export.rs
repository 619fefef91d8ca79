//! The library's side.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::UnsafeCell;
use std::ffi::c_void;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use event_registry::__private::linked_events;

use super::abi::{Allocator, EventVisitor, Text};

/// Exports a plugin from a `cdylib`, for a host's `NativeLoader`.
///
/// The type and its metadata are as for [`link_plugin!`](crate::link_plugin). The crate's free handlers and `auto`
/// listeners belong to the plugin. The macro sets the library's global allocator to the host's, so that either side
/// can grow and free what the other allocated. Only what the library's constructors allocate, before the handshake,
/// has to stay in the library.
///
/// ```
/// # use event_plugin::{Plugin, PluginContext, PluginResult};
/// #[derive(Default)]
/// struct Shop;
///
/// impl Plugin for Shop {
///     fn load(&mut self, _: &PluginContext) -> PluginResult { Ok(()) }
/// }
///
/// event_plugin::export_plugin!(Shop);
/// # fn main() { assert_eq!((0..1_000_000).map(|n| n.to_string()).collect::<Vec<_>>().len(), 1_000_000); }
/// ```
#[macro_export]
macro_rules! export_plugin {
    ($plugin:ty) => {
        const _: () = {
            #[global_allocator]
            static ALLOCATOR: $crate::__private::HostAllocator = $crate::__private::HostAllocator;

            #[unsafe(no_mangle)]
            extern "C" fn event_plugin_handshake_1() -> &'static $crate::__private::Handshake {
                static HANDSHAKE: $crate::__private::Handshake = $crate::__private::Handshake::new::<$plugin>(
                    $crate::__cargo!(),
                    ::core::env!("CARGO_CRATE_NAME"),
                    ::core::cfg!(panic = "unwind"),
                );
                &HANDSHAKE
            }
        };
    };
}

static HOST: OnceLock<&'static Allocator> = OnceLock::new();

/// For when no host comes, as in the plugin's own tests.
static SYSTEM: Allocator = Allocator::of::<System>();

/// Returns `false` if it is too late.
pub(super) extern "C" fn use_allocator(allocator: &'static Allocator) -> bool {
    std::ptr::eq(*HOST.get_or_init(|| allocator), allocator)
}

/// # Safety
///
/// `visitor` accepts `data`.
pub(super) unsafe extern "C" fn visit_events(data: *mut c_void, visitor: EventVisitor) {
    for event in linked_events().iter().filter(|event| event.stable_name().is_some()) {
        // SAFETY: promised by the caller.
        unsafe { visitor(data, Text::new(event.stable_name().unwrap_or_default()), event.layout()) };
    }
}

const EARLY_BYTES: usize = 64 << 10;

/// Serves the constructors that run when the library is opened, before the host can hand over its allocator. What
/// they take is never reused.
struct Early(UnsafeCell<[u8; EARLY_BYTES]>, AtomicUsize);

// SAFETY: the counter gives each byte out once.
unsafe impl Sync for Early {}

static EARLY: Early = Early(UnsafeCell::new([0; EARLY_BYTES]), AtomicUsize::new(0));

impl Early {
    fn allocate(&self, layout: Layout) -> *mut u8 {
        let (base, room) = (self.0.get().cast::<u8>(), layout.size().saturating_add(layout.align()));
        let taken =
            self.1.fetch_update(Relaxed, Relaxed, |used| used.checked_add(room).filter(|end| *end <= EARLY_BYTES));
        taken.map_or(std::ptr::null_mut(), |used| {
            base.wrapping_add(used).map_addr(|start| start.next_multiple_of(layout.align()))
        })
    }

    fn holds(&self, pointer: *mut u8) -> bool {
        pointer.addr().wrapping_sub(self.0.get().addr()) < EARLY_BYTES
    }
}

/// A native plugin's global allocator: the host's.
pub struct HostAllocator;

// SAFETY: each block goes back to where it came from, with the layout that it was asked for.
unsafe impl GlobalAlloc for HostAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if let Some(early) = HOST.get().is_none().then(|| EARLY.allocate(layout)).filter(|early| !early.is_null()) {
            return early;
        }
        // SAFETY: the caller's promises are passed on.
        unsafe { (HOST.get_or_init(|| &SYSTEM).allocate)(layout.size(), layout.align()) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // The early bytes start as zeros, and are given out once.
        if let Some(early) = HOST.get().is_none().then(|| EARLY.allocate(layout)).filter(|early| !early.is_null()) {
            return early;
        }
        // SAFETY: the caller's promises are passed on.
        unsafe { (HOST.get_or_init(|| &SYSTEM).allocate_zeroed)(layout.size(), layout.align()) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        if let Some(host) = HOST.get().filter(|_| !EARLY.holds(pointer)) {
            // SAFETY: the caller's promises are passed on.
            unsafe { (host.free)(pointer, layout.size(), layout.align()) }
        }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promises are passed on, and a new block does not overlap the old.
        unsafe {
            if let Some(host) = HOST.get().filter(|_| !EARLY.holds(pointer)) {
                return (host.reallocate)(pointer, layout.size(), layout.align(), size);
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(pointer, layout.size().min(size));
            }
            moved
        }
    }
}
