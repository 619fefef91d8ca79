// Runs a test program for wasm32-wasip1 in Node, without the tests that skipped.txt lists: run.mjs PROGRAM ARGUMENT...
import { readFileSync } from "node:fs";
import { WASI } from "node:wasi";

const lines = readFileSync(new URL("skipped.txt", import.meta.url), "utf8").split("\n");
const skips = lines.filter((line) => line && !line.startsWith("#")).flatMap((name) => ["--skip", name]);
const wasi = new WASI({ version: "preview1", args: [...process.argv.slice(2), "--nocapture", "--exact", ...skips] });
const module = new WebAssembly.Module(readFileSync(process.argv[2]));

// An older wasi-libc lacks the functions with which std tries to start a thread.
const missing = WebAssembly.Module.imports(module).filter(({ name }) => name.startsWith("pthread_"));
const env = Object.fromEntries(missing.map(({ name }) => [name, () => { throw new Error("this test needs threads"); }]));
process.exitCode = wasi.start(new WebAssembly.Instance(module, { ...wasi.getImportObject(), env }));
