//! A pointer to a value that may be unsized, without its type.

#![allow(unsafe_code)]

use std::mem::MaybeUninit;

/// The bits of a `*mut T`.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct WidePointer(MaybeUninit<[*mut (); 2]>);

// SAFETY: it is only bits. Whoever turns them into a reference answers for the thread that this happens on.
unsafe impl Send for WidePointer {}
// SAFETY: it is only bits, and never changes.
unsafe impl Sync for WidePointer {}

impl WidePointer {
    /// Forgets the pointer's type.
    #[expect(clippy::not_unsafe_ptr_arg_deref, reason = "the pointer is only stored")]
    #[inline(always)]
    pub fn new<T: ?Sized>(pointer: *mut T) -> Self {
        const { assert!(size_of::<*mut T>() <= size_of::<Self>()) };
        let mut wide = Self(MaybeUninit::uninit());
        // SAFETY: it fits, and is aligned as a pointer is.
        unsafe { wide.0.as_mut_ptr().cast::<*mut T>().write(pointer) };
        wide
    }

    /// Where the `*mut T` is.
    #[inline(always)]
    pub(crate) fn address(&self) -> std::ptr::NonNull<u8> {
        std::ptr::NonNull::from(self).cast()
    }
}
