"""Several members, pooled into one answer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeAlias, cast

import pandas as pd

from delayformula.errors import DelayFormulaError, FitError, as_list
from delayformula.model.display import arguments
from delayformula.model.specification import specify
from delayformula.predict.ensemble.members import (
    CORRECTIONS,
    MEMBERS,
    Entry,
    Member,
    ModelMember,
    default_members,
    named,
    with_odds,
)
from delayformula.predict.ensemble.pooling import Shown

from .fit import Fit, fitted
from .model import Model, model_of
from .options import SamplingOptions, takes
from .triangle import Triangle, cells_of
from .wrapping import Wrapper, inner

Joining: TypeAlias = Model | Member | str


class Ensemble(Wrapper[tuple[Entry, ...]]):
    """Several models of one triangle, and the rule from past corrections, pooled into one answer.

    In each row, a member weighs more the surer it is and the nearer it lies to the others. The first model
    leads: its formula for the total gives the trend and the forecast, and it has the effects and the checks.
    Print an ensemble to see its members.

    Parameters
    ----------
    *models : Model or Member, or a dict from names to those
        With none, the members that `nowcast` uses. The name of a registered member will do, too.
    data : Triangle, optional
        Needed only if there are no models.
    corrections : bool
        Whether past corrections are a member.
    weights : dict, optional
        Multiplies the weights of the members that it names.

    Examples
    --------
    >>> import delayformula as dl
    >>> data = dl.simulate(seed=1).data
    >>> ensemble = dl.Ensemble(data=data).add(dl.Model("y ~ s(t, by=region)", data=data), "mine")
    >>> list(ensemble.weights.index)
    ['flexible', 'steady', 'smooth', 'past corrections', 'mine']
    """

    def __init__(
        self,
        *models: Joining | Mapping[str, Joining] | Sequence[Joining],
        data: Triangle | None = None,
        corrections: bool = True,
        weights: Mapping[str, float] | None = None,
    ) -> None:
        given: list[tuple[str | None, Any]] = []
        for each in models:
            given += each.items() if isinstance(each, Mapping) else [(None, one) for one in as_list(each)]
        if not given and data is None:
            raise FitError("An Ensemble needs models, or data= for the default ones.")
        if given and not isinstance(given[0][1], Model) and _member(given[0][1], None):
            raise FitError("The first member of an Ensemble must be a Model, which leads it. Put one first.")
        self._lead: Model = given[0][1] if given else Model(data=cast(Triangle, data))
        members = () if given else default_members(inner(self._lead).definition)[:-1]
        for name, model in given:
            members = named(members, name, _member(model, data or getattr(self._lead, "data", None)))
        self._value = with_odds(members + (CORRECTIONS,) * bool(corrections), weights or {})
        self._fitted: Sequence[float] | None = None

    @property
    def lead(self) -> Model:
        """The first model."""
        return self._lead

    @property
    def data(self) -> Triangle:
        """The triangle that every model describes."""
        return self._lead.data

    @cached_property
    def models(self) -> dict[str, Model]:
        """The members that are models, by name. One that a refit's data do not suit is absent."""
        cells, (first, *others) = cells_of(self.data), self._value
        models = {first.name: self._lead}
        for each in others:
            if each.definition:
                with suppress(DelayFormulaError):  # the fit has said why
                    models[each.name] = model_of(specify(each.definition, cells), self.data)
        return models

    @property
    def weights(self) -> pd.Series:
        """Each member's share of a fit's answer; or, before a fit, of a row in which all are alike."""
        shares = pd.Series(self._fitted or [member.odds for member in self._value], name="weight")
        return (shares / shares.sum()).set_axis(pd.Index([each.name for each in self._value], name="member"))

    def add(self, model: Joining, name: str | None = None) -> Ensemble:
        """A new ensemble, with one more model or other member.

        Returns
        -------
        Ensemble
            The larger one. This one stays as it is.
        """
        return ensemble_of(self._lead, named(self._value, name, _member(model, self.data)))

    @takes(FitError, SamplingOptions)
    def fit(self, method: str = "laplace", **options: Any) -> Fit:
        """Fit the first model as `Model.fit` does, fit each of the others at its mode, and pool them.

        Returns
        -------
        Fit
            With `chains` × `draws` joint draws of the pooled answer.
        """
        sampling = SamplingOptions(**options)
        return fitted(self._lead, self._value, sampling.checked(method), sampling.progress)

    def _shown(self) -> Shown:
        lines = {name: [member.description] for name, member, _ in self._value}
        lines |= {each.name: ["does not suit these data"] for each in self._value if each.definition}
        lines |= {name: arguments(inner(model)) for name, model in self.models.items()}
        return Shown(inner(self._lead), self.weights.to_dict(), lines, self._fitted is not None)

    def __repr__(self) -> str:
        return self._shown().as_text()

    def _repr_html_(self) -> str:
        return self._shown().as_html()


def _member(model: object, data: Triangle | None) -> Member:
    """From whatever is to join an ensemble."""
    if isinstance(model, str) and model in MEMBERS:
        return MEMBERS[model]
    if isinstance(model, Member):
        return model
    if not isinstance(model, Model):
        raise FitError(
            f"An Ensemble takes Models, not {type(model).__name__}. Make one with dl.Model(); or give an "
            "instance of a dl.extend.Member, or the name that it was registered under."
        )
    if data is not None and not model.data.counts.equals(data.counts):
        raise FitError("The models of an Ensemble must describe the same counts. Give them one Triangle.")
    return ModelMember(inner(model).definition)


def ensemble_of(lead: Model, members: tuple[Entry, ...], weights: Sequence[float] | None = None) -> Ensemble:
    """The ensemble around members that are already checked."""
    ensemble = Ensemble.__new__(Ensemble)
    vars(ensemble).update(_value=members, _lead=lead, _fitted=weights)
    return ensemble
