"""What a study shows: which results, under which labels, and in what plot."""

import itertools
import json
import math

import pytest

from vrdp_support.common.parameter import Parameter
from vrdp_support.publishing.study.grid import Trial
from vrdp_support.publishing.study.plot import comparison, plot_files
from vrdp_support.publishing.study.quantities import Quantity, parameter_quantity
from vrdp_support.publishing.study.report import gather


def saved_runs(folder, descriptions):
    """Two runs. With no descriptions, they are as earlier releases wrote them."""
    trials = []
    for size in (1, 2):
        results = {"same": 1, "cost": 10 * size, "size": -size, "seconds": size, "word": "a"}
        run = {"format": 1, "parameters": {"size": size}, "results": results, "sha256": {}}
        if descriptions:
            run["descriptions"] = descriptions(size)
        trials.append(Trial({"size": size}, folder / str(size)))
        trials[-1].folder.mkdir()
        (trials[-1].folder / "results.json").write_text(json.dumps(run))
    return gather(trials, {})


def test_with_no_main_result_those_that_vary_are_shown_under_their_names(tmp_path):
    findings = saved_runs(tmp_path, None)
    assert findings.headline() == ["cost", "size (result)"]
    assert findings.results["cost"].title == "cost"


def test_the_main_results_are_shown_unless_others_are_wanted(tmp_path):
    main = {"label": "shrinkage", "unit": "m", "main": True}
    findings = saved_runs(tmp_path, lambda _: {"size": main, "cost": main | {"main": False}})
    assert findings.headline() == ["size (result)"]
    assert findings.results["size (result)"].title == "shrinkage (m)"
    assert findings.headline(["same", "cost", "same"]) == ["same", "cost"]
    with pytest.raises(ValueError, match="did you mean 'same'"):
        findings.require_recorded(["sam"])


def test_one_runs_label_and_unit_do_not_stand_for_all(tmp_path):
    def descriptions(size):
        return {"cost": {"label": f"cost of {size}", "unit": "€£"[size - 1], "main": True}}

    assert saved_runs(tmp_path, descriptions).results["cost"].title == "cost (€ or £)"


@pytest.mark.parametrize(
    ("comment", "title"),
    [
        ("size of the battery, MWh", "size of the battery (MWh)"),
        ("size, in MWh", "size (MWh)"),
        ("", "wear_cost"),
        ("€/MWh", "wear_cost (€/MWh)"),
        ("per MWh delivered, €", "wear cost per MWh delivered (€)"),
        ("q, €/MWh²; 0 for a price taker", "q (€/MWh²)"),
        ("weight of the penalty, €/MWh² per hour", "weight of the penalty (€/MWh² per hour)"),
        ("number of hours, from 07:00", "number of hours, from 07:00"),
        ('or "uniform", "laplace"', "wear_cost"),
        ('@param {type: "slider"}', "wear_cost"),
    ],
)
def test_a_parameters_comment_gives_its_label_and_unit(comment, title):
    assert parameter_quantity(Parameter("wear_cost", 1.0, comment), [1.0]).title == title


def test_files_go_by_name_unless_two_have_the_same():
    parameter = Parameter("price_file", "")
    assert parameter_quantity(parameter, ["/a/x.csv", "/a/y.csv"]).texts == ["x.csv", "y.csv"]
    assert parameter_quantity(parameter, ["/a/x.csv", "/b/x.csv"]).texts == ["/a/x.csv", "/b/x.csv"]


SIZE = Quantity("size", "size", "MWh", [2, 2, 1, 1])
KIND = Quantity("kind", "kind", "", ["_a$", "$\\b$"] * 2)


def test_the_plot_has_a_line_for_each_value_of_the_other_parameters():
    figure = comparison([SIZE, KIND], [Quantity("y", "saving", "€", [4, 8, 2, None])])
    figure.draw_without_rendering()  # fails if a label is read as mathematics
    (axes,) = figure.axes
    first, second = (line.get_xydata().tolist() for line in axes.lines)
    assert first == [[1, 2], [2, 4]]
    assert math.isnan(second[0][1]) and second[1] == [2, 8]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("size (MWh)", "saving (€)")
    assert [text.get_text().strip() for text in figure.legends[0].texts] == ["_a$", "$\\b$"]


def test_results_of_one_unit_and_size_stand_side_by_side_on_one_scale():
    results = [
        Quantity("bill", "bill", "€", [9e4, 9.1e4, 9e4, 9.2e4]),
        Quantity("promised", "promised", "€", [900, 950, 500, 520]),
        Quantity("life", "life", "years", [900, 950, 500, 520]),
        Quantity("realised", "realised", "€", [600, 630, 300, 310]),
    ]
    promised, realised, bill, life = comparison([SIZE, KIND], results).axes
    assert (promised.get_ylabel(), realised.get_ylabel()) == ("promised (€)", "realised (€)")
    assert promised.get_ylim() == realised.get_ylim()
    assert bill.get_ylim()[0] > 8e4 and life.get_ylim()[0] > 400


def test_rounding_errors_are_not_drawn_as_an_effect():
    constant = Quantity("y", "saving", "€", [950 + 1e-9, 950, 950 - 1e-9, 950])
    (axes,) = comparison([SIZE, KIND], [constant]).axes
    assert axes.get_ylim()[1] > 951


@pytest.mark.parametrize("panels", [1, 3, 4])
@pytest.mark.parametrize("across", [[1.0, 2.0, 3.0], [f"{'a long name ' * 5}{n}" for n in "abc"]])
def test_long_labels_are_neither_clipped_nor_overlapping(panels, across):
    long = "WHOLE MEAN of the saving that was realised on the days of the test set " * 2
    points = list(itertools.product(across, [f"value number {n}" for n in range(20)]))
    grid = [Quantity("p", long, "€/MWh²", values) for values in zip(*points, strict=True)]
    results = [Quantity(str(n), long, "€", range(len(points))) for n in range(panels)]
    figure = comparison(grid, results)
    figure.draw_without_rendering()
    parts = [*figure.legends]
    for axes in figure.axes:
        parts += [axes.patch, axes.xaxis.label, axes.yaxis.label]
        parts += axes.get_xticklabels() if isinstance(across[0], str) else []
    boxes = [part.get_window_extent() for part in parts]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert all(axes.bbox.height > 1.8 * figure.dpi for axes in figure.axes)


def test_the_pdf_is_drawn_with_embedded_truetype_fonts_and_comes_out_the_same_again():
    arguments = [KIND, SIZE], [Quantity("y", "ψ", "€/MWh²", [1, 2, 3, -4])]
    pdf = plot_files(*arguments)["pdf"]
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf and b"/Subtype /Image" not in pdf and b"/CreationDate" not in pdf
    assert plot_files(*arguments)["pdf"] == pdf


def test_characters_that_the_font_lacks_are_reported_once(capsys):
    plot_files([SIZE], [Quantity("y", "电池", "", [1, 2, 3, 4])])
    (line,) = capsys.readouterr().out.splitlines()
    assert "lacks the characters '电池'" in line
