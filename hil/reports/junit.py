"""A verification as JUnit XML, which CI servers show: a test case for each verdict."""

from __future__ import annotations

import re
from xml.etree import ElementTree

from hil.outputs import JSON_VERSION
from hil.verification import Verification, summary

# XML 1.0 cannot hold these even when escaped, and a file's name can.
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def document(result: Verification) -> str:
    """The text of the file."""
    verdicts = {
        "exactness": (result.exactness.passed, summary.exactness_lines(result), result.seconds),
        "accuracy": (result.accuracy.passed, summary.accuracy_lines(result), 0.0),
    }
    totals = {
        "tests": str(len(verdicts)),
        "failures": str(sum(not passed for passed, _, _ in verdicts.values())),
        "errors": "0",
        "time": f"{result.seconds:.3f}",
    }
    root = ElementTree.Element("testsuites", totals, name="bittrue")
    title = f"{result.job.title}, {result.bench.label}"
    suite = ElementTree.SubElement(root, "testsuite", totals, name=title, skipped="0")
    properties = ElementTree.SubElement(suite, "properties")
    facts = {"format_version": JSON_VERSION, "command": result.command, "build_hash": result.build_hash}
    for name, value in facts.items():
        ElementTree.SubElement(properties, "property", name=name, value=str(value))
    group = f"bittrue.{result.job.tracker.name}.{result.bench.board_name or 'board'}"
    for name, (passed, lines, seconds) in verdicts.items():
        case = ElementTree.SubElement(suite, "testcase", classname=group, name=name, time=f"{seconds:.3f}")
        if not passed:
            ElementTree.SubElement(case, "failure", type=name, message=lines[0]).text = "\n".join(lines)
    ElementTree.SubElement(suite, "system-out").text = "\n".join([*result.job.warnings, str(result)])
    ElementTree.indent(root)
    text = _ILLEGAL.sub("\ufffd", ElementTree.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'
