use std::pin::pin;
use std::task::Waker;
use std::time::Duration;

use event_queue::{Budget, EventBatch, Refusal, Tracked};
use event_tests::{Log, failures};

use crate::{Number, numbers, queue};

#[test]
fn a_drain_fires_in_posting_order_and_the_poster_gets_the_event_back() {
    let (queue, _, log) = queue(8);
    queue.bus().on::<Number>().handle(|number| number.0 *= 10).unwrap();
    let receipts =
        [("a", 1), ("a", 2), ("b", 3)].map(|(key, n)| queue.keyed(key).try_post(Tracked(Number(n))).unwrap());
    queue.try_post(Number(4)).unwrap();
    assert_eq!((queue.len(), receipts[0].is_ready()), (4, false));
    assert_eq!((queue.drain(Budget::all()), queue.is_empty(), log.take()), (4, true, vec![10, 20, 30, 40]));
    assert_eq!(receipts.map(|receipt| receipt.wait().unwrap().0.0), [10, 20, 30]);
}

#[test]
fn a_budget_stops_at_whichever_limit_comes_first() {
    let (queue, clock, _) = queue(32);
    queue.bus().on::<Number>().observe(move |_| clock.advance(Duration::from_millis(2))).unwrap();
    queue.try_post(EventBatch((0..20).map(Number).collect())).unwrap();
    let budget = |events, millis| Budget::all().events(events).time(Duration::from_millis(millis));
    assert_eq!(
        [budget(2, 99), budget(99, 5), budget(99, 0), budget(0, 99)].map(|budget| queue.drain(budget)),
        [2, 3, 1, 0]
    );
}

#[test]
fn what_a_handler_posts_waits_for_the_next_drain_and_never_blocks_it() {
    let ((queue, _, log), refusals) = (queue(1), Log::default());
    let (inside, sink) = (queue.clone(), refusals.clone());
    let repost = move |number: &Number| {
        inside.post_blocking(Number(number.0 + 1)).unwrap();
        sink.push(inside.post_blocking(Number(99)).unwrap_err().reason);
    };
    let id = queue.bus().on::<Number>().observe(repost).unwrap();
    queue.try_post(Number(0)).unwrap();
    assert_eq!((queue.drain(Budget::all()), queue.drain(Budget::all())), (1, 1));
    assert_eq!((log.take(), refusals.take()), (vec![0, 1], vec![Refusal::Full; 2]));
    assert_eq!(numbers(queue.shutdown()), [2]);
    queue.bus().unregister(id);
}

#[test]
fn a_full_queue_refuses_or_waits_and_a_batch_goes_in_whole() {
    let (queue, _, log) = queue(3);
    let batch = |range: std::ops::Range<u32>| EventBatch(range.map(Number).collect());
    queue.try_post(batch(0..2)).unwrap();
    let refused = queue.try_post(batch(2..4)).unwrap_err();
    assert_eq!((refused.reason, refused.event), (Refusal::Full, batch(2..4)));
    assert_eq!(queue.post_blocking(batch(0..4)).unwrap_err().reason, Refusal::BatchTooLarge);
    queue.try_post(Number(2)).unwrap();
    assert_eq!(queue.try_post(Number(9)).unwrap_err().event, Number(9));

    let (mut waiting, mut cx) = (pin!(queue.post(batch(3..5))), std::task::Context::from_waker(Waker::noop()));
    for _ in 0..2 {
        assert!(waiting.as_mut().poll(&mut cx).is_pending());
        queue.drain(Budget::all().events(1));
    }
    assert!(waiting.poll(&mut cx).is_ready());
    queue.drain(Budget::all());
    assert_eq!(log.take(), [0, 1, 2, 3, 4]);
}

#[test]
fn threads_that_block_on_a_small_queue_lose_nothing_and_keep_their_order() {
    let (queue, _, log) = queue(2);
    std::thread::scope(|scope| {
        for thread in 0..3 {
            let queue = &queue;
            scope.spawn(move || (0..1_000).for_each(|n| queue.post_blocking(Number(thread * 1_000 + n)).unwrap()));
        }
        let mut fired = 0;
        while fired < 3_000 {
            assert!(queue.len() <= 2);
            fired += queue.drain(Budget::all());
            std::thread::yield_now();
        }
    });
    let mut fired = log.take();
    fired.sort_by_key(|n| n / 1_000);
    assert!(fired.into_iter().eq(0..3_000));
}

#[test]
fn shutdown_returns_what_was_left_and_releases_everyone_who_waits() {
    let (queue, _, log) = queue(1);
    queue.post_after(Duration::from_secs(1), Number(2)).unwrap();
    let receipt = queue.try_post(Tracked(Number(1))).unwrap();
    std::thread::scope(|scope| {
        let blocked = scope.spawn(|| queue.post_blocking(Number(3)).unwrap_err());
        assert_eq!(numbers(queue.shutdown()), [1, 2]);
        let refused = blocked.join().unwrap();
        assert_eq!((refused.reason, refused.event), (Refusal::Closed, Number(3)));
    });
    assert!(receipt.wait().is_err() && queue.is_empty() && log.take().is_empty());
    assert_eq!(queue.post_after(Duration::ZERO, Number(4)).unwrap_err().reason, Refusal::Closed);
}

#[test]
fn a_closed_queue_can_be_drained_and_a_dropped_one_reports_its_events() {
    let (queue, _, log) = queue(4);
    let failed = failures(queue.bus());
    let receipts = queue.try_post(EventBatch([1, 2, 3].map(|n| Tracked(Number(n))).into())).unwrap();
    queue.close();
    queue.drain(Budget::all().events(1));
    drop(queue);
    assert_eq!(receipts.into_iter().map(|receipt| receipt.wait().is_ok()).collect::<Vec<_>>(), [true, false, false]);
    assert_eq!(log.take(), [1]);
    assert!(failed.take()[0].to_string().contains("dropped with 2 unfired events"));
}

#[test]
fn where_panics_are_not_caught_one_ends_the_drain_and_the_other_events_stay() {
    let (queue, _, log) = queue(2);
    queue.bus().set_catch_panics(false);
    queue.bus().on::<Number>().observe(|number| assert_ne!(number.0, 1)).unwrap();
    let receipt = queue.keyed("a").try_post(Tracked(Number(1))).unwrap();
    queue.keyed("a").try_post(Number(2)).unwrap();
    assert!(event_registry::catch(|| queue.drain(Budget::all())).unwrap_err().contains("left != right"));
    assert!(receipt.wait().is_err());
    queue.try_post(Number(3)).unwrap();
    assert_eq!((queue.drain(Budget::all()), log.take()), (2, vec![2, 3]));
}
