"""A handler on Spin's SDK: / greets, and /visits counts in a key-value store."""

from spin_sdk import http, key_value
from spin_sdk.http import Request, Response


def text(status: int, body: str) -> Response:
    return Response(status, {"content-type": "text/plain; charset=utf-8"}, body.encode())


class HttpHandler(http.Handler):
    async def handle_request(self, request: Request) -> Response:
        path = request.uri.partition("?")[0]
        if path == "/":
            return text(200, "Hello from Python!\n")
        if path != "/visits":
            return text(404, "Not found\n")
        # Spin's interface has no increment, so two visits at once may count as one.
        with await key_value.open_default() as store:
            visits = int(await store.get("visits") or b"0") + 1
            await store.set("visits", str(visits).encode())
        return text(200, f"Visit {visits}\n")
