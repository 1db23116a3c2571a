// The JavaScript guest of the toolchain tests and the benchmark.

let visits = 0;

/** @type {Record<string, (request: Request, query: URLSearchParams, event: FetchEvent) => Response | Promise<Response>>} */
const routes = {
  "/": () => new Response("Hello from JavaScript!\n"),
  "/echo": (request) => new Response(request.body),
  "/buffered-echo": async (request) => new Response(await request.arrayBuffer()),
  "/visits": () => new Response(String(++visits)),
  "/empty": () => new Response(null, { status: 204 }),
  "/redirect": () => new Response(null, { status: 302, headers: { location: "/elsewhere" } }),
  "/cookies": () => new Response("ok", { headers: [["set-cookie", "a=1"], ["set-cookie", "b=2"]] }),
  "/info": (request) => Response.json({ method: request.method, url: request.url, test: request.headers.get("x-test") }),
  "/proxy": (_, query) => fetch(query.get("url") ?? ""),
  "/relay": (request, query) => fetch(query.get("url") ?? "", { method: "POST", body: request.body }),
  "/gather": async (_, query) => {
    const responses = await Promise.all(query.getAll("url").map((url) => fetch(url)));
    return new Response((await Promise.all(responses.map((response) => response.text()))).join(","));
  },
  // read is "none", "all" or "some".
  "/loop": async (_, query) => {
    const [url, read] = [query.get("url") ?? "", query.get("read")];
    let succeeded = 0;
    for (let left = Number(query.get("n")); left > 0; left--) {
      const response = await fetch(url);
      if (read === "all") await response.arrayBuffer();
      if (read === "some") await response.body?.getReader().read();
      if (response.ok) succeeded++;
    }
    return new Response(`${succeeded} succeeded`);
  },
  "/send": async (request) => {
    const { url, ...options } = await request.json();
    const response = await fetch(url, options);
    return new Response(`status ${response.status}\n${await response.text()}`);
  },
  "/events": () => {
    let sent = 0;
    return new Response(new ReadableStream({
      async pull(stream) {
        await new Promise((resolve) => setTimeout(resolve, 10));
        sent < 3 ? stream.enqueue(new TextEncoder().encode(`data: ${sent++}\n\n`)) : stream.close();
      },
    }));
  },
  // It throws after n chunks, with a pause of ms before each step.
  "/broken-stream": (_, query) => {
    let left = Number(query.get("n"));
    return new Response(new ReadableStream({
      async pull(stream) {
        if (query.has("ms")) await new Promise((resolve) => setTimeout(resolve, Number(query.get("ms"))));
        if (left-- === 0) throw new Error("the stream broke");
        stream.enqueue(new TextEncoder().encode("partial"));
      },
    }));
  },
  "/stale-length": () => new Response(null, { status: 301, headers: { location: "/elsewhere", "content-length": "13" } }),
  "/later": (_request, _query, event) => {
    event.waitUntil(new Promise((resolve) => setTimeout(resolve, 50)).then(() => console.log("waited")));
    return new Response("now");
  },
  "/throw": () => {
    throw new Error("thrown on purpose");
  },
};

addEventListener("fetch", (/** @type {FetchEvent} */ event) => {
  const url = new URL(event.request.url);
  const route = routes[url.pathname] ?? routes["/info"];
  event.respondWith((async () => route(event.request, url.searchParams, event))());
});
