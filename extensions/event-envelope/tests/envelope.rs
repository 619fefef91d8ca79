//! The envelope's format, and unpacking.

use event_envelope::{Envelope, EnvelopeError, EventTypes};
use event_registry::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

#[derive(Event, Serialize, Deserialize, Debug, PartialEq)]
#[event(name = "test:join", version = 3)]
struct Join {
    id: u64,
    steps: Vec<u32>,
}

fn foreign(extra: Value) -> Result<Envelope, EnvelopeError> {
    let mut event =
        json!({ "specversion": "1.0", "id": "1", "source": "urn:python", "type": "test:join", "other": true });
    event.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
    Envelope::from_json(serde_json::to_string_pretty(&event).unwrap().as_bytes())
}

#[test]
fn an_envelope_is_a_cloud_event_and_comes_back_whole() {
    let event = Join { id: u64::MAX, steps: vec![] };
    let mut envelope = Envelope::new("lobby", &event).unwrap();
    (envelope.key, envelope.time) =
        (Some("k\n".into()), std::time::UNIX_EPOCH + std::time::Duration::from_nanos(1_500_000_001));
    let expected = json!({
        "specversion": "1.0", "id": envelope.id, "source": "lobby", "type": "test:join", "time": "1970-01-01T00:00:01.500000001Z",
        "envelopeversion": 1, "schemaversion": 3, "partitionkey": "k\n", "data": { "id": u64::MAX, "steps": [] },
    });
    assert_eq!(serde_json::from_str::<Value>(&envelope.to_json()).unwrap(), expected);
    let back = Envelope::from_json(format!("\u{feff}{}\r\n", envelope.to_json()).as_bytes()).unwrap();
    assert_eq!((back.to_json(), EventTypes::new().with::<Join>().decode(&back)), (envelope.to_json(), Ok(event)));
}

#[test]
fn another_programs_event_needs_only_the_required_attributes() {
    let envelope = foreign(json!({ "data": { "id": 1 }, "time": "2026-01-01T01:00:00+01:00" })).unwrap();
    assert_eq!((envelope.version, envelope.origin.as_str()), (1, "urn:python"));
    assert!(envelope.to_json().contains("2026-01-01T00:00:00Z") && !envelope.to_json().contains('\n'));
    assert_eq!(foreign(json!({ "schemaversion": "2" })).unwrap().version, 2);
}

#[test]
fn what_is_no_envelope_is_refused_with_the_cause() {
    for (extra, expected) in [
        (json!({ "specversion": "0.3" }), "`specversion`"),
        (json!({ "id": "" }), "1 to 1000 bytes"),
        (json!({ "time": "yesterday" }), "`time`"),
        (json!({ "data_base64": "AA==" }), "`data_base64`"),
        (json!({ "schemaversion": -1 }), "a whole number"),
        (json!({ "envelopeversion": 2 }), "has format 2"),
        (json!({ "envelopeversion": 2, "id": {} }), "has format 2"),
    ] {
        let error = foreign(extra).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
    assert!(
        [&b""[..], b"[]", b"{}", b"\xff"]
            .iter()
            .all(|bytes| matches!(Envelope::from_json(bytes), Err(EnvelopeError::Malformed(_))))
    );
}

#[test]
fn an_old_payload_is_upgraded_step_by_step_or_refused() {
    let at = |version: u32, data: Value| foreign(json!({ "schemaversion": version, "data": data })).unwrap();
    let types = EventTypes::new().with_upgrade::<Join>(|from, join| {
        join["steps"].as_array_mut().ok_or("no steps")?.push(from.into());
        Ok(())
    });
    let empty = json!({ "id": 7, "steps": [] });
    assert_eq!(types.decode(&at(1, empty.clone())), Ok(Join { id: 7, steps: vec![1, 2] }));
    let error = |types: &EventTypes, envelope| types.decode::<Join>(&envelope).unwrap_err().to_string();
    assert!(error(&types, at(4, empty.clone())).contains("has version 4, and this program knows 3"));
    assert!(error(&types, at(2, json!({}))).ends_with("upgrading version 2: no steps"));
    assert!(error(&types, at(2, json!(5))).starts_with("the payload does not fit"));
    assert!(error(&EventTypes::new().with::<Join>(), at(1, empty.clone())).contains("use `with_upgrade`"));
    assert!(error(&EventTypes::new(), at(3, empty)).contains("no type was given"));
}

#[derive(Event, Serialize, Deserialize, Debug, PartialEq)]
#[event(name = "test:shape")]
enum Shape {
    Empty,
    Plain(f64),
    Pair(u128, f32),
    Named { size: Option<f64> },
    List(Vec<Shape>),
    Table(std::collections::BTreeMap<char, (Meters, Point, Place)>),
}

#[derive(Serialize, Deserialize, Debug, PartialEq)]
struct Meters(f64);

#[derive(Serialize, Deserialize, Debug, PartialEq)]
struct Point((), f64);

#[derive(Serialize, Deserialize, Debug, PartialEq)]
struct Place {
    height: f64,
}

fn round_trip(shape: &Shape) -> Result<Shape, EnvelopeError> {
    let json = Envelope::new("lobby", shape)?.to_json();
    Ok(EventTypes::new().with::<Shape>().decode(&Envelope::from_json(json.as_bytes()).unwrap()).unwrap())
}

#[test]
fn a_float_that_json_cannot_hold_is_refused_wherever_it_sits() {
    let table = |a, b, height| Shape::Table([('k', (Meters(a), Point((), b), Place { height }))].into());
    let shapes = |x: f64| {
        let (named, pair) = (Shape::Named { size: Some(x) }, Shape::Pair(u128::MAX, x as f32));
        [Shape::Plain(x), pair, named, table(x, 0.0, 0.0), table(0.0, x, 0.0), table(0.0, 0.0, x)]
            .map(|shape| Shape::List(vec![Shape::Empty, Shape::Named { size: None }, shape]))
    };
    for shape in shapes(0.1) {
        assert_eq!(round_trip(&shape), Ok(shape));
    }
    for shape in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY].into_iter().flat_map(shapes) {
        assert!(matches!(round_trip(&shape), Err(EnvelopeError::Encode(..))), "{shape:?}");
    }
    assert_eq!(
        round_trip(&table(0.0, 0.0, f64::NAN)).unwrap_err().to_string(),
        "`test:shape` cannot be written as JSON: in `height`: JSON has no number for NaN"
    );
}

#[test]
fn an_event_of_100_levels_comes_back_and_a_deeper_one_is_refused() {
    // A list is an object and an array.
    let nested = |core| (0..50).fold(core, |inner, _| Shape::List(vec![inner]));
    assert_eq!(round_trip(&nested(Shape::Empty)), Ok(nested(Shape::Empty)));
    let error = round_trip(&nested(Shape::Plain(0.0))).unwrap_err().to_string();
    assert!(error.ends_with("nested more than 100 levels deep"), "{error}");
    let wide = Shape::List((0..200).map(|_| Shape::List(Vec::new())).collect());
    assert_eq!(round_trip(&wide), Ok(wide));
}

#[test]
fn raw_json_in_an_event_stays_on_one_line() {
    #[derive(Event, Serialize)]
    #[event(name = "test:raw")]
    struct Raw(Box<serde_json::value::RawValue>);
    let raw = Raw(serde_json::from_str("[1,\r\n\"\\n\"]").unwrap());
    assert_eq!(Envelope::new("lobby", &raw).unwrap().payload(), r#"[1,  "\n"]"#);
}

#[test]
fn every_spelling_of_an_attribute_or_of_json_data_is_read() {
    let data = |extra: Value| serde_json::from_str::<Value>(foreign(extra).unwrap().payload()).unwrap();
    for media in
        [json!(null), json!("Application/JSON; charset=utf-8"), json!("application/vnd.order+json"), json!("text/json")]
    {
        assert_eq!(
            data(json!({ "datacontenttype": media, "data": null, "data_base64": "eyJpZCI6MX0=" })),
            json!({ "id": 1 })
        );
    }
    assert_eq!(data(json!({ "datacontenttype": "text/plain", "data_base64": "MTI=" })), "12");
    assert_eq!(data(json!({ "data": [1], "data_base64": null, "time": null })), json!([1]));

    let envelope =
        foreign(json!({ "cancelled": "true", "failures": "2", "partitionkey": 7, "envelopeversion": "1" })).unwrap();
    assert_eq!(
        (envelope.key.as_deref(), envelope.verdict.map(|verdict| (verdict.cancelled, verdict.failures))),
        (Some("7"), Some((true, 2)))
    );
    for (time, expected) in
        [("2026-01-01t00:00:00.1234567891234z", "00:00:00.123456789Z"), ("2016-12-31T23:59:60-00:00", "23:59:59Z")]
    {
        assert!(foreign(json!({ "time": time })).unwrap().to_json().contains(expected), "{time}");
    }
}

#[test]
fn further_attributes_are_kept_with_their_types_and_can_be_set() {
    let mut envelope = foreign(json!({ "subject": "a\"b", "rate": 5, "urgent": true, "none": null })).unwrap();
    envelope.set_attribute("traceparent", "00-1").unwrap();
    assert!(envelope.attributes().eq([
        ("other", "true"),
        ("rate", "5"),
        ("subject", "a\"b"),
        ("traceparent", "00-1"),
        ("urgent", "true")
    ]));
    let written: Value = serde_json::from_str(&envelope.to_json()).unwrap();
    assert_eq!([&written["rate"], &written["urgent"], &written["subject"]], [&json!(5), &json!(true), &json!("a\"b")]);
    for name in ["", "id", "data", "data_base64", "Subject", "a\"b"] {
        assert_eq!(envelope.set_attribute(name, ""), Err(EnvelopeError::BadAttribute(name.into())));
    }
}

#[test]
fn an_upgrade_keeps_every_digit_of_large_numbers_even_when_it_moves_them() {
    #[derive(Event, Deserialize, Debug, PartialEq)]
    #[event(name = "com.example.Large.v2", version = 2)]
    struct Large {
        ids: Vec<u128>,
        low: i128,
        float: f64,
        text: String,
    }
    let (ids, text) =
        (vec![u128::MAX, u128::MAX - 1, 1 << 64, 7, u128::MAX], "\"340282366920938463463374607431768211455");
    let json = format!(
        r#"{{"specversion":"1.0","id":"1","source":"s","type":"test:large","data":{{"old":{ids:?},"low":{},"float":3.402823669209385e38,"text":{text:?}}}}}"#,
        i128::MIN + 1
    );
    let types = EventTypes::new().with_upgrade::<Large>(|_, large| {
        large["ids"] = large["old"].take();
        Ok(())
    });
    let decoded = types.renamed::<Large>("test:large").decode(&Envelope::from_json(json.as_bytes()).unwrap());
    assert_eq!(decoded, Ok(Large { ids, low: i128::MIN + 1, float: 3.402823669209385e38, text: text.into() }));
}
