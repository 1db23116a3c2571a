"""A WASI 0.3 handler: / greets, and POST /echo streams the body back."""

import wit_world
from componentize_py_async_support import spawn
from componentize_py_async_support.streams import ByteStreamWriter
from componentize_py_types import Ok
from wit_world import exports
from wit_world.imports.wasi_http_types import Fields, Request, Response

new_trailers = wit_world.result_option_wasi_http_types_fields_wasi_http_types_error_code_future
new_outcome = wit_world.result_unit_wasi_http_types_error_code_future


async def send(body: ByteStreamWriter, text: bytes) -> None:
    with body:
        await body.write_all(text)


class Handler(exports.Handler):
    async def handle(self, request: Request) -> Response:
        path = (request.get_path_with_query() or "/").partition("?")[0]
        # A future whose writer is let go gets the default that it was made with.
        if path == "/echo":
            contents, trailers = Request.consume_body(request, new_outcome(lambda: Ok(None))[1])
        else:
            body, contents = wit_world.byte_stream()
            trailers = new_trailers(lambda: Ok(None))[1]
            spawn(send(body, b"Hello from async Python!\n" if path == "/" else b"Not found\n"))
        response = Response.new(Fields(), contents, trailers)[0]
        response.set_status_code(200 if path in ("/", "/echo") else 404)
        return response
