"""HTML from templates. Every value is escaped, and a page may load nothing and run one script."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from comarca.publication.report import wording


def render_template(name: str, /, **context: Any) -> str:
    return _environment().get_template(name).render(context)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("comarca.publication.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    script = _asset("report.js")
    environment.globals |= {
        "style": _asset("style.css"),
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    environment.filters |= {
        "number": wording.number,
        "fixed": wording.fixed,
        "percent": wording.percent,
        "counted": wording.counted,
        "prose": wording.prose,
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _asset(name: str) -> Markup:
    return Markup(
        (files("comarca.publication.report") / "templates" / name).read_text(encoding="utf-8")
    )
