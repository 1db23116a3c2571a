// SQL, key-value and secrets, with JavaScript's own values and errors. Call these only while a request is being handled.

import { Connection, type Value } from "spin:sqlite/sqlite@3.0.0";
import { get as getConfig } from "wasi:config/store@0.2.0-rc.1";
import { open, type Bucket } from "wasi:keyvalue/store@0.2.0-draft2";

/** An integer is a bigint only if a number cannot hold it. */
export type SqlValue = number | bigint | string | Uint8Array | null;

let connection: Connection | undefined;
let bucket: Bucket | undefined;

/** Runs a statement on the database "default". Each `${value}` is a parameter, and never part of the SQL. */
export function sql<Row = Record<string, SqlValue>>(parts: TemplateStringsArray, ...values: (SqlValue | boolean)[]): Row[] {
  const { columns, rows } = call("SQL", () => (connection ??= Connection.open("default")).execute(parts.join("?"), values.map(toSql)));
  return rows.map((row) => Object.fromEntries(row.values.map((value, i) => [columns[i], fromSql(value)])) as Row);
}

/** The key-value store "default", with values kept as JSON. */
export const kv = {
  get<T>(key: string): T | undefined {
    const bytes = withBucket((store) => store.get(key));
    return bytes && JSON.parse(new TextDecoder().decode(bytes));
  },
  set: (key: string, value: unknown): void => withBucket((store) => store.set(key, new TextEncoder().encode(JSON.stringify(value)))),
  delete: (key: string): void => withBucket((store) => store.delete(key)),
};

/** Returns a value that runner was given with `--config-env NAME=VARIABLE`, and throws if there is none. */
export function secret(name: string): string {
  const value = call("secret", () => getConfig(name));
  if (!value) throw new Error(`the secret ${name} is not set; pass --config-env ${name}=VARIABLE`);
  return value;
}

function withBucket<T>(use: (store: Bucket) => T): T {
  return call("key-value", () => use((bucket ??= open("default"))));
}

/** The engine throws a WIT error as an object whose message is "[object Object]". This gives it words. */
function call<T>(what: string, run: () => T): T {
  try {
    return run();
  } catch (thrown) {
    const { payload } = thrown as { payload?: { tag: string; val?: string } };
    throw payload ? new Error(`${what}: ${payload.val ?? payload.tag}`) : thrown;
  }
}

function toSql(value: SqlValue | boolean): Value {
  if (value === null) return { tag: "null" };
  if (typeof value === "string") return { tag: "text", val: value };
  if (value instanceof Uint8Array) return { tag: "blob", val: value };
  if (typeof value === "number" && !Number.isSafeInteger(value)) return { tag: "real", val: value };
  const integer = BigInt(value);
  if (BigInt.asIntN(64, integer) !== integer) throw new RangeError(`SQL: ${integer} does not fit in 64 bits`);
  return { tag: "integer", val: integer };
}

function fromSql(value: Value): SqlValue {
  if (value.tag === "integer" && Number.isSafeInteger(Number(value.val))) return Number(value.val);
  return value.val ?? null;
}
