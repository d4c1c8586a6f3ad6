"""The spec's section on evaluation by repeated sampling."""

from comarca.schemas.section import Section


class EvaluationSpec(Section):
    samples: int = 100
