"""How a run ended."""

from dataclasses import dataclass

from comarca.releases.planning.plan import Plan
from comarca.releases.planning.rejections import clear_rejection
from comarca.releases.planning.rivals import doubts
from comarca.releases.release import Release


@dataclass(frozen=True)
class Outcome:
    release: Release
    is_new: bool
    doubts: tuple[str, ...] = ()  # about which files were read
    is_recomputed: bool = False  # by new software, to the same figures

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.doubts + (self.release.manifest.notices if self.is_new else ())

    @property
    def sentence(self) -> str:
        release = self.release
        start = "Stored" if self.is_new else "Nothing changed since"
        if self.is_recomputed:
            start = "The software is new, but no figure moved since"
        if withdrawal := release.withdrawal:
            return (
                f"{start} {release.label}, which was withdrawn: {withdrawal.reason} "
                "Correct the deliveries or the spec, or run with --reissue."
            )
        if release.standing == "held":
            people = release.approvals_lacking
            return (
                f"{start} {release.label}, which is held for approval"
                f"{f' by {people} people' if people > 1 else ''}. {release.manifest.held} "
                "Look at it with `comarca diff`, then `comarca approve` or `withdraw` it."
            )
        if embargo := release.embargo:
            return f"{start} {release.label}, which is under embargo until {embargo}."
        return f"Published {release.label}." if self.is_new else f"{start} {release.label}."


def unchanged(plan: Plan, release: Release, is_recomputed: bool = False) -> Outcome:
    """Close a run that publishes nothing. It needs no right to write."""
    clear_rejection(plan)
    plan.store.keep_books(plan.period)
    return Outcome(release, False, doubts_of(plan), is_recomputed)


def doubts_of(plan: Plan) -> tuple[str, ...]:
    return tuple(doubts(plan.spec, plan.period, plan.deliveries))
