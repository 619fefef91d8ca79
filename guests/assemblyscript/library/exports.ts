// The component's exports. `scripts/build-guest` compiles this file together with the plugin.

import { allocate, finish, release } from "./abi";
import { Event, commands, handlers, loadHooks, unloadHooks } from "./index";

const event = new Event();

function runHooks(hooks: Array<() => void>): usize {
  release();
  for (let index = 0; index < hooks.length; index++) hooks[index]();
  return finish("");
}

function loadPlugin(): usize { return runHooks(loadHooks); }
// `load` is the name of a built-in.
export { loadPlugin as load };

export function unload(): usize { return runHooks(unloadHooks); }

export function handle(handler: u32): usize {
  release();
  handlers[handler](event);
  return finish("");
}

export function command(id: u32, json: usize, length: u32): usize {
  const text = String.UTF8.decodeUnsafe(json, length);
  release();
  return finish(commands[id](text));
}

/** With UTF-8 on both sides, the host only ever asks for new blocks. */
export function cabi_realloc(_old: usize, _oldSize: usize, _align: usize, size: usize): usize { return allocate(size); }
