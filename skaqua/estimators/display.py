"""Showing a fitted estimator's summary in a notebook."""

from typing import Any


class SummaryDisplay:
    """Puts the summary above scikit-learn's diagram, wherever that is shown."""

    def _summary_html(self) -> str:
        """Return the summary, or nothing before the estimator is fitted."""
        raise NotImplementedError

    @property
    def _repr_html_(self) -> Any:
        diagram = super()._repr_html_  # type: ignore[misc]
        return lambda: self._summary_html() + diagram()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)  # type: ignore[misc]
        if "text/html" in bundle:
            bundle["text/html"] = self._summary_html() + bundle["text/html"]
        return bundle
