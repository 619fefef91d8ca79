// The canonical ABI of extensions/event-wasm/wit/plugin.wit, by hand. No other file touches a pointer.

export namespace host {
  @external("event-registry:plugin/host@0.1.0", "subscribe")
  export declare function subscribe(event: usize, length: i32, handler: u32, priority: i32, ignoreCancelled: bool, cancelOnFailure: bool, result: usize): void;
  @external("event-registry:plugin/host@0.1.0", "unsubscribe")
  export declare function unsubscribe(subscription: u32): bool;
  @external("event-registry:plugin/host@0.1.0", "get")
  export declare function get(field: usize, length: i32, result: usize): void;
  @external("event-registry:plugin/host@0.1.0", "set")
  export declare function set(field: usize, length: i32, tag: i32, bits: i64, count: i32, result: usize): void;
  @external("event-registry:plugin/host@0.1.0", "declare")
  export declare function declareEvent(event: usize, length: i32, fields: usize, count: i32, cancellable: bool, result: usize): void;
  @external("event-registry:plugin/host@0.1.0", "fire")
  export declare function fire(event: usize, length: i32, fields: usize, count: i32, result: usize): void;
  @external("event-registry:plugin/host@0.1.0", "log")
  export declare function log(level: i32, message: usize, length: i32): void;
  @external("event-registry:plugin/host@0.1.0", "config")
  export declare function config(result: usize): void;
  @external("event-registry:plugin/host@0.1.0", "add-command")
  export declare function addCommand(name: usize, nameLength: i32, description: usize, length: i32, id: u32, result: usize): void;
  @external("event-registry:plugin/host@0.1.0", "call")
  export declare function call(command: usize, commandLength: i32, json: usize, length: i32, result: usize): void;
}

/** The cases of the interface's `value`, in its order. */
export enum Tag { Nil, Boolean, Int, Uint, Float, Text, Items }

/** A field's value. */
export class Value {
  constructor(readonly tag: Tag, readonly bits: i64 = 0, readonly text: string = "", readonly items: Value[] | null = null) {}

  static nil(): Value { return new Value(Tag.Nil); }
  static boolean(value: bool): Value { return new Value(Tag.Boolean, value ? 1 : 0); }
  static int(value: i64): Value { return new Value(Tag.Int, value); }
  static uint(value: u64): Value { return new Value(Tag.Uint, <i64>value); }
  static float(value: f64): Value { return new Value(Tag.Float, reinterpret<i64>(value)); }
  static string(value: string): Value { return new Value(Tag.Text, 0, value); }
  static list(items: Value[]): Value { return new Value(Tag.Items, 0, "", items); }
}

/** Where the host writes a call's result, and where an export leaves its own. */
export const RESULT = memory.data(32, 8);

/** The blocks that either side has passed to the other since the last `release`. */
const blocks: usize[] = [];

export function allocate(size: usize): usize {
  const block = heap.alloc(size);
  blocks.push(block);
  return block;
}

export function release(): void {
  while (blocks.length > 0) heap.free(blocks.pop());
}

export function length(text: string): i32 {
  return String.UTF8.byteLength(text);
}

export function encode(text: string): usize {
  const block = allocate(length(text));
  String.UTF8.encodeUnsafe(changetype<usize>(text), text.length, block, false, String.UTF8.ErrorMode.REPLACE);
  return block;
}

export function storeString(at: usize, text: string): void {
  store<usize>(at, encode(text));
  store<i32>(at + 4, length(text));
}

export function loadString(at: usize): string {
  return String.UTF8.decodeUnsafe(load<usize>(at), load<u32>(at + 4));
}

/** A value takes 16 bytes: its tag, and at offset 8 its bits, or a pointer and a count. */
export function storeValue(at: usize, value: Value): void {
  store<u8>(at, <u8>value.tag);
  store<i64>(at + 8, value.bits);
  const items = value.items;
  if (value.tag == Tag.Text) {
    storeString(at + 8, value.text);
  } else if (items) {
    const block = allocate(16 * items.length);
    for (let index = 0; index < items.length; index++) storeValue(block + 16 * index, items[index]);
    store<usize>(at + 8, block);
    store<i32>(at + 12, items.length);
  }
}

export function loadValue(at: usize): Value {
  const tag: Tag = load<u8>(at);
  if (tag == Tag.Nil) return Value.nil();
  if (tag == Tag.Boolean) return Value.boolean(load<u8>(at + 8) != 0);
  if (tag == Tag.Text) return Value.string(loadString(at + 8));
  if (tag != Tag.Items) return new Value(tag, load<i64>(at + 8));
  const items: Value[] = [];
  for (let index = 0; index < load<i32>(at + 12); index++) items.push(loadValue(load<usize>(at + 8) + 16 * index));
  return Value.list(items);
}

/** The first error of the running call. AssemblyScript has no exceptions, so the call goes on and then fails. */
let firstError: string | null = null;

/** Makes the running handler, hook or command fail with this message, unless it already does. */
export function fail(message: string): void {
  if (firstError === null) firstError = message;
}

/** Whether the host's last result, whose content lies at `offset`, is `ok`. */
export function isOk(offset: usize): bool {
  if (load<u8>(RESULT) != 0) fail(loadString(RESULT + offset));
  return load<u8>(RESULT) == 0;
}

/** An export's `result`, with `text` for `ok`. Its memory is released by the next call. */
export function finish(text: string): usize {
  const error = firstError;
  firstError = null;
  store<u8>(RESULT, error === null ? 0 : 1);
  storeString(RESULT + 4, error === null ? text : error);
  return RESULT;
}

export function getField(field: string): Value {
  host.get(encode(field), length(field), RESULT);
  const value = isOk(8) ? loadValue(RESULT + 8) : Value.nil();
  release();
  return value;
}

export function setField(field: string, value: Value): void {
  storeValue(RESULT, value);
  const isPointer = value.tag >= Tag.Text;
  const bits = isPointer ? <i64>load<u32>(RESULT + 8) : value.bits;
  host.set(encode(field), length(field), value.tag, bits, isPointer ? load<i32>(RESULT + 12) : 0, RESULT);
  isOk(4);
  release();
}

export function subscribe(event: string, handler: u32, priority: i32, ignoreCancelled: bool, cancelOnFailure: bool): u32 {
  host.subscribe(encode(event), length(event), handler, priority, ignoreCancelled, cancelOnFailure, RESULT);
  const subscription = isOk(4) ? load<u32>(RESULT + 4) : 0;
  release();
  return subscription;
}

export function declareEvent(event: string, fields: Map<string, string>, cancellable: bool): void {
  const names = fields.keys();
  const block = allocate(16 * names.length);
  for (let index = 0; index < names.length; index++) {
    storeString(block + 16 * index, names[index]);
    storeString(block + 16 * index + 8, fields.get(names[index]));
  }
  host.declareEvent(encode(event), length(event), block, names.length, cancellable, RESULT);
  isOk(4);
  release();
}

export function fireEvent(event: string, fields: Map<string, Value>): Map<string, Value> {
  const names = fields.keys();
  const block = allocate(24 * names.length);
  for (let index = 0; index < names.length; index++) {
    storeString(block + 24 * index, names[index]);
    storeValue(block + 24 * index + 8, fields.get(names[index]));
  }
  host.fire(encode(event), length(event), block, names.length, RESULT);
  const fired = new Map<string, Value>();
  for (let index = 0, count = isOk(4) ? load<i32>(RESULT + 8) : 0; index < count; index++) {
    const pair = load<usize>(RESULT + 4) + 24 * index;
    fired.set(loadString(pair), loadValue(pair + 8));
  }
  release();
  return fired;
}

export function writeLog(level: i32, message: string): void {
  host.log(level, encode(message), length(message));
  release();
}

function jsonResult(): string {
  const json = isOk(4) ? loadString(RESULT + 4) : "null";
  release();
  return json;
}

export function readConfig(): string {
  host.config(RESULT);
  return jsonResult();
}

export function addCommand(name: string, description: string, id: u32): void {
  host.addCommand(encode(name), length(name), encode(description), length(description), id, RESULT);
  isOk(4);
  release();
}

export function callCommand(name: string, json: string): string {
  host.call(encode(name), length(name), encode(json), length(json), RESULT);
  return jsonResult();
}

/** Stands in for AssemblyScript's `env.abort`, which the world does not have. */
export function abort(message: string | null, file: string | null, line: u32, column: u32): void {
  writeLog(3, `${file ? file : "?"}:${line}:${column}: ${message ? message : "aborted"}`);
  unreachable();
}
