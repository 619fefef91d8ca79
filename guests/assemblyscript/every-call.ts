// Uses every call of the library, for event-wasm's tests.

import {
  Event, Level, Priority, Value, after, call, cancel, command, config, configValue, declareEvent, every, exists, fail, fire,
  global, invoke, invokeLater, keep, log, off, on, onLoad, onSave, onUnload, release, storage, unloadReason,
} from "./library";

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
  } else if (order == "hang") {
    while (true);
  } else if (order == "flood") {
    for (let line = 0; line < 1000; line++) log(Level.Info, "x".repeat(8000));
  } else if (order == "again") {
    fire("test:ping", new Map<string, Value>().set("n", Value.int(1)));
  }
}

let kept = Value.nil();
let timer: u32 = 0;

function move(event: Event): void {
  const order = event.string("order"), player = event.get("player");
  if (order == "edit") {
    event.set("to", event.get("to").set("y", Value.int(64)));
    event.set("mode", Value.string("creative"));
    event.set("slots", event.get("slots"));
    invoke(player, "send_message", [Value.string(`hi ${invoke(player, "name").text} ${event.get("to").get("y").bits}`)]);
  } else if (order == "misspell") {
    event.set("mode", Value.string("creativ"));
  } else if (order == "huge") {
    event.set("speed", Value.float(1e300));
  } else if (order == "teleport") {
    invoke(player, "teleport", [event.get("to")]);
  } else if (order == "keep") {
    kept = keep(player);
  } else if (order == "borrow") {
    kept = player;
  } else if (order == "release") {
    release(kept);
  } else if (order == "greet") {
    invoke(kept, "send_message", [Value.string(kept.bits == player.bits ? "same" : "other")]);
  } else if (order == "follow") {
    on("test:move", (event: Event): void => event.set("speed", Value.int(9)), { target: event.get("region") });
  } else if (order == "timers") {
    after(1, () => { invoke(global("server"), "broadcast", [Value.string("once")]); });
    timer = every(1, () => { invoke(global("server"), "broadcast", [Value.string("again")]); });
  } else if (order == "cancel") {
    cancel(timer);
  } else if (order == "reason") {
    event.cancel(exists(kept) ? "it is here" : "it is gone");
  } else if (order == "order") {
    on("test:move", (event: Event): void => event.set("speed", Value.int(2)), { name: "second", after: ["first"] });
    on("test:move", (event: Event): void => event.set("speed", Value.int(1)), { name: "first" });
  } else if (order == "ask") {
    invokeLater(global("server"), "look_up", [invoke(player, "name"), Value.int(0)], (home: Value, error: string | null, tag: Value): void => {
      invoke(global("server"), "broadcast", [Value.string(error === null ? `${tag.text} ${home.get("x").bits}` : error)]);
    }, Value.string("home"));
  } else if (order == "block") {
    invoke(global("server"), "look_up", [Value.string(""), Value.int(0)]);
  } else if (order == "guard") {
    on("test:probe", (event: Event): void => {
      if (event.string("text") == "error") fail("as ordered");
      assert(event.string("text") != "trap");
    }, { cancelOnFailure: true });
  }
}

onLoad(() => {
  if (configValue().get("moves").bits) on("test:move", move);
  command("visit", "Counts visits for good", (_json: string): string => {
    storage.set("visits", Value.int(storage.get("visits").bits + 1));
    return `${storage.get("visits").bits + 100 * storage.keys("v").length}`;
  });
  subscription = on("test:probe", act);
  on("test:probe", (event: Event): void => {
    if (event.string("order") == "monitor") event.set("count", Value.int(0));
  }, { priority: Priority.Monitor, ignoreCancelled: true });
  on("test:ping", (event: Event): void => event.set("n", Value.int(event.int("n") + 1)));
  declareEvent("guest:own", new Map<string, string>().set("n", "integer"), true);
  command("config", "Shows the config", (_json: string): string => config());
  command("relay", "Calls `double`", (json: string): string => call("double", json));
});

onSave(() => {
  if (configValue().get("moves").bits) log(Level.Info, "saving");
});

onUnload(() => log(Level.Warn, configValue().get("moves").bits ? unloadReason() : "goodbye"));
