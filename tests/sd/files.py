"""Model files from a few lines, and Simlin's verdict on ours."""

import sys

import pytest

CLOCK = {"INITIAL TIME": "0", "FINAL TIME": "5", "TIME STEP": "1", "SAVEPER": "TIME STEP"}


def vensim_file(folder, equations, unit=""):
    """A unit follows its equation after a ~."""
    entries = []
    for name, text in (CLOCK | equations).items():
        equation, _, own_unit = text.partition("~")
        entries.append(
            f"{name}{'' if text.startswith('([') else '='}{equation}\n~{unit if name in CLOCK else own_unit}\n~\n|\n"
        )
    (folder / "own.mdl").write_text("{UTF-8}\n" + "".join(entries))
    return folder / "own.mdl"


def xmile_file(folder, variables, dt="1", stop=5, method="Euler"):
    specs = f'<sim_specs method="{method}"><start>0</start><stop>{stop}</stop><dt>{dt}</dt></sim_specs>'
    (folder / "own.xmile").write_text(
        '<xmile version="1.0" xmlns="http://docs.oasis-open.org/xmile/ns/XMILE/v1.0">'
        f"{specs}<model><variables>{variables}</variables></model></xmile>"
    )
    return folder / "own.xmile"


def in_simlin(text, path, **constants):
    """The file's run, once Simlin has found nothing to object to."""
    if sys.platform == "win32":
        pytest.skip("Simlin has no build for Windows")
    import simlin

    path.write_text(text, encoding="utf-8")
    model = simlin.load(path)
    assert [*model.check(), *model.check_units(), *model.project.get_errors()] == []
    return model.run(overrides=constants, analyze_loops=False).results
