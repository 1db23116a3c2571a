// The scheduled job. It has no route, and runner sends it one request at each tick, on one replica.

import { withDatabase } from "./database.js";

addEventListener("fetch", (event) => {
  const tick = event.request.headers.get("runner-scheduled-time");
  withDatabase(
    (sql) => sql`INSERT INTO reports SELECT ${tick}, count(*), coalesce(sum(quantity * cents), 0) FROM orders JOIN products ON name = product`,
  );
  event.respondWith(new Response(null, { status: 204 }));
});
