// A WASI 0.2 handler for QuickJS, which is small and has no web APIs.
import types from "wasi:http/types@0.2.12";

/** @param {string} text */
const ascii = (text) => Uint8Array.from(text, (letter) => letter.charCodeAt(0));

export const incomingHandler = {
  /** @type {(request: { pathWithQuery(): string | null }, responseOut: object) => void} */
  handle(request, responseOut) {
    const isHome = (request.pathWithQuery() ?? "/").split("?")[0] === "/";
    const response = new types.OutgoingResponse(types.Fields.fromList([["content-type", ascii("text/plain")]]));
    response.setStatusCode(isHome ? 200 : 404);
    const body = response.body();
    types.ResponseOutparam.set(responseOut, { tag: "ok", val: response });
    const stream = body.write();
    stream.blockingWriteAndFlush(ascii(isHome ? "Hello from QuickJS!\n" : "Not found\n"));
    stream[Symbol.dispose]();
    types.OutgoingBody.finish(body, null);
  },
};
