"""A WASI 0.3 handler: POST /echo streams the body back, and all else is greeted."""

import wit_world
from componentize_py_async_support import spawn
from componentize_py_async_support.streams import ByteStreamWriter
from componentize_py_types import Ok
from wit_world import exports
from wit_world.imports.wasi_http_types import Fields, Request, Response

new_trailers = wit_world.result_option_wasi_http_types_fields_wasi_http_types_error_code_future
new_outcome = wit_world.result_unit_wasi_http_types_error_code_future


async def greet(body: ByteStreamWriter) -> None:
    with body:
        await body.write_all(b"Hello from async Python!\n")


class Handler(exports.Handler):
    async def handle(self, request: Request) -> Response:
        # A future whose writer is let go gets the default that it was made with.
        if request.get_path_with_query() == "/echo":
            contents, trailers = Request.consume_body(request, new_outcome(lambda: Ok(None))[1])
        else:
            body, contents = wit_world.byte_stream()
            trailers = new_trailers(lambda: Ok(None))[1]
            spawn(greet(body))
        return Response.new(Fields(), contents, trailers)[0]
