"""Every public class, function, method and property has a NumPy-style docstring that matches its signature."""

import ast
import dataclasses
import doctest
import inspect
import re
import textwrap

import pytest
from references.api import list_public_entries, parse_docstring

MAIN_ENTRIES = """
    run_study run_studies create_project open_project open_cohort load_atlas read_probe write_results export
    add_to_viewer select_channels Anchor Atlas Project Results Sections BrainVolume CtScan ProbeInsertion
"""


ENTRIES = list_public_entries()
FUNCTIONS = [name for name, entry in ENTRIES.items() if inspect.isfunction(entry)]


def parse(name):
    return parse_docstring(ENTRIES[name])


def described(docstring):
    """The names in the Parameters and Attributes sections that have both a type and a description."""
    complete = [own for own in docstring.params if own.type_name and own.description]
    return {name.strip(" *\\"): own for own in complete for name in own.arg_name.split(",")}


@pytest.mark.parametrize("name", ENTRIES)
def test_it_opens_with_a_sentence(name):
    assert re.fullmatch(r"[A-Z`].*[.?]", parse(name).short_description or "")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_parameters_its_result_and_its_errors(name):
    docstring, signature = parse(name), inspect.signature(ENTRIES[name])
    parameters = {key: own for key, own in signature.parameters.items() if key not in ("self", "cls")}
    assert list(described(docstring)) == list(parameters)
    for key, own in described(docstring).items():
        has_default = parameters[key].default is not inspect.Parameter.empty
        assert bool(own.is_optional or own.default or "default" in own.type_name) == has_default, (
            f"The default of {key}"
        )
    assert bool(docstring.returns and docstring.returns.description) == (signature.return_annotation is not None)
    source = ast.parse(textwrap.dedent(inspect.getsource(ENTRIES[name])))
    assert docstring.raises or not any(isinstance(node, ast.Raise) for node in ast.walk(source))


@pytest.mark.parametrize("name", [name for name, entry in ENTRIES.items() if dataclasses.is_dataclass(entry)])
def test_a_data_class_describes_its_fields(name):
    fields = {field.name for field in dataclasses.fields(ENTRIES[name]) if field.name[0] != "_"}
    assert fields - set(described(parse(name))) == set()


@pytest.mark.parametrize("name", MAIN_ENTRIES.split())
def test_a_main_entry_has_an_example_in_valid_python(name):
    examples = doctest.DocTestParser().get_examples(ENTRIES[name].__doc__)
    assert examples and all(ast.parse(example.source) for example in examples)
