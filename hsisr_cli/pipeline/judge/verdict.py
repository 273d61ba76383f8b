"""The measurements, and what they mean in plain words."""

from dataclasses import dataclass
from typing import Literal

from hsisr_cli.notices import Notice
from hsisr_cli.pipeline.judge.checks import Checks

# In dB over interpolation.
LEAST_GAIN, CLEAR_GAIN = 0.3, 2.0
LEAST_FOLLOWS = 0.8
STRENGTHS = 0.6, 1.4
MOST_SPECKLE = 0.45
MOST_MISSED = 6
LARGEST_ANGLE, LARGEST_LEVEL = 3.0, 0.15


@dataclass(frozen=True)
class Verdict:
    """Whether a fusion helped, judged with no reference.

    Attributes:
        gain: In dB of PSNR over interpolation, when the pair is made coarser by `ratio` and fused.
            None if the pair is too small for that.
        checks: Sharpness and consistency at full resolution.
        unrelated: Whether the two images had too little in common to be fused.
        agree_poorly: Whether the coarse image explains little of the sharp one.
    """

    gain: float | None
    ratio: int | None
    checks: Checks
    unrelated: bool = False
    agree_poorly: bool = False

    @property
    def doubts(self) -> list[str]:
        """What speaks against the result at full resolution."""
        return list(self._doubts_and_advice())

    @property
    def advice(self) -> list[str]:
        """What to try, for each of the doubts."""
        return list(self._doubts_and_advice().values())

    def _doubts_and_advice(self) -> dict[str, str]:
        checks, found = self.checks, {}
        if self.agree_poorly and not self.unrelated:
            found["the two images agree poorly"] = (
                "Try a sharp image from a nearer date, or mask haze and changed ground with "
                "--hr-mask."
            )
        if checks.follows is not None and checks.follows < LEAST_FOLLOWS:
            found["its fine detail does not follow the sharp image closely"] = (
                "Try --align field, and --srf estimate if you gave a response."
            )
        if checks.strength is not None and checks.strength < STRENGTHS[0]:
            found["it is much softer than the sharp image"] = (
                "Try --align field or a wider --psf. If the sharp image is noisy, a softer "
                "result is right."
            )
        if checks.strength is not None and checks.strength > STRENGTHS[1]:
            found["it is much harsher than the sharp image"] = "Try a narrower --psf."
        if (checks.speckle or 0) > MOST_SPECKLE:
            found["it has speckle in bands that the sharp image does not cover"] = (
                "Try a coarser --resolution, or a sharp image with an infrared band."
            )
        if (checks.angle or 0) > LARGEST_ANGLE or (checks.level or 0) > LARGEST_LEVEL:
            found["its spectra depart from those of the coarse image"] = (
                "Mask clouds and shadows with --lr-mask and --hr-mask, or try --method atprk, "
                "which keeps the coarse spectra."
            )
        if (checks.missed or 0) > MOST_MISSED:
            found["it lacks something that the coarse image clearly shows"] = (
                "Look at the report's map of what is not reproduced. fctn and guided keep most of "
                "such a feature, and --method atprk keeps every coarse spectrum."
            )
        return found

    @property
    def grade(self) -> Literal["good", "doubtful", "none"]:
        if self.unrelated or (self.gain is not None and self.gain < LEAST_GAIN):
            return "none"
        return "doubtful" if self.gain is None or self.doubts else "good"

    @property
    def headline(self) -> str:
        """The verdict in a few words."""
        if self.grade == "none":
            return "No gain"
        if self.gain is None:
            return "Too small to judge"
        if self.gain < CLEAR_GAIN:
            return "A small gain, with doubts" if self.doubts else "A small gain"
        return "A gain, with doubts" if self.doubts else "A clear gain"

    @property
    def explanation(self) -> str:
        """What it rests on, and what to try."""
        if self.unrelated:
            return (
                "The two images have almost nothing in common, so the result is only the coarse "
                "image, enlarged. Check that they show the same ground."
            )
        if self.gain is None:
            test = "The pair has too few coarse pixels for a test at a coarser scale."
        else:
            better = f"{abs(self.gain):.1f} dB {'better' if self.gain >= 0 else 'worse'}"
            test = (
                f"When your pair is made {self.ratio} times coarser and fused, the result is "
                f"{better} than interpolation."
            )
        if self.grade == "none":
            test += " Check the alignment and the dates, or keep the coarse image as it is."
        if self.checks.follows is None and not self.doubts:
            return test
        passed = "it has the sharp image's detail and the coarse image's spectra"
        found = f"At full resolution, {', and '.join(self.doubts) or passed}."
        return " ".join([test, found, *self.advice])

    @property
    def notices(self) -> list[Notice]:
        """The warning that it deserves, if any. Being too small to judge is no fault."""
        if self.grade != "none" and not self.doubts:
            return []
        code = "no-gain" if self.grade == "none" else "doubtful-result"
        return [Notice(code, f"{self.headline}. {self.explanation}")]
