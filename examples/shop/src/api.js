import { Hono } from "hono";
import { fire } from "hono/service-worker";
import { DatabaseError, withDatabase } from "./database.js";
import { beginSession, needsSession } from "./sessions.js";

const app = new Hono();

app.get("/products", (c) => c.json(withDatabase((sql) => sql`SELECT name, cents, stock FROM products ORDER BY name`)));
app.get("/reports", (c) => c.json(withDatabase((sql) => sql`SELECT tick::text, orders, cents FROM reports ORDER BY tick DESC LIMIT 1000`)));

// A real shop would check a password here.
app.post("/sessions", async (c) => {
  const { customer } = await c.req.json();
  if (typeof customer !== "string" || !customer) return c.json({ error: "name the customer" }, 422);
  beginSession(c, customer);
  return c.json({ customer }, 201);
});

app.use("/orders", needsSession);
app.get("/orders", (c) => c.json(withDatabase((sql) => sql`SELECT id, product, quantity FROM orders WHERE customer = ${c.get("customer")} ORDER BY id`)));
app.post("/orders", async (c) => {
  const { product, quantity } = await c.req.json();
  const order = withDatabase((sql) => {
    sql`BEGIN`;
    sql`UPDATE products SET stock = stock - ${quantity} WHERE name = ${product}`;
    const [placed] = sql`INSERT INTO orders (customer, product, quantity) VALUES (${c.get("customer")}, ${product}, ${quantity}) RETURNING id`;
    sql`COMMIT`;
    return placed;
  });
  return c.json(order, 201);
});

// Sends the stock whenever it has changed. The stream holds a connection only while it asks, so thousands can be open.
app.get("/events", () => {
  let sent;
  const events = new ReadableStream({
    async pull(stream) {
      for (;;) {
        const stock = currentStock() ?? sent;
        if (stock !== sent) return stream.enqueue(new TextEncoder().encode(`data: ${(sent = stock)}\n\n`));
        await new Promise((wake) => setTimeout(wake, 500));
      }
    },
  });
  return new Response(events, { headers: { "content-type": "text/event-stream", "cache-control": "no-store" } });
});

/** Returns nothing while the database is down, so that a stream outlasts that. */
function currentStock() {
  try {
    return JSON.stringify(Object.fromEntries(withDatabase((sql) => sql`SELECT name, stock FROM products ORDER BY name`).map((p) => [p.name, p.stock])));
  } catch (error) {
    if (!(error instanceof DatabaseError)) throw error;
  }
}

app.onError((error, c) => {
  // The classes 22 and 23 are values that are malformed or break a constraint.
  if (/^2[23]/.test(error.code)) return c.json({ error: "that cannot be ordered" }, 422);
  if (error.isOutage) return c.json({ error: "try again shortly" }, 503);
  if (error instanceof SyntaxError) return c.json({ error: "the body is not JSON" }, 400);
  throw error;
});

// The build takes a snapshot when this file has run. A request before that makes Hono build its router once.
await app.request("/");
fire(app, { fetch: undefined });
