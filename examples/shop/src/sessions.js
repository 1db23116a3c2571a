// Sessions are in a store that all replicas share, so any of them can take the next request.

import { getCookie, setCookie } from "hono/cookie";
import { open } from "wasi:keyvalue/store@0.2.0-draft2";

const lifeSeconds = 24 * 3600;

export function beginSession(c, customer) {
  const id = crypto.randomUUID();
  open("sessions").set(id, new TextEncoder().encode(JSON.stringify({ customer, until: Date.now() + lifeSeconds * 1000 })));
  setCookie(c, "session", id, { httpOnly: true, sameSite: "Strict", maxAge: lifeSeconds });
}

/** Middleware that sets `customer`, or answers 401. */
export async function needsSession(c, next) {
  const id = getCookie(c, "session");
  const stored = id?.length === 36 && open("sessions").get(id);
  const session = stored && JSON.parse(new TextDecoder().decode(stored));
  if (!session || session.until < Date.now()) return c.json({ error: "sign in first" }, 401);
  c.set("customer", session.customer);
  await next();
}
