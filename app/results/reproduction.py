"""R0 as the library returns it."""

from cmpc.compiler.symbolic.r0.result import R0Result
from cmpc.report.text.r0 import r0_text


class R0(R0Result):
    def __str__(self) -> str:
        return r0_text(self.to_dict())

    def _repr_html_(self) -> str:
        from cmpc.report.document.notebook import notebook_html
        from cmpc.report.document.reproduction import Reproduction
        from cmpc.report.maths.typesetter import Typesetter

        reproduction = Reproduction(self, Typesetter(self._graph))
        return notebook_html([*reproduction.headline(), *reproduction.elasticities()])
