"""GET /N takes the repr of a list nested N deep, which recurses in the interpreter's C code. GET /visits counts."""

import itertools

from app import respond
from wit_world import exports
from wit_world.imports.types import IncomingRequest, ResponseOutparam

visits = itertools.count(1)


class IncomingHandler(exports.IncomingHandler):
    def handle(self, request: IncomingRequest, response_out: ResponseOutparam) -> None:
        if request.path_with_query() == "/visits":
            respond(response_out, b"text/plain", [b"%d" % next(visits)])
            return
        nested: list[object] = []
        for _ in range(int((request.path_with_query() or "")[1:]) - 1):
            nested = [nested]
        respond(response_out, b"text/plain", [b"%d deep" % repr(nested).count("[")])
