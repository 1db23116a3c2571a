"""GET /N takes the repr of a list nested N deep, which recurses in the interpreter's C code."""

from app import respond
from wit_world import exports
from wit_world.imports.types import IncomingRequest, ResponseOutparam


class IncomingHandler(exports.IncomingHandler):
    def handle(self, request: IncomingRequest, response_out: ResponseOutparam) -> None:
        nested: list[object] = []
        for _ in range(int((request.path_with_query() or "")[1:]) - 1):
            nested = [nested]
        respond(response_out, b"text/plain", [b"%d deep" % repr(nested).count("[")])
