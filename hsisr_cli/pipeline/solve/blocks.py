"""Turning solved tiles into the finished blocks of the result."""

from typing import NamedTuple

import numpy as np

from hsisr_cli.notices import Notice, announce, warn
from hsisr_cli.pipeline.solve.missed import Missed
from hsisr_cli.pipeline.solve.one_tile import SolvedTile
from hsisr_cli.pipeline.solve.planning import TilePlan
from hsisr_cli.pipeline.solve.tiling import Blender, Tile
from hsisr_cli.raster import Array, PixelWindow
from hsisr_cli.reporting import report_reasons
from hsisr_cli.sensing.screening.reasons import Reason
from hsisr_cli.sensing.survey.bands import UsableBands
from hsisr_cli.solvers.misfit import Misfit

QUALITY_BANDS = ("share of the sharp image", "reason")


class FinishedBlock(NamedTuple):
    """A finished window of the result: its values, then perhaps their standard errors.

    A block with no data has no layers. What it ``missed`` goes on into the strips that fade out.
    """

    window: PixelWindow
    layers: list[Array]
    quality: Array
    missed: Missed | None

    def with_bands(self, bands: tuple[int, ...] | None) -> "FinishedBlock":
        if bands is None:
            return self
        return self._replace(layers=[layer.take(bands, axis=2) for layer in self.layers])


class Assembler:
    """Takes the tiles in order. It gathers their warnings, so that each kind is given once."""

    def __init__(self, plan: TilePlan, bands: UsableBands) -> None:
        self._plan, self._bands, self._blender = plan, bands, Blender()
        self._misfits: list[Misfit] = []
        self._notices: dict[str, Notice] = {}
        self._reasons = np.zeros(len(Reason), np.intp)

    def finish(self, tile: Tile, solved: SolvedTile | None) -> FinishedBlock:
        """Blended with its neighbours, cut to the wanted area, and with all the cube's bands."""
        window, (rows, cols) = tile.block.relative_to(self._plan.area), tile.block.shape
        quality = np.full((rows, cols, 2), (0, Reason.NO_DATA), np.float32)
        values, layers = self._blender.finish(tile, solved.values if solved else None), []
        if solved and values is not None:
            wanted = self._plan.pairing.is_wanted(tile.block)
            values[~wanted] = np.nan
            np.copyto(quality, solved.quality[:rows, :cols] / (100, 1), where=wanted[..., None])
            parts = enumerate(np.split(values, self._plan.recipe.layers, axis=2))
            layers = [self._bands.restore(part, standard_error=index > 0) for index, part in parts]
            self._misfits.append(solved.misfit)
            self._notices = {notice.code: notice for notice in solved.notices} | self._notices
        self._reasons += np.bincount(quality[..., 1].astype(np.uint8).ravel(), None, len(Reason))
        return FinishedBlock(window, layers, quality, solved.missed if solved else None)

    def announce_warnings(self) -> None:
        report_reasons(self._reasons, self._plan.pairing.hsi.name, self._plan.pairing.msi.name)
        announce(self._notices.values())
        if poor := [misfit for misfit in self._misfits if misfit.warning]:
            worst = max(poor, key=lambda misfit: misfit.severity)
            count = len(self._misfits)
            where = f" This concerns {len(poor)} of {count} tiles." if count > 1 else ""
            warn("misfit", f"{worst.warning}{where}")
