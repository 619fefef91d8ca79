// The component's exports. `scripts/build-guest` compiles this file together with the plugin.

import { allocate, finish, finishWithText, keepArguments, release } from "./abi";
import { Event, commands, handlers, loadHooks, runTimer, saveHooks, setUnloadReason, unloadHooks } from "./index";

const event = new Event();

function runHooks(hooks: Array<() => void>): usize {
  for (let index = 0; index < hooks.length; index++) hooks[index]();
  return finish(0, 0);
}

function loadPlugin(): usize { return runHooks(loadHooks); }
// `load` is the name of a built-in.
export { loadPlugin as load };

export function save(): usize { return runHooks(saveHooks); }

export function unload(reason: usize, length: u32): usize {
  setUnloadReason(String.UTF8.decodeUnsafe(reason, length));
  return runHooks(unloadHooks);
}

export function handle(handler: u32, fields: usize, _size: u32): usize {
  keepArguments();
  event.handed = fields;
  event.changes.length = 0;
  handlers[handler](event);
  event.handed = 0;
  return finish(event.changes.start, event.changes.length);
}

export function timer(id: u32): usize {
  runTimer(id);
  return finish(0, 0);
}

export function command(id: u32, json: usize, length: u32): usize {
  const text = String.UTF8.decodeUnsafe(json, length);
  release();
  return finishWithText(commands[id](text));
}

/** The host only ever asks for new blocks, of bytes or of UTF-8. */
export function cabi_realloc(_old: usize, _oldSize: usize, _align: usize, size: usize): usize { return allocate(size); }
