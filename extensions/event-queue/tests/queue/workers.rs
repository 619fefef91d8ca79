use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use event_queue::{EventBatch, EventQueue, Refusal, Tracked};
use event_registry::prelude::*;
use event_tests::{Log, failures};
use tokio::sync::{Notify, Semaphore};

use crate::{Number, numbers, queue};

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn ten_thousand_events_keep_their_order_within_a_key_while_keys_run_in_parallel() {
    #[derive(Event)]
    struct Step {
        key: usize,
        number: u32,
        delay: u32,
    }
    let (bus, log) = (EventBus::new(), Log::default());
    let (running, most) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicUsize::new(0)));
    let (sink, peak) = (log.clone(), Arc::clone(&most));
    let handler = async move |step: &Step, _: &Context| {
        sink.push((step.key, step.number));
        peak.fetch_max(running.fetch_add(1, SeqCst) + 1, SeqCst);
        for _ in 0..step.delay {
            tokio::task::yield_now().await;
        }
        running.fetch_sub(1, SeqCst);
        sink.push((step.key, step.number));
    };
    bus.on::<Step>().observe_async(handler).unwrap();
    let queue = EventQueue::new(&bus, 64);
    let (workers, mut rng) = (queue.spawn_workers(8), fastrand::Rng::with_seed(5));
    let mut expected = Vec::new();
    for number in 0..10_000 {
        let key = rng.usize(..20);
        expected.extend([(key, number); 2]);
        queue.keyed(key).post(Step { key, number, delay: rng.u32(..20) }).await.unwrap();
    }
    assert!(workers.finish().await.is_empty());
    let mut seen = log.take();
    seen.sort_by_key(|(key, _)| *key);
    expected.sort_by_key(|(key, _)| *key);
    assert!(seen == expected, "an event started before the one ahead of it had ended");
    assert!(most.load(SeqCst) > 1);
}

/// Suspends each fire of `Number(0)` until it gets a permit, and says when one has begun.
fn gate(queue: &EventQueue) -> (Arc<Semaphore>, Arc<Notify>) {
    let (gate, entered) = (Arc::new(Semaphore::new(0)), Arc::new(Notify::new()));
    let inside = (Arc::clone(&gate), Arc::clone(&entered));
    let wait = async move |_: &Number, _: &Context| {
        inside.1.notify_one();
        inside.0.acquire().await.unwrap().forget();
    };
    queue.bus().on::<Number>().filter(|number| number.0 == 0).observe_async(wait).unwrap();
    (gate, entered)
}

#[tokio::test]
async fn a_stuck_key_holds_up_no_other_and_stop_returns_what_waited_behind_it() {
    let (queue, _, log) = queue(4);
    let ((gate, _), workers) = (gate(&queue), queue.spawn_workers(2));
    queue.keyed("stuck").try_post(EventBatch(vec![Number(0), Number(1), Number(2)])).unwrap();
    assert_eq!(queue.keyed("free").post(Tracked(Number(3))).await.unwrap().await.unwrap().0, Number(3));
    assert_eq!(queue.len(), 2);
    gate.add_permits(1);
    assert_eq!((numbers(workers.stop().await), log.take()), (vec![1, 2], vec![3, 0]));
}

#[tokio::test]
async fn a_handler_on_a_worker_is_refused_rather_than_left_waiting_for_room() {
    let ((queue, _, _), refusals) = (queue(1), Log::default());
    let (inside, sink) = (queue.clone(), refusals.clone());
    let flood = async move |_: &Number, _: &Context| {
        inside.post(Number(1)).await.unwrap();
        sink.push(inside.post(Number(2)).await.unwrap_err().reason);
    };
    queue.bus().on::<Number>().filter(|number| number.0 == 0).observe_async(flood).unwrap();
    let workers = queue.spawn_workers(1);
    queue.try_post(Tracked(Number(0))).unwrap().await.unwrap();
    workers.finish().await;
    assert_eq!(refusals.take(), [Refusal::Full]);
}

#[tokio::test(start_paused = true)]
async fn workers_run_schedules_on_time() {
    let (bus, log, started) = (EventBus::new(), Log::default(), tokio::time::Instant::now());
    let (sink, done) = (log.clone(), Arc::new(Notify::new()));
    let finished = Arc::clone(&done);
    bus.on::<Number>().observe(move |number| sink.push((number.0, started.elapsed().as_millis()))).unwrap();
    bus.on::<Number>().filter(|number| number.0 == 2).observe(move |_| finished.notify_one()).unwrap();
    let queue = EventQueue::new(&bus, 1);
    let workers = queue.spawn_workers(1);
    tokio::task::yield_now().await;
    queue.post_after(Duration::from_secs(60), Number(9)).unwrap();
    queue.post_every(Duration::from_millis(1_500), || Number(1)).unwrap();
    queue.post_after(Duration::from_millis(3_200), Number(2)).unwrap();
    done.notified().await;
    assert_eq!((numbers(workers.finish().await), log.take()), (vec![9], vec![(1, 1_500), (1, 3_000), (2, 3_200)]));
}

#[test]
fn a_fire_cut_short_by_the_end_of_its_runtime_is_reported() {
    let (queue, _, _) = queue(4);
    let (failed, (_gate, entered)) = (failures(queue.bus()), gate(&queue));
    let receipt = queue.try_post(Tracked(Number(0))).unwrap();
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        queue.spawn_workers(1);
        entered.notified().await;
    });
    assert!(receipt.wait().is_err());
    assert!(failed.take()[0].to_string().contains("cut short"));
}

#[tokio::test]
async fn a_panic_that_has_no_caller_to_reach_is_reported_and_denies_the_action() {
    #[derive(Event, Cancellable, Debug)]
    struct Request(#[cancelled] bool);
    let (queue, ..) = queue(2);
    let failed = failures(queue.bus());
    queue.bus().set_catch_panics(false);
    queue.bus().on::<Request>().observe(|_| event_tests::quiet_panic("in the access check")).unwrap();
    let workers = queue.spawn_workers(1);
    let (request, outcome) = queue.try_post(Tracked(Request(false))).unwrap().await.unwrap();
    assert_eq!((request.0, outcome.failures(), failed.take().len()), (true, 1, 1));
    workers.finish().await;
}
