//! Attempts at undefined behaviour from safe code that compile. Those that must not are in `ui-tests`.

use std::cell::Cell;
use std::rc::Rc;
use std::task::Poll;

use event_registry::FailureKind;
use event_registry::prelude::*;
use event_tests::failures;

use crate::asynchronous::poll;
use crate::kinds;

#[test]
fn a_future_that_is_not_send_is_never_touched_on_another_thread() {
    #[derive(Event)]
    struct NotSync(Cell<u8>);
    thread_local!(static LOCAL: Rc<()> = Rc::new(()));
    struct Holder;
    #[listener]
    impl Holder {
        #[event_handler]
        async fn hold(&self, event: &NotSync) {
            let local = LOCAL.with(Rc::clone);
            tokio::task::yield_now().await;
            event.0.set(1);
            drop(local);
        }
    }
    let (bus, mut event) = (EventBus::new(), NotSync(Cell::new(0)));
    let failed = failures(&bus);
    bus.register(Holder).unwrap();
    let mut fire = Box::pin(bus.fire_async(&mut event));
    assert!(poll(fire.as_mut()).is_pending());
    std::thread::scope(|scope| drop(scope.spawn(move || assert!(matches!(poll(fire.as_mut()), Poll::Ready(_))))));
    assert_eq!((kinds(&failed), event.0.get(), LOCAL.with(Rc::strong_count)), (vec![FailureKind::WrongThread], 0, 2));
}
