"""A flow graph made ready to run in this process, or to be written out as a module."""

from functools import cached_property
from typing import TYPE_CHECKING

from cmpc.compiler.cache import Sources, remembered
from cmpc.compiler.runtime.native.loading import load_system, system_from
from cmpc.compiler.runtime.system import System
from cmpc.dsl.graph import FlowGraph

# These bring in sympy, which a model that is remembered does without.
if TYPE_CHECKING:
    from cmpc.compiler.emit.c_code import KernelSource
    from cmpc.compiler.lowering.routines import Program


class Compiled:
    """One that `is_remembered` keeps its sources in the user's cache."""

    def __init__(self, graph: FlowGraph, is_remembered: bool = False) -> None:
        self.graph, self.is_remembered = graph, is_remembered

    @classmethod
    def of(cls, program: "Program") -> "Compiled":
        compiled = cls(program.graph)
        compiled.program = program
        return compiled

    @cached_property
    def program(self) -> "Program":
        from cmpc.compiler.lowering.routines import build_program

        return build_program(self.graph)

    @cached_property
    def kernel_source(self) -> "KernelSource":
        from cmpc.compiler.emit.c_code import kernel_source

        return kernel_source(self.program)

    @cached_property
    def library_source(self) -> str:
        from cmpc.compiler.emit.module import library_module

        return library_module(self.program)

    def sources(self) -> Sources:
        return self.library_source, self.kernel_source.text, self.kernel_source.constants

    @cached_property
    def system(self) -> System:
        """The library runs the very equations that a generated module holds."""
        if self.is_remembered:
            return load_system.__wrapped__(*remembered(self.graph, self.sources))
        return system_from(self.library_source, lambda: self.sources()[1:])
