// Uses every call of the library, for event-wasm's tests.

import { Event, Level, Priority, Value, call, command, config, declareEvent, fail, fire, log, off, on, onLoad, onUnload } from "./library";

let subscription: u32 = 0;
let calls: i64 = 0;

function act(event: Event): void {
  const order = event.string("order");
  event.set("count", Value.int(++calls));
  if (order == "edit") {
    event.set("text", Value.string(event.string("text") + " 🙂"));
    event.set("big", Value.uint(<u64>event.get("big").bits - 1));
    event.set("ratio", Value.float(event.float("ratio") / 2));
    event.set("tags", Value.list(event.get("tags").items!.concat([Value.string("wasm")])));
    event.set("note", Value.nil());
    event.cancelled = true;
  } else if (order == "misspell") {
    event.set("txet", Value.string(""));
  } else if (order == "mistype") {
    event.set("text", Value.int(1));
  } else if (order == "fail") {
    fail("as ordered");
  } else if (order == "abort") {
    assert(false, "as ordered");
  } else if (order == "leave") {
    off(subscription);
  } else if (order == "own") {
    const fired = fire("guest:own", new Map<string, Value>().set("n", Value.int(1)));
    event.set("text", Value.string(`${fired.get("n").bits} ${fired.get("cancelled").bits}`));
  } else if (order == "again") {
    fire("test:ping", new Map<string, Value>().set("n", Value.int(1)));
  }
}

onLoad(() => {
  subscription = on("test:probe", act);
  on("test:probe", (event: Event): void => {
    if (event.string("order") == "monitor") event.set("count", Value.int(0));
  }, { priority: Priority.Monitor, ignoreCancelled: true });
  on("test:ping", (event: Event): void => event.set("n", Value.int(event.int("n") + 1)));
  declareEvent("guest:own", new Map<string, string>().set("n", "integer"), true);
  command("config", "Shows the config", (_json: string): string => config());
  command("relay", "Calls `double`", (json: string): string => call("double", json));
});

onUnload(() => log(Level.Warn, "goodbye"));
