// The canonical ABI of extensions/event-wasm/wit-0.2/plugin.wit, by hand.

import { Writer, read } from "./cbor";
import { Value } from "./value";

export namespace host {
  @external("event-registry:plugin/host@0.2.1", "subscribe")
  export declare function subscribe(event: usize, length: i32, handler: u32, options: usize, size: usize, file: usize, fileLength: i32, line: u32, result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "unsubscribe")
  export declare function unsubscribe(subscription: u32): bool;
  @external("event-registry:plugin/host@0.2.1", "get")
  export declare function get(field: usize, length: i32, result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "declare")
  export declare function declareEvent(event: usize, length: i32, fields: usize, size: usize, cancellable: bool, result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "fire")
  export declare function fire(event: usize, length: i32, fields: usize, size: usize, result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "log")
  export declare function log(level: i32, message: usize, length: i32): void;
  @external("event-registry:plugin/host@0.2.1", "config")
  export declare function config(result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "add-command")
  export declare function addCommand(name: usize, nameLength: i32, description: usize, length: i32, id: u32, result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "call")
  export declare function call(command: usize, commandLength: i32, json: usize, length: i32, result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "add-timer")
  export declare function addTimer(seconds: f64, repeats: bool, id: u32, result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "cancel-timer")
  export declare function cancelTimer(timer: u32): void;
  @external("event-registry:plugin/host@0.2.1", "storage-get")
  export declare function storageGet(key: usize, length: i32, result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "storage-set")
  export declare function storageSet(key: usize, length: i32, value: usize, size: usize, result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "storage-keys")
  export declare function storageKeys(prefix: usize, length: i32, result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "global")
  export declare function global(name: usize, length: i32, result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "invoke")
  export declare function invoke(object: u64, method: usize, length: i32, values: usize, size: usize, result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "keep")
  export declare function keep(object: u64, result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "release")
  export declare function release(object: u64): void;
  @external("event-registry:plugin/host@0.2.1", "set-cancel-reason")
  export declare function setCancelReason(reason: usize, length: i32, result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "invoke-later")
  export declare function invokeLater(object: u64, method: usize, length: i32, values: usize, size: usize, id: u32, result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "answer")
  export declare function answer(result: usize): void;
  @external("event-registry:plugin/host@0.2.1", "exists")
  export declare function exists(object: u64, result: usize): void;
}

/** Where the host writes a call's result, and where an export leaves its own: a tag, and then one or two words. */
export const RESULT = memory.data(12, 4);

/** What either side passes to the other lives here if it fits, and otherwise in `blocks`, until `release`. */
const ARENA_BYTES: usize = 16384, ARENA = memory.data(<i32>ARENA_BYTES, 8);
const blocks: usize[] = [];
let used: usize = 0;
/** What `release` leaves alone: the fields that the running handler was handed. */
let keptBytes: usize = 0, keptBlocks = 0;

export function allocate(size: usize): usize {
  if (size <= ARENA_BYTES - used) return ARENA + (used += size) - size;
  const block = heap.alloc(size);
  blocks.push(block);
  return block;
}

export function release(): void {
  used = keptBytes;
  while (blocks.length > keptBlocks) heap.free(blocks.pop());
}

export function keepArguments(): void {
  keptBytes = used;
  keptBlocks = blocks.length;
}

export function length(text: string): i32 { return String.UTF8.byteLength(text); }

export function encode(text: string): usize {
  const block = allocate(length(text));
  String.UTF8.encodeUnsafe(changetype<usize>(text), text.length, block, false, String.UTF8.ErrorMode.REPLACE);
  return block;
}

const writer = new Writer();

/** The value's bytes, until the next call of this. */
export function bytes(value: Value): Writer {
  writer.length = 0;
  writer.value(value);
  return writer;
}

/** The first error of the running call. AssemblyScript has no exceptions, so the call goes on and then fails. */
let firstError: string | null = null;

/** Makes the running handler, hook, timer or command fail with this message, unless it already does. */
export function fail(message: string): void {
  if (firstError === null) firstError = message;
}

function resultText(): string { return String.UTF8.decodeUnsafe(load<usize>(RESULT + 4), load<u32>(RESULT + 8)); }

function isOk(): bool {
  if (load<u8>(RESULT) != 0) fail(resultText());
  return load<u8>(RESULT) == 0;
}

// Each of these ends a call of the host by taking its result.

export function takeNumber(): u32 {
  const number = isOk() ? load<u32>(RESULT + 4) : 0;
  release();
  return number;
}

export function takeBoolean(): bool {
  const isTrue = isOk() && load<u8>(RESULT + 4) != 0;
  release();
  return isTrue;
}

export function takeValue(): Value {
  const value = isOk() ? read(load<usize>(RESULT + 4)) : Value.nil();
  release();
  return value;
}

export function takeJson(): string {
  const json = isOk() ? resultText() : "null";
  release();
  return json;
}

/** Takes the result only if it is an error, which then does not fail the running call. */
export function takeError(): string | null {
  if (load<u8>(RESULT) == 0) return null;
  const error = resultText();
  release();
  return error;
}

/** Where the text of an export's result lives until the next. */
const returned = new Writer();

/** An export's `result`, with these bytes for `ok`. */
export function finish(start: usize, size: usize): usize {
  const error = firstError;
  firstError = null;
  keptBytes = keptBlocks = 0;
  release();
  if (error !== null) {
    finishWithText(error);
  } else {
    store<usize>(RESULT + 4, start);
    store<usize>(RESULT + 8, size);
  }
  store<u8>(RESULT, error === null ? 0 : 1);
  return RESULT;
}

export function finishWithText(text: string): usize {
  returned.length = 0;
  returned.text(text);
  return finish(returned.start + returned.length - length(text), length(text));
}

export function writeLog(level: i32, message: string): void {
  host.log(level, encode(message), length(message));
  release();
}

/** Stands in for AssemblyScript's `env.abort`, which the world does not have. */
export function abort(message: string | null, file: string | null, line: u32, column: u32): void {
  writeLog(3, `${file ? file : "?"}:${line}:${column}: ${message ? message : "aborted"}`);
  unreachable();
}
