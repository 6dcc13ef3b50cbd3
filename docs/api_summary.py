"""The table that opens api.rst, from that page's own sections. A git host shows no more of the page than this."""

import importlib
import inspect
import re
from pathlib import Path

import pandas as pd

import pseudoreg as pr

HOLDERS = {"PseudoRMST": "model", "PseudoGEEResults": "fit", "BayesGMMResults": "bayes", "Table": "table"}
LEFT_OUT = {"loglike", "score", "hessian", "information", "load", "remove_data", "conf_int", "cov_params"}
CLASSES = {"Report", "Scenario", "Design", "BayesDesign"}  # those that a user builds
ENTRY = re.compile(r"(?m)^\.\. auto(function|class|module):: ([\w.]+).*(?:\n   :members:(.*(?:\n      .*)*))?")


def calls(section):
    for kind, name, members in ENTRY.findall(section):
        if kind == "module":
            module = importlib.import_module(name)
            for each in module.__all__:
                if inspect.isfunction(member := getattr(module, each)) or each in CLASSES:
                    yield f"{name.removeprefix('pseudoreg.')}.{each}", member
        elif kind == "function" or name in CLASSES:
            yield name, getattr(pr, name)
        elif name in HOLDERS:
            for method in (each for each in re.findall(r"\w+", members) if each not in LEFT_OUT):
                if inspect.isfunction(member := getattr(getattr(pr, name), method)):
                    yield f"{HOLDERS[name]}.{method}", member


def public_names():
    parts = re.split(r"^(.+)\n-{3,}$", (Path(__file__).parent / "api.rst").read_text("utf-8"), flags=re.MULTILINE)
    summaries = {
        (job, f"``{name}``"): inspect.getdoc(member).splitlines()[0].replace("``", "`").replace("`", "``")
        for job, section in zip(parts[1::2], parts[2::2], strict=True)
        for name, member in calls(section)
    }
    return pr.Table(pd.Series(summaries, name="What it gives").rename_axis(["Job", "Call"]).to_frame())
