import { Connection } from "spin:postgres/postgres@3.0.0";
import { get as getConfig } from "wasi:config/store@0.2.0-rc.1";

const dispose = Symbol.dispose ?? Symbol.for("dispose");

/** A failure of PostgreSQL. `code` is its SQLSTATE, if the server has given one. */
export class DatabaseError extends Error {
  constructor({ tag, val }) {
    super(`PostgreSQL: ${val}`);
    this.code = /\(SQLSTATE (\w+)\)$/.exec(val)?.[1];
    this.isOutage = tag === "connection-failed";
  }
}

/**
 * Calls `use` with a tag for statements, in which each `${value}` is a parameter. The connection goes back to runner's pool when
 * that returns, and a transaction that is still open is rolled back.
 */
export function withDatabase(use) {
  let connection;
  try {
    connection = Connection.open(getConfig("database-url"));
    return use((parts, ...values) => {
      const statement = parts.reduce((text, part, i) => `${text}$${i}${part}`);
      const { columns, rows } = connection.query(statement, values.map(toParameter));
      return rows.map((row) => Object.fromEntries(row.map((value, i) => [columns[i].name, value.val ?? null])));
    });
  } catch (thrown) {
    throw thrown.payload ? new DatabaseError(thrown.payload) : thrown;
  } finally {
    connection?.[dispose]();
  }
}

// PostgreSQL reads a text as whatever type the statement needs.
const toParameter = (value) => (value == null ? { tag: "db-null" } : { tag: "str", val: String(value) });
