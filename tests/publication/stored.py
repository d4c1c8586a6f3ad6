"""Releases made from jobs, for tests that need no deliveries and no flow."""

from dataclasses import replace
from pathlib import Path

from comarca.estimation import steps
from comarca.estimation.chain.findings import Check
from comarca.estimation.chain.tables import assemble
from comarca.releases.manifest import EstimateRecord, InputRecord, Manifest
from comarca.releases.publish import Draft, method_of
from comarca.spec import parse_spec


def labelled(job, codes, names=None):
    domains = replace(job.inputs.domains, codes=tuple(codes), names=names and tuple(names))
    return replace(job, inputs=replace(job.inputs, domains=domains))


def draft_of(jobs, period="2025", version=1, **keys):
    """`keys` are the spec's."""
    estimates = [job.estimate.model_dump(exclude_unset=True) for job in jobs]
    table = {"name": "test", "period": period, "survey": {"domain": "d"}, "estimate": estimates}
    spec = parse_spec(table | keys, Path())
    manifest = Manifest(
        name=spec.name,
        period=period,
        version=version,
        flow_run_id="run",
        fingerprint="fingerprint",
        seed=1,
        inputs=(InputRecord(role="survey", name="survey.csv", sha256=f"{version}" * 64, rows=9),),
        estimates=tuple(
            EstimateRecord(name=e.name, method=method_of(e), key="") for e in spec.estimates
        ),
        code="code",
        packages={"comarca": "0.1.0"},
        spec=spec.resolved(),
    )
    checks = [Check("link_rate", 0.9, "A tenth of the respondents were not linked.", True)]
    return Draft(manifest, assemble(checks, [steps.run(job) for job in jobs]), None)
