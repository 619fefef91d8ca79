// The values that a plugin exchanges with its host.

export enum Tag { Nil, Boolean, Int, Uint, Float, Text, Items, Entries, Object }

/** A field's value. An enum's variant is its name as text, or a map of that name to what it holds. */
export class Value {
  /** `items` are a list's, or a map's keys and values in turn. `bits` are a number's, or an object's own number. */
  constructor(readonly tag: Tag, readonly bits: i64 = 0, readonly text: string = "", readonly items: Value[] | null = null) {}

  static nil(): Value { return new Value(Tag.Nil); }
  static boolean(value: bool): Value { return new Value(Tag.Boolean, value ? 1 : 0); }
  static int(value: i64): Value { return new Value(Tag.Int, value); }
  static uint(value: u64): Value { return new Value(Tag.Uint, <i64>value); }
  static float(value: f64): Value { return new Value(Tag.Float, reinterpret<i64>(value)); }
  static string(value: string): Value { return new Value(Tag.Text, 0, value); }
  static list(items: Value[]): Value { return new Value(Tag.Items, 0, "", items); }
  /** An empty map or record. */
  static map(): Value { return new Value(Tag.Entries, 0, "", []); }

  /** Any number, as a float. */
  get number(): f64 {
    return this.tag == Tag.Float ? reinterpret<f64>(this.bits) : this.tag == Tag.Uint ? <f64><u64>this.bits : <f64>this.bits;
  }

  private find(name: string): i32 {
    const items = this.items;
    for (let index = 0; items && this.tag == Tag.Entries && index < items.length; index += 2) {
      if (items[index].tag == Tag.Text && items[index].text == name) return index + 1;
    }
    return -1;
  }

  /** A record's field or a map's entry, or nil. */
  get(name: string): Value {
    const index = this.find(name);
    return index < 0 ? Value.nil() : this.items![index];
  }

  /** Changes or adds one, and returns this. */
  set(name: string, value: Value): Value {
    const index = this.find(name), items = this.items!;
    if (index < 0) items.push(Value.string(name));
    items[index < 0 ? items.length : index] = value;
    return this;
  }

  /** JSON has no infinity and no NaN, so those become text. */
  toJson(): string {
    if (this.tag == Tag.Boolean) return this.bits ? "true" : "false";
    if (this.tag == Tag.Int) return this.bits.toString();
    if (this.tag == Tag.Uint) return (<u64>this.bits).toString();
    if (this.tag == Tag.Text) return quote(this.text);
    if (this.tag == Tag.Float) {
      return isFinite(this.number) ? this.number.toString() : isNaN(this.number) ? '"nan"' : this.number < 0 ? '"-inf"' : '"inf"';
    }
    const items = this.items, isMap = this.tag == Tag.Entries, parts: string[] = [];
    if (!items) return "null";
    for (let index = 0; index < items.length; index++) {
      parts.push((index == 0 ? "" : isMap && index % 2 ? ":" : ",") + items[index].toJson());
    }
    return isMap ? `{${parts.join("")}}` : `[${parts.join("")}]`;
  }
}

function quote(text: string): string {
  const parts: string[] = [];
  for (let index = 0; index < text.length; index++) {
    const unit = text.charCodeAt(index), isSpecial = unit < 0x20 || unit == 0x22 || unit == 0x5c;
    parts.push(isSpecial ? "\\u" + unit.toString(16).padStart(4, "0") : text.charAt(index));
  }
  return `"${parts.join("")}"`;
}
