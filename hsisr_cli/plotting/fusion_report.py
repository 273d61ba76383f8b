"""The page that shows a fusion to someone who has no reference image."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from html import escape
from typing import Any

import numpy as np

from hsisr_cli._version import __version__
from hsisr_cli.pipeline.judge import verdict as limits
from hsisr_cli.pipeline.judge.result_sample import ResultSample
from hsisr_cli.pipeline.judge.verdict import Verdict
from hsisr_cli.plotting import fusion_figures as figures
from hsisr_cli.plotting.style import captioned, data_url, figure_html, make_page, render
from hsisr_cli.plotting.tables import Table, to_html
from hsisr_cli.raster import Array
from hsisr_cli.raster.colour import stretch
from hsisr_cli.wording import describe_shape, name_bands

WALD_CAVEAT = (
    "The gain comes from Wald's protocol, at a coarser scale than your result. By itself, that "
    "score rewards blur, because a soft result is not punished for detail in the wrong place. Read "
    "it together with the checks of detail and spectra. It is a guide, not the exact gain."
)
_BEFORE_AND_AFTER = (
    '<div class="compare"><img alt="The fused image" src="{}">'
    '<img class="before" alt="The coarse image" src="{}"><span>Before</span><span>After</span>'
    '<input type="range" min="0" max="100" step="0.5" value="50" aria-label="Before and after">'
    "</div>"
)
_SHARP = '<img class="pixels" alt="The sharp image" src="{}">'
_SLIDER = """
for (const box of document.querySelectorAll(".compare")) {
  const input = box.querySelector("input");
  const move = () => box.style.setProperty("--split", input.value + "%");
  input.addEventListener("input", move);
  move();
}
"""

_Panel = Callable[[], str]
"""Its HTML, once its pictures are drawn."""


@dataclass(eq=False)
class FusionPage:
    """Asking for some panels hands their figures to the sample's assistant."""

    sample: ResultSample

    @cached_property
    def sensors(self) -> list[_Panel]:
        """They need no part of the result."""
        survey, pairing = self.sample.survey, self.sample.survey.reader.pairing
        names, origins = pairing.msi.metadata.band_names, survey.origins
        curves = [
            (names[band] if names else str(band + 1), survey.sensors.response[band])
            for band in np.flatnonzero(survey.msi_bands.used)
        ]
        response = f"It is {origins['response']}. An estimate need not look like the true curves."
        blur = f"It is {origins['blur']}. The square is one coarse pixel."
        return [
            self._spectra("Spectral response of the sharp bands", response, curves, "Weight"),
            self._panel("Blur of the coarse image", blur, figures.blur, survey.sensors.blur),
        ]

    @cached_property
    def pictures(self) -> list[_Panel]:
        """The close-up after the fusion and before it in each set of bands, and the sharp one."""
        sample, close_up, panels = self.sample, self.sample.close_up, list[_Panel]()
        wavelengths = sample.survey.reader.pairing.hsi.metadata.wavelengths
        for title, bands in ("Colour", close_up.colours), ("Infrared", close_up.infrared):
            if bands:
                shown = ", ".join(f"{wavelengths[b] if wavelengths else b + 1:.0f}" for b in bands)
                caption = f"RGB is {shown} nm." if wavelengths else f"RGB is bands {shown}."
                both = sample.fused[..., bands], close_up.enlarged(bands)
                panels.append(self._plain(title, caption, _BEFORE_AND_AFTER, *both))
        sharp = close_up.sharp_picture(sample.survey)
        return [
            *panels,
            self._plain("The sharp image", "The detail comes from here.", _SHARP, sharp),
        ]

    @cached_property
    def spectra(self) -> list[_Panel]:
        """They need the close-up."""
        fused, close_up, survey = self.sample.fused, self.sample.close_up, self.sample.survey
        guided = close_up.prepared.reasons == 0
        if not (places := figures.choose_places(fused, survey.informative, guided)):
            return []
        ratio, curves = survey.reader.pairing.ratio, list[figures.Curve]()
        for number, (row, col) in enumerate(places, 1):
            both = fused[row, col], close_up.before[row // ratio, col // ratio]
            curves += zip(
                (str(number), None), np.where(survey.informative, both, np.nan), strict=True
            )
        chosen = "They were chosen to differ from each other."
        key = "Dotted: the coarse pixel. Solid: the fused one. Bands of noise are left out."
        return [
            self._panel(
                "Some places", chosen, figures.places_map, fused[..., close_up.colours], places
            ),
            self._spectra("Their spectra", key, curves),
        ]

    @cached_property
    def maps(self) -> list[_Panel]:
        """They need the whole result."""
        sample, (points, shifts) = self.sample, self.sample.displacements
        overview = self._overview
        lengths, moved = np.hypot(*shifts.T), "The coarse image was not moved."
        if lengths.max(initial=0) > figures.UNMOVED:
            moved = f"The coarse image was off by {lengths.mean():.1f} fine pixels on average."
        faults = "At a fault, the result is the coarse image, enlarged."
        faults = faults if sample.counts[1:].any() else "No pixel was set aside."
        return [
            self._panel("Displacement", moved, figures.displacement_map, overview, points, shifts),
            self._panel(
                "Set aside", faults, figures.set_aside_map, overview, sample.reasons, sample.counts
            ),
        ]

    @cached_property
    def missed(self) -> list[_Panel]:
        """They need the whole result."""
        if (sample := self.sample).worst is None:
            return []
        (size, place, both), limit = sample.worst, limits.MOST_MISSED
        names = "The coarse image", "The result, made coarse"
        curves = list(zip(names, np.where(sample.survey.informative, both, np.nan), strict=True))
        return [
            self._panel(
                "Where the result differs from the coarse image",
                f"Each pixel shows its worst band. Above {limit} standard deviations, something "
                "that was measured is lost.",
                *(figures.missed_map, self._overview, sample.missed, place, limit),
            ),
            self._spectra(
                "The worst place",
                f"It is circled, at row {place[0]}, column {place[1]}, and is off by {size:.1f} "
                "standard deviations.",
                curves,
            ),
        ]

    @cached_property
    def _overview(self) -> figures.Overview:
        sample = self.sample
        grey = np.einsum("rcb->rc", stretch(sample.overview, sample.overview)) / 3
        close_up = sample.close_up.window.relative_to(sample.area)
        return figures.Overview(grey, sample.step, sample.area.shape, close_up)

    def html(self, warnings: Sequence[str]) -> str:
        sample, pairing = self.sample, self.sample.survey.reader.pairing
        summary = (
            f"{pairing.hsi.name} with {pairing.msi.name} · {sample.recipe.method_name} · "
            f"ratio {pairing.ratio} · {describe_shape(sample.area.shape)} pixels · "
            f"hsisr {__version__}"
        )
        window = sample.close_up.window.relative_to(sample.area)
        place = (
            f"<p>Drag across a picture. Each shows {describe_shape(window.shape)} pixels from row "
            f"{max(window.top, 0)}, column {max(window.left, 0)}.</p>"
        )
        sections = [
            ("Verdict", _verdict(sample.verdict(), warnings)),
            ("Before and after", place + _panels(self.pictures) + _panels(self.spectra)),
            ("Not reproduced", _panels(self.missed) or "<p>No pixel was compared.</p>"),
            ("Alignment and faults", _panels(self.maps) + _set_aside(sample)),
            ("Sensors", _panels(self.sensors)),
        ]
        return make_page("Fusion report", summary, sections, _SLIDER)

    def _plain(self, title: str, caption: str, frame: str, *pictures: Array) -> _Panel:
        """All are stretched as the first is, and go into the frame's places."""
        draw = partial(figures.plain_png, like=pictures[0])
        pngs = [self.sample.assistant.ask(draw, each) for each in pictures]
        return lambda: captioned(title, caption, frame.format(*(data_url(png()) for png in pngs)))

    def _panel(self, title: str, caption: str, draw: Callable[..., Any], *values: Any) -> _Panel:
        png = self.sample.assistant.ask(render, partial(draw, *values))
        return lambda: figure_html(title, caption, png()[0])

    def _spectra(
        self, title: str, caption: str, curves: Sequence[figures.Curve], units: str = ""
    ) -> _Panel:
        cube = self.sample.survey.reader.pairing.hsi.metadata
        return self._panel(
            title, caption, figures.spectra, curves, cube.wavelengths, units or cube.units
        )


def _verdict(verdict: Verdict, warnings: Sequence[str]) -> str:
    checks = verdict.checks
    measures = (
        ("Gain (dB)", verdict.gain, "+z.1f"),
        ("Detail: correlation", checks.follows, ".2f"),
        ("Detail: strength", checks.strength, ".2f"),
        ("Detail: speckle", checks.speckle, ".2f"),
        ("Spectra: angle (°)", checks.angle, ".2f"),
        ("Spectra: difference", checks.level, ".1%"),
        ("Not reproduced", checks.missed, ".1f"),
    )
    meanings = (
        f"Over interpolation, at a coarser scale. From {limits.CLEAR_GAIN:g} dB it is clear.",
        f"With the sharp image's fine detail. It should be {limits.LEAST_FOLLOWS} or more.",
        "Against the sharp image's. It should be from {} to {}.".format(*limits.STRENGTHS),
        f"Fine detail that brightness does not explain. It should be under {limits.MOST_SPECKLE}.",
        f"To the coarse image, after smoothing. It should be under {limits.LARGEST_ANGLE:g}°.",
        f"Likewise. It should be under {limits.LARGEST_LEVEL:.0%}.",
        f"In standard deviations, at worst. It should be under {limits.MOST_MISSED}.",
    )
    rows = [
        (name, "–" if value is None else format(value, style), meaning)
        for (name, value, style), meaning in zip(measures, meanings, strict=True)
    ]
    table = Table("Measures", ("Measure", "Value", "Meaning"), rows, range(1, 2), [WALD_CAVEAT])
    listed = "".join(f"<li>{escape(text)}</li>" for text in dict.fromkeys(warnings))
    return (
        f'<div class="verdict {verdict.grade}"><b>{escape(verdict.headline)}</b>'
        f"{escape(verdict.explanation)}</div>{to_html(table)}"
        + (f"<h3>Warnings</h3><ul>{listed}</ul>" if listed else "")
    )


def _set_aside(sample: ResultSample) -> str:
    shares = 100 * sample.counts / sample.counts.sum()
    rows = [
        (f"{max(shares[key], 0.01):.3g}% of the area", text)
        for key, (text, _) in figures.REASONS.items()
        if shares[key]
    ]
    for bands in (sample.survey.hsi_bands, sample.survey.msi_bands):
        rows += [
            (name_bands(indices).capitalize(), f"In {bands.image}: {why}")
            for why, indices in bands.reasons.items()
        ]
    return to_html(Table("Set aside", ("What was set aside", "Why"), rows)) if rows else ""


def _panels(panels: Sequence[_Panel]) -> str:
    parts = "".join(panel() for panel in panels)
    return parts and f'<div class="panels">{parts}</div>'
