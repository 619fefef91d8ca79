//! What a guest of the interface 0.2 can call, and how its handlers are called.
//!
//! Each crossing of the boundary costs more than a small field does. So a handler is handed the small fields that it has
//! asked for before, and hands back its changes, all in one call.

use std::sync::{Arc, Mutex, Weak};

use event_plugin::guest::runtime::cbor::{self, Decoder, Encoder};
use event_plugin::guest::runtime::{Culprit, Draft, Guest, Subscription, lock, unknown};
use event_plugin::guest::{GuestError, Method, Object, Value};
use event_plugin::{Level, Task};
use event_registry::Position;
use wasmtime::Store;

use crate::bindings::v0_2::host;
use crate::instance::{Exports, Instance, Returned, State, Version, run, text};

/// A field is handed over unasked only while it takes at most this many bytes.
const SMALL: usize = 256;
/// How many results of the running export are remembered.
const MAX_RESULTS: usize = 16;
const MAX_FILE_NAME: usize = 200;

type Bytes = Vec<u8>;

impl State {
    fn encode_into(&mut self, value: &Value, encoder: &mut Encoder<Bytes>) -> Result<(), String> {
        let Self { guest, borrowed, .. } = self;
        cbor::encode(value, encoder, &mut |object| guest.hold(object).inspect(|number| borrowed.push(*number)))
    }

    fn encode(&mut self, value: Result<Value, GuestError>) -> Result<Bytes, String> {
        let mut encoder: Encoder<Bytes> = Encoder::new(Vec::new());
        self.encode_into(&value.map_err(text)?, &mut encoder)?;
        Ok(encoder.into_writer())
    }

    /// The same for the result of a method or a fire, whose records the guest may hand back.
    fn encode_result(&mut self, result: Result<Value, GuestError>) -> Result<Bytes, String> {
        if let (Ok(value @ (Value::Map(_) | Value::List(_))), true) = (&result, self.is_typed) {
            self.results.truncate(MAX_RESULTS - 1);
            self.results.push_front(value.clone());
        }
        self.encode(result)
    }

    fn decode(&self, bytes: &[u8]) -> Result<Value, String> {
        let mut decoder: Decoder<'_> = Decoder::new(bytes);
        let value: Value = cbor::decode(&mut decoder, &|number| self.guest.held(number))?;
        if decoder.position() == bytes.len() { Ok(value) } else { Err(text("something follows the value's end")) }
    }

    /// The map of the `wanted` fields. One that has grown large, or cannot be read, is wanted no more.
    fn hand_over(&mut self, draft: &Draft<'_>, wanted: &mut Vec<usize>) -> Bytes {
        let mut encoder: Encoder<Bytes> = Encoder::new(std::mem::take(&mut self.buffer));
        loop {
            encoder.writer_mut().clear();
            // Writing to a vector does not fail.
            let _ = encoder.map(wanted.len() as u64);
            let unfit: Option<usize> = wanted.iter().position(|&index| {
                let _ = encoder.str(draft.name(index));
                let start: usize = encoder.writer().len();
                let is_written: bool =
                    draft.get(index).is_ok_and(|value| self.encode_into(&value, &mut encoder).is_ok());
                !is_written || encoder.writer().len() - start > SMALL
            });
            let Some(unfit) = unfit else { return encoder.into_writer() };
            wanted.remove(unfit);
        }
    }

    fn read_call(
        &self,
        object: u64,
        method: &str,
        arguments: &[u8],
    ) -> Result<(Object, &'static Method, Vec<Value>), String> {
        let object: Object = self.guest.held(object)?;
        let Value::List(mut arguments) = self.decode(arguments)? else {
            return Err(text("the arguments have to be an array"));
        };
        let method: &Method = object.class().method(method)?;
        if self.is_typed {
            Guest::complete_arguments(method, &mut arguments, &|| self.seen());
        }
        Ok((object, method, arguments))
    }

    /// Has `start` begin something that calls the export `timer`, and gives it a number.
    fn number_timer(
        &mut self,
        start: impl FnOnce(&Arc<Guest>, Weak<Instance>, u32) -> Result<Task, GuestError>,
    ) -> Result<u32, String> {
        // The store holds the timer, which must not hold the store in turn.
        let (instance, number) = (Arc::downgrade(&self.instance()?), self.timers.0.wrapping_add(1));
        self.timers.1.insert(number, start(&self.guest, instance, number).map_err(text)?);
        self.timers.0 = number;
        Ok(number)
    }

    fn take_changes(&self, draft: &Draft<'_>, bytes: &[u8]) -> Result<(), String> {
        let mut decoder: Decoder<'_> = Decoder::new(bytes);
        for _ in 0..if bytes.is_empty() { 0 } else { cbor::length(decoder.map())? } {
            let index: usize = draft.index(decoder.str().map_err(cbor::malformed)?).map_err(text)?;
            let value = cbor::decode(&mut decoder, &|number| self.guest.held(number))
                .map_err(|problem| draft.refusal(index, "", &problem));
            let mut value: Value = value.map_err(text)?;
            if self.is_typed {
                draft.complete(index, &mut value, &|| self.seen());
            }
            draft.set(index, value).map_err(text)?;
        }
        Ok(())
    }
}

#[inline]
fn handle(
    exports: &Exports,
    store: &mut Store<State>,
    handler: u32,
    draft: &Draft<'_>,
    wanted: &mut Vec<usize>,
) -> Returned<()> {
    let Version::V0_2(plugin) = exports else { return Ok(Err(text("it mixes two versions of the interface"))) };
    let fields: Bytes = store.data_mut().hand_over(draft, wanted);
    let returned: Returned<Bytes> = run(plugin.func_handle(), store, (handler, &fields));
    let state: &mut State = store.data_mut();
    state.buffer = fields;
    for index in state.fetched.drain(..) {
        wanted.extend((!wanted.contains(&index)).then_some(index));
    }
    Ok(returned?.and_then(|changes| state.take_changes(draft, &changes)))
}

impl Instance {
    /// Calls the export `timer`. `ended` is the number of a timer that will not run again.
    fn timer(&self, id: u32, ended: Option<u32>, answer: Option<Result<Value, GuestError>>) -> Result<(), GuestError> {
        self.call(Culprit::Timer(id), |exports, store| {
            // Another thread may have cancelled it while this one waited for the instance.
            if ended.is_some_and(|number| store.data_mut().timers.1.remove(&number).is_none()) {
                return Ok(Ok(()));
            }
            let Version::V0_2(plugin) = exports else { return Ok(Err(text("it mixes two versions of the interface"))) };
            store.data_mut().answer = answer;
            let returned: Returned<()> = run(plugin.func_timer(), store, (id,));
            store.data_mut().answer = None;
            returned
        })
    }
}

impl host::Host for State {
    fn subscribe(
        &mut self,
        event: String,
        handler: u32,
        options: Bytes,
        file: String,
        line: u32,
    ) -> Result<u32, String> {
        let file: &str = &file[..file.floor_char_boundary(MAX_FILE_NAME)];
        let position: Position = if file.is_empty() {
            Position::new(self.file.clone(), 1, 1)
        } else {
            Position::new(file.to_owned(), line, 1)
        };
        let (name, instance) = (format!("{}#{handler}", self.guest.context().name()), self.instance()?);
        let wanted: Mutex<Vec<usize>> = Mutex::default();
        let subscribed = self.guest.subscribe(
            &event,
            Subscription { name, position, options: self.decode(&options)? },
            move |draft| {
                instance
                    .handle(handler, draft, |exports, store| handle(exports, store, handler, draft, &mut lock(&wanted)))
            },
        );
        subscribed.map_err(text)
    }

    fn unsubscribe(&mut self, subscription: u32) -> bool {
        self.guest.unsubscribe(subscription)
    }

    fn is_subscribed(&mut self, subscription: u32) -> bool {
        self.guest.is_subscribed(subscription)
    }

    fn get(&mut self, field: String) -> Result<Bytes, String> {
        self.with_event(|state, draft| {
            let index: usize = draft.index(&field).map_err(text)?;
            let bytes: Bytes = state.encode(draft.get(index))?;
            state.fetched.extend((bytes.len() <= SMALL && !state.fetched.contains(&index)).then_some(index));
            Ok(bytes)
        })
    }

    fn set_cancel_reason(&mut self, reason: String) -> Result<(), String> {
        self.with_event(|_, draft| draft.set_reason(&reason).map_err(text))
    }

    fn declare(&mut self, event: String, fields: Bytes, cancellable: bool) -> Result<(), String> {
        self.guest.declare(&event, Guest::kinds(self.decode(&fields)?)?, cancellable).map_err(text)
    }

    fn fire(&mut self, event: String, fields: Bytes) -> Result<Bytes, String> {
        let seen = || self.seen();
        let fired = self.guest.fire(&event, self.decode(&fields)?, self.is_typed.then_some(&seen));
        self.encode_result(fired)
    }

    fn log(&mut self, level: host::Level, message: String) {
        State::log(self, [Level::Debug, Level::Info, Level::Warn, Level::Error][level as usize], message);
    }

    fn config(&mut self) -> Result<Bytes, String> {
        self.encode(self.guest.config())
    }

    fn add_command(&mut self, name: String, description: String, id: u32) -> Result<(), String> {
        State::add_command(self, &name, &description, id)
    }

    fn call(&mut self, command: String, arguments: String) -> Result<String, String> {
        self.call_command(&command, &arguments)
    }

    fn add_timer(&mut self, seconds: f64, repeats: bool, id: u32) -> Result<u32, String> {
        self.number_timer(|guest, instance, number| {
            let ended: Option<u32> = (!repeats).then_some(number);
            guest.timer(seconds, repeats, move || instance.upgrade().map_or(Ok(()), |it| it.timer(id, ended, None)))
        })
    }

    fn cancel_timer(&mut self, timer: u32) {
        self.timers.1.remove(&timer).inspect(|timer| timer.cancel());
    }

    fn storage_get(&mut self, key: String) -> Result<Bytes, String> {
        self.encode(self.guest.stored(&key))
    }

    fn storage_set(&mut self, key: String, value: Bytes) -> Result<(), String> {
        self.guest.store(&key, &self.decode(&value)?).map_err(text)
    }

    fn storage_keys(&mut self, prefix: String) -> Result<Bytes, String> {
        self.encode(self.guest.stored_keys(&prefix))
    }

    fn global(&mut self, name: String) -> Result<Bytes, String> {
        let globals: Vec<(&str, Object)> = self.guest.globals();
        let found = globals.iter().find(|(known, _)| *known == name);
        let (_, object) =
            found.ok_or_else(|| unknown("global object", &name, globals.iter().map(|(name, _)| *name)))?;
        self.encode(Ok(Value::Object(object.clone())))
    }

    fn invoke(&mut self, object: u64, method: String, arguments: Bytes) -> Result<Bytes, String> {
        let (object, method, arguments) = self.read_call(object, &method, &arguments)?;
        self.encode_result(self.guest.invoke(object, method, arguments))
    }

    fn invoke_later(&mut self, object: u64, method: String, arguments: Bytes, id: u32) -> Result<u32, String> {
        let (object, method, arguments) = self.read_call(object, &method, &arguments)?;
        self.number_timer(|guest, instance, number| {
            guest.invoke_later(object, method, arguments, move |answer| {
                instance.upgrade().map_or(Ok(()), |it| it.timer(id, Some(number), Some(answer)))
            })
        })
    }

    fn answer(&mut self) -> Result<Bytes, String> {
        let answer: Result<Value, GuestError> = self.answer.take().ok_or("no method's answer is waiting to be read")?;
        self.encode_result(answer)
    }

    fn exists(&mut self, object: u64) -> Result<bool, String> {
        self.guest.exists(self.guest.held(object)?).map_err(text)
    }

    fn keep(&mut self, object: u64) -> Result<(), String> {
        self.guest.hold(&self.guest.held(object)?).map(drop)
    }

    fn release(&mut self, object: u64) {
        self.guest.release(object);
    }
}
