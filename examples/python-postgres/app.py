"""Notes in PostgreSQL: /?TEXT adds one, / lists them, and /NUMBER reads one.

runner serve python-postgres.wasm --allow-host tcp://localhost:5432 --env PGUSER --env PGPASSWORD
"""

import encodings.idna  # noqa: F401 (A component has only the modules that were imported as it was built.)
import os
import socket
import sys
from types import ModuleType
from urllib.parse import unquote

# This Python has no TLS. pg8000 imports the module all the same, and two of its types.
sys.modules["ssl"] = ModuleType("ssl")
vars(sys.modules["ssl"]).update(SSLObject=object, SSLSocket=object)

from componentize_py_types import Ok
from pg8000.native import Connection
from wit_world import exports
from wit_world.imports.wasi_http_types import Fields, IncomingRequest, OutgoingBody, OutgoingResponse, ResponseOutparam


def connect() -> Connection:
    address = os.environ.get("PGHOST", "localhost"), int(os.environ.get("PGPORT", "5432"))
    return Connection(os.environ["PGUSER"], password=os.environ["PGPASSWORD"], sock=socket.create_connection(address), ssl_context=False)


def read_note(number: int) -> str:
    with connect() as database:
        return "".join(f"{text}\n" for (text,) in database.run("SELECT text FROM notes WHERE id = :id", id=number))


def list_notes(new_note: str) -> str:
    with connect() as database:
        database.run("CREATE TABLE IF NOT EXISTS notes (id serial PRIMARY KEY, text text NOT NULL)")
        if new_note:
            database.run("INSERT INTO notes (text) VALUES (:text)", text=new_note)
        return "".join(f"{number}: {text}\n" for number, text in database.run("SELECT id, text FROM notes ORDER BY id"))


class IncomingHandler(exports.IncomingHandler):
    def handle(self, request: IncomingRequest, response_out: ResponseOutparam) -> None:
        path, _, query = (request.path_with_query() or "/").partition("?")
        status, text = 404, "Not found\n"
        if path == "/":
            status, text = 200, list_notes(unquote(query))
        elif path[1:].isdecimal():
            status, text = 200, read_note(int(path[1:]))
        response = OutgoingResponse(Fields.from_list([("content-type", b"text/plain; charset=utf-8")]))
        response.set_status_code(status)
        body, data = response.body(), text.encode()
        ResponseOutparam.set(response_out, Ok(response))
        with body.write() as stream:
            for start in range(0, len(data), 4096):
                stream.blocking_write_and_flush(data[start : start + 4096])
        OutgoingBody.finish(body, None)
