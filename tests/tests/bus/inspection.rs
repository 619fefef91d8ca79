//! Who cancelled, explanations, traces, checks, timings and the recorder.

use std::time::Duration;

use event_registry::prelude::*;
use event_registry::{FailureKind, Mistake, Position, Recorder, Skip};
use event_tests::{Log, failures, quiet_panic};

use crate::{Child, Other, Ping, kinds};

type Act = fn(&mut Ping, &Context);

/// Who cancelled and why, after these handlers, named by number, ran.
fn cause(start_cancelled: bool, acts: &[Act]) -> Option<(String, Option<String>)> {
    let bus = EventBus::new();
    let _failed = failures(&bus);
    for (number, act) in acts.iter().enumerate() {
        bus.on::<Ping>().name(number.to_string()).handle_with(*act).unwrap();
    }
    bus.on::<Ping>().priority(Priority::Monitor).observe_with(|_, cx| cx.set_cancel_reason("no say")).unwrap();
    let ping = || Ping { cancelled: start_cancelled, ..Ping::default() };
    let outcomes =
        [bus.fire(&mut ping()), bus.fire_traced(&mut ping()).outcome, pollster::block_on(bus.fire_async(&mut ping()))];
    drop(bus);
    let [plain, traced, awaited] =
        outcomes.map(|o| Some((o.cancelled_by()?.name().to_owned(), o.cancel_reason().map(String::from))));
    assert!(plain == traced && plain == awaited);
    plain
}

#[test]
fn the_outcome_names_the_handler_that_last_cancelled_and_its_reason() {
    let (cancel, allow, nothing): (Act, Act, Act) = (|e, _| e.cancel(), |e, _| e.set_cancelled(false), |_, _| ());
    let reason: Act = |_, cx| cx.set_cancel_reason(String::from("why"));
    let cancel_and_panic: Act = |e, _| {
        e.cancel();
        quiet_panic("after cancelling")
    };
    let by = |name: &str, reason: Option<&str>| Some((name.to_owned(), reason.map(String::from)));
    assert_eq!(cause(false, &[nothing, cancel, nothing]), by("1", None));
    assert_eq!(cause(false, &[cancel, reason, allow, cancel]), by("3", None));
    assert_eq!(cause(false, &[cancel, reason]), by("1", Some("why")));
    assert_eq!(cause(false, &[reason, cancel]), by("1", None));
    assert_eq!(cause(false, &[cancel_and_panic]), by("0", None));
    assert_eq!(cause(false, &[cancel, allow]), None);
    assert_eq!(cause(true, &[nothing, cancel_and_panic]), None);
}

#[test]
fn a_closures_position_is_its_call_of_on() {
    let bus = EventBus::new();
    let (line, _) = (line!(), bus.on::<Ping>().handle(Ping::cancel));
    let outcome = bus.fire(&mut Ping::default());
    let position = outcome.cancelled_by().unwrap().position();
    assert_eq!((position.file(), position.line()), (file!(), line));
}

fn explained() -> EventBus {
    let (bus, at) = (EventBus::new(), || Position::new("a.rs", 1, 2));
    let ui = Channel::dynamic("ui", &[]).unwrap();
    bus.on::<Child>()
        .name("x\"]\n<b>")
        .position(at())
        .channel(&ui)
        .after("guard")
        .before("gone")
        .observe(|_| ())
        .unwrap();
    bus.on::<Ping>()
        .name("guard")
        .position(at())
        .owner("shop")
        .priority(Priority::Low)
        .ignore_cancelled(true)
        .handle(|_| ())
        .unwrap();
    bus
}

#[test]
fn explain_gives_an_aligned_table_in_running_order() {
    let expected = r#"bus::Child
#  handler   priority  channel  flags                              owner  position
1  guard     Low       default  ignore_cancelled                   shop   a.rs:1:2
2  x"]\n<b>  Normal    ui       before gone (absent), after guard  -      a.rs:1:2
"#;
    assert_eq!(explained().explain::<Child>().to_string(), expected);
    assert_eq!(explained().explain::<Other>().to_string(), "bus::Other\nno handlers\n");
}

#[test]
fn explain_gives_a_diagram_in_which_names_stay_text() {
    let chart = explained().explain::<Child>().mermaid();
    let lines: Vec<_> = chart.lines().map(str::trim).collect();
    assert_eq!(lines[..2], ["flowchart TD", "e0_0([\"bus#58;#58;Child\"])"]);
    assert_eq!(
        lines[2],
        "e0_0 --> e0_1[\"guard<br/>Low, channel default<br/>ignore#95;cancelled<br/>shop<br/>a.rs#58;1#58;2\"]"
    );
    assert!(lines[3].starts_with("e0_1 --> e0_2[\"x#34;#93;#92;n#60;b#62;<br/>Normal, channel ui<br/>"), "{chart}");
    assert_eq!(lines.len(), 4);
}

#[test]
fn explain_all_covers_every_event_with_handlers() {
    let bus = explained();
    bus.on_any(|_, _| ()).unwrap();
    let all = bus.explain_all();
    let events: Vec<_> =
        all.events().map(|(event, handlers)| (event.map(|event| event.name()), handlers.len())).collect();
    assert_eq!(events, [(Some("bus::Child"), 3), (Some("bus::Ping"), 2), (None, 1)]);
}

#[test]
fn the_check_lists_targets_that_share_no_fire_with_their_handler() {
    let bus = explained();
    bus.on::<Other>().name("gone").observe(|_| ()).unwrap();
    let absent = |bus: &EventBus| -> Vec<String> {
        bus.check()
            .into_iter()
            .filter_map(|m| if let Mistake::AbsentTarget { target, .. } = m { Some(target) } else { None })
            .collect()
    };
    assert_eq!(absent(&bus), ["gone"]);
    bus.on::<Ping>().name("gone").priority(Priority::Monitor).observe(|_| ()).unwrap();
    assert!(absent(&bus).is_empty());
}

#[test]
fn a_trace_says_what_happened_at_each_handler() {
    let bus = EventBus::new();
    let failed = failures(&bus);
    let doomed = bus.on::<Ping>().priority(Priority::High).handle(|_| ()).unwrap();
    bus.on::<Ping>().name("deny").handle(Ping::cancel).unwrap();
    bus.on::<Ping>().ignore_cancelled(true).handle(|_| ()).unwrap();
    bus.on::<Ping>().filter(|_| false).handle(|_| ()).unwrap();
    bus.on::<Ping>().handle_with(move |_, cx| Err::<(), _>(cx.bus().unregister(doomed))).unwrap();
    bus.on::<Ping>().priority(Priority::High).handle(|_| Flow::Stop).unwrap();
    bus.on::<Ping>().priority(Priority::Highest).handle(|_| ()).unwrap();

    let started = std::time::Instant::now();
    let trace = bus.fire_traced(&mut Ping::default());
    assert!(trace.steps.iter().map(|step| step.time).sum::<Duration>() <= started.elapsed());
    let skips: Vec<_> = trace.steps.iter().map(|step| step.skipped).collect();
    assert_eq!(
        skips,
        [None, Some(Skip::Cancelled), Some(Skip::Filtered), None, Some(Skip::Unregistered), None, Some(Skip::Stopped)]
    );
    assert_eq!((trace.steps[0].cancelled_before, trace.steps[0].cancelled_after), (false, true));
    assert_eq!(trace.steps[3].failure, Some(FailureKind::Error("true".into())));
    assert_eq!(kinds(&failed).len(), 1);
    assert!(trace.to_string().lines().last().unwrap().starts_with("cancelled by `deny` ("));
}

#[test]
fn timing_can_be_switched_on_a_live_bus() {
    let (bus, spent) = (EventBus::new(), Log::default());
    let (failed, log) = (failures(&bus), spent.clone());
    let busy = move |_: &Ping| {
        let started = std::time::Instant::now();
        log.push(std::iter::repeat_with(|| started.elapsed()).find(|spent| !spent.is_zero()).unwrap());
    };
    bus.on::<Ping>().name("busy").observe(busy).unwrap();
    let fire = || bus.fire(&mut Ping::default()).failures();
    let figures = |name: &str| bus.timings().into_iter().find(|timing| timing.handler.name() == name).unwrap();
    fire();
    spent.take();

    bus.start_timing(Some(Duration::from_secs(3600)));
    bus.on::<Ping>().name("broken").observe(|_| Err::<(), _>("no")).unwrap();
    fire();
    pollster::block_on(bus.fire_async(&mut Ping::default()));
    let (busy, spent) = (figures("busy"), spent.take());
    assert_eq!((busy.calls, busy.failures, figures("broken").failures, kinds(&failed).len()), (2, 0, 2, 2));
    assert!(busy.total >= spent[0] + spent[1] && busy.worst >= spent[0].max(spent[1]) && busy.worst < busy.total);

    bus.start_timing(Some(Duration::ZERO));
    assert_eq!(fire(), 1);
    assert!(matches!(kinds(&failed)[0], FailureKind::Slow(_)));
    bus.stop_timing();
    fire();
    assert_eq!(figures("busy").calls, 3);
    bus.reset_timings();
    assert_eq!((figures("busy").calls, figures("busy").total), (0, Duration::ZERO));
}

fn panic_of(body: impl FnOnce()) -> String {
    *std::panic::catch_unwind(std::panic::AssertUnwindSafe(body)).unwrap_err().downcast().unwrap()
}

#[test]
fn the_recorders_assertions_pass_and_fail_as_they_should() {
    let bus = EventBus::new();
    bus.on::<Ping>().name("deny").handle(Ping::cancel).unwrap();
    let recorder = Recorder::new(&bus).unwrap();
    bus.fire(&mut Child::default());
    recorder.assert_fired::<Ping>();
    recorder.assert_not_fired::<Other>();
    recorder.assert_cancelled_by::<Child>("deny");
    assert!(panic_of(|| recorder.assert_fired::<Other>()).contains("bus::Child, cancelled by `deny`"));
    assert!(panic_of(|| recorder.assert_not_fired::<Child>()).contains("was fired"));
    assert!(panic_of(|| recorder.assert_cancelled_by::<Child>("other")).contains("not cancelled by `other`"));

    (0..100_000).for_each(|_| drop(bus.fire(&mut Other)));
    assert!(panic_of(|| recorder.assert_fired::<Other>()).contains("more than 100000"));
    recorder.clear();
    recorder.assert_not_fired::<Other>();
    drop(recorder);
    assert!(!bus.has_listeners::<Other>());
}

#[cfg(feature = "tracing")]
#[test]
fn each_fire_and_handler_has_a_span() {
    use tracing::span::{Attributes, Id, Record};
    struct Spans(Log<String>);
    impl tracing::Subscriber for Spans {
        fn enabled(&self, _: &tracing::Metadata<'_>) -> bool {
            true
        }
        fn new_span(&self, span: &Attributes<'_>) -> Id {
            span.record(&mut |field: &tracing::field::Field, value: &dyn std::fmt::Debug| {
                self.0.push(format!("{field}={value:?}"))
            });
            Id::from_u64(1)
        }
        fn record(&self, _: &Id, _: &Record<'_>) {}
        fn record_follows_from(&self, _: &Id, _: &Id) {}
        fn event(&self, _: &tracing::Event<'_>) {}
        fn enter(&self, _: &Id) {
            self.0.push("(".into());
        }
        fn exit(&self, _: &Id) {
            self.0.push(")".into());
        }
    }
    event_tests::in_own_process(|| {
        let (bus, log) = (explained(), Log::default());
        tracing::subscriber::set_global_default(Spans(log.clone())).unwrap();
        bus.fire(&mut Ping::default());
        bus.fire(&mut Ping::default());
        pollster::block_on(bus.fire_async(&mut Ping::default()));
        assert_eq!(log.take().join(" "), [r#"event="bus::Ping" ( name="guard" owner=Some("shop") ( ) )"#; 3].join(" "));

        let (bus, jobs) = (EventBus::new(), Log::default());
        let spawned = jobs.clone();
        bus.set_spawner(move |job| spawned.push(job));
        bus.on::<Ping>().name("save").observe_detached(|_| ()).unwrap();
        bus.fire(&mut Ping::default());
        jobs.take().into_iter().for_each(|job| job.run());
        // The handler's one span is made inside the fire's, and entered after that has ended.
        assert_eq!(log.take().join(" "), r#"event="bus::Ping" ( name="save" owner=None ) ( )"#);
    });
}

#[test]
fn the_check_finds_two_event_types_with_one_path_or_one_stable_name() {
    #[derive(Event)]
    #[event(name = "twins:join")]
    struct Join;
    #[derive(Event)]
    #[event(name = "twins:join")]
    struct Enter;
    let bus = EventBus::new();
    macro_rules! version {
        () => {{
            #[derive(Event)]
            struct Twin;
            #[derive(Event)]
            struct Heir(#[event(parent)] Twin);
            bus.on::<Heir>().observe(|_| ()).unwrap();
        }};
    }
    let twins = || -> Vec<String> {
        let twins = bus.check().into_iter().filter(|mistake| matches!(mistake, Mistake::TwinEvents { .. }));
        twins.map(|mistake| mistake.to_string()).collect()
    };
    version!();
    let named = twins();
    assert!(matches!(&named[..], [one] if one.contains("::Enter` are both named `twins:join`")), "{named:?}");
    version!();
    let all = twins();
    assert!(all.len() == 3 && all[1].contains("::Twin`") && all[1].contains("cargo tree -d"), "{all:?}");
}
