"""What tasks count as they work, and what the user is told of it."""

from dataclasses import dataclass, fields


@dataclass
class Tally:
    computed: int = 0
    passed_through: int = 0  # Too small or too empty for the method.
    diverged: int = 0  # The kernel's result was not finite, so these were passed through as well.
    skipped: int = 0  # No live sample, or outside the gate.
    left_dead: int = 0  # Missing traces that cannot be predicted.
    kernel_seconds: float = 0.0
    bad_samples: int = 0
    first_bad: tuple[list[int], str] | None = None  # Its index in the survey, and that place in words.

    def add(self, other: "Tally") -> None:
        for field in fields(self):
            if field.name != "first_bad":
                setattr(self, field.name, getattr(self, field.name) + getattr(other, field.name))
        found = [bad for bad in (self.first_bad, other.first_bad) if bad]
        self.first_bad = min(found, key=lambda bad: bad[0], default=None)

    def notices(self) -> list[str]:
        """What the user should know about the result."""
        tried = self.computed + self.passed_through + self.diverged
        notices = []
        if self.first_bad:
            notices.append(
                f"{self.bad_samples:,} NaN or infinite sample{'s were' if self.bad_samples > 1 else ' was'} "
                f"treated as missing. The first is at {self.first_bad[1]}."
            )
        if self.left_dead:
            notices.append(
                f"{self.left_dead:,} missing trace{'s stay' if self.left_dead > 1 else ' stays'} dead: on withheld "
                "traces, the method could not fill such gaps. Try another method, or fill all regardless."
            )
        if self.passed_through:
            notices.append(
                f"{self.passed_through:,} of {tried:,} windows were too small or too empty for the method, "
                "and were passed through unchanged."
            )
        if self.diverged:
            notices.append(
                f"The method gave NaN or infinite values in {self.diverged:,} of {tried:,} windows, "
                "which were passed through unchanged."
            )
        return notices
