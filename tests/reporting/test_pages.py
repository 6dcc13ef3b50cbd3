"""A document survives the page."""

import io
import re
from unittest import mock

import docx
import numpy as np
import pandas as pd
import pytest
from docx.shared import Inches
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.textpath import TextPath

import pseudoreg as pr
from pseudoreg.notes import collect_warnings
from pseudoreg.output.cells import interval_text
from pseudoreg.output.formats import as_html
from pseudoreg.output.table_layout import rows_kept_with_next
from pseudoreg.output.word import WordFile
from pseudoreg.reporting import endpoint
from pseudoreg.reporting.document import Document, Exhibit, Section
from pseudoreg.reporting.footnotes import with_footnotes


def room(section):
    return section.page_width - section.left_margin - section.right_margin


@pytest.mark.slow
def test_a_long_forest_plot_is_split_and_every_picture_fits(tmp_path):
    rng, data = np.random.default_rng(1), pr.simulation.scenario("5").sample(900, seed=1)
    factors = {f"f{k}": rng.choice(["low", "mid", "high"], len(data)) for k in range(14)}
    model = pr.rmst("Surv(time, event) ~ A", data.assign(**factors), tau=4, treatment="A")
    with collect_warnings():
        file = docx.Document(pr.report(model, path=tmp_path / "r.docx", subgroups=list(factors), sections="subgroups"))
    page = file.sections[0]
    assert len(file.inline_shapes) == 2
    for picture in file.inline_shapes:
        assert picture.width <= room(page)
        assert picture.height < page.page_height - page.top_margin - page.bottom_margin


@pytest.mark.parametrize(("fits", "is_turned", "tables"), [(1, False, 1), (3, True, 1), (6, False, 3), (20, False, 10)])
def test_a_wide_table_turns_or_splits(gbsg, tmp_path, fits, is_turned, tables):
    fit = pr.rmst("Surv(rfstime, status) ~ hormon + age", gbsg, tau=1825).fit()
    table = pr.compare(*[fit] * fits, names=[f"fit {k}" for k in range(fits)])
    file = docx.Document(table.to_docx(tmp_path / "t.docx"))
    (page,) = file.sections
    assert (page.page_width > page.page_height, len(file.tables)) == (is_turned, tables)
    assert all(sum(column.width for column in part.columns) <= 1.001 * room(page) for part in file.tables)
    assert sum(len(part.columns) - 1 for part in file.tables) == 4 * fits


def test_a_template_gives_its_styles_and_page_but_not_its_text(trial, tmp_path):
    template = docx.Document()
    template.styles["Normal"].font.name = "Georgia"
    template.styles["Caption"].delete()
    template.sections[0].page_width, template.sections[0].header.paragraphs[0].text = Inches(7), "Study 12"
    template.add_paragraph("Secret draft")
    template.save(tmp_path / "house.docx")
    before = (tmp_path / "house.docx").read_bytes()
    model = pr.rmst("Surv(time, event) ~ arm", trial, tau=4, treatment="arm")
    options = {"template": tmp_path / "house.docx", "sections": ["result", "effects"]}
    file = docx.Document(pr.report(model, path=tmp_path / "r.docx", **options))
    page = file.sections[0]
    assert (page.page_width, page.header.paragraphs[0].text, file.styles["Normal"].font.name) == (
        Inches(7),
        "Study 12",
        "Georgia",
    )
    assert "Secret" not in file.element.xml
    assert all(sum(column.width for column in table.columns) <= 1.001 * room(page) for table in file.tables)
    for name, message in (("house.docx", "its own template"), ("r.html", "is for Word")):
        with pytest.raises(ValueError, match=message):
            pr.report(model, path=tmp_path / name, **options)
    assert (tmp_path / "house.docx").read_bytes() == before


def test_complex_scripts_get_the_size_of_the_rest(tmp_path):
    file = docx.Document(pr.Table(pd.DataFrame({"n": [1]}, ["دواء وهمي"])).to_docx(tmp_path / "t.docx"))
    run = file.tables[0].cell(1, 0).paragraphs[0].runs[0].element
    assert run.xpath(".//w:sz/@w:val") == run.xpath(".//w:szCs/@w:val") == ["18"]


@pytest.mark.filterwarnings("error")
def test_a_label_that_no_font_has_gets_a_caution(trial, tmp_path):
    model = pr.rmst("Surv(time, event) ~ arm", trial, tau=4, treatment="arm")
    with pytest.warns(pr.PseudoregWarning, match="No installed font"):
        path = pr.report(model, path=tmp_path / "r.html", sections="survival", labels={"new": "\U00012000"})
    assert path.read_text("utf-8").count("No installed font") == 1


def test_a_limit_never_rounds_onto_no_effect():
    assert interval_text(2.9, -0.03, 5.9, 1) == "2.9 (−0.03 to 5.9)"
    assert interval_text(0.8, 0.6, 0.9996, 2, [1]) == "0.80 (0.60 to 0.9996)"
    assert "-0.0 " in pr.Table(pd.DataFrame({"lower": [-0.03], "upper": [5.9]})).as_text(digits=1)


def test_latex_has_raised_and_lowered_figures():
    latex = pr.Table(pd.DataFrame({"n": [1, 2]}, ["10⁹/L", "PaO₂"])).as_latex()
    assert latex.isascii()
    assert "10$^9$/L" in latex
    assert "PaO$_2$" in latex


@pytest.mark.few_events
def test_no_legend_covers_its_plot_and_an_axis_has_the_whole_cause(trial):
    trial["cause"] = np.where(trial["event"] == 0, "censored", np.where(trial["Z2"] == 1, "Death (cardiac)", "other"))
    model = pr.rmst("Surv(time, cause) ~ site", trial, tau=4, treatment="site", cause="Death (cardiac)")
    figure = pr.plots.kaplan_meier(model)
    figure.draw_without_rendering()
    assert figure.axes[0].get_legend().get_window_extent().y0 >= figure.axes[0].get_window_extent().y1
    forest = pr.plots.forest(pr.subgroup_effects(model, by="arm"))
    assert "Death (cardiac)" in " ".join(forest.axes[0].get_xlabel().split())
    assert any("all 3 arms" in text.get_text() for text in forest.axes[0].texts)


def test_a_picture_its_caption_and_its_notes_share_a_row_that_cannot_split(trial, tmp_path):
    model = pr.rmst("Surv(time, event) ~ arm", trial, tau=4, treatment="arm")
    file = docx.Document(pr.report(model, path=tmp_path / "r.docx", sections="survival"))
    (row,) = file.element.xpath("//w:tr[w:trPr/w:cantSplit][.//w:drawing]")
    _, caption, note = (paragraph.text for paragraph in row.xpath(".//w:p"))
    assert caption.startswith("Figure 1. Kaplan-Meier")
    assert note.startswith("The bands")
    assert not file.element.xpath("//w:tbl[following-sibling::*[1][self::w:tbl]]")  # Word would join them


def test_notes_too_long_for_the_page_stay_out_of_the_pictures_row():
    png, file = io.BytesIO(), WordFile()
    Figure().savefig(png, format="png")
    file.add_picture(png.getvalue(), (400, 900), "Tall", ["A long note. " * 200], 1)
    assert docx.Document(io.BytesIO(file.content())).paragraphs[0].text == "A long note. " * 200


def test_no_label_breaks_at_its_hyphen_unless_no_column_could_hold_it(tmp_path):
    labels = ["D-penicillamine + PD-1", "-".join(["long"] * 30)]
    table = pr.Table(pd.DataFrame({"n": [1, 2]}, labels), notes=["With 5-FU, by Kaplan-Meier."])
    file = docx.Document(table.to_docx(tmp_path / "t.docx"))
    paragraphs = [*(file.tables[0].cell(row, 0).paragraphs[0] for row in (1, 2)), file.paragraphs[0]]
    assert [paragraph.text for paragraph in paragraphs] == [*labels, *table.notes]
    assert [len(paragraph.runs[0].element.xpath("w:noBreakHyphen")) for paragraph in paragraphs] == [2, 0, 1]
    assert re.findall('nowrap;">([^<]*-[^<]*)<', table.as_html()) == labels[:1]


@pytest.mark.parametrize(
    ("sizes", "breaks"), [([3, 3], []), ([9, 9], [9]), ([2] * 6, [2, 5, 8, 11, 14]), ([19], list(range(2, 18)))]
)
def test_a_long_table_breaks_between_its_groups(sizes, breaks):
    index = pd.MultiIndex.from_tuples([(f"g{k}", f"row {j}") for k, size in enumerate(sizes) for j in range(size)])
    grid = Exhibit.of(pd.DataFrame({"n": 1}, index), "", []).grid
    assert [row for row, is_kept in enumerate(rows_kept_with_next(grid)) if not is_kept] == breaks


def test_a_test_of_interaction_stands_beside_its_factor_and_a_minus_is_a_minus():
    index = pd.MultiIndex.from_tuples([("sex", "female"), ("sex", "male")])
    grid = Exhibit.of(pd.DataFrame({"estimate": [-1.0, 2.0], "p_interaction": 0.25}, index), "", []).grid
    assert [row[1:] for row in grid.rows] == [["", "0.250"], ["−1.000", ""], ["2.000", ""]]
    assert re.search(r'colspan="2"[^>]*>Sex</td><td[^>]*>0.250<', as_html(grid))
    file = WordFile()
    file.add_table(grid)
    cells = docx.Document(io.BytesIO(file.content())).tables[0].rows[1].cells
    assert [cell.text for cell in cells] == ["Sex", "Sex", "0.250"]


def test_in_html_a_label_cannot_wrap_after_its_indent_nor_a_heading_inside_its_level():
    index = pd.MultiIndex.from_tuples([("sex", "female"), ("sex", "male")])
    page = as_html(Exhibit.of(pd.DataFrame({"Difference (95% CI)": ["1", "2"]}, index), "", []).grid)
    assert re.findall(r"padding-left[^>]*>(.*?)<", page) == ["Female", "Male"]
    assert 'Difference <span style="white-space:nowrap">(95% CI)</span>' in page


def test_each_table_has_its_notes_in_full():
    blocks = [Exhibit.of(pd.DataFrame({"n": [1]}), "Counts", notes) for notes in (["Shared.", "Own."], ["Shared."])]
    tables = with_footnotes(Document("", [Section("Results", blocks)]), [], 1).sections[0].blocks
    assert [(table.text, table.notes) for table in tables] == [("Counts", ["Shared. Own."]), ("Counts", ["Shared."])]


def test_a_cell_is_wide_enough_for_its_figures_and_its_level_stays_whole():
    frame = pd.DataFrame({f"Difference {k} (95% CI)": ["−1234.56 (−2345.67 to −123.45)"] for k in range(3)}, ["Label"])
    file = WordFile()
    file.add_table(Exhibit.of(frame, "", []).grid)
    (table,) = docx.Document(io.BytesIO(file.content())).tables
    assert table.cell(0, 1).text == "Difference 0 (95%\N{NO-BREAK SPACE}CI)"
    for cell in table.rows[1].cells:
        size = cell.paragraphs[0].runs[0].font.size.pt
        assert TextPath((0, 0), cell.text, size, "DejaVu Sans").get_extents().x1 <= cell.width.pt - 10.8  # its margins


@pytest.mark.filterwarnings("error")
def test_a_label_finds_a_font_that_has_it(trial, tmp_path):
    letter = "\N{SCRIPT SMALL G}"  # of matplotlib's own fonts, STIX has it
    assert ord(letter) not in font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap()
    model = pr.rmst("Surv(time, event) ~ arm", trial, tau=4, treatment="arm")
    path = pr.report(model, path=tmp_path / "r.html", sections="survival", labels={"new": letter})
    assert "No installed font" not in path.read_text("utf-8")


def test_three_arms_curves_have_no_shading_and_differ_without_colour(trial, text):
    model = pr.rmst("Surv(time, event) ~ site", trial, tau=4, treatment="site")
    with mock.patch.object(endpoint, "picture", wraps=endpoint.picture) as picture:
        text(model, sections="survival")
    (ax,) = picture.call_args.args[0].axes
    assert not ax.collections
    assert len({line.get_linestyle() for line in ax.get_legend().get_lines()}) == 3
