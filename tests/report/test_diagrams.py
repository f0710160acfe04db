"""A diagram has exactly the model's boxes and arrows, and nothing in it overlaps."""

import itertools
import random
import re
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pygraphviz
import pytest
from support import AWKWARD, EXAMPLES, FIVE, NAMES, SIR, bundled, model, pdflatex, run_cmpc

import cmpc
from cmpc.report.diagram.scene import sampled
from cmpc.report.maths.markup import plain

SVG = "{http://www.w3.org/2000/svg}"
URBAN = (
    ">P_R >P_U P_R>P_U P_R>S_P P_U>S_P S_P>C S_P>C_A C>C_A C>Q_T C>Q_P C_A>Q_T C_A>Q_P Q_T>C Q_T>C_A Q_T>Q_P "
    "C> C_A> Q_T> Q_P> P_R> P_U> S_P> C> C_A> Q_T> Q_P>"
)


def edges(diagram):
    """As Graphviz reads them back, with nothing for the unseen end of an inflow or outflow."""
    graph = pygraphviz.AGraph(string=diagram.text("dot"))
    seen = {str(node) for node in graph.nodes() if node.attr["style"] != "invis"}
    return seen, Counter(">".join(end * (end in seen) for end in edge) for edge in graph.edges())


def labels(diagram):
    return [(a.source, a.target, a.label and plain(a.label)) for a in diagram._drawing.chart.arrows]


def titles(diagram, kind):
    root = ElementTree.fromstring(diagram.text("svg"))
    return [group.find(f"{SVG}title").text for group in root.iter(f"{SVG}g") if group.get("class") == kind]


def assert_clear(diagram, fonts="stix"):
    scene = diagram._drawing.scene(fonts)
    assert Counter(stroke.arrow for stroke in scene.strokes) == Counter(diagram._drawing.chart.arrows)
    rects = [box.rect for box in scene.boxes.values()] + [label.rect for label in scene.labels]
    for first, second in itertools.combinations(rects, 2):
        assert (np.abs(first.centre - second.centre) > first.half + second.half).any()
    for stroke in scene.strokes:
        assert (stroke.label is None) == (stroke.arrow.label is None)
        assert all(rect.distance(sampled(stroke.curve, 1)[3:-3]).min() > 0 for rect in rects)
    return scene


def test_urban_has_the_papers_flows_in_every_format():
    diagram = bundled("smoking_urban").diagram()
    assert edges(diagram) == ({"P_R", "P_U", "S_P", "C", "C_A", "Q_T", "Q_P"}, Counter(URBAN.split()))
    assert Counter(re.sub(r" |-|:.*", "", title) for title in titles(diagram, "edge")) == Counter(URBAN.split())
    assert len(titles(diagram, "node")) == 7
    links = re.findall(r"^  (?:c_(\w+)|outside\S+ \S+) [-=]+>\|.*\| (?:c_(\w+))?", diagram.text("mmd"), re.MULTILINE)
    assert Counter(map(">".join, links)) == Counter(URBAN.split())
    assert diagram.text("tex").count("-stealth") == 26


@pytest.mark.parametrize("name", FIVE + EXAMPLES)
def test_a_bundled_diagram_is_clear_and_runs_left_to_right(name):
    loaded = bundled(name)
    scene = assert_clear(loaded.diagram())
    assert len(scene.strokes) == len(loaded._graph.flows)
    first = next(
        s.arrow for s in scene.strokes if s.arrow.kind == "infection" and s.arrow.source == next(iter(scene.boxes))
    )
    assert scene.boxes[first.source].rect.x < scene.boxes[first.target].rect.x
    assert all(np.hypot(*(s.curve[0] - s.curve[-1])) < 40 for s in scene.strokes if s.arrow.is_stub)


@pytest.mark.parametrize(("size", "count"), [(2, 9), (5, 14), (9, 22), (40, 70)])
def test_a_tangle_is_clear(size, count):
    generator = random.Random(size)
    ends = [generator.sample([*(f"X{k}" for k in range(size)), ""], 2) for _ in range(count)]
    flows = [f"{a} -> {b} : {' + '.join(['k'] * generator.randint(1, 9))}{f' * {a}' * bool(a)}" for a, b in ends]
    text = f"compartments; {'; '.join(f'X{k} = 1' for k in range(size))}; parameters; k = 1; flows; {'; '.join(flows)}"
    diagram = model(text).diagram()
    assert edges(diagram)[1] == Counter(map(">".join, ends))
    assert_clear(diagram)


def test_labels_are_per_head_unless_totals_are_asked_for():
    loaded = model(SIR + "; R -> S : 5; I -> S : 0.1 * I + I * N; -> S : N / 80")
    assert [label for _, _, label in labels(loaded.diagram())] == ["βI/N", "γ", "5/R", "0.1 + N", "N/80"]
    assert [label for _, _, label in labels(loaded.diagram(totals=True))] == ["βSI/N", "γI", "5", "0.1I + IN", "N/80"]


def test_strata_are_folded_unless_asked_for():
    loaded = model("""index k = 1..3; compartments; I[k] = 1; R; parameters; nu[k] = 1
        flows; I[j] -> I[j + 1] @ nu[j] for j in 1..2; I[3] -> R @ nu[3]""")
    assert labels(loaded.diagram()) == [("I", "I", "ν_j  (j → j + 1)"), ("I", "R", "ν_3  (k = 3)")]
    assert labels(loaded.diagram(strata=True)) == [
        ("I[1]", "I[2]", "ν_1"),
        ("I[2]", "I[3]", "ν_2"),
        ("I[3]", "R", "ν_3"),
    ]
    assert_clear(bundled("smoking_tax").diagram(strata=True))


def test_drivers_leave_out_those_who_only_swell_the_population():
    diagram = bundled("seir_vaccination").diagram(drivers=True)
    assert titles(diagram, "driver") == ["I drives infection"]
    assert_clear(diagram)
    assert titles(bundled("ross_macdonald").diagram(drivers=True), "driver") == [
        "I_v drives human_infection",
        "I_h drives mosquito_infection",
    ]


def test_a_reaction_shows_its_rate_and_amounts():
    diagram = model("compartments; A = 1; B = 1; C; parameters; k = 1; flows; 2 A + B -> C : k * A^2 * B").diagram()
    assert labels(diagram) == [("A", "reaction 4", "×2"), ("B", "reaction 4", None), ("reaction 4", "C", None)]
    assert plain(assert_clear(diagram).boxes["reaction 4"].label.maths) == "kA^2B"


def test_names_stay_distinct_and_text_stays_text(tmp_path):
    loaded = cmpc.loads(AWKWARD)
    diagram = loaded.diagram(strata=True)
    assert len({plain(node.label) for node in diagram._drawing.chart.nodes.values()}) == len(NAMES) + 2
    assert titles(diagram, "node")[0] == f"lambda: {loaded._graph.description}"
    graph = pygraphviz.AGraph(string=diagram.text("dot"))
    assert len({node.attr["label"] for node in graph.nodes() if node.attr["style"] != "invis"}) == len(NAMES) + 2
    assert "<i>," not in diagram.text("mmd") and "a#38;b #60;i#62;" in diagram.text("mmd")
    assert "1 page" in pdflatex(diagram.save(tmp_path / "awkward.tex"))


def test_the_command_writes_each_format(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    starts = {"svg": b"<svg", "png": b"\x89PNG", "pdf": b"%PDF", "dot": b"//", "mmd": b"flowchart LR", "tex": b"%"}
    for ending, start in starts.items():
        assert run_cmpc("diagram", "sir", "-o", f"d.{ending}").exit_code == 0
        assert (tmp_path / f"d.{ending}").read_bytes().startswith(start)
    assert run_cmpc("diagram", "sir", "-o", "d.gif").exit_code == 2
    assert [run_cmpc("diagram", "sir").stdout for _ in range(2)] == ["sir.svg\n"] * 2
    (tmp_path / "sir.svg").write_text("mine")
    assert run_cmpc("diagram", "sir").exit_code == 1
    assert (tmp_path / "sir.svg").read_text() == "mine"


def test_too_many_boxes_are_refused():
    with pytest.raises(cmpc.ModelError, match="limited to 200 boxes"):
        model("index a = 1..300; compartments; X[a] = 1; flows; X[i] -> @ 1 for i in a").diagram(strata=True)


@pytest.mark.parametrize(
    ("flow", "label"),
    [
        ("S[a] -> D @ 0.1 for a in mid..old", "0.1  (a = mid,old)"),
        ("S[a] -> D @ 0.1 for a in young..mid if a != young", "0.1  (a = young,mid;a ≠ young)"),
        ("-> D : 5 for a in age", "∑_a5"),
        ("D -> @ 0.1 for a in age if a != old", "∑_(a, a≠old)0.1"),
        ("-> S[mid] : 3", "3  (age = mid)"),
    ],
)
def test_a_folded_arrow_says_which_strata_flow(flow, label):
    diagram = model(f"index age = young, mid, old; compartments; S[age] = 1; D = 1; flows; {flow}").diagram()
    assert labels(diagram)[0][2].replace("\u2009", " ") == label


def test_those_who_hinder_infection_do_not_drive_it():
    text = "compartments; S = 9; I = 1; Q; infected I, Q; flows; S -> I @ I * exp(-Q) * (1 - Q / 9) * Q^-2; I -> Q @ 1"
    assert titles(model(text).diagram(drivers=True), "driver") == ["I drives S -> I"]
