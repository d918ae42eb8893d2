"""HS3 serialisation, in the pattern of zfit's own PDFs."""

from __future__ import annotations

from typing import Any, Literal

import pydantic.v1 as pydantic
from zfit.serialization import Serializer, SpaceRepr
from zfit.serialization.pdfrepr import BasePDFRepr

from ..errors import ParameterError
from ..gate import Gate
from ..parameters import DOMAIN
from ..pedestal_run import PedestalRun
from .charge import SiPMCharge
from .parts import SiPMCluster, SiPMDark, SiPMPeak, SiPMRest, SiPMSelfTriggered


class _SiPMRepr(BasePDFRepr):
    x: SpaceRepr
    gate: tuple[float, float, float]
    # zfit would replace the word "gamma" by a parameter of that name.
    gaussian_response: bool
    dark_clusters: bool
    polarity: int
    cells: int | None = None
    neighbours: int | None = None
    heights: list[float] | None = None
    # Its centre, width, kernel and events; then its offsets; then its weights.
    pedestal_run: list[list[float]] | None = None
    n: int | None = None
    self_triggered: bool | None = None
    norm_range: tuple[float, float] | None = None

    @pydantic.root_validator(pre=True)
    def convert_params(cls, values: Any) -> Any:
        if not cls.orm_mode(values):
            return values
        pdf = values._obj
        options, run = pdf.options, pdf.options.pedestal_run
        if options.has_user_cf:
            raise ParameterError("HS3 cannot store your own characteristic function. Use zfit.dill.")
        return {
            **pdf.params,
            **pdf._part_arguments(),
            "x": pdf.space,
            "name": pdf.name,
            "extended": pdf.get_yield(),
            "gate": (pdf.gate.length, pdf.gate.pre, pdf.gate.tau),
            "gaussian_response": options.response == "gaussian",
            "dark_clusters": options.dark_clusters,
            "polarity": options.polarity,
            "cells": options.cells,
            "neighbours": options.neighbours,
            "heights": options.heights,
            "pedestal_run": run and [[run.centre, run.width, run.kernel, run.events], run.offsets, run.weights],
            "norm_range": None if pdf.norm == pdf.space else tuple(float(limit[0]) for limit in pdf.norm.v1.limits),
        }

    def _to_orm(self, init: dict[str, Any]) -> Any:
        init["gate"] = Gate(*init["gate"])
        init["response"] = "gaussian" if init.pop("gaussian_response") else "gamma"
        if init.get("pedestal_run"):
            (centre, width, kernel, events), offsets, weights = init["pedestal_run"]
            init["pedestal_run"] = PedestalRun(centre, width, kernel, tuple(offsets), tuple(weights), events)
        init["norm"] = init.pop("norm_range", None)
        return super()._to_orm(init)


def _register(pdf: type[SiPMCharge]) -> None:
    annotations: dict[str, Any] = dict.fromkeys(DOMAIN, "Serializer.types.ParamTypeDiscriminated")
    annotations["hs3_type"] = Literal[pdf.__name__]
    members = dict.fromkeys(DOMAIN) | {"hs3_type": pydantic.Field(pdf.__name__, alias="type"), "_implementation": pdf}
    type(f"{pdf.__name__}Repr", (_SiPMRepr,), {"__module__": __name__, "__annotations__": annotations, **members})


def _reopen_serialiser() -> None:
    """zfit freezes its list of PDF types on first use, so sums and losses would not accept ours after that."""
    for representation in Serializer.constructor_repr.values():
        for owner in reversed(representation.__mro__):
            for name, annotation in vars(owner).get("__annotations__", {}).items():
                if "PDFTypeDiscriminated" in str(annotation) and name in representation.__fields__:
                    frozen = representation.__fields__[name]
                    representation.__fields__[name] = pydantic.fields.ModelField(
                        name=name,
                        type_=pydantic.typing.resolve_annotations({name: annotation}, owner.__module__)[name],
                        class_validators=frozen.class_validators,
                        model_config=frozen.model_config,
                        default=frozen.default,
                        required=frozen.required,
                        alias=frozen.alias,
                    )
    Serializer.is_initialized = False


for _pdf in (SiPMCharge, SiPMPeak, SiPMRest, SiPMSelfTriggered, SiPMCluster, SiPMDark):
    _register(_pdf)
if Serializer.is_initialized:
    _reopen_serialiser()
