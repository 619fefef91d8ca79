//! RabbitMQ's quorum queues, and what an operator has made.

use std::collections::BTreeSet;

use event_broker::Bridge;
use event_tests::{child_argument, child_command};

use crate::real::{RABBITMQ_UP, pika, rabbitmq};
use crate::{Node, Number, PATIENCE, contract, numbers, options, soon};

const FATAL: [u64; 3] = [1_100, 1_101, 1_300];
const LAST: u64 = 1_999;

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn the_contract_holds_on_quorum_queues() {
    let (_up, connect) = (RABBITMQ_UP.read().await, || rabbitmq().quorum());
    contract::every_node_gets_each_event_once_in_order_of_its_key_and_without_echo(connect).await;
    contract::one_node_of_a_group_gets_each_event_and_a_node_catches_up_after_a_restart(connect).await;
    contract::a_redrive_reaches_only_the_node_that_failed(connect).await;
}

async fn consume(topic: String) {
    let (bus, mut options) = (event_registry::EventBus::new(), options());
    options.topic = topic;
    let handle = |number: &Number| {
        if FATAL.contains(&number.value) {
            std::process::abort();
        }
        println!("got {}", number.value);
        if number.value == LAST {
            std::process::exit(0);
        }
    };
    bus.on::<Number>().observe(handle).unwrap();
    let _bridge =
        Bridge::builder(&bus, "a").options(options).broker("main", rabbitmq()).receive(numbers()).start().unwrap();
    tokio::time::sleep(PATIENCE).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn events_that_end_the_process_are_set_aside_and_no_other_is_lost_on_an_operators_queue() {
    if let Some(topic) = child_argument() {
        return consume(topic).await;
    }
    let (_up, options) = (RABBITMQ_UP.read().await, options());
    let topic = &options.topic;
    // The limit is lower than RabbitMQ 4's, so that three such events together would pass it.
    pika(&format!(
        "channel.exchange_declare('{topic}', 'topic', durable=True)
channel.queue_declare('{topic}.node.a', durable=True, arguments={{'x-queue-type': 'quorum', 'x-delivery-limit': 8}})
channel.queue_bind('{topic}.node.a', '{topic}', '#')"
    ));
    let sender = Node::with("sender", &options, |bridge| bridge.broker("main", rabbitmq()));
    sender.fire(1_000..=LAST);
    soon(sender.bridge.flush()).await.unwrap();

    let mut got = BTreeSet::new();
    let ended = (0..30).any(|_| {
        let output = tokio::task::block_in_place(|| child_command(topic).output().unwrap());
        got.extend(
            String::from_utf8(output.stdout)
                .unwrap()
                .lines()
                .filter_map(|line| line.split_once("got ")?.1.parse::<u64>().ok()),
        );
        output.status.success()
    });
    assert!(ended && got.into_iter().eq((1_000..=LAST).filter(|value| !FATAL.contains(value))));
    let letters = pika(&format!(
        "while (letter := channel.basic_get('{topic}.dead'))[0]: print(json.loads(letter[2])['data']['value'], letter[1].headers['dead-letter-reason'])"
    ));
    let expected = FATAL.map(|value| {
        format!("{value} a: `test:number` was received 5 times and never acknowledged, so it may end the process")
    });
    assert!(letters.lines().eq(expected), "{letters}");
}
