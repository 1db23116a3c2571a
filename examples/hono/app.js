import { Hono } from "hono";
import { fire } from "hono/service-worker";
import { trimTrailingSlash } from "hono/trailing-slash";

const app = new Hono();

app.use(trimTrailingSlash());
app.get("/", (c) => c.text("Hello from Hono!\n"));
app.get("/greet/:name", (c) => c.json({ greeting: `Hello, ${c.req.param("name")}!` }));
app.post("/echo", (c) => new Response(c.req.raw.body));

// Left uncaught, an error goes to the log with its stack, and under --watch to the browser.
app.onError((error) => {
  throw error;
});

// The build takes a snapshot when this file has run. A request before that makes Hono build its router once, and not in
// every request.
await app.request("/");

// Without this option, Hono fetches every 404 again from whatever host the client has named.
fire(app, { fetch: undefined });
