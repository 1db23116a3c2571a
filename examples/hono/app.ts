import { Hono } from "hono";
import { fire } from "hono/service-worker";

const app = new Hono();

app.get("/", (c) => c.text("Hello from Hono!\n"));
app.get("/greet/:name", (c) => c.json({ greeting: `Hello, ${c.req.param("name")}!` }));
app.post("/echo", (c) => new Response(c.req.raw.body));

fire(app);
