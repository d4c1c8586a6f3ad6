"""How a run ended."""

from dataclasses import dataclass

from comarca.releases.release import Release


@dataclass(frozen=True)
class Outcome:
    release: Release
    is_new: bool

    @property
    def sentence(self) -> str:
        release = self.release
        start = "Stored" if self.is_new else "Nothing changed since"
        if withdrawal := release.withdrawal:
            return (
                f"{start} {release.label}, which was withdrawn: {withdrawal.reason} "
                "Correct the deliveries or the spec, or run with --reissue."
            )
        if release.standing == "held":
            return (
                f"{start} {release.label}, which is held for approval. {release.manifest.held} "
                "Look at it with `comarca diff`, then `comarca approve` or `withdraw` it."
            )
        return f"Published {release.label}." if self.is_new else f"{start} {release.label}."
