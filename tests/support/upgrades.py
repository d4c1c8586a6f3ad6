"""New software, as a run sees it."""


def upgrade(monkeypatch, code="another"):
    for module in ("releases.reuse", "releases.planning.plan", "releases.publish"):
        monkeypatch.setattr(f"comarca.{module}.code_version", lambda: code)
