//! The auto traits that programs rely on.

use std::panic::{RefUnwindSafe, UnwindSafe};

use event_plugin::guest::{GuestEvent, Value};

#[test]
fn guests_values_and_events_cross_threads_and_catch_unwind() {
    fn cross<T: Send + Sync + UnwindSafe + RefUnwindSafe>(value: Option<T>) -> Option<T> {
        std::panic::catch_unwind(move || value).unwrap()
    }
    assert_eq!(cross(Some(Value::Nil)), Some(Value::Nil));
    assert!(cross::<GuestEvent>(None).is_none());
}
