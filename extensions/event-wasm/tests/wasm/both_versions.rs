//! What a guest of either version of the interface can do.

use event_plugin::guest::{GuestEvent, Value};
use event_registry::prelude::*;
use guest_tests::{Probe, block_on, patient};
use serde_json::json;

use crate::{REAL, host};

/// The first was built for the interface 0.1.0, and is never rebuilt.
const VERSIONS: [&[u8]; 2] = [include_bytes!("../interface-0.1.0.wasm"), REAL];

#[test]
fn a_real_guest_reads_and_changes_every_kind_of_field() {
    for component in VERSIONS {
        let host = host(patient(), component);
        let mut probe = Probe {
            order: "edit",
            text: "é".into(),
            big: u64::MAX,
            ratio: 1.0,
            tags: vec!["t".into()],
            note: Some("n".into()),
            ..Probe::default()
        };
        assert_eq!(host.bus.fire(&mut probe).cancelled_by().unwrap().owner(), Some("guest"));
        let tags = vec!["t".into(), "wasm".into()];
        assert_eq!(
            probe,
            Probe {
                order: "edit",
                count: 1,
                text: "é 🙂".into(),
                big: u64::MAX - 1,
                ratio: 0.5,
                tags,
                cancelled: true,
                ..Probe::default()
            }
        );
        let table = host.bus.explain::<Probe>().to_string();
        assert!(
            table.lines().last().unwrap().split_whitespace().eq([
                "2",
                "guest#1",
                "Monitor",
                "default",
                "ignore_cancelled",
                "guest",
                "main.wasm:1:1"
            ]),
            "{table}"
        );
    }
}

#[test]
fn a_real_guest_has_config_commands_events_of_its_own_and_a_lifecycle() {
    for component in VERSIONS {
        let host = host(patient(), component);
        assert_eq!(host.plugins.call("config", &json!(null)), Ok(json!({ "id": 9_007_199_254_740_993_u64 })));
        assert_eq!(host.plugins.call("relay", &json!(21)), Ok(json!(42)));
        assert!(host.plugins.call("relay", &json!("x")).unwrap_err().to_string().contains("wrong arguments"));
        let rust = |event: &mut GuestEvent| {
            event.cancel();
            event.set("n", Value::Int(7))
        };
        host.bus.on::<GuestEvent>().handle(rust).unwrap();
        assert_eq!(host.probe("own").text, "7 1");
        assert_eq!([host.probe("leave").count, host.probe("").count], [2, 0]);
        block_on(host.plugins.reload("guest")).unwrap();
        assert_eq!(
            (host.probe("").count, host.errors(), host.log.take()),
            (1, vec![], vec!["[guest] warning: goodbye".into()])
        );
    }
}

#[test]
fn a_real_guests_mistakes_are_reported_and_undone_until_it_is_stopped() {
    for component in VERSIONS {
        let host = host(patient(), component);
        assert_eq!(host.refused("misspell"), "main.wasm: `test:probe`: unknown field `txet`; did you mean `text`?");
        assert!(host.refused("mistype").ends_with("expected text, got 1"));
        assert!(host.probe("monitor").count == 3 && host.errors()[0].contains("a monitor only reads"));
        assert!(
            host.probe("again").count == 4 && host.errors()[0].contains("cannot be called from within its own call")
        );

        host.probe("abort");
        host.settle();
        assert!(host.errors()[0].contains("unreachable") && host.log.take()[0].contains("every-call.ts:"));
        assert_eq!(host.probe("").count, 1, "it starts afresh");

        (0..5).for_each(|_| assert_eq!(host.refused("fail"), "main.wasm: as ordered"));
        assert!(host.failure("guest").contains("failed 5 times in a row"));
    }
}

#[test]
fn two_threads_take_turns_in_one_plugin_whose_memory_stays_flat() {
    for component in VERSIONS {
        let mut limits = patient();
        limits.memory = 1 << 20;
        let host = host(limits, component);
        std::thread::scope(|scope| {
            (0..2).for_each(|_| drop(scope.spawn(|| (0..10_000).for_each(|_| assert_eq!(host.ping(), 1)))))
        });
        assert_eq!(host.errors(), [""; 0]);
    }
}
