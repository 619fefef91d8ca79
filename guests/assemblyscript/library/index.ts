// What a plugin's author uses. A call that the host refuses makes the running handler, hook, timer or command fail.

import { RESULT, bytes, encode, fail, host, length, takeBoolean, takeError, takeJson, takeNumber, takeValue, writeLog } from "./abi";
import { Writer, find, isInt, lastInt, read } from "./cbor";
import { Tag, Value } from "./value";

export { fail } from "./abi";
export { Tag, Value } from "./value";

export enum Priority { Lowest, Low, Normal, High, Highest, Monitor }

export enum Level { Debug, Info, Warn, Error }

/** The event that is being handled. Changes reach it, or are refused, when the handler returns. */
export class Event {
  /** The fields that the host has handed over, and those that the handler has set. */
  handed: usize = 0;
  readonly changes: Writer = new Writer();

  @inline private locate(field: string): usize {
    if (this.handed == 0) return 0;
    const changed = this.changes.length > 0 ? find(this.changes.start, field, true) : 0;
    return changed ? changed : find(this.handed, field, false);
  }

  private expect(field: string, tag: Tag, what: string): Value {
    const value = this.get(field);
    if (value.tag != tag) fail(`the field \`${field}\` is not ${what}`);
    return value;
  }

  @inline private change(field: string): Writer {
    if (this.handed == 0) fail("no event is being handled");
    this.changes.key(field);
    return this.changes;
  }

  get(field: string): Value {
    const known = this.locate(field);
    if (known) return read(known);
    host.get(encode(field), length(field), RESULT);
    return takeValue();
  }

  set(field: string, value: Value): void { this.change(field).value(value); }
  /** The same as `set` with `Value.int`, without making a value. */
  setInt(field: string, value: i64): void { this.change(field).int(value); }

  boolean(field: string): bool { return this.expect(field, Tag.Boolean, "a boolean").bits != 0; }
  string(field: string): string { return this.expect(field, Tag.Text, "text").text; }

  int(field: string): i64 {
    const known = this.locate(field);
    return known && isInt(known) ? lastInt() : this.expect(field, Tag.Int, "an integer that fits i64").bits;
  }

  float(field: string): f64 {
    const value = this.get(field);
    if (value.tag < Tag.Int || value.tag > Tag.Float) fail(`the field \`${field}\` is not a number`);
    return value.number;
  }

  get cancelled(): bool { return this.boolean("cancelled"); }
  set cancelled(cancelled: bool) { this.set("cancelled", Value.boolean(cancelled)); }

  /** Cancels the event, and tells the host why. */
  cancel(reason: string): void {
    this.cancelled = true;
    host.setCancelReason(encode(reason), length(reason), RESULT);
    takeNumber();
  }
}

export class Options {
  priority: Priority = Priority.Normal;
  ignoreCancelled: bool = false;
  cancelOnFailure: bool = false;
  /** Its own name, and those of the handlers of its priority that it runs before and after. */
  name: string = "";
  before: string[] = [];
  after: string[] = [];
  /** The one target to listen to, and its field if several could hold it. */
  target: Value | null = null;
  targetField: string = "";
}

export const loadHooks = new Array<() => void>();
export const saveHooks = new Array<() => void>();
export const unloadHooks = new Array<() => void>();
export const handlers = new Array<(event: Event) => void>();
export const commands = new Array<(json: string) => string>();
const timers = new Array<() => void>();

/** A call of a method that has yet to answer. */
class Question {
  constructor(public then: (answer: Value, error: string | null, context: Value) => void, public context: Value) {}
}

/** By the id with which the host calls `timer`. Those of timers are lower. */
const questions = new Map<u32, Question>(), FIRST_QUESTION: u32 = 1 << 31;
let asked: u32 = 0;

/** Call these three at the top level. The host can be called only from the hooks on. */
export function onLoad(hook: () => void): void { loadHooks.push(hook); }
export function onSave(hook: () => void): void { saveHooks.push(hook); }
export function onUnload(hook: () => void): void { unloadHooks.push(hook); }

let reason = "";

/** In an unload hook: "reload", "disable", "shutdown", "failure" or "failed_load". */
export function unloadReason(): string { return reason; }
export function setUnloadReason(given: string): void { reason = given; }

function numberOf<T>(known: T[], body: T): u32 {
  const index = known.indexOf(body);
  return index < 0 ? known.push(body) - 1 : index;
}

function strings(texts: string[]): Value { return Value.list(texts.map<Value>((text: string): Value => Value.string(text))); }

/** Adds a handler, and returns a number for `off`. */
export function on(event: string, handler: (event: Event) => void, options: Options = new Options()): u32 {
  const target = options.target, given = Value.map()
    .set("priority", Value.string(["lowest", "low", "normal", "high", "highest", "monitor"][options.priority]))
    .set("ignore_cancelled", Value.boolean(options.ignoreCancelled))
    .set("cancel_on_failure", Value.boolean(options.cancelOnFailure));
  if (options.name != "") given.set("name", Value.string(options.name));
  if (options.before.length > 0) given.set("before", strings(options.before));
  if (options.after.length > 0) given.set("after", strings(options.after));
  if (target) given.set("target", target);
  if (options.targetField != "") given.set("target_field", Value.string(options.targetField));
  const written = bytes(given);
  host.subscribe(encode(event), length(event), numberOf(handlers, handler), written.start, written.length, 0, 0, 0, RESULT);
  return takeNumber();
}

export function off(subscription: u32): bool { return host.unsubscribe(subscription); }

/** Declares the event `plugin:name`, with a type for each field's name. */
export function declareEvent(event: string, fields: Map<string, string>, cancellable: bool = false): void {
  const names = fields.keys(), given = Value.map();
  for (let index = 0; index < names.length; index++) given.set(names[index], Value.string(fields.get(names[index])));
  const written = bytes(given);
  host.declareEvent(encode(event), length(event), written.start, written.length, cancellable, RESULT);
  takeNumber();
}

/** Fires an event, and returns its fields and `cancelled` as the handlers left them. */
export function fire(event: string, fields: Map<string, Value>): Map<string, Value> {
  const names = fields.keys(), given = Value.map();
  for (let index = 0; index < names.length; index++) given.set(names[index], fields.get(names[index]));
  const written = bytes(given);
  host.fire(encode(event), length(event), written.start, written.length, RESULT);
  const entries = takeValue().items, fired = new Map<string, Value>();
  for (let index = 0; entries && index < entries.length; index += 2) fired.set(entries[index].text, entries[index + 1]);
  return fired;
}

export function log(level: Level, message: string): void { writeLog(level, message); }

/** The plugin's `config.toml`. */
export function configValue(): Value {
  host.config(RESULT);
  return takeValue();
}

/** The same as JSON. */
export function config(): string { return configValue().toJson(); }

/** Offers a command that takes and returns JSON. */
export function command(name: string, description: string, body: (json: string) => string): void {
  host.addCommand(encode(name), length(name), encode(description), length(description), numberOf(commands, body), RESULT);
  takeNumber();
}

/** Calls a command with JSON, and returns its JSON. */
export function call(name: string, json: string): string {
  host.call(encode(name), length(name), encode(json), length(json), RESULT);
  return takeJson();
}

function addTimer(seconds: f64, repeats: bool, body: () => void): u32 {
  host.addTimer(seconds, repeats, numberOf(timers, body), RESULT);
  return takeNumber();
}

export function runTimer(id: u32): void {
  if (id < FIRST_QUESTION) return timers[id]();
  const question = questions.get(id);
  questions.delete(id);
  host.answer(RESULT);
  const error = takeError();
  question.then(error === null ? takeValue() : Value.nil(), error, question.context);
}

/** These two return a number for `cancel`. */
export function after(seconds: f64, body: () => void): u32 { return addTimer(seconds, false, body); }
export function every(seconds: f64, body: () => void): u32 { return addTimer(seconds, true, body); }
export function cancel(timer: u32): void { host.cancelTimer(timer); }

/** What the plugin keeps across reloads and restarts. */
export namespace storage {
  export function get(key: string): Value {
    host.storageGet(encode(key), length(key), RESULT);
    return takeValue();
  }

  /** Nil removes the key. */
  export function set(key: string, value: Value): void {
    const written = bytes(value);
    host.storageSet(encode(key), length(key), written.start, written.length, RESULT);
    takeNumber();
  }

  export function keys(prefix: string = ""): string[] {
    host.storageKeys(encode(prefix), length(prefix), RESULT);
    const keys = takeValue().items;
    return keys ? keys.map<string>((key: Value): string => key.text) : [];
  }
}

/** One of the host's global objects, such as `server`. */
export function global(name: string): Value {
  host.global(encode(name), length(name), RESULT);
  return takeValue();
}

function objectNumber(object: Value): u64 {
  if (object.tag != Tag.Object) fail("this value is no object");
  return object.tag == Tag.Object ? object.bits : 0;
}

/** Calls an object's method. */
export function invoke(object: Value, method: string, values: Value[] = []): Value {
  const written = bytes(Value.list(values));
  host.invoke(objectNumber(object), encode(method), length(method), written.start, written.length, RESULT);
  return takeValue();
}

/**
 * Calls a method that answers later. `then` gets the result or the error, and `context`, since a function cannot capture a
 * variable here. An object in `context` has to be kept.
 */
export function invokeLater(
  object: Value, method: string, values: Value[], then: (answer: Value, error: string | null, context: Value) => void,
  context: Value = Value.nil()
): void {
  const written = bytes(Value.list(values)), id = FIRST_QUESTION | asked++;
  host.invokeLater(objectNumber(object), encode(method), length(method), written.start, written.length, id, RESULT);
  if (takeNumber() != 0) questions.set(id, new Question(then, context));
}

/** Whether the host still has the object. */
export function exists(object: Value): bool {
  host.exists(objectNumber(object), RESULT);
  return takeBoolean();
}

/** Makes an object last beyond the running call, until `release`. Meanwhile the same object has the same `bits`. */
export function keep(object: Value): Value {
  host.keep(objectNumber(object), RESULT);
  takeNumber();
  return object;
}

export function release(object: Value): void { host.release(objectNumber(object)); }
