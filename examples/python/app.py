"""A wasi:http handler: / greets, and POST /echo streams the body back."""

from collections.abc import Iterable, Iterator

from componentize_py_types import Err, Ok
from wit_world import exports
from wit_world.imports.streams import OutputStream, StreamError_Closed
from wit_world.imports.types import (
    Fields,
    IncomingRequest,
    OutgoingBody,
    OutgoingResponse,
    ResponseOutparam,
)


def read_body(request: IncomingRequest) -> Iterator[bytes]:
    with request.consume() as body, body.stream() as stream:
        while True:
            try:
                yield stream.blocking_read(65536)
            except Err as error:
                if isinstance(error.value, StreamError_Closed):
                    return
                raise


def write_all(stream: OutputStream, data: bytes) -> None:
    while data:
        room = stream.check_write()
        if room == 0:
            with stream.subscribe() as writable:
                writable.block()
            continue
        stream.write(data[:room])
        data = data[room:]


def respond(out: ResponseOutparam, content_type: bytes, chunks: Iterable[bytes], status: int = 200) -> None:
    response = OutgoingResponse(Fields.from_list([("content-type", content_type)]))
    response.set_status_code(status)
    body = response.body()
    ResponseOutparam.set(out, Ok(response))
    with body.write() as stream:
        for chunk in chunks:
            write_all(stream, chunk)
    OutgoingBody.finish(body, None)


class IncomingHandler(exports.IncomingHandler):
    def handle(self, request: IncomingRequest, response_out: ResponseOutparam) -> None:
        path = (request.path_with_query() or "/").partition("?")[0]
        if path == "/":
            respond(response_out, b"text/plain; charset=utf-8", [b"Hello from Python!\n"])
        elif path == "/echo":
            respond(response_out, b"application/octet-stream", read_body(request))
        else:
            respond(response_out, b"text/plain; charset=utf-8", [b"Not found\n"], 404)
