import _thread
import gc
import tempfile
import threading
from pathlib import Path

import numpy as np
import piola as pl
import pytest
from pytest import approx


def test_fields_are_arrays_and_convert(bar):
    result = pl.run(bar.add("line", pl.LineProbe([0, 0.25], [1, 0.25])))
    assert result.fields["displacement"] == approx(result.points * [0.01, 0], abs=1e-5)
    assert result.fields["von_mises"].shape == (128,)
    assert result.sample("displacement", [[0.3, 0.1]]) == approx(np.array([[0.003, 0]]), abs=1e-5)
    nodes, line, grid = result.to_pandas(), result.to_pandas("line"), result.to_pyvista()
    assert nodes["ux"].to_numpy() == approx(0.01 * nodes["X"].to_numpy(), abs=1e-5)
    assert line["ux"].iloc[-1] == approx(0.01, rel=1e-3)
    assert grid["displacement"][:, 0] == approx(0.01 * grid.points[:, 0], abs=1e-5)


def test_a_field_that_one_body_lacks_is_no_number_there(bar):
    for name in list(bar.entities)[1:]:
        bar.add(name, pl.Of("bar"))
    bar.add("plate", pl.Body(pl.Box([0, 2], [1, 3])), pl.Conductivity(1))
    result = pl.run(bar.add("hot", pl.Boundary(pl.Side("XMin")), pl.Temperature(350), pl.Of("plate")))
    in_plate = result.points[:, 1] > 1
    assert result.fields["temperature"][in_plate] == approx(350, abs=0.05)
    assert np.isnan(result.fields["displacement"][in_plate]).all() and np.isfinite(result.fields["displacement"][~in_plate]).all()


def test_loads_change_between_steps_and_a_checkpoint_keeps_them(bar):
    bar.run = pl.Static(steps=3)
    bar.add("held", pl.Ramp(pl.Formula(1)), pl.Adjustable(["f"])).add("grip", pl.Follows("held"))
    first = pl.Simulation(bar)
    first.step()
    with pytest.raises(pl.InputError, match="text"):
        first.adjust(f="2 N")
    first.adjust(f=0.03)
    first.step()
    assert (first.time, first.value("grip.ux"), first.done) == (approx(2 / 3), approx(0.03, rel=1e-3), False)
    first.save("two_thirds")
    history = pl.Simulation(bar, resume="two_thirds").run().history
    assert history["grip.ux"] == approx([0, 0.01, 0.03, 0.03], abs=1e-4)


def test_a_motion_starts_after_an_equilibrium(bar):
    pulled = pl.run(bar)
    bar.remove("grip", pl.Force).run = pl.Dynamic(until=2**0.5)
    # In half a period the end of a rod swings to the other side.
    assert pl.run(bar, after=pulled).value("grip.ux") == approx(-0.01, rel=0.15)


def test_ctrl_c_stops_a_run_while_other_threads_go_on(bar):
    bar.run = pl.Dynamic(until=1e7)
    has_begun = threading.Event()
    # This thread can act only if the run leaves the interpreter to it.
    threading.Thread(target=lambda: has_begun.wait() and _thread.interrupt_main(), daemon=True).start()
    simulation = pl.Simulation(bar, progress=lambda share: has_begun.set())
    with pytest.raises(KeyboardInterrupt):
        simulation.run()
    before = simulation.summary["steps"]
    simulation.step(2)
    assert simulation.summary["steps"] == before + 8
    assert simulation.finish().summary["status"] == "interrupted"


def test_a_failure_and_a_warning_reach_python(bar):
    with pytest.raises(pl.RunError, match="StepLimit"):
        bar.run = pl.Dynamic(until=100)
        pl.run(bar.add("limit", pl.StepLimit(8)), out="kept")
    assert '"failed"' in Path("kept/summary.json").read_text()
    bar.run = None
    with pytest.warns(pl.ResultWarning, match="has no effect"):
        pl.run(bar.remove("limit").add("root", pl.Pressure(1)), out="kept")


def test_runs_leave_no_folder_behind(bar, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    result = pl.run(bar)
    assert len(list(tmp_path.iterdir())) == 1
    del result
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_a_notebook_shows_progress_and_the_picture(bar, monkeypatch):
    from IPython.core.interactiveshell import InteractiveShell

    shell, shown = InteractiveShell.instance(), []
    monkeypatch.setattr(shell, "kernel", object(), raising=False)

    def publish(data, **_):
        shown.append(data["text/html"])
        if "<progress" in shown[-1]:
            raise KeyboardInterrupt

    monkeypatch.setattr(shell.display_pub, "publish", publish)
    page = shell.display_formatter.format(pl.run(bar.add("<b>", pl.Probe([1, 0])), progress=lambda share: None))[0]["text/html"]
    assert "data:image/png;base64,iVBOR" in page and "&lt;b&gt;.ux" in page
    bar.run = pl.Dynamic(until=1e7)
    with pytest.raises(KeyboardInterrupt):
        pl.run(bar)
    assert "<progress" in shown[0]
