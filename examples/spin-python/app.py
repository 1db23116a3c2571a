"""Counts its visits, with Spin's SDK. Serve it with --stub-imports --keyvalue default."""

from spin_sdk import http, key_value
from spin_sdk.http import Request, Response


class HttpHandler(http.Handler):
    async def handle_request(self, request: Request) -> Response:
        if request.uri.partition("?")[0] != "/":
            return Response(404, {"content-type": "text/plain"}, b"Not found\n")
        # Spin's interface has no increment, so two visits at once may count as one.
        with await key_value.open_default() as store:
            visits = int(await store.get("visits") or b"0") + 1
            await store.set("visits", str(visits).encode())
        return Response(200, {"content-type": "text/plain"}, f"Visit {visits}\n".encode())
