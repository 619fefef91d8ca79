//! Asking whether a type is `Send`, in generic code that has no such bound.

use std::iter::FusedIterator;
use std::marker::PhantomData;

/// Whether `T` is `Send`. It folds to a constant.
///
/// `Iterator::fuse` is documented to change nothing about a `FusedIterator`, and the probe is one exactly if `T` is
/// `Send`. Were std to stop making that difference, the answer would always be `false`, which is the safe one.
/// Lifetimes are gone when the question is answered, so a `Send` impl that depends on one counts for all.
#[inline(always)]
pub(crate) fn is_send<T>() -> bool {
    /// Ends at first, and goes on if it is asked again.
    struct Probe<T>(bool, PhantomData<T>);

    impl<T> Iterator for Probe<T> {
        type Item = ();

        #[inline(always)]
        fn next(&mut self) -> Option<()> {
            std::mem::replace(&mut self.0, true).then_some(())
        }
    }

    impl<T: Send> FusedIterator for Probe<T> {}

    let mut probe = Probe::<T>(false, PhantomData).fuse();
    probe.next().is_none() && probe.next().is_some()
}
