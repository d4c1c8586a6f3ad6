"""A request that finds the database busy is repeated, body and all."""

import asyncio

import httpx
import pytest
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.routing import Route

from comarca.flows.server import process


@pytest.mark.parametrize(("failures", "status"), [(2, 200), (9, 503)])
def test_it_is_repeated_a_few_times(monkeypatch, failures, status):
    monkeypatch.setattr(process, "_ATTEMPTS", 4)
    bodies = []

    async def write(request):
        bodies.append(await request.body())
        if len(bodies) <= failures:
            raise RuntimeError("database is locked")
        return PlainTextResponse("written")

    async def post():
        handlers = {Exception: lambda *_: PlainTextResponse("", 503)}
        app = Starlette(routes=[Route("/", write, methods=["POST"])], exception_handlers=handlers)
        transport = httpx.ASGITransport(process.patient(app), raise_app_exceptions=False)
        async with httpx.AsyncClient(transport=transport) as client:
            return await client.post("http://127.0.0.1/", content=b"a run")

    assert asyncio.run(post()).status_code == status
    assert bodies == [b"a run"] * min(failures + 1, 4)
