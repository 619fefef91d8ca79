//! Post-to-handled throughput beside raw bounded channels of boxed events, with one producer and one consumer.

use std::any::Any;
use std::hint::black_box;

use event_benches::{at_least, medians, seconds, work};
use event_queue::{Budget, EventQueue};
use event_registry::prelude::*;

const EVENTS: u64 = 300_000;
const CAPACITY: usize = 1_024;

#[derive(Event)]
struct Hit(u64);

fn handle(mut event: Box<dyn Any + Send>) {
    work::<0>(&mut black_box(event.downcast_mut::<Hit>().unwrap()).0);
}

fn drained(bus: &EventBus) {
    let queue = EventQueue::new(bus, CAPACITY);
    std::thread::scope(|scope| {
        scope.spawn(|| (0..EVENTS).for_each(|i| queue.post_blocking(Hit(i)).unwrap()));
        let mut fired = 0;
        while fired < EVENTS {
            fired += queue.drain(Budget::all()) as u64;
            std::thread::yield_now();
        }
    });
}

fn std_channel() {
    let (sender, receiver) = std::sync::mpsc::sync_channel::<Box<dyn Any + Send>>(CAPACITY);
    std::thread::scope(|scope| {
        scope.spawn(move || (0..EVENTS).for_each(|i| sender.send(Box::new(Hit(i))).unwrap()));
        receiver.into_iter().for_each(handle);
    });
}

async fn workers(bus: EventBus) {
    let queue = EventQueue::new(&bus, CAPACITY);
    let workers = queue.spawn_workers(1);
    for i in 0..EVENTS {
        queue.post(Hit(i)).await.unwrap();
    }
    assert!(workers.finish().await.is_empty());
}

async fn tokio_channel() {
    let (sender, mut receiver) = tokio::sync::mpsc::channel::<Box<dyn Any + Send>>(CAPACITY);
    let worker = tokio::spawn(async move {
        while let Some(event) = receiver.recv().await {
            handle(event);
        }
    });
    for i in 0..EVENTS {
        sender.send(Box::new(Hit(i))).await.unwrap();
    }
    drop(sender);
    worker.await.unwrap();
}

fn main() {
    let bus = EventBus::new();
    bus.on::<Hit>().handle(|hit| work::<0>(&mut hit.0)).unwrap();
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).build().unwrap();
    let [drain, std, work, tokio] = medians(15, || {
        [
            seconds(|| drained(&bus)),
            seconds(std_channel),
            seconds(|| runtime.block_on(workers(bus.clone()))),
            seconds(|| runtime.block_on(tokio_channel())),
        ]
        .map(|time| EVENTS as f64 / time / 1e6)
    });
    println!("| consumer | million events a second | raw channel | ratio |\n|---|---|---|---|");
    println!("| `drain` | {drain:.1} | {std:.1} (std) | {} |", at_least(drain / std, 0.6));
    println!("| one worker | {work:.1} | {tokio:.1} (tokio) | {} |", at_least(work / tokio, 0.6));
}
