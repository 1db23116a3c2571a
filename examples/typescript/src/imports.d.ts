// How the imports of app.wit look in JavaScript. Each of these throws if its WIT function returns an error.

declare module "spin:sqlite/sqlite@3.0.0" {
  export type Value =
    | { tag: "integer"; val: bigint }
    | { tag: "real"; val: number }
    | { tag: "text"; val: string }
    | { tag: "blob"; val: Uint8Array }
    | { tag: "null"; val?: undefined };
  export class Connection {
    static open(database: string): Connection;
    execute(statement: string, parameters: Value[]): { columns: string[]; rows: { values: Value[] }[] };
  }
}

declare module "wasi:keyvalue/store@0.2.0-draft2" {
  export interface Bucket {
    get(key: string): Uint8Array | undefined;
    set(key: string, value: Uint8Array): void;
    delete(key: string): void;
  }
  export function open(identifier: string): Bucket;
}

declare module "wasi:config/store@0.2.0-rc.1" {
  export function get(key: string): string | undefined;
}
