"""Makes a sentence of what a visitor has typed. Only the API can reach it."""

import textwrap

from spin_sdk import http
from spin_sdk.http import Request, Response

PLAIN_TEXT = {"content-type": "text/plain; charset=utf-8"}


class HttpHandler(http.Handler):
    async def handle_request(self, request: Request) -> Response:
        text = textwrap.shorten((request.body or b"").decode(errors="replace"), width=200, placeholder="…")
        if not text:
            return Response(422, PLAIN_TEXT, b"Write something first.")
        ending = "" if text[-1] in ".!?…" else "."
        return Response(200, PLAIN_TEXT, (text[0].upper() + text[1:] + ending).encode())
