// What a plugin's author uses. A call that the host refuses makes the running handler, hook or command fail.

import * as abi from "./abi";
import { Tag, Value } from "./abi";

export { Tag, Value, fail } from "./abi";

export enum Priority { Lowest, Low, Normal, High, Highest, Monitor }

export enum Level { Debug, Info, Warn, Error }

function expect(field: string, tag: Tag, what: string): Value {
  const value = abi.getField(field);
  if (value.tag != tag) abi.fail(`the field \`${field}\` is not ${what}`);
  return value;
}

/** The event that is being handled. */
export class Event {
  get(field: string): Value { return abi.getField(field); }
  set(field: string, value: Value): void { abi.setField(field, value); }

  boolean(field: string): bool { return expect(field, Tag.Boolean, "a boolean").bits != 0; }
  int(field: string): i64 { return expect(field, Tag.Int, "an integer that fits i64").bits; }
  float(field: string): f64 { return reinterpret<f64>(expect(field, Tag.Float, "a number").bits); }
  string(field: string): string { return expect(field, Tag.Text, "text").text; }

  get cancelled(): bool { return this.boolean("cancelled"); }
  set cancelled(cancelled: bool) { this.set("cancelled", Value.boolean(cancelled)); }
}

export class Options {
  priority: Priority = Priority.Normal;
  ignoreCancelled: bool = false;
  cancelOnFailure: bool = false;
}

export const loadHooks = new Array<() => void>();
export const unloadHooks = new Array<() => void>();
export const handlers = new Array<(event: Event) => void>();
export const commands = new Array<(json: string) => string>();

/** Call these two at the top level. The host can be called only from the hooks on. */
export function onLoad(hook: () => void): void { loadHooks.push(hook); }
export function onUnload(hook: () => void): void { unloadHooks.push(hook); }

/** Adds a handler, and returns a number for `off`. */
export function on(event: string, handler: (event: Event) => void, options: Options = new Options()): u32 {
  const known = handlers.indexOf(handler);
  const id = known < 0 ? handlers.push(handler) - 1 : known;
  return abi.subscribe(event, id, options.priority, options.ignoreCancelled, options.cancelOnFailure);
}

export function off(subscription: u32): bool { return abi.host.unsubscribe(subscription); }

/** Declares the event `plugin:name`, with a type for each field's name. */
export function declareEvent(event: string, fields: Map<string, string>, cancellable: bool = false): void {
  abi.declareEvent(event, fields, cancellable);
}

/** Fires an event, and returns its fields and `cancelled` as the handlers left them. */
export function fire(event: string, fields: Map<string, Value>): Map<string, Value> { return abi.fireEvent(event, fields); }

export function log(level: Level, message: string): void { abi.writeLog(level, message); }

/** The plugin's `config.toml`, as JSON. */
export function config(): string { return abi.readConfig(); }

/** Offers a command that takes and returns JSON. */
export function command(name: string, description: string, body: (json: string) => string): void {
  abi.addCommand(name, description, commands.push(body) - 1);
}

/** Calls a command with JSON, and returns its JSON. */
export function call(name: string, json: string): string { return abi.callCommand(name, json); }
