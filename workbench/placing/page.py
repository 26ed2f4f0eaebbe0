"""The report of `senseloop place`."""

from pathlib import Path

from senseloop.placing.study import Study
from senseloop.report import Page

_USE = """design:
  basis: {type: SavedBasis, path: layout.json}
  layout: {type: SavedLayout, path: layout.json}
blocks:
  sensors: {type: SensorArray, placement: layout}
  observer: {type: Reconstructor, basis: basis, sensors: sensors}"""


def report_page(study: Study) -> str:
    page = Page(f"Sensor placement for {Path(str(study.source.path)).name}")
    page.paragraph(study.verdict)
    page.table(["sensor", "field", "position"], study.sensors)
    if curve := study.curve:
        page.heading("Validation")
        page.paragraph(
            f"Each of {len(curve.asked.folds)} folds finds its own basis and layout, and is scored "
            "on the blocks of time that it did not see, wherever its sensors all have a reading."
        )
        page.facts({"held-out RMSE": curve.asked.rmse, "by fold": curve.asked.folds})
        for figure in curve.figures(study.layout):
            page.figure(figure)
    for name, (step, found) in study.steps.items():
        page.heading(name.capitalize())
        page.facts(step.summary(found))
        for figure in step.figures(found):
            page.figure(figure)
    page.heading("In a diagram")
    page.code(_USE)
    return page.html()
