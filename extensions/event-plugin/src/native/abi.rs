//! The handshake, in plain C types: all that a host reads before it trusts a library with a Rust type.

#![cfg_attr(not(feature = "native"), expect(dead_code, reason = "only the host reads the handshake"))]

use std::alloc::{GlobalAlloc, Layout};
use std::ffi::c_void;

use event_registry::__private::native::{Host, join};

use crate::base::metadata::Cargo;
use crate::plugin::context::PluginContext;
use crate::plugin::hooks::{AsyncPlugin, Created, create};

/// A library exports a [`Handshake`] through a function of this name. A change to the struct changes the name.
pub(super) const SYMBOL: &str = "event_plugin_handshake_1";
pub(super) const COMPILER: &str = env!("EVENT_PLUGIN_COMPILER");
pub(super) const FRAMEWORK: &str = concat!("event-plugin ", env!("CARGO_PKG_VERSION"));

/// Differs between builds from different sources of the three crates whose types cross.
pub const FINGERPRINT: u64 = event_derive::fingerprint!() ^ event_registry::__private::FINGERPRINT.rotate_left(1);

/// The sizes of the types that cross, which features may change; and the fingerprint.
pub(super) const LAYOUT: [usize; 10] = {
    let [a, b, c, d, e, f, g] = Host::LAYOUT;
    [a, b, c, d, e, f, g, size_of::<PluginContext>(), size_of::<event_registry::Batch>(), FINGERPRINT as usize]
};

/// UTF-8 text that lives as long as its library.
#[repr(C)]
#[derive(Clone, Copy)]
pub(super) struct Text(*const u8, usize);

impl Text {
    pub const fn new(text: &'static str) -> Self {
        Self(text.as_ptr(), text.len())
    }

    /// # Safety
    ///
    /// The library that made it is loaded, and stays so.
    pub unsafe fn get(self) -> &'static str {
        // SAFETY: it was made from a `&'static str`.
        unsafe { str::from_utf8_unchecked(std::slice::from_raw_parts(self.0, self.1)) }
    }
}

/// The host's global allocator. Each function takes sizes and an alignment as `GlobalAlloc`'s do.
#[repr(C)]
pub(super) struct Allocator {
    pub allocate: unsafe extern "C" fn(usize, usize) -> *mut u8,
    pub allocate_zeroed: unsafe extern "C" fn(usize, usize) -> *mut u8,
    pub reallocate: unsafe extern "C" fn(*mut u8, usize, usize, usize) -> *mut u8,
    pub free: unsafe extern "C" fn(*mut u8, usize, usize),
}

impl Allocator {
    pub const fn of<A: GlobalAlloc + Default>() -> Self {
        unsafe extern "C" fn allocate<A: GlobalAlloc + Default>(size: usize, align: usize) -> *mut u8 {
            // SAFETY: the library's `GlobalAlloc` passes on its caller's promises, here and below.
            unsafe { A::default().alloc(Layout::from_size_align_unchecked(size, align)) }
        }
        unsafe extern "C" fn allocate_zeroed<A: GlobalAlloc + Default>(size: usize, align: usize) -> *mut u8 {
            // SAFETY: see above.
            unsafe { A::default().alloc_zeroed(Layout::from_size_align_unchecked(size, align)) }
        }
        unsafe extern "C" fn reallocate<A: GlobalAlloc + Default>(
            pointer: *mut u8,
            size: usize,
            align: usize,
            new_size: usize,
        ) -> *mut u8 {
            // SAFETY: see above.
            unsafe { A::default().realloc(pointer, Layout::from_size_align_unchecked(size, align), new_size) }
        }
        unsafe extern "C" fn free<A: GlobalAlloc + Default>(pointer: *mut u8, size: usize, align: usize) {
            // SAFETY: see above.
            unsafe { A::default().dealloc(pointer, Layout::from_size_align_unchecked(size, align)) }
        }
        Self {
            allocate: allocate::<A>,
            allocate_zeroed: allocate_zeroed::<A>,
            reallocate: reallocate::<A>,
            free: free::<A>,
        }
    }
}

/// Is told an event's stable name and the hash of its layout.
pub(super) type EventVisitor = unsafe extern "C" fn(*mut c_void, Text, u64);

/// What a library says about itself.
#[repr(C)]
pub struct Handshake {
    pub(super) compiler: Text,
    pub(super) framework: Text,
    pub(super) layout: [usize; 10],
    pub(super) unwinds: bool,
    pub(super) has_timer: bool,
    /// The package's name, version and description, and the text of its `Cargo.toml`.
    pub(super) cargo: [Text; 4],
    pub(super) use_allocator: extern "C" fn(&'static Allocator) -> bool,
    pub(super) visit_events: unsafe extern "C" fn(*mut c_void, EventVisitor),
    // These two have Rust's ABI, and are called only after all of the above has been found to match.
    pub(super) join: unsafe fn(&'static Host),
    pub(super) create: fn(&'static str) -> Created,
    pub(super) crate_name: Text,
}

// SAFETY: its pointers are to constant text.
unsafe impl Sync for Handshake {}

impl Handshake {
    /// For a plugin of type `P`, in the crate named `crate_name`.
    pub const fn new<P: AsyncPlugin + Default>(cargo: Cargo, crate_name: &'static str, unwinds: bool) -> Self {
        Self {
            compiler: Text::new(COMPILER),
            framework: Text::new(FRAMEWORK),
            layout: LAYOUT,
            unwinds,
            has_timer: Host::HAS_TIMER,
            cargo: [
                Text::new(cargo.name),
                Text::new(cargo.version),
                Text::new(cargo.description),
                Text::new(cargo.manifest),
            ],
            use_allocator: super::export::use_allocator,
            visit_events: super::export::visit_events,
            join,
            create: |crate_name| create(P::default, Some(crate_name)),
            crate_name: Text::new(crate_name),
        }
    }
}
