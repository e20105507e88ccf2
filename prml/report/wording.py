"""A result in words, for the report and the command line."""

from typing import Any

from prml.models.base import counted

_UNITS = {"ar1": ("series", "series"), "two_groups": ("test", None), "effects": ("estimate", None)}
_LEFT_OUT = ("status", "discovery", "pvalue_bh", "observations", "svalue")


def number(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    return str(value)


def headline(summary: dict[str, Any]) -> str:
    model, n = summary["model"], summary["n"]
    fitted = sum(not group["error"] for group in (summary["groups"] or {}).values())
    where = f", in {counted(fitted, 'separate fit')}" if fitted else ""
    if model not in _UNITS:
        if model == "density":
            sigma = summary["parameters"].get("sigma")
            bandwidth = f", with a bandwidth of {number(sigma['estimate'])}" if sigma else ""
            return f"A mixture of normals was fitted to {counted(n, 'value')}{where}{bandwidth}."
        return f"A {model} random-intercept model was fitted to {counted(n, 'group')}{where}."
    decision, found, units = (
        summary["spec"]["decision"],
        summary["discoveries"],
        counted(n, *_UNITS[model]),
    )
    if "fdr" in decision:
        rule = f"at a false discovery rate of {100 * decision['fdr']:g}%"
    else:
        rule = f"with a local false discovery rate of at most {decision['lfdr']:g}"
    if not found:
        return f"None of {units} is a discovery {rule}{where}."
    verb = "is a discovery" if found == 1 else "are discoveries"
    false = found * summary["expected_fdr"]
    expected = (
        f"about {false:,.0f} of them" if false >= 1.5 else "about one" if false >= 0.5 else "none"
    )
    return f"{found:,} of {units} {verb} {rule}{where}; expect {expected} to be false."


def parameter_rows(parameters: dict[str, dict[str, Any]]) -> list[list[str]]:
    """Name, estimate, standard error, and the interval or the reason that there is none."""
    rows = []
    for name, value in parameters.items():
        interval = "fixed" if value["fixed"] else value["note"] or ""
        if value["lower"] is not None:
            interval = f"{number(value['lower'])} to {number(value['upper'])}"
        rows.append([name, number(value["estimate"]), number(value["se"]), interval])
    return rows


def unit_columns(row: dict[str, Any]) -> list[str]:
    """The columns worth showing in a short table."""
    return [name for name in row if name not in _LEFT_OUT][:10]
