"""Notes in SQLite, with Spin's SDK: a query adds one, and every request lists them all."""

from spin_sdk import http, util
from spin_sdk.http import Request, Response
from spin_sdk.sqlite import Connection, RowResult, Value_Integer, Value_Text


class HttpHandler(http.Handler):
    async def handle_request(self, request: Request) -> Response:
        with await Connection.open_default() as connection:
            if text := request.uri.partition("?")[2]:
                await connection.execute("INSERT INTO notes(text) VALUES (?)", [Value_Text(text)])
            _, stream, end = await connection.execute("SELECT id, text FROM notes ORDER BY id", [])
            lines = []
            rows: list[RowResult] = await util.collect((stream, end))
            for row in rows:
                number, note = row.values
                assert isinstance(number, Value_Integer) and isinstance(note, Value_Text)
                lines.append(f"{number.value}: {note.value}\n")
        return Response(200, {"content-type": "text/plain"}, "".join(lines).encode())
