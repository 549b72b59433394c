"""The options of a fit, checked, and its method: one of ours, or the user's own NumPyro run."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from delayformula.errors import FitError, check_choice, whole_number
from delayformula.language.design.given import block_draws, checked, site_shapes
from delayformula.model.specification import Specification
from delayformula.support.progress import progress_bar
from delayformula.support.runtime import memory, serial_blas

from .laplace import fit_laplace
from .sample import ADOPTED, Judge, Sample
from .start import Start

_DRAWS = {"nuts": 750, "laplace": 250}  # judged
_MOST_NUMBERS = 1_000_000_000  # judged


class FitOptions(NamedTuple):
    """The arguments of `Model.fit` that shape its draws. NUTS chooses those that are None."""

    method: str
    seed: int
    chains: int
    draws: int
    warmup: int | None
    target_accept: float | None
    draws_given: bool  # if not, NUTS may run for longer and keep as many

    @classmethod
    def checked(
        cls,
        method: str,
        seed: int,
        chains: int = 4,
        draws: int | None = None,
        warmup: int | None = None,
        target_accept: float | None = None,
        also: str | None = None,
    ) -> FitOptions:
        """`also` names a method that cannot be run, but that draws may have come from."""
        check_choice("method", method, [*_DRAWS, *filter(None, [also])], FitError)
        if target_accept is not None and not (isinstance(target_accept, float) and 0 < target_accept < 1):
            raise FitError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
        return cls(
            method,
            whole_number("seed", seed, FitError),
            whole_number("chains", chains, FitError, 1, 64),
            whole_number("draws", _DRAWS[method] if draws is None else draws, FitError, 4),
            None if warmup is None else whole_number("warmup", warmup, FitError),
            target_accept,
            draws is not None,
        )

    def changed(self, **options: Any) -> FitOptions:
        """With those options that are not None. Each method has its own usual number of draws."""
        same = FitOptions.checked("nuts", self.seed) if self.method == ADOPTED else self
        given = {name: value for name, value in options.items() if value is not None}
        keeps_draws = same.draws_given and given.get("method", same.method) == same.method
        chosen: dict[str, Any] = same._asdict() | {"draws": same.draws if keeps_draws else None} | given
        del chosen["draws_given"]
        return FitOptions.checked(**chosen)


def run(
    spec: Specification,
    settings: FitOptions,
    progress: bool | None,
    judge: Judge,
    start: Start | None = None,
) -> Sample:
    """Fit by the chosen method."""
    method, seed, chains, draws, warmup, target_accept, draws_given = settings
    too_many = FitError(
        f"{chains * draws:,} draws of {spec.layout.size:,} coefficients and {spec.dates * spec.groups:,} "
        "totals are too many to hold. Lower draws=."
    )
    bytes_needed = 8 * chains * draws * (3 * spec.layout.size + spec.dates * spec.groups)
    if chains * draws * spec.layout.size > _MOST_NUMBERS or bytes_needed > memory():
        raise too_many
    try:
        with serial_blas:
            if method == "laplace":
                with progress_bar("Laplace", progress) as shown:
                    return fit_laplace(spec, chains * draws, seed, shown.advance, start)
            from .nuts.tuning import Asked, fit_nuts  # Laplace need not wait for these

            with progress_bar(f"NUTS, {chains} chains", progress) as shown:
                asked = Asked(chains, draws, draws_given, warmup, target_accept)
                return fit_nuts(spec, asked, seed, judge, shown, start)
    except MemoryError:
        raise too_many from None
    except np.linalg.LinAlgError as error:
        raise FitError(
            "The model is too ill-conditioned to fit. "
            "Rescale any very large covariate, tighten vague priors, or remove terms that overlap."
        ) from error


def adopt(spec: Specification, run: Any, seed: int) -> tuple[FitOptions, Sample]:
    """`run` is a dict of samples, or an MCMC that has been run."""
    is_mcmc = hasattr(run, "get_extra_fields")
    samples = run.get_samples(group_by_chain=True) if is_mcmc else run
    fields = run.get_extra_fields() if is_mcmc else {}
    names = samples if hasattr(samples, "keys") else {}
    shapes = site_shapes(spec.blocks, names)
    given = {slot: site for slot, site in spec.offset_sites.items() if site[0] in names}
    shapes |= dict(given.values())
    sites, (*chains, draws) = checked(samples, shapes)
    settings = FitOptions.checked(ADOPTED, seed, chains[0] if chains else 1, draws, also=ADOPTED)
    stats = {"diverging": np.asarray(fields["diverging"])} if "diverging" in fields else {}
    found = {block.name: block_draws(block, sites) for block in spec.blocks}
    offsets = {slot: sites[name].reshape(*sites[name].shape[:3], -1) for slot, (name, _) in given.items()}
    return settings, Sample(found, stats, {}, offsets)
