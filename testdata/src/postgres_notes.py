"""Notes in PostgreSQL, with Spin's SDK: /?TEXT adds one and gives its number, and /NUMBER reads it."""

import os

from spin_sdk import http, util
from spin_sdk.http import Request, Response
from spin_sdk.postgres import Connection, DbValue
from spin_sdk.wit.imports.spin_postgres_postgres_4_2_0 import DbValue_Str, ParameterValue_Int32, ParameterValue_Str


class HttpHandler(http.Handler):
    async def handle_request(self, request: Request) -> Response:
        path, _, text = request.uri.partition("?")
        with await Connection.open(os.environ["DATABASE_URL"]) as connection:
            if text:
                _, stream, end = await connection.query("INSERT INTO notes (text) VALUES ($1) RETURNING id::text", [ParameterValue_Str(text)])
            else:
                _, stream, end = await connection.query("SELECT text FROM notes WHERE id = $1", [ParameterValue_Int32(int(path[1:]))])
            rows: list[list[DbValue]] = await util.collect((stream, end))
        answer = "".join(f"{value.value}\n" for row in rows for value in row if isinstance(value, DbValue_Str))
        return Response(200, {"content-type": "text/plain"}, answer.encode())
