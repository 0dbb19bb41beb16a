"""What the site adds to the Markdown pages: outputs, plots, API pages and offline formulas."""

import ast
import base64
import contextlib
import inspect
import io
import re
import tempfile
from pathlib import Path

import matplotlib
from docutils import nodes
from latex2mathml.converter import convert
from matplotlib import pyplot

import skaqua

PUBLIC = {name: getattr(skaqua, name) for name in skaqua.__all__ if name != "plot"}
PUBLIC |= {f"plot.{name}": getattr(skaqua.plot, name) for name in skaqua.plot.__all__}
# A block may be followed by its output, for readers of the plain page. The site shows a fresh one.
TABLE_STYLE = "<style>table.dataframe :is(th, td) {padding: 0.1em 0.6em; text-align: right}</style>"
CODE_BLOCK = re.compile(
    r"^(```python\n(.*?)^```\n)(?:\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE
)


def _raw(html):
    return f"\n````{{raw}} html\n{html}\n````\n"


def _run(code, names):
    """Run a block as a notebook would, and return what it printed, drew or ended with."""
    body, value = ast.parse(code).body, None
    last = body.pop().value if isinstance(body[-1], ast.Expr) else None
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(ast.Module(body, []), "<page>", "exec"), names)
        if last is not None:
            value = eval(compile(ast.Expression(last), "<page>", "eval"), names)
    shown = f"\n````text\n{printed.getvalue()}````\n" if printed.getvalue() else ""
    for figure in map(pyplot.figure, pyplot.get_fignums()):
        figure.savefig(image := io.BytesIO(), format="png", dpi=100)
        data = base64.b64encode(image.getvalue()).decode()
        shown += _raw(
            f'<img alt="The plot that the code draws" src="data:image/png;base64,{data}">'
        )
        pyplot.close(figure)
        value = None
    if hasattr(value, "_repr_html_"):
        return shown + _raw(
            f'{TABLE_STYLE}<div class="pst-scrollable-table-container">{value._repr_html_()}</div>'
        )
    return shown if value is None else f"{shown}\n````text\n{value!r}\n````\n"


def _extend_page(app, page, source):
    names = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        source[0] = CODE_BLOCK.sub(lambda block: block[1] + _run(block[2], names), source[0])
    if page == "api":
        for name in PUBLIC:
            source[0] = source[0].replace(f"`{name}`", f"[`{name}`](generated/{name}.rst)")
        pages = "\n".join(f"generated/{name}" for name in PUBLIC)
        source[0] += f"\n```{{toctree}}\n:hidden:\n{pages}\n```\n"
    if page == "index":
        pages = "\n".join(re.findall(r"^\| \[.*?\]\((\w+)\.md\)", source[0], re.MULTILINE))
        source[0] += f"\n```{{toctree}}\n:hidden:\n{pages}\n```\n"


def _write_api_pages(app):
    folder = Path(app.srcdir) / "generated"
    folder.mkdir(exist_ok=True)
    for name, item in PUBLIC.items():
        text = (
            f"{name}\n{'=' * len(name)}\n\n.. "
            f"auto{'class' if inspect.isclass(item) else 'function'}:: skaqua.{name}\n"
        )
        methods = [
            method
            for method, function in inspect.getmembers(item, inspect.isfunction)
            if not method.startswith("_")
            and function.__module__.startswith("skaqua")
            and function.__doc__
        ]
        # A kind of criterion or constraint only answers what its base type documents.
        if methods and not issubclass(
            getattr(item, "__base__", object), skaqua.Criterion | skaqua.Constraint
        ):
            text += "".join(f"\n   .. automethod:: {method}\n" for method in methods)
        (folder / f"{name}.rst").write_text(text, "utf-8")


def _mathml(display):
    def visit(translator, node):
        markup = convert(node.astext(), display=display)
        translator.body.append(f"<p>{markup}</p>" if display == "block" else markup)
        raise nodes.SkipNode

    return visit, None


def setup(app):
    matplotlib.use("Agg")
    app.connect("builder-inited", _write_api_pages)
    app.connect("source-read", _extend_page)
    # Browsers draw MathML themselves, so no script is fetched.
    app.add_html_math_renderer("mathml", _mathml("inline"), _mathml("block"))
