"""Turns the options of scan, fit-null and inspect into the objects that do the work."""

import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path

import click

from cbmat_cli import __version__
from cbmat_cli.cli import options
from cbmat_cli.cli.command import Values, flags, given, on_command_line, take
from cbmat_cli.cli.messages import Messages
from cbmat_cli.errors import CbmatError
from cbmat_cli.genotypes.files import GenotypeFiles, GenotypeOptions
from cbmat_cli.inputs.cohort import CohortOptions
from cbmat_cli.inputs.cohort_record import recorded
from cbmat_cli.model.null_model import NullModel
from cbmat_cli.model.storage import load_model
from cbmat_cli.options import COPULA_NAMES, AssociationOptions, FitOptions, parse_weights
from cbmat_cli.scan.filters import VariantFilter, VariantOptions
from cbmat_cli.scan.null_fit import condition_names, describe, fit_from_files
from cbmat_cli.scan.plan import SetFiles, SetOptions
from cbmat_cli.scan.run import Scan
from cbmat_cli.workers import Workers, granted_threads

log = logging.getLogger(__name__)

_OUTPUTS = ("out", "rho_out", "plot")


class Analysis:
    """Cheap checks come first, so that a mistake shows before the long work starts."""

    def __init__(self, values: Values) -> None:
        self.values, self.messages = values, Messages(values["quiet"])
        self._context = click.get_current_context()
        self.workers = self._context.with_resource(Workers(values["threads"] or granted_threads()))
        margins = ("auto", "auto") if values["margins"] == ("auto",) else values["margins"]
        self._fit = FitOptions(
            margins, COPULA_NAMES if "auto" in values["copula"] else values["copula"], values["transform"]
        )
        self._condition = condition_names(values["condition"])
        fitting = [str(option.name) for option in options.TABLES + options.MODEL if option.name != "condition"]
        if values.get("null"):
            if typed := on_command_line(self._context, fitting):
                raise click.UsageError(
                    f"{flags(typed[:1])} shapes the null model, which --null fixes. Give it to fit-null."
                )
        elif not (values["pheno"] and values["traits"]):
            raise click.UsageError(
                "Give --pheno and --traits" + (", or a fitted model with --null." if "null" in values else ".")
            )

    def input_paths(self) -> list[Path | str]:
        settings = [
            own
            for name, value in self.values.items()
            if name not in _OUTPUTS
            for own in (value if isinstance(value, tuple) else [value])
        ]
        named = [*self.values["vcf"], *self.values["bgen"], *self.values["condition"]]
        return (
            named
            + [own for own in settings if isinstance(own, Path)]
            + [path for s in self.files.sources for path in s.paths]
        )

    def open_genotypes(self, reread: bool = False) -> None:
        reread |= bool(self._condition) and not self.values.get("null")
        self.files = self._context.with_resource(GenotypeFiles(take(GenotypeOptions, self.values), reread))
        log.info("cbmat %s. %s: %d samples.", __version__, self.files.name, len(self.files.samples))

    def read_sets(self) -> None:
        self._test = take(AssociationOptions, self.values)
        if self._test.p_value == "asymptotic" and (unused := given(self._context, ("precision", "trait_p_below"))):
            log.warning("Not used with --p-value asymptotic: %s.", flags(unused))
        cutoffs = tuple(sorted(set(self.values["max_maf"]), reverse=True))
        if not cutoffs:
            raise click.UsageError("--max-maf needs at least one cutoff.")
        self._variants = take(
            VariantOptions, self.values, max_maf=cutoffs, weights=parse_weights(self.values["weights"])
        )
        self._set_files = SetFiles(take(SetOptions, self.values))
        self.open_genotypes(self._set_files.needs_sites)

    def model(self) -> NullModel:
        if path := self.values.get("null"):
            model = load_model(path)
            self._check_saved(model, path)
            self._warn_of_changed_tables(model, path)
            for warning in model.summary.get("warnings", ()):
                log.warning("%s", warning)
        else:
            earlier = len(self.messages.warnings)
            model = fit_from_files(
                self.files, take(CohortOptions, self.values), self._fit, self._condition, self.workers
            )
            model = replace(model, summary=model.summary | {"warnings": self.messages.warnings[earlier:]})
        log.info("%s", describe(model))
        return model

    def _check_saved(self, model: NullModel, path: Path) -> None:
        summary = model.summary
        if not set(self._condition) <= {*summary.get("condition", ()), *summary.get("conditioned", ())}:
            raise CbmatError(
                f"{path} was not conditioned on those variants. Give --condition to fit-null, and scan with that model."
            )
        asked = {
            "traits": [name.casefold() for name in self.values["traits"]]
            in ([], [n.casefold() for n in summary["traits"]]),
            "margins": all(
                own in ("auto", fitted) for own, fitted in zip(self._fit.margins, summary["margins"], strict=True)
            ),
            "copula": summary["copula"] in self._fit.copulas,
            "transform": self._fit.transform in ("none", summary["transform"]),
        }
        if differing := [name for name, agrees in asked.items() if not agrees]:
            raise CbmatError(
                f"The config sets {', '.join(differing)} otherwise than {path} was fitted. Run fit-null with it."
            )

    def _warn_of_changed_tables(self, model: NullModel, path: Path) -> None:
        """No error, since fit-null may have overridden the same config on purpose."""
        names = given(self._context, (str(option.name) for option in options.TABLES if option.name != "traits"))
        fitted = model.summary.get("table_options")
        if fitted is None:
            if names:
                log.info("%s does not record its tables, so the config's %s cannot be checked.", path, flags(names))
        elif changed := [name for name in names if fitted.get(name) != recorded(name, self.values[name])]:
            log.warning(
                "The config's %s is not what %s was fitted with: the setting, or its file's content, differs. "
                "The scan uses the model as it is. To apply the config, run fit-null again.",
                flags(changed), path,
            )  # fmt: skip

    def scan(self) -> Scan:
        plan = self._set_files.plan(self.files, self.workers)
        variant_filter = VariantFilter(self._variants, plan.contigs, Counter())
        return Scan(self.files, self.model(), plan, variant_filter, self._test, self.workers)
