import { isMultipartRequest, parseMultipartRequest } from "@remix-run/multipart-parser";
import { Hono } from "hono";
import { fire } from "hono/service-worker";
import { kv, secret, sql } from "./host";

const app = new Hono();

app.get("/", (c) => c.text("Hello from TypeScript!\n"));

// Two visits at once may count as one. For an exact count, use SQL.
app.get("/visits", (c) => {
  const visits = (kv.get<number>("visits") ?? 0) + 1;
  kv.set("visits", visits);
  return c.json({ visits });
});

app.use("/files/*", (_, next) => {
  sql`CREATE TABLE IF NOT EXISTS files (name TEXT PRIMARY KEY, content BLOB NOT NULL)`;
  return next();
});

// curl -F file=@photo.jpg localhost:8080/files
// The engine's own formData() garbles the bytes of a file, so this parses the body itself.
app.post("/files", async (c) => {
  if (!isMultipartRequest(c.req.raw)) return c.text("Send a form with files.\n", 400);
  const saved: string[] = [];
  for await (const part of parseMultipartRequest(c.req.raw)) {
    if (!part.filename) continue;
    sql`INSERT OR REPLACE INTO files VALUES (${part.filename}, ${part.bytes})`;
    saved.push(part.filename);
  }
  return c.json({ saved }, 201);
});

app.get("/files/:name", (c) => {
  const [file] = sql<{ content: Uint8Array<ArrayBuffer> }>`SELECT content FROM files WHERE name = ${c.req.param("name")}`;
  return file ? c.body(file.content, 200, { "content-type": "application/octet-stream" }) : c.notFound();
});

// curl -X DELETE -H "Authorization: Bearer $ADMIN_TOKEN" localhost:8080/files/photo.jpg
app.delete("/files/:name", (c) => {
  if (c.req.header("authorization") !== `Bearer ${secret("admin-token")}`) return c.text("Unauthorized\n", 401);
  sql`DELETE FROM files WHERE name = ${c.req.param("name")}`;
  return c.body(null, 204);
});

// Left uncaught, an error goes to the log with its stack, and under --watch to the browser.
app.onError((error) => {
  throw error;
});

// The build takes a snapshot when this file has run. A request before that makes Hono build its router once, and not in
// every request.
await app.request("/");

// Without this option, Hono fetches every 404 again from whatever host the client has named.
fire(app, { fetch: undefined });
