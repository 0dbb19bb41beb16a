"""Showing a fitted estimator's summary in a notebook."""

from collections.abc import Callable
from typing import Any


class SummaryDisplay:
    """Puts the summary above scikit-learn's diagram, wherever that is shown."""

    def _summary_html(self) -> str:
        """Return the summary, or nothing before the estimator is fitted."""
        raise NotImplementedError

    @property
    def _repr_html_(self) -> Callable[[], str]:
        # As in scikit-learn, this is a property so that it is absent under display="text".
        render_diagram = super()._repr_html_  # type: ignore[misc]

        def render() -> str:
            return self._summary_html() + render_diagram()

        return render

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)  # type: ignore[misc]
        if "text/html" in bundle:
            bundle["text/html"] = self._summary_html() + bundle["text/html"]
        return bundle
