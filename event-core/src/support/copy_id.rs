//! Telling the copies of this crate in one process apart.

/// One copy of this crate: the program's, or that in a dynamic library. A `TypeId` has a meaning within one only.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CopyId(usize);

impl CopyId {
    /// The copy that this code belongs to.
    #[inline]
    pub fn current() -> Self {
        static ANCHOR: u8 = 0;
        Self((&raw const ANCHOR).addr())
    }
}
