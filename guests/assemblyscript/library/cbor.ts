// Values as the CBOR that the interface asks for.

import { Tag, Value } from "./value";

const UINT: u8 = 0, NEGATIVE: u8 = 1, TEXT: u8 = 3, ARRAY: u8 = 4, MAP: u8 = 5, TAGGED: u8 = 6;
const FALSE: u8 = 0xf4, TRUE: u8 = 0xf5, NULL: u8 = 0xf6, FLOAT: u8 = 0xfb;
const IDENTIFIER: u64 = 39;

export class Writer {
  start: usize = heap.alloc(256);
  length: usize = 0;
  private capacity: usize = 256;

  /** Where to put the next bytes. */
  @inline private claim(bytes: usize): usize {
    const end = this.length + bytes;
    if (end > this.capacity) this.start = heap.realloc(this.start, this.capacity = 2 * end);
    this.length = end;
    return this.start + end - bytes;
  }

  @inline private wide(first: u8, bits: u64): void {
    const at = this.claim(9);
    store<u8>(at, first);
    store<u64>(at + 1, bswap<u64>(bits));
  }

  @inline private head(major: u8, argument: u64): void {
    if (argument < 24) store<u8>(this.claim(1), major << 5 | <u8>argument);
    else this.wide(major << 5 | 27, argument);
  }

  /** Adds a key to a map that is all of this writer's bytes. Its value has to follow. */
  key(name: string): void {
    if (this.length == 0) this.wide(MAP << 5 | 27, 0);
    store<u64>(this.start + 1, bswap<u64>(bswap<u64>(load<u64>(this.start + 1)) + 1));
    this.text(name);
  }

  /** Writes nothing unless the text is ASCII, as most names are. */
  @inline private shortAscii(text: string): bool {
    const length = <usize>text.length, at = this.claim(1 + length);
    let all: u32 = 0;
    for (let index: usize = 0; index < length; index++) {
      const unit = load<u16>(changetype<usize>(text) + 2 * index);
      all |= unit;
      store<u8>(at + index, unit, 1);
    }
    store<u8>(at, TEXT << 5 | <u8>length);
    if (all >= 0x80) this.length -= 1 + length;
    return all < 0x80;
  }

  text(text: string): void {
    if (text.length < 24 && this.shortAscii(text)) return;
    const length = String.UTF8.byteLength(text);
    this.head(TEXT, length);
    String.UTF8.encodeUnsafe(changetype<usize>(text), text.length, this.claim(length), false, String.UTF8.ErrorMode.REPLACE);
  }

  int(value: i64): void { this.head(value < 0 ? NEGATIVE : UINT, value < 0 ? ~value : value); }

  value(value: Value): void {
    const items = value.items;
    switch (value.tag) {
      case Tag.Nil: store<u8>(this.claim(1), NULL); break;
      case Tag.Boolean: store<u8>(this.claim(1), value.bits ? TRUE : FALSE); break;
      case Tag.Int: this.int(value.bits); break;
      case Tag.Uint: this.head(UINT, value.bits); break;
      case Tag.Float: this.wide(FLOAT, value.bits); break;
      case Tag.Text: this.text(value.text); break;
      case Tag.Items: this.head(ARRAY, items!.length); break;
      case Tag.Entries: this.head(MAP, items!.length / 2); break;
      default: this.head(TAGGED, IDENTIFIER); this.head(UINT, value.bits);
    }
    for (let index = 0; items && index < items.length; index++) this.value(items[index]);
  }
}

/** The reader's place, and the first byte and the argument of the item that it has just entered. */
let at: usize = 0, first: u8 = 0, argument: u64 = 0;

@inline function enter(): u8 {
  first = load<u8>(at++);
  const size = first & 31;
  argument = size < 24 ? size : size == 24 ? load<u8>(at) : size == 25 ? bswap<u16>(load<u16>(at))
    : size == 26 ? bswap<u32>(load<u32>(at)) : bswap<u64>(load<u64>(at));
  if (size >= 24) at += <usize>1 << (size - 24);
  return first >> 5;
}

function skip(): void {
  for (let left: u64 = 1; left > 0; left--) {
    const major = enter();
    if (major == TEXT) at += <usize>argument;
    left += major == ARRAY ? argument : major == MAP ? 2 * argument : major == TAGGED ? 1 : 0;
  }
}

function next(): Value {
  const major = enter(), count = argument;
  if (major == UINT) return <i64>count < 0 ? Value.uint(count) : Value.int(count);
  if (major == NEGATIVE) return Value.int(~count);
  if (major == TAGGED) return new Value(Tag.Object, next().bits);
  if (major == TEXT) return Value.string(String.UTF8.decodeUnsafe((at += <usize>count) - <usize>count, <usize>count));
  if (major != ARRAY && major != MAP) return first == FLOAT ? new Value(Tag.Float, count) : first == NULL ? Value.nil() : Value.boolean(first == TRUE);
  const items: Value[] = [];
  for (let left = major == MAP ? 2 * count : count; left > 0; left--) items.push(next());
  return new Value(major == MAP ? Tag.Entries : Tag.Items, 0, "", items);
}

export function read(start: usize): Value {
  at = start;
  return next();
}

/** Whether an integer that fits `i64` is there. `lastInt` then gives it, without a `Value`. */
@inline export function isInt(start: usize): bool {
  at = start;
  return enter() <= NEGATIVE && <i64>argument >= 0;
}

export function lastInt(): i64 { return first >> 5 == NEGATIVE ? ~argument : argument; }

@inline function isNamed(start: usize, length: usize, name: string): bool {
  for (let index: usize = 0; index < length; index++) {
    const byte = load<u8>(start + index);
    if (byte >= 0x80) return String.UTF8.decodeUnsafe(start, length) == name;
    if (index >= <usize>name.length || byte != load<u16>(changetype<usize>(name) + 2 * index)) return false;
  }
  return length == <usize>name.length;
}

/** Where the last value of this name is in a map, or 0. If no name comes twice, the search ends at the first. */
export function find(map: usize, name: string, repeats: bool): usize {
  at = map;
  enter();
  let found: usize = 0;
  for (let left = argument; left > 0; left--) {
    enter();
    at += <usize>argument;
    if (isNamed(at - <usize>argument, <usize>argument, name)) found = at;
    if (found && !repeats) break;
    if (load<u8>(at) < 24) at++;
    else skip();
  }
  return found;
}
